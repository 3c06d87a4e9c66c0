"""Nodes from a CSV file whose columns are the keys of a [[node]] table."""

import logging
from pathlib import Path

from torpor.errors import TorporError
from torpor.files.tables import Table, read_table
from torpor.files.units import AmbiguousNumber, Notation, quoted
from torpor.fleet.fields import as_position, meant_key
from torpor.fleet.nodes import KEYS, REQUIRED, NodeReader, is_mains

_REMARKS = ("note", "notes", "comment", "comments", "description", "remarks")
_WITH_UNITS = ("battery", "lifetime", "harvest", "sleep_current", "distance", "min_interval")
_PLACING = ("position", "gateway")
_log = logging.getLogger(__name__)


def read_node_list(path: Path, reader: NodeReader) -> None:
    table = read_table(path, KEYS)
    columns = _columns(table, reader)
    notation = Notation.UNKNOWN  # until a number needs it, as finding it out takes a pass
    for line, cells in table.each_row():
        entry = {
            key: f"{cell} {unit}" if unit and cell[-1].isdigit() else cell
            for index, key, unit in columns
            if (cell := cells[index])
        }
        try:
            try:
                reader.add(entry, notation)
            except TorporError as error:
                if not isinstance(error.__cause__, AmbiguousNumber):
                    raise
                notation = table.notation
                reader.add(entry, notation)
        except TorporError as error:
            # A row of totals or of units, for instance.
            hint = "" if {"name", "board"} <= entry.keys() else "; if this is no node, delete it"
            raise TorporError(f"{path}, line {line}, {error}{hint}") from None


def _columns(table: Table, reader: NodeReader) -> list[tuple[int, str, str]]:
    """The index, key and unit of each column that is read."""
    columns: dict[str, tuple[int, str, str]] = {}
    skipped = []
    for index, name in enumerate(table.header):
        key, _, unit = name.partition(" ")
        if key in columns:
            raise TorporError(f"{table.path}: two columns are {quoted(key)}; keep one")
        if key in _PLACING and (fault := _why_only_notes(table, index, key, reader)):
            _log.warning("%s: skipped the column %s, as %s", table.path, quoted(key), fault)
        elif key in KEYS:
            columns[key] = (index, key, unit[1:-1] if key in _WITH_UNITS else "")
        elif not key.startswith("#") and key not in _REMARKS:
            skipped.append(key)
    unused = [key for key in KEYS if key not in columns]
    if len(reader.gateways) < 2:
        unused = [key for key in unused if key not in _PLACING]
    for key in skipped:
        if meant := meant_key(key, unused):
            raise TorporError(
                f'{table.path}: unknown column {quoted(key)}; did you mean "{meant}"? '
                "If not, begin its name with # to have it skipped"
            )
    missing = [key for key in REQUIRED if key not in columns]
    if missing == ["lifetime"]:
        batteries = (cells[columns["battery"][0]] for _, cells in table.each_row())
        missing = [] if any(map(is_mains, batteries)) else missing
    if missing:
        raise TorporError(f"{table.path}: no column for {', '.join(missing)}; add it to the header")
    if skipped:
        _log.warning("%s: skipped unknown columns: %s", table.path, ", ".join(map(quoted, skipped)))
    return list(columns.values())


def _why_only_notes(table: Table, index: int, key: str, reader: NodeReader) -> str | None:
    """Lists for one gateway are in use whose `position` or `gateway` column holds mere notes."""
    if len(reader.gateways) > 1:
        return None
    distances = [at for at, name in enumerate(table.header) if name.split(" ")[0] == "distance"]
    for line, cells in table.each_row():
        if not (cell := cells[index]):
            continue
        if key == "gateway":
            if cell not in reader.gateways:
                return f"line {line} names a gateway, {quoted(cell)}, that the fleet lacks"
        elif any(cells[at] for at in distances):
            return f"line {line} has a distance too"
        else:
            try:
                as_position(cell, table.notation)
            except TorporError as error:
                return f"in line {line} {error}"
    return None
