"""Sensors that have no bus to model."""

import math
from collections.abc import Callable
from typing import TypeVar

from torpor.sensors import Sensor
from torpor.testbed.sensors.part import Part, Place

_FILTER_US = 12_000  # assumed: the time constant of an analog probe's output
_DHT22_LEAST_INTERVAL_US = 2_000_000
_Value = TypeVar("_Value", float, bytes)


class AnalogProbe(Part):
    def __init__(self, sensor: Sensor, place: Place, volts: Callable[[], float]) -> None:
        super().__init__(sensor, place)
        self.volts = volts

    def __call__(self) -> int:
        """In µV."""
        if not self.is_alive or self.fault == "shorted":
            return 0
        settled = -math.expm1((self._ready_us - self._clock.now_us) / _FILTER_US)
        volts = self.volts()
        self._gave(1000 * volts)
        return round(1e6 * volts * settled)


class Dht22(Part):
    """Answers with what the previous request measured, and not at all if asked too soon."""

    POWER_UP_US = _DHT22_LEAST_INTERVAL_US
    _held = b"0 0"

    def __call__(self) -> bytes:
        if not self.is_alive or self.fault:
            return b""
        self._note_sample(self._ready_us - _DHT22_LEAST_INTERVAL_US)
        self._ready_us = self._clock.now_us + _DHT22_LEAST_INTERVAL_US
        self._gave(10 * self.site.air_c(), 10 * self.site.humidity_percent())
        answer = self._held
        self._held = f"{self.site.air_c()} {self.site.humidity_percent()}".encode()
        return answer


class OnTheBoard(Part):
    """The battery or the chip's temperature. It only notes what they give."""

    def noting(self, source: Callable[[], _Value], steps_per_unit: int) -> Callable[[], _Value]:
        def read() -> _Value:
            value = source()
            self._gave(steps_per_unit * float(value))
            return value

        return read


class UsersPart(Part):
    """What a user's file reads. With no supply to go by, its current flows for the file's
    DURATION_S from the end of each boot."""

    def __init__(self, sensor: Sensor, place: Place) -> None:
        super().__init__(sensor, place)
        self._booting = False
        if sensor.current_a and not sensor.supply:
            place.wiring.on_state.append(self._note_state)

    def _note_state(self, state: str) -> None:
        if self._booting and state == "awake":
            self._measure(1e6 * self.sensor.duration_s, self.sensor.current_a, lambda: None)
        self._booting = state == "booting"
