"""What a trace shows. Two passes over the file, in memory that does not grow with it."""

import math
from dataclasses import dataclass

import numpy as np

from torpor.energy.floors import FloorFinder, Floors
from torpor.energy.shapes import Outline
from torpor.energy.slices import slices_until
from torpor.energy.survey import Survey
from torpor.energy.ticks import TickFinder, Ticks
from torpor.energy.trace import Trace
from torpor.energy.wakes import Wake, WakeFinder
from torpor.fleet.chemistry import Chemistry

# An instrument's offset is commonly a few steps, so a reading below this many says nothing.
_RESOLVED_STEPS = 4
_Z_90 = 1.645


@dataclass(frozen=True, slots=True)
class Lifetime:
    """The range is a 90 % interval from the number of wakes seen; None if there are too few."""

    current_a: float  # the mean that it rests on, without self-discharge
    lifetime_s: float
    range_s: tuple[float, float] | None


@dataclass(frozen=True, slots=True)
class Analysis:
    trace: Trace
    survey: Survey
    outline: Outline
    threshold_a: float | None
    wakes: list[Wake]
    wake_count: int
    floors: Floors | None
    unpowered_s: float
    resolution_a: float | None
    ticks: Ticks | None = None

    @property
    def complete_wakes(self) -> list[Wake]:
        return [wake for wake in self.wakes if wake.complete and not wake.power_on]

    @property
    def period_s(self) -> float:
        """The mean time between samples; zero where every change of current is known."""
        return self.survey.period_s

    @property
    def sleep_a(self) -> float | None:
        """None if the node never slept, or the instrument cannot resolve its sleep."""
        return self.floors.sleep_a if self.floors and self.resolves(self.floors.sleep_a) else None

    def resolves(self, current_a: float) -> bool:
        return current_a > _RESOLVED_STEPS * (self.resolution_a or 0)

    def lifetime(
        self, battery_c: float, chemistry: Chemistry, sleep_a: float | None = None
    ) -> Lifetime | None:
        """`sleep_a`, measured by other means, takes the place of the trace's floor."""
        powered_s = self._running_s
        if not self.trace.has_current or powered_s <= 0:
            return None
        power_on_c = sum(wake.span.charge_c for wake in self.wakes if wake.power_on)
        current_a = (self.survey.charge_c - power_on_c) / powered_s
        if self.floors and sleep_a is not None:
            current_a += (sleep_a - self.floors.sleep_a) * self._sleep_share(self.floors)
        if current_a <= 0:
            return None
        leak_a = chemistry.self_discharge_per_s * battery_c
        range_s = None
        if spread := self._spread():
            low_s, high_s = (battery_c / (current_a * k + leak_a) for k in (spread, 1 / spread))
            range_s = low_s, high_s
        return Lifetime(current_a, battery_c / (current_a + leak_a), range_s)

    @property
    def _running_s(self) -> float:
        """A power-on happens once in a battery's life, so it has no part in the mean."""
        power_on_s = sum(wake.span.duration_s for wake in self.wakes if wake.power_on)
        return self.survey.covered_s - self.unpowered_s - power_on_s

    def _sleep_share(self, floors: Floors) -> float:
        seen_s = self._running_s
        if self.wake_count > len(self.wakes):  # the floors rest on the listed wakes alone
            seen_s = self.wakes[-1].span.end_s
        return min(floors.sleep_s / seen_s, 1)

    def _spread(self) -> float | None:
        """The factor by which the long-run mean may differ, from how the cycles seen vary."""
        wakes = (wake for wake in self.wakes if not wake.power_on)
        cycles = [(wake.rest_before, wake.span) for wake in wakes if wake.rest_before]
        if len(cycles) < 5:
            return None
        charge_c = np.array([rest.charge_c + span.charge_c for rest, span in cycles])
        time_s = np.array([rest.duration_s + span.duration_s for rest, span in cycles])
        if charge_c.sum() <= 0:
            return None
        residual_c = charge_c - time_s * charge_c.sum() / time_s.sum()
        error = residual_c.std(ddof=1) / charge_c.mean() / math.sqrt(self.wake_count)
        # The trace's ends cut a cycle, which is worth up to one wake either way.
        return math.exp(min(math.hypot(_Z_90 * error, 1 / self.wake_count), 5))


def analyze(trace: Trace, threshold_a: float | None = None) -> Analysis:
    """`threshold_a` divides sleep from wake; by default it is found from the trace."""
    survey = Survey(trace)
    threshold_a = threshold_a or survey.wake_threshold_a()
    outline = Outline(survey.duration_s)
    finder = WakeFinder(threshold_a or math.inf, survey.unpowered_below_v, survey.duration_s)
    floors = FloorFinder(survey.duration_s, survey.period_s, survey.resolution_a())
    ticks = TickFinder(survey.tick_threshold_a(), survey.unpowered_below_v)
    for slices in slices_until(trace, survey.duration_s):
        outline.add(slices)
        finder.add(slices)
        floors.add(slices)
        ticks.add(slices)
    finder.finish()
    levels = floors.floors(finder.rests) if trace.has_current else None
    return Analysis(
        trace,
        survey,
        outline,
        threshold_a,
        finder.wakes,
        finder.count,
        levels,
        finder.unpowered_s,
        survey.resolution_a(),
        ticks.ticks(finder.rests, levels.sleep_a) if levels else None,
    )
