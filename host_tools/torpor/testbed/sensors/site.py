"""What there is to measure at one node, in made-up weather. A test may replace any method."""

import math
from collections.abc import Callable
from random import Random

from torpor.testbed.medium.clock import Clock

_HOUR_S = 3600
_DAY_S = 24 * _HOUR_S
_SUN_LEADS_S = 2 * _HOUR_S  # the air is warmest after noon
_DEEP_SOIL_C = 12
_NOON_LUX = 60_000


class Site:
    """Neighbours share the weather, and differ by a little."""

    def __init__(self, clock: Clock, weather_c: Callable[[], float], rng: Random) -> None:
        self._clock, self._weather_c = clock, weather_c
        self._offset_k = rng.uniform(-1.5, 1.5)
        self._phase = rng.random()

    def _wave(self, period_s: float, phase: float = 0.0) -> float:
        return math.sin(2 * math.pi * (self._clock.now_us / 1e6 / period_s + phase))

    def _sun(self) -> float:
        return max(self._wave(_DAY_S, _SUN_LEADS_S / _DAY_S), 0)

    def _cloud(self) -> float:
        """From -1 to 1, over tens of minutes."""
        return (self._wave(2900, self._phase) + self._wave(7700, 2 * self._phase)) / 2

    def air_c(self) -> float:
        return self._weather_c() + self._offset_k - 0.6 * self._cloud() * self._sun()

    def probe_c(self, depth: int) -> float:
        """The first on a wire is in the air, and each next one deeper in the soil."""
        return _DEEP_SOIL_C + (self.air_c() - _DEEP_SOIL_C) / (depth + 1)

    def humidity_percent(self) -> float:
        return 60 - 20 * self._wave(_DAY_S) - 3 * self._offset_k + 2 * self._cloud()

    def pressure_pa(self) -> float:
        return 101_000 + 900 * self._wave(4.3 * _DAY_S) + 60 * self._wave(_DAY_S / 2)

    def light_lux(self) -> float:
        return _NOON_LUX * self._sun() * (0.7 - 0.3 * self._cloud())

    def co2_ppm(self) -> float:
        """Plants take it up by day."""
        return 620 - 190 * self._wave(_DAY_S, -0.05) + 10 * self._cloud()

    def fill(self) -> float:
        """From 0 to 1, of a tank or of the soil: refilled within an hour, and then drawn down."""
        period_s = (1 + self._phase) * _DAY_S
        since_s = (self._clock.now_us / 1e6 + self._phase * period_s) % period_s
        return 0.35 + 0.5 * min(since_s / _HOUR_S, (period_s - since_s) / (period_s - _HOUR_S))

    def load_share(self) -> float:
        """From 0 to 1, of a scale under a hive, whose bees are out by day."""
        return 0.6 + 0.01 * self._wave(9 * _DAY_S) - 0.015 * self._sun()
