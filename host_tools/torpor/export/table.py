"""The readings that were asked for, in the order of time. They are read a stretch at a time."""

import math
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import tzinfo
from itertools import pairwise
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from torpor.errors import TorporError
from torpor.export.grid import Grid, summarise
from torpor.export.times import Span
from torpor.files.units import quoted
from torpor.monitor.series import Floats, count_readings, fields_read, read_blocks, sampled_span_s
from torpor.monitor.wording import listed
from torpor.sensors import MEASUREMENT, Field
from torpor.store.database import NODE_NAME, Database
from torpor.store.layouts import Layouts

Progress = Callable[[float], None]  # takes the share that is done
_Part = TypeVar("_Part")

_ROWS_AT_ONCE = 50_000
_TICK_S = 0.001  # of a reading's time
_MEAN_DECIMALS = 2  # more than a reading has
_SURVEY_SHARE = 0.2  # of the work
_OWN_HEADINGS = ("time", "node", "readings", "undated", "utc_offset_h")
_NONE_THEN = "no readings were taken in that time; widen --from and --to"


@dataclass(frozen=True)
class Selection:
    """No names stand for all. `end_s` itself is left out."""

    nodes: Sequence[str] = ()  # or groups
    fields: Sequence[str] = ()
    start_s: float = -math.inf
    end_s: float = math.inf
    every_s: float | None = None
    zone: tzinfo | None = None  # whose midnights the steps count from; None is the host's


class Column(NamedTuple):
    """Fields of several nodes share one if they have the same name and unit."""

    heading: str
    decimals: int
    role: str


class Rows(NamedTuple):
    time_s: Floats
    nodes: NDArray[np.intp]  # places in Table.nodes
    values: Floats  # a column for each of Table.columns, with NaN for no value
    readings: NDArray[np.intp]  # how many each row stands for
    undated: NDArray[np.bool_]  # the time is only a guess


@dataclass(frozen=True)
class Table:
    nodes: list[str]
    columns: list[Column]
    extras: list[str]  # those of `readings` and `undated` in its rows that tell something
    rows: Iterator[Rows]  # can be read once, while the database is open


def stored_span(db: Database) -> Span:
    """From the first reading to just after the last."""
    return _span_of(db, [address for (address,) in db.execute("SELECT address FROM nodes")])


