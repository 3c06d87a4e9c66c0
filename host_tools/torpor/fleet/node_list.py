"""Nodes from a CSV file whose columns are the keys of a [[node]] table."""

from pathlib import Path

from torpor.errors import TorporError
from torpor.fleet.fields import suggestion
from torpor.fleet.nodes import KEYS, REQUIRED, NodeReader
from torpor.tables import Table, read_table
from torpor.units import AmbiguousNumber, Notation, quoted

_REMARKS = ("note", "notes", "comment", "comments", "description")
_WITH_UNITS = ("battery", "lifetime", "harvest", "sleep_current", "distance")


def read_node_list(path: Path, reader: NodeReader) -> None:
    table = read_table(path, KEYS)
    columns = _columns(table)
    notation = Notation.UNKNOWN  # until a number needs it, as finding it out takes a pass
    for line, cells in table.rows:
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
            raise TorporError(f"{path}, line {line}, {error}") from None


def _columns(table: Table) -> list[tuple[int, str, str]]:
    """The index, key and unit of each column that is read."""
    columns: dict[str, tuple[int, str, str]] = {}
    for index, name in enumerate(table.header):
        key, _, unit = name.partition(" ")
        if key in _REMARKS or key.startswith("#"):
            continue
        if key not in KEYS:
            raise TorporError(
                f"{table.path}: unknown column {quoted(key)}; {suggestion(key, KEYS)} "
                "(a column whose name begins with # is skipped)"
            )
        if key in columns:
            raise TorporError(f"{table.path}: two columns are {quoted(key)}; keep one")
        columns[key] = (index, key, unit[1:-1] if key in _WITH_UNITS else "")
    if missing := [key for key in REQUIRED if key not in columns]:
        raise TorporError(f"{table.path}: no column for {', '.join(missing)}; add it to the header")
    return list(columns.values())
