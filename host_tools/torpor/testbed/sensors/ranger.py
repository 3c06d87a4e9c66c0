"""An ultrasonic ranger of the HC-SR04's kind."""

import math
from collections.abc import Callable

from torpor.sensors import Sensor
from torpor.testbed.sensors.part import Part, Place

_LEAST_TRIGGER_US = 10
_BURST_US = 450
_NO_ECHO_US = 38_000
_RANGING_A = 0.015
_REACH_M = 4.5


class Ranger(Part):
    POWER_UP_US = 50_000  # assumed

    def __init__(self, sensor: Sensor, place: Place, distance_m: Callable[[], float]) -> None:
        super().__init__(sensor, place)
        self.distance_m = distance_m
        self._triggered_us: int | None = None
        assert sensor.clock_pin is not None
        place.wiring.watch(sensor.clock_pin, self._triggered)

    def _show(self, level: int) -> None:
        assert self.sensor.pin is not None
        forced = {"missing": None, "shorted": 0, "hanging": int(self.powered)}
        self._wiring.drive(self.sensor.pin, forced.get(self.fault or "", level), self)

    def _power_changed(self) -> None:
        self._show(0)

    def _triggered(self, level: int | None) -> None:
        now_us, rose_us = self._clock.now_us, self._triggered_us
        self._triggered_us = now_us if level else None
        if level or rose_us is None or now_us - rose_us < _LEAST_TRIGGER_US:
            return
        if self.is_alive and not self.measuring:
            distance_m = self.distance_m()
            self._gave(1000 * distance_m)
            sound_m_per_s = 331.3 * math.sqrt(1 + self.site.air_c() / 273.15)
            echo_us = 2e6 * distance_m / sound_m_per_s if distance_m < _REACH_M else _NO_ECHO_US
            self._clock.call_after(_BURST_US, lambda: self._show(int(self.measuring)))
            self._measure(_BURST_US + echo_us, _RANGING_A, lambda: self._show(0))
