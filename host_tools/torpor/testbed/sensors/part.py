"""What all sensors share: a supply, a current, and the ways in which they fail."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import repeat
from typing import Literal

from torpor.sensors import Sensor
from torpor.testbed.medium.clock import Alarm, Clock
from torpor.testbed.parts.wiring import Measurement, Wiring
from torpor.testbed.sensors.site import Site
from torpor.testbed.sensors.truth import calibrated_exactly
from torpor.testbed.standin import wire

# Shorted: its data line is tied to ground. Hanging: it holds the clock line, or its data line high.
# Stuck: a measurement never ends. Noisy: one bit of every answer is wrong.
Fault = Literal["missing", "shorted", "hanging", "stuck", "noisy"]


@dataclass(frozen=True, slots=True)
class Place:
    wiring: Wiring
    clock: Clock
    site: Site
    note_sample: Callable[[int], None]  # given its time in µs, from which a reading ages


class Part:
    """The currents are the data sheet's, unless the fleet file gives the part's own."""

    POWER_UP_US = 0

    def __init__(self, sensor: Sensor, place: Place) -> None:
        self.sensor, self.site = sensor, place.site
        self.fault: Fault | None = None
        self.powered = self.measuring = False
        self._wiring, self._clock = place.wiring, place.clock
        self._note_sample = place.note_sample
        self._ready_us = self._answers = 0
        self._alarm: Alarm | None = None
        supply = sensor.supply
        gpio, on_level = (supply.pin, supply.on_level) if supply else (None, 1)
        place.wiring.supply(gpio, on_level, self._power)

    def fail(self, fault: Fault | None) -> None:
        """None mends it, which takes its power away for a moment."""
        self.fault = fault
        self._power(self.powered)

    def plug_in(self) -> None:
        """On a board that is on, as if it had been there all along."""
        self._power(True)
        self._ready_us = 0

    @property
    def is_alive(self) -> bool:
        return self.powered and self.fault != "missing" and self._clock.now_us >= self._ready_us

    def _power(self, on: bool) -> None:
        self.powered, self._ready_us = on, self._clock.now_us + self.POWER_UP_US
        self._rest()
        self._power_changed()

    def _power_changed(self) -> None:
        """Also when it fails or is mended."""

    def _draw(self, current_a: float) -> None:
        sensor = self.sensor
        if sensor.current_a and (sensor.supply or self.measuring):
            current_a = sensor.current_a
        self._wiring.load(self, current_a * (self.powered and self.fault != "missing"))

    def _rest(self) -> None:
        if self._alarm:
            self._alarm.cancel()
        self.measuring = False
        self._draw(self.sensor.idle_current_a)

    def _measure(self, duration_us: float, current_a: float, done: Callable[[], None]) -> None:
        def finish() -> None:
            self._rest()
            done()

        self._rest()
        self._note_sample(self._clock.now_us)
        self.measuring = True
        self._draw(current_a)
        if self.fault != "stuck":
            self._alarm = self._clock.call_after(round(duration_us), finish)

    def _gave(self, *raw: float) -> None:
        """For each field, in the units of its driver's integer."""
        if not self._wiring.on_measurement:
            return
        sensor = self.sensor
        for field, value, curve in zip(
            sensor.fields, raw, sensor.curves or repeat(None), strict=False
        ):
            true = calibrated_exactly(value, curve) / 10**field.decimals
            for callback in self._wiring.on_measurement:
                callback(Measurement(self._clock.now_us / 1e6, field.name, true))

    def _on_the_wire(self, answer: bytes) -> bytes:
        if self.fault != "noisy" or not answer:
            return answer
        self._answers += 1
        wrong_bit = 1 << 5 * self._answers % (8 * len(answer))
        return (int.from_bytes(answer) ^ wrong_bit).to_bytes(len(answer))


class BusPart(Part):
    """It brings the bus's pull-up resistors, which pull down while it has no power."""

    def _power_changed(self) -> None:
        data, clock = self.sensor.pin, self.sensor.clock_pin
        dead = not self.powered and self.fault != "missing"
        for gpio, fault in ((data, "shorted"), (clock, "hanging")):
            if gpio is not None:
                self._wiring.resistors[gpio] = 1
                self._wiring.drive(gpio, 0 if dead or self.fault == fault else None, self)
        self._reset()

    def _reset(self) -> None:
        raise NotImplementedError


class I2cSensor(BusPart):
    def __init__(self, sensor: Sensor, place: Place) -> None:
        super().__init__(sensor, place)
        assert sensor.clock_pin is not None
        assert sensor.pin is not None
        assert sensor.address is not None
        place.wiring.i2c[sensor.clock_pin, sensor.pin, sensor.address] = self

    def write(self, data: bytes) -> None:
        if not (self.is_alive and self._take(data)):
            raise OSError(wire.ENODEV)

    def read(self, count: int) -> bytes:
        answer = self._give(count) if self.is_alive else None
        if answer is None:
            raise OSError(wire.ENODEV)
        return self._on_the_wire(answer[:count].ljust(count, b"\xff"))

    def _take(self, data: bytes) -> bool:
        """Whether it acknowledges."""
        raise NotImplementedError

    def _give(self, count: int) -> bytes | None:
        raise NotImplementedError
