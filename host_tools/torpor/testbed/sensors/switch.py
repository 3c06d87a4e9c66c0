"""A switch to ground that bounces: the reed of a rain gauge, or the contact on a gate."""

from functools import partial
from random import Random

from torpor.sensors import Sensor
from torpor.testbed.sensors.part import Part, Place

_BOUNCING_US = 3000
_MOST_BOUNCES = 4
_PULSE_S = (0.05, 0.15)
_AWAY_S = (20, 120)  # of a contact


class BouncingSwitch(Part):
    """It moves by itself as often as the fleet file's `per_day` says, and when a test moves it."""

    def __init__(self, sensor: Sensor, place: Place, rng: Random) -> None:
        super().__init__(sensor, place)
        assert sensor.switch
        assert sensor.pin is not None
        self._switch, self._gpio, self._rng = sensor.switch, sensor.pin, rng
        self.closed = sensor.switch.rests_closed
        self.closings = 0
        if not sensor.switch.internal_pull_up:
            place.wiring.resistors[sensor.pin] = 1
        self._touch(self.closed)
        self._wait_for_the_next()

    def move(self, closed: bool) -> None:
        self.closings += closed and not self.closed
        self.closed = closed
        self._gave(self.closings if self.sensor.kind == "pulses" else not closed)
        self._touch(closed)
        edges = 2 * self._rng.randint(0, _MOST_BOUNCES)
        for number, after_us in enumerate(sorted(self._rng.sample(range(_BOUNCING_US), edges))):
            self._clock.call_after(after_us + 1, partial(self._touch, closed == number % 2))

    def pulse(self, duration_s: float) -> None:
        """Away from its rest, and back."""
        resting = self._switch.rests_closed
        self.move(not resting)
        self._clock.call_after(round(1e6 * duration_s), lambda: self.move(resting))

    def _touch(self, closed: bool) -> None:
        closed = self.fault == "shorted" or (closed and self.fault != "missing")
        if not self._switch.internal_pull_up:  # or the pad's model draws it
            self._wiring.load((self, "pull-up"), closed * self._switch.closed_current_a)
        self._wiring.drive(self._gpio, 0 if closed else None, self)

    def _power_changed(self) -> None:
        self._touch(self.closed)

    def _wait_for_the_next(self, busy_s: float = 0.0) -> None:
        if self._switch.events_hz:
            changes = 2 if self.sensor.kind == "contact" else 1
            gap_s = self._rng.expovariate(self._switch.events_hz / changes)
            self._clock.call_after(round(1e6 * max(gap_s, 2 * busy_s)), self._move_by_itself)

    def _move_by_itself(self) -> None:
        longest_s = 0.5 / self._switch.events_hz
        usual_s = self._rng.uniform(*(_AWAY_S if self.sensor.kind == "contact" else _PULSE_S))
        self.pulse(min(usual_s, longest_s))
        self._wait_for_the_next(min(usual_s, longest_s))
