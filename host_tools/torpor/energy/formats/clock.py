"""A column's values, and which columns tell the time. Names only nominate; the values decide."""

import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from torpor.energy.formats.cells import parse_cell
from torpor.energy.formats.dates import ClockReader
from torpor.energy.formats.layout import Layout
from torpor.energy.trace import Floats
from torpor.files.units import Notation


@dataclass(frozen=True, slots=True)
class Column:
    index: int
    cells: tuple[int, ...]  # with a date before it, or a unit after it, if these stand apart
    quantity: str
    scale: float | None  # to SI; None if the cells are clock times or carry their own units
    is_clock: bool = False
    day_first: bool | None = None
    last_part_s: float | None = None  # the unit of the 30 in 10:30

    def text(self, row: list[str]) -> str:
        return " ".join(row[at] for at in self.cells if at < len(row)).rstrip()

    def read(self, row: list[str], notation: Notation, clock: ClockReader) -> float:
        if self.is_clock:
            return clock.seconds(self.text(row))
        return parse_cell(self.text(row), notation, self.quantity, self.scale)

    def first_values(self, layout: Layout, notation: Notation) -> Floats:
        clock, values = ClockReader(bool(self.day_first), self.last_part_s), []
        for row in layout.rows:
            with suppress(ValueError, IndexError):
                values.append(self.read(row, notation, clock))
        return np.array([value for value in values if math.isfinite(value)])


def choose_clock(layout: Layout, series: dict[Column, Floats]) -> list[Column]:
    """The clock and any column of its seconds' fractions. Empty if nothing advances."""
    rises = {at: int((np.diff(values) > 0).sum()) for at, values in series.items()}
    falls = {at: int((np.diff(values) < 0).sum()) for at, values in series.items()}
    for part, values in series.items():
        name = layout.names[part.index]
        is_bare = all(word in ("time", "timestamp", "tv") for word in name.words)
        if (name.says("frac.*|sub.*") or (is_bare and falls[part])) and np.all(abs(values) < 1):
            wholes = [at for at in series if at != part and not np.any(series[at] % 1)]
            if wholes := [at for at in wholes if 10 * falls[at] <= rises[at]]:
                return [max(wholes, key=lambda at: len(at.cells)), part]
    # A duration wanders or stands still. A clock keeps one direction, but for a stray row.
    moves = {at: abs(rises[at] - falls[at]) for at in series}
    found = [at for at in series if moves[at] > 0.8 * (rises[at] + falls[at])]
    found = [at for at in found if at.is_clock or 10 * moves[at] > max(moves.values())]
    if any(at.is_clock and not falls[at] for at in found):
        found = [at for at in found if not falls[at]]
    found.sort(key=lambda at: (-moves[at], at.is_clock))
    for other in found[1:]:
        short_s, long_s = sorted(np.ptp(series[at]) for at in (found[0], other))
        if long_s > 1.1 * short_s + 1 + long_s / min(moves[other], moves[found[0]]):
            pair = f"{layout.label(found[0].index)} and {layout.label(other.index)}"
            raise layout.refusal(f"{pair} tell different times. Choose one with --time-column.")
    return found[:1]
