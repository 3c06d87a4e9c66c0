"""The first pass over a trace: totals, gaps, the instrument's step and the levels of current."""

import math
from dataclasses import dataclass

import numpy as np

from torpor.energy.slices import Slices, joined_blocks, slices_of
from torpor.energy.trace import Block, Floats, Trace
from torpor.errors import TorporError

MOST_LISTED_GAPS = 1000
_UNPOWERED_V = 1.3  # no ESP32 runs here
_POWERED_V = 2.5

# Levels are counted in bins that are 2 % wide, from 1 nA to 1 kA.
_LOWEST_LEVEL_A = 1e-9
_BINS_PER_E = 50
_LEVELS_A = _LOWEST_LEVEL_A * np.exp((np.arange(1400) + 0.5) / _BINS_PER_E)

_GAP_STEPS = 3.5
_MOST_DISTINCT_VALUES = 4096
# Above any board's light sleep and below any running ESP32.
_LARGEST_WAKE_MARGIN_A = 8e-3
_SMALLEST_WAKE_A = 100e-6


@dataclass(frozen=True, slots=True)
class Gap:
    start_s: float
    duration_s: float
    bridged: bool  # a step in the time column, as against samples marked as missing


class Survey:
    def __init__(self, trace: Trace) -> None:
        self.samples = 0
        self.duration_s = 0.0
        self.charge_c = 0.0
        self.peak_a = -math.inf
        self.at_full_scale = 0
        self.highest_v = -math.inf
        self.gaps: list[Gap] = []
        self.gap_count = 0
        self.missing_s = 0.0
        self.bridged_s = 0.0
        self.bridged_c = 0.0
        self._trace = trace
        self._ends_missing = False
        self._values = np.empty(0)
        self._level_s = np.zeros((2, len(_LEVELS_A)))  # with a supply, and at a low voltage
        self._jitters_a: list[float] = []

        for index, block in enumerate(joined_blocks(trace)):
            self._add_samples(block[1:] if index else block)
            if not trace.marks_gaps:
                self._add_steps(block)
            if slices := slices_of(block):
                self._add_slices(slices)
        self.gaps.sort(key=lambda gap: gap.start_s)
        if self.samples < 2 or self.covered_s <= 1e-9 * max(self.duration_s, 1):
            raise TorporError(
                f"{trace.path} has no two neighbouring readings at different times. Record for "
                "longer, or check that its columns of time and current are filled."
            )

    @property
    def covered_s(self) -> float:
        return self.duration_s - self.missing_s

    @property
    def period_s(self) -> float:
        return 0.0 if self._trace.instrument.is_exact else self.covered_s / self.samples

    @property
    def mean_a(self) -> float:
        return self.charge_c / self.covered_s

    @property
    def unpowered_below_v(self) -> float:
        """Below this the node was off, not asleep."""
        return _UNPOWERED_V if self.highest_v > _POWERED_V else -math.inf

    def resolution_a(self) -> float | None:
        """The instrument's step, as declared or as seen in values that all lie on a grid."""
        if self._trace.instrument.resolution_a or len(self._values) < 5:
            return self._trace.instrument.resolution_a
        step_a = float(np.diff(self._values).min())
        if step_a < _LOWEST_LEVEL_A:
            return None
        steps = self._values[:50] / step_a
        on_grid = (np.abs(steps - steps.round()) < 0.02) & ((steps == 0) | (np.abs(steps) > 0.5))
        return step_a if on_grid.all() else None

    def wake_threshold_a(self) -> float | None:
        """A current between sleep and wake. None if nothing stands out from the floor."""
        if not (level_s := self._powered_level_s).any():
            return None
        floor_a = _level_at(level_s, 0.05)
        highest_a = _level_at(level_s, 1)
        raised = floor_a + (highest_a - floor_a) / 20 <= _LEVELS_A
        top_a = _level_at(level_s * raised, 0.95)
        noise_a = self._noise_a
        if top_a < 1.5 * floor_a or top_a - floor_a < max(8 * noise_a, _SMALLEST_WAKE_A):
            return None
        # An ESP32 has a light sleep to stay clear of; a smaller chip has quiet starts to catch.
        margin_a = (top_a - floor_a) / (5 if top_a > 2 * _LARGEST_WAKE_MARGIN_A else 20)
        margin_a = min(margin_a, max(_LARGEST_WAKE_MARGIN_A, floor_a / 2))
        return floor_a + max(margin_a, 6 * noise_a)

    def tick_threshold_a(self) -> float:
        """A current that stands out from the lowest lasting level and from its noise."""
        base_a = _level_at(self._powered_level_s, 0.25)
        return base_a + max(base_a, 6 * self._noise_a, 2 * (self.resolution_a() or 0))

    @property
    def _powered_level_s(self) -> Floats:
        return np.asarray(self._level_s[: 1 if self.highest_v > _POWERED_V else 2].sum(0))

    @property
    def _noise_a(self) -> float:
        return float(np.median(self._jitters_a)) if self._jitters_a else 0.0

    def _add_samples(self, block: Block) -> None:
        current_a = block.current_a[~np.isnan(block.current_a)]
        if not len(current_a):
            return
        self.samples += len(current_a)
        self.peak_a = max(self.peak_a, float(current_a.max()))
        if range_a := self._trace.instrument.range_a:
            self.at_full_scale += int(np.count_nonzero(current_a >= 0.999 * range_a))
        if block.voltage_v is not None:
            self.highest_v = float(np.fmax.reduce(block.voltage_v, initial=self.highest_v))
        if len(self._values) < _MOST_DISTINCT_VALUES:
            self._values = np.union1d(self._values, current_a)

    def _add_steps(self, block: Block) -> None:
        """A gap is a lone long step between regular ones; a logger may also just slow down."""
        step_s = np.diff(block.time_s)
        usual_s = np.median(step_s[:: len(step_s) // 1000 + 1]) if len(step_s) > 3 else 0
        if not usual_s:
            return
        long = step_s > _GAP_STEPS * usual_s
        lone = long & ~np.append(long[1:], False) & ~np.append(False, long[:-1])
        charge_c = (block.current_a[:-1] + block.current_a[1:])[lone] * step_s[lone] / 2
        known = ~np.isnan(charge_c)
        lengths_s = step_s[lone][known]
        self._add_gaps(block.time_s[:-1][lone][known], lengths_s, bridged=True)
        self.bridged_s += float(lengths_s.sum())
        self.bridged_c += float(charge_c[known].sum())

    def _add_gaps(self, starts_s: Floats, lengths_s: Floats, bridged: bool) -> None:
        self.gap_count += len(starts_s)
        room = MOST_LISTED_GAPS - len(self.gaps)
        for start_s, length_s in zip(starts_s[:room], lengths_s[:room], strict=True):
            self.gaps.append(Gap(float(start_s), float(length_s), bridged))

    def _add_slices(self, slices: Slices) -> None:
        duration_s, mean_a = slices.duration_s, slices.mean_a
        self.duration_s = float(slices.edges_s[-1])
        self.charge_c += float(slices.charge_c.sum())
        if slices.missing.any():
            self._add_missing(slices)
        self._ends_missing = bool(slices.missing[-1])

        ratio = np.maximum(mean_a, _LOWEST_LEVEL_A) / _LOWEST_LEVEL_A
        bins = np.minimum((np.log(ratio) * _BINS_PER_E).astype(np.intp), len(_LEVELS_A) - 1)
        if slices.voltage_v is not None:
            bins += len(_LEVELS_A) * (slices.voltage_v < _UNPOWERED_V)
        known_s = duration_s * ~slices.missing
        self._level_s += np.bincount(bins, known_s, self._level_s.size).reshape(2, -1)
        # A log with a row for each change has no noise, only changes.
        shorter_s, longer_s = np.percentile(duration_s[:2000], (25, 75))
        if len(mean_a) > 50 and longer_s < 2.5 * shorter_s:
            self._jitters_a.append(float(np.median(np.abs(np.diff(mean_a[:2000])))))

    def _add_missing(self, slices: Slices) -> None:
        changes = np.flatnonzero(np.diff(slices.missing, prepend=False, append=False))
        starts_s = slices.edges_s[changes[::2]]
        lengths_s = slices.edges_s[changes[1::2]] - starts_s
        self.missing_s += float(lengths_s.sum())
        if self._ends_missing and slices.missing[0]:
            open_gaps = [at for at, gap in enumerate(self.gaps) if not gap.bridged]
            if open_gaps and self.gap_count == len(self.gaps):
                gap = self.gaps[open_gaps[-1]]
                self.gaps[open_gaps[-1]] = Gap(gap.start_s, gap.duration_s + lengths_s[0], False)
            starts_s, lengths_s = starts_s[1:], lengths_s[1:]
        self._add_gaps(starts_s, lengths_s, bridged=False)


def _level_at(level_s: Floats, share: float) -> float:
    """The current that is not exceeded for that share of the time."""
    total_s = np.cumsum(level_s)
    return float(_LEVELS_A[np.searchsorted(total_s, share * total_s[-1])])