def select_table(db: Database, selection: Selection, progress: Progress = lambda _: None) -> Table:
    """While a collector writes, call it and read its rows in one reading `transaction`."""
    names = _chosen_nodes(db, selection.nodes)
    first_s, last_s = _span_of(db, names)
    span = max(first_s, selection.start_s), min(last_s, selection.end_s)
    readings = sum(count_readings(db, address, *span) for address in names)
    if not readings or span[0] >= span[1]:
        raise TorporError(_NONE_THEN)
    stretches = math.ceil(readings / _ROWS_AT_ONCE)
    edges_s = np.linspace(*span, stretches + 1).tolist()

    layouts = Layouts(db)
    found: dict[int, dict[Field, None]] = {address: {} for address in names}
    on_grid, has_undated = selection.every_s is not None, False
    for stretch in _told(list(pairwise(edges_s)), progress, 0, _SURVEY_SHARE):
        for address in names:
            for fields, undated in fields_read(db, address, *stretch, layouts, not on_grid):
                found[address].update(dict.fromkeys(fields))
                has_undated |= undated
    found = _chosen_fields(found, selection.fields)
    columns = _columns((field for fields in found.values() for field in fields), on_grid)
    reader = _Reader(db, layouts, found, columns)
    if selection.every_s is None:
        parts = _told(list(pairwise(edges_s)), progress, _SURVEY_SHARE, 1)
        rows = (reader.readings(*stretch) for stretch in parts)
    else:
        grid = Grid(span[0], selection.every_s, selection.zone)
        first, end = grid.step_at(span[0]), grid.step_at(span[1] - _TICK_S / 4) + 1
        at_once = max(min((end - first) // stretches, _ROWS_AT_ONCE // len(found)), 1)
        rows = (
            reader.steps(grid.edges_s(step, min(step + at_once, end)), span)
            for step in _told(range(first, end, at_once), progress, _SURVEY_SHARE, 1)
        )
    nodes = [names[address] for address in found]
    return Table(nodes, columns, ["readings"] * on_grid + ["undated"] * has_undated, rows)


def _told(parts: Sequence[_Part], progress: Progress, start: float, end: float) -> Iterator[_Part]:
    for done, part in enumerate(parts, 1):
        yield part
        progress(start + (end - start) * (done / len(parts)))


def _span_of(db: Database, addresses: Iterable[int]) -> Span:
    spans = [sampled_span_s(db, address) for address in addresses]
    first_s = min((span[0] for span in spans), default=math.inf)
    if math.isinf(first_s):
        raise TorporError("no readings are stored yet; `torpor status` shows which nodes are heard")
    return first_s, max(span[1] for span in spans) + _TICK_S / 2


def _plain(name: str | None) -> str:
    """Systems differ in how they compose accents."""
    return unicodedata.normalize("NFC", name or "")


def _chosen_nodes(db: Database, wanted: Sequence[str]) -> dict[int, str]:
    rows = db.execute(f"SELECT address, {NODE_NAME}, group_name FROM nodes ORDER BY 1").fetchall()
    chosen = set()
    for name in map(_plain, wanted):
        named = {row[0] for row in rows if name and name in (_plain(row[1]), _plain(row[2]))}
        if not named:
            known = listed([row[1] for row in rows])
            raise TorporError(f"--node: there is no node {quoted(name)}; choose among {known}")
        chosen |= named
    return {address: name for address, name, _ in rows if address in chosen or not wanted}


def _chosen_fields(
    found: dict[int, dict[Field, None]], wanted: Sequence[str]
) -> dict[int, dict[Field, None]]:
    """Without the nodes that have none of them."""
    every = dict.fromkeys(field for fields in found.values() for field in fields)
    if not every:
        raise TorporError(_NONE_THEN)
    chosen = set() if wanted else set(every)
    for name in map(_plain, wanted):
        # `voltage` may also be the stored name of a field that its user calls something else.
        named = {f for f in every if name in (_plain(f.label or f.name), _plain(_heading(f)))}
        named = named or {field for field in every if name == _plain(field.name)}
        if not named:
            known = listed(list(dict.fromkeys(field.label or field.name for field in every)))
            raise TorporError(
                f"--field: these readings have no field {quoted(name)}; choose among {known}"
            )
        chosen |= named
    kept = {node: {f: None for f in fields if f in chosen} for node, fields in found.items()}
    return {node: fields for node, fields in kept.items() if fields}


def _heading(field: Field) -> str:
    name = field.label or field.name
    if field.unit:
        return f"{name} ({field.unit})"
    return f"{name} (field)" if name in _OWN_HEADINGS else name


def _columns(fields: Iterable[Field], on_grid: bool) -> list[Column]:
    columns: dict[str, Column] = {}
    for field in fields:
        is_mean = on_grid and field.role == MEASUREMENT
        column = Column(_heading(field), field.decimals + _MEAN_DECIMALS * is_mean, field.role)
        columns[column.heading] = max(column, columns.get(column.heading, column))
    return list(columns.values())


class _Reader:
    def __init__(
        self,
        db: Database,
        layouts: Layouts,
        fields: dict[int, dict[Field, None]],
        columns: list[Column],
    ) -> None:
        self._db, self._layouts, self._fields, self._columns = db, layouts, fields, columns
        self._places = {column.heading: place for place, column in enumerate(columns)}

    def readings(self, start_s: float, end_s: float, undated: bool = True) -> Rows:
        width = len(self._columns)
        parts = [(np.empty(0), np.empty(0, np.intp), np.empty((0, width)), np.empty(0, bool))]
        for node, (address, chosen) in enumerate(self._fields.items()):
            for block in read_blocks(self._db, address, start_s, end_s, self._layouts, undated):
                taken = [place for place, field in enumerate(block.fields) if field in chosen]
                if not taken:
                    continue
                values = np.full((len(block.values), width), np.nan)
                places = [self._places[_heading(block.fields[place])] for place in taken]
                values[:, places] = block.values[:, taken]
                # A contact's event says nothing of the other fields; a failed reading does.
                kept = ~(block.partial & np.isnan(values).all(axis=1))
                nodes = np.full(kept.sum(), node)
                parts.append((block.sampled_s[kept], nodes, values[kept], block.undated[kept]))
        time_s, nodes, values, guessed = map(np.concatenate, zip(*parts, strict=True))
        order = np.argsort(time_s, kind="stable")
        ones = np.ones(len(order), np.intp)
        return Rows(time_s[order], nodes[order], values[order], ones, guessed[order])

    def steps(self, edges_s: Floats, span: Span) -> Rows:
        """A row for each node in each step, also where it has no reading."""
        read = self.readings(max(edges_s[0], span[0]), min(edges_s[-1], span[1]), undated=False)
        nodes, steps = len(self._fields), len(edges_s) - 1
        slots = np.searchsorted(edges_s[1:-1], read.time_s, "right") * nodes + read.nodes
        values = [
            summarise(column.role, slots, values, steps * nodes).round(column.decimals)
            for column, values in zip(self._columns, read.values.T, strict=True)
        ]
        return Rows(
            np.repeat(edges_s[:-1], nodes),
            np.tile(np.arange(nodes), steps),
            np.column_stack(values),
            np.bincount(slots, minlength=steps * nodes),
            np.zeros(steps * nodes, bool),
        )
