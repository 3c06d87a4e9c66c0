"""A real link's record, replayed on every path between a node and a gateway.

A log of frames has a time and a frame counter, and may have an RSSI column for each gateway that
listened. The link is down wherever the nearest frame in time was lost. A log of levels has a time
and an RSSI column for each node, and gives how far the signal wandered from its median.
"""

import math
from bisect import bisect
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from itertools import pairwise
from pathlib import Path
from statistics import median
from typing import Self

from torpor.errors import TorporError
from torpor.files.tables import Table, read_table
from torpor.files.units import quoted

_TIME_UNITS_S = {"unix_ms": 0.001, "unix_s": 1, "time_s": 1, "timestamp": 1, "time": 1}
_COUNTERS = ("counter", "fcnt")
_MISSING = ("", "na", "n/a", "#n/a", "nan", "null", "none", "-")
_LATEST_S = 1e11  # a larger Unix time is in ms, whatever its column is called
_RSSI_DBM = (-200, 30)


@dataclass(frozen=True, slots=True)
class _Row:
    time_s: float
    counter: int | None
    levels_dbm: tuple[float | None, ...]


@dataclass(frozen=True, slots=True)
class _Course:
    """From each of `times_s` on, a path takes so much more. It is down while that is infinite."""

    times_s: Sequence[float]
    losses_db: Sequence[float]


@dataclass(frozen=True, slots=True)
class RecordedLink:
    """It starts again when the record ends."""

    courses: Sequence[_Course]
    duration_s: float
    is_by_gateway: bool  # then the course that heard most comes first; otherwise they go by node
    start_s: float = 0.0

    def from_s(self, start_s: float) -> Self:
        return replace(self, start_s=start_s)

    @property
    def longest_outage_s(self) -> tuple[float, float]:
        """Its start in the record, and its length, on the first course."""
        course = self.courses[0]
        spans_s = zip(pairwise([*course.times_s, self.duration_s]), course.losses_db, strict=True)
        outages_s = ((start, end - start) for (start, end), db in spans_s if math.isinf(db))
        return max(outages_s, key=lambda outage: outage[1], default=(0.0, 0.0))

    def loss_db(self, node: int, gateway: int, time_s: float) -> float:
        """Nodes and gateways go by their places in the fleet."""
        course = self.courses[(gateway if self.is_by_gateway else node) % len(self.courses)]
        place_s = (self.start_s + time_s) % self.duration_s
        return course.losses_db[bisect(course.times_s, place_s) - 1]


def read_link(path: Path) -> RecordedLink:
    rows = sorted(_rows(read_table(path, (*_TIME_UNITS_S, *_COUNTERS))), key=lambda row: row.time_s)
    times_s = sorted({row.time_s for row in rows})
    if len(times_s) < max(len(rows) / 2, 2):
        raise TorporError(
            f"{path} has {len(times_s)} different times in {len(rows)} rows; it needs two rows or "
            "more, and all the digits of each time"
        )
    rows = [replace(row, time_s=row.time_s - times_s[0]) for row in rows]
    duration_s = rows[-1].time_s + median(b - a for a, b in pairwise(times_s))
    columns = [
        column
        for column in zip(*(row.levels_dbm for row in rows), strict=True)
        if any(level is not None for level in column)
    ]
    if rows[0].counter is not None:
        heard = [[level is not None for level in column] for column in columns]
        best_first = sorted(heard, key=sum, reverse=True) or [[True] * len(rows)]
        return RecordedLink([_outages(rows, each) for each in best_first], duration_s, True)
    if not columns:
        raise TorporError(f"{path} has no frame counters and no levels; add `counter` or `rssi`")
    return RecordedLink([_wander(rows, column) for column in columns], duration_s, False)


def _rows(table: Table) -> list[_Row]:
    names = [name.split(" ")[0] for name in table.header]
    time = next((names.index(name) for name in _TIME_UNITS_S if name in names), None)
    if time is None:
        raise TorporError(
            f"{table.path} has no column of times; name one {' or '.join(_TIME_UNITS_S)}"
        )
    counter = next((names.index(name) for name in _COUNTERS if name in names), None)
    levels = [names.index(name) for name in sorted(names) if name.startswith("rssi")]
    return [
        _Row(
            _time_s(table, cells[time], line, names[time]),
            None if counter is None else round(table.number(cells[counter], line, names[counter])),
            tuple(_level_dbm(table, cells[index], line, names[index]) for index in levels),
        )
        for line, cells in table.each_row()
    ]


def _time_s(table: Table, cell: str, line: int, column: str) -> float:
    if cell[4:5] == "-":
        try:
            moment = datetime.fromisoformat(cell)
        except ValueError:
            raise TorporError(
                f"{table.path}, line {line}, {column}: {quoted(cell)} is no time; write a Unix "
                "time, or a date such as 2023-06-23 09:10:28"
            ) from None
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    time_s = table.number(cell, line, column) * _TIME_UNITS_S[column]
    return time_s / 1000 if time_s > _LATEST_S else time_s


def _level_dbm(table: Table, cell: str, line: int, column: str) -> float | None:
    if cell.lower() in _MISSING:
        return None
    level_dbm, (least, most) = table.number(cell, line, column), _RSSI_DBM
    if not least <= level_dbm <= most:
        raise TorporError(
            f"{table.path}, line {line}, {column}: {quoted(cell)} is no signal level; write dBm "
            f"from {least} to {most}, or leave it empty"
        )
    return level_dbm


def _outages(rows: Sequence[_Row], heard: Sequence[bool]) -> _Course:
    """Frames that no row has are spread evenly between their neighbours."""
    times_s, states = [0.0], [heard[0]]

    def change(time_s: float, is_up: bool) -> None:
        if is_up != states[-1]:
            times_s.append(time_s)
            states.append(is_up)

    for (before, row), is_up in zip(pairwise(rows), heard[1:], strict=True):
        frames = max((row.counter or 0) - (before.counter or 0), 1)  # a join starts it again
        half_step_s = (row.time_s - before.time_s) / frames / 2
        if frames > 1:
            change(before.time_s + half_step_s, False)
        change(row.time_s - half_step_s, is_up)
    return _Course(times_s, [0.0 if is_up else math.inf for is_up in states])


def _wander(rows: Sequence[_Row], levels_dbm: Sequence[float | None]) -> _Course:
    usual_dbm = median(level for level in levels_dbm if level is not None)
    losses_db = [0.0 if level is None else usual_dbm - level for level in levels_dbm]
    return _Course([row.time_s for row in rows], losses_db)
