"""Short bursts within sleep, as a regulator's refills, and the level that lies between them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from torpor.energy.slices import Slices, Span
from torpor.energy.trace import Floats

_LONGEST_TICK_S = 0.05
_FEWEST_TICKS = 3
_MOST_KEPT = 200_000
_RAISED_RATIO = 1.2  # ticks that add less to the floor are not worth a word


@dataclass(frozen=True, slots=True)
class Ticks:
    base_a: float  # the mean between them
    period_s: float  # this and the next two are medians
    peak_a: float
    charge_c: float  # above the base


class TickFinder:
    def __init__(self, above_a: float, unpowered_below_v: float) -> None:
        self._above_a, self._unpowered_below_v = above_a, unpowered_below_v
        self._quiet_c = self._quiet_s = 0.0
        self._runs: Floats = np.empty((0, 4))  # start, length, charge and peak

    def add(self, slices: Slices) -> None:
        if len(self._runs) > _MOST_KEPT:
            return
        duration_s, raised = slices.duration_s, slices.mean_a > self._above_a
        quiet = ~raised & ~slices.missing
        if slices.voltage_v is not None:
            quiet &= ~(slices.voltage_v < self._unpowered_below_v)
        self._quiet_c += float(slices.charge_c[quiet].sum())
        self._quiet_s += float(duration_s[quiet].sum())
        starts = np.flatnonzero(np.diff(raised, prepend=~raised[0]))
        sums = (np.add.reduceat(values, starts) for values in (duration_s, slices.charge_c))
        runs = slices.edges_s[starts], *sums, np.fmax.reduceat(slices.peak_a, starts)
        self._runs = np.concatenate((self._runs, np.column_stack(runs)[raised[starts]]))

    def ticks(self, rests: Sequence[Span], sleep_a: float) -> Ticks | None:
        """None unless they raise the mean between wakes, which is `sleep_a`."""
        if not (rests and self._quiet_s):
            return None
        base_a = self._quiet_c / self._quiet_s
        start_s, length_s, charge_c, peak_a = self._runs.T
        ends_s = np.array([-np.inf, *(rest.end_s for rest in rests)])
        rest_end_s = ends_s[np.searchsorted([rest.start_s for rest in rests], start_s)]
        found = (start_s + length_s < rest_end_s) & (length_s < _LONGEST_TICK_S)
        if found.sum() < _FEWEST_TICKS or not 0 < _RAISED_RATIO * base_a < sleep_a:
            return None
        figures = np.diff(start_s[found]), peak_a[found], (charge_c - base_a * length_s)[found]
        return Ticks(base_a, *(float(np.median(values)) for values in figures))
