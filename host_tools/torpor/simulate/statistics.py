"""From the kernel's sums to estimates with 95 % confidence intervals.

The intervals between a node's deliveries are taken as independent. Arrays have an entry for each
node, and NaN where a node delivered too little to tell.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from torpor.schedule.ages import Age, student_95, weighted_mean
from torpor.schedule.formulas import Floats
from torpor.simulate import kernel
from torpor.simulate.scenario import Scenario

_Z = 1.96
_TAIL_SHARE = 0.01
_LEAST_IN_TAIL = 3  # intervals that outlast the percentile; fewer say nothing of its spread
_ROWS_AT_ONCE = 1000
_EDGES = kernel.LOWEST_BIN * 2 ** (np.arange(kernel.BINS) / kernel.BINS_PER_OCTAVE)


@dataclass(frozen=True)
class Estimate:
    value: Floats
    margin: Floats  # half the confidence interval


@dataclass(frozen=True)
class Measures:
    weight: Floats
    alive_s: Floats
    died: Floats  # 1 or 0
    sent: Floats
    delivered: Floats
    peak_age_s: Estimate
    mean_age_s: Estimate
    p99_age_s: Estimate
    mean_current_a: Floats
    wakes: int

    def weighted(self, ages: Estimate) -> tuple[float, float | None]:
        """The sum of weight times age, and its margin if every node has one.

        A node with fewer than two deliveries counts with the mean stretch of time that they cut
        its run into, which is all that can be said of it.
        """
        values = np.where(np.isnan(ages.value), self.alive_s / (self.delivered + 1), ages.value)
        margin = float(np.sqrt(np.sum((self.weight * ages.margin) ** 2)))
        return float(np.sum(self.weight * values)), None if np.isnan(margin) else margin

    def mean(self, ages: Estimate) -> Age:
        """The weighted mean over the nodes that have a figure."""
        return weighted_mean(zip(self.weight.tolist(), self.ages(ages), strict=True))

    def ages(self, ages: Estimate) -> Iterator[Age]:
        columns = ages.value.tolist(), ages.margin.tolist(), self.delivered.tolist()
        for value_s, margin_s, delivered in zip(*columns, strict=True):
            intervals = max(int(delivered) - 1, 0)
            known = intervals > 1 and not math.isnan(margin_s)
            error_s = margin_s / student_95(intervals - 1) if known else None
            yield Age(None if math.isnan(value_s) else value_s, error_s, intervals)


def joined(parts: Sequence[Measures], places: NDArray[np.intp]) -> Measures:
    """Of several channels. `places` says where each node lies when they are put end to end."""

    def join(values: list[Any]) -> Any:
        if isinstance(values[0], Estimate):
            margins = join([each.margin for each in values])
            return Estimate(join([each.value for each in values]), margins)
        return sum(values) if isinstance(values[0], int) else np.concatenate(values)[places]

    if len(parts) == 1:
        return parts[0]
    return Measures(*(join([getattr(each, f.name) for each in parts]) for f in fields(Measures)))


def measure(scenario: Scenario, state: kernel.State, duration_s: float) -> Measures:
    tally = state.tally.T
    kind = tally[kernel.KIND].astype(np.intp)
    died = tally[kernel.DIED_AT] > 0
    alive_s = np.where(died, tally[kernel.DIED_AT], duration_s)
    gaps = np.where(tally[kernel.DELIVERED] > 1, tally[kernel.DELIVERED] - 1, np.nan)
    with np.errstate(divide="ignore", invalid="ignore"):
        sizes, size_of = np.unique(gaps, return_inverse=True)
        factors = [student_95(int(size) - 1) if size > 1 else np.nan for size in sizes]
        student = (factors * np.sqrt(sizes / (sizes - 1)))[size_of]
        peak_s = tally[kernel.PEAK] / gaps
        peak_squares = tally[kernel.PEAK_2] - gaps * peak_s**2
        mean_s = tally[kernel.AREA] / tally[kernel.GAP]
        mean_squares = (
            tally[kernel.AREA_2]
            - 2 * mean_s * tally[kernel.AREA_GAP]
            + mean_s**2 * tally[kernel.GAP_2]
        )
        peak_margin_s = student * np.sqrt(np.maximum(peak_squares, 0)) / gaps
        mean_margin_s = student * np.sqrt(np.maximum(mean_squares, 0)) / tally[kernel.GAP]
        blocks = [
            _percentile(state, slice(row, row + _ROWS_AT_ONCE), scenario.expected_peak_s, kind)
            for row in range(0, len(kind), _ROWS_AT_ONCE)
        ]
    return Measures(
        weight=scenario.nodes.weight[kind],
        alive_s=alive_s,
        died=1.0 * died,
        sent=tally[kernel.SENT],
        delivered=tally[kernel.DELIVERED],
        peak_age_s=Estimate(peak_s, peak_margin_s),
        mean_age_s=Estimate(mean_s, mean_margin_s),
        p99_age_s=Estimate(*np.concatenate(blocks, axis=1) + 0 * gaps),
        mean_current_a=state.wake[:, kernel.SPENT_C] / alive_s + scenario.nodes.standing_a[kind],
        wakes=int(state.shared[kernel.WAKES]),
    )


def _percentile(
    state: kernel.State, rows: slice, expected_s: Floats, kind: NDArray[np.intp]
) -> Floats:
    """The age that is exceeded for 1 % of the time, and its margin.

    An interval spends (peak - a) above the age a, so the histogram of peaks is enough.
    """
    tally, scale_s = state.tally[rows], expected_s[kind[rows]]
    # A row for each bin, from the top one down, so that sums over tails run along whole rows.
    number = np.ascontiguousarray(state.peaks[rows, ::-1].T, float)
    centres = _EDGES[::-1, None] * 2 ** (0.5 / kernel.BINS_PER_OCTAVE)
    total, squares = number * centres, number * centres**2
    total[0] = tally[:, kernel.TOP_BIN_PEAK] / scale_s
    squares[0] = total[0] ** 2 / np.maximum(number[0], 1)
    for sums in (number, total, squares):
        for row in range(1, kernel.BINS):
            sums[row] += sums[row - 1]
    # Each tail of the histogram gives a lower bound, and the right one gives the highest.
    ages = (total - _TAIL_SHARE * tally[:, kernel.GAP] / scale_s) / np.maximum(number, 1)
    at = ages.argmax(axis=0), np.arange(len(tally))
    age = ages[at]
    spread = np.sqrt(np.maximum(squares[at] - 2 * age * total[at] + age**2 * number[at], 0))
    margin = np.where(number[at] < _LEAST_IN_TAIL, np.nan, _Z * spread / number[at])
    estimate: Floats = np.array([age, margin]) * scale_s
    return estimate
