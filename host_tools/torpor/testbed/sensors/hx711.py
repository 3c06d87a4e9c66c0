"""The HX711 at ten samples a second, with a bridge that it powers."""

from collections.abc import Callable

from torpor.sensors import Sensor
from torpor.testbed.sensors.part import Part, Place

_SETTLING_US = 400_000
_PERIOD_US = 100_000
_POWER_DOWN_US = 60  # of a high clock
_WORKING_A = 1.5e-3 + 3.3e-3  # the chip, and an assumed bridge of 1 kohm
_BITS = 24
_GAINS = {25: 1.0, 26: 0.0, 27: 0.5}  # by the number of pulses; nothing is on channel B


class Hx711(Part):
    """A clock line that floats leaves it working, which is the worse case."""

    def __init__(self, sensor: Sensor, place: Place, counts: Callable[[], float]) -> None:
        super().__init__(sensor, place)
        self.counts = counts
        self._clock_high = False
        self._edges = self._pulses = 0
        self._word: int | None = None
        assert sensor.clock_pin is not None
        place.wiring.watch(sensor.clock_pin, self._clocked)

    def _show(self, level: int) -> None:
        assert self.sensor.pin is not None
        forced = {"missing": None, "shorted": 0, "hanging": 1}
        shown = forced.get(self.fault or "", level if self.powered else 0)
        self._wiring.drive(self.sensor.pin, shown, self)

    def _power_changed(self) -> None:
        self._word, self._pulses = None, 0
        self._show(1)
        if self.powered and not self._clock_high:
            self._measure(_SETTLING_US, _WORKING_A, self._finish)

    def _finish(self) -> None:
        """A result that nobody fetches is not renewed, so that it costs the testbed no time."""
        self._gave(self.counts())
        count = round(self.counts() * _GAINS.get(self._pulses, 1.0))
        self._word, self._pulses = min(max(count, -0x800000), 0x7FFFFF) & 0xFFFFFF, 0
        self.measuring = True
        self._draw(_WORKING_A)
        self._show(0)

    def _clocked(self, level: int | None) -> None:
        if self._clock_high == bool(level):
            return
        self._clock_high = bool(level)
        edge = self._edges = self._edges + 1
        if not level:
            if not self.measuring:
                self._power_changed()
            return
        self._clock.call_after(_POWER_DOWN_US, lambda: self._power_down(edge))
        if self._word is None:
            self._pulses += self._pulses > _BITS
            return
        self._pulses += 1
        self._show(self._word << 1 >> _BITS + 1 - self._pulses & 1 | (self._pulses > _BITS))
        if self._pulses > _BITS:
            self._word = None
            self._measure(_PERIOD_US, _WORKING_A, self._finish)

    def _power_down(self, edge: int) -> None:
        if edge == self._edges:
            self._rest()
            self._power_changed()
