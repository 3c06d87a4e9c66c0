"""A switch between a pin and ground: a pulse counter or a contact.

While the processor runs, a level counts once it has stood for the debounce time; so late handlers
may lose a pulse, but cannot make one. The node goes into deep sleep only with a settled switch,
armed for the other level, and takes the wake itself for a change: the pulse may be over by then.
"""

from time import sleep_ms, ticks_diff, ticks_ms

import esp32
from machine import Pin

from torpor_node.sensors.kinds import WAKE_BY_EXT0, WAKE_BY_EXT1

TYPE_CHECKING = False
if TYPE_CHECKING:
    from torpor_node.memory.state import State
    from torpor_node.sensors.settings import Steps, SwitchSetting

_PULL_UP_MS = 2  # to charge a long cable


class Switch:
    def __init__(self, setting: "SwitchSetting", state: "State", place: int) -> None:
        (
            self.sensor_bit,
            self._gpio,
            self.wake_source,
            self.pulled_up,
            self._held_in_sleep,
            self._debounce_ms,
            self.is_counter,
            self.rest_level,
            self.closed_na,
            self.allowance_nc,
        ) = setting
        self.state, self.own_place = state, place
        self._seen_level, self._seen_at = state.settled_level[place], ticks_ms()
        self.is_moving = self.has_changed = self._is_looking = False
        # A GPIO wake turns the pin's interrupt into one that never ends, and MicroPython cannot
        # switch it off again. So such a pin gets none, and is polled.
        self._has_handler = self.wake_source in (WAKE_BY_EXT0, WAKE_BY_EXT1)

    def _claim_pin(self, pulled_up: bool, hold: bool) -> Pin:
        """Setting the mode also takes the pad back from the circuit that wakes the chip."""
        pull = Pin.PULL_UP if pulled_up else None
        return Pin(self._gpio, Pin.IN, pull, hold=hold)  # type: ignore[arg-type, call-arg]

    def take_level(self) -> None:
        """As it is, after a time in which the pin was not watched."""
        state, place = self.state, self.own_place
        pin = self._claim_pin(self.pulled_up, False)
        sleep_ms(_PULL_UP_MS)
        state.settled_level[place] = state.event_level[place] = self._seen_level = pin()
        state.is_unconfirmed[place] = self.is_moving = False

    def watch_pin(self, edge: bool) -> None:
        if self.state.is_muted[self.own_place]:
            self.arm_wake()
        else:
            self._pin = self._claim_pin(self.pulled_up, False)
            if self._has_handler:
                self._pin.irq(self.look_at_pin)
            self.look_at_pin(edge)

    def look_at_pin(self, edge: object) -> None:
        """`edge` is true if there has been one, whatever the pin shows now."""
        state, place = self.state, self.own_place
        if self._is_looking or state.is_muted[place]:  # a handler may come between two bytecodes
            return
        self._is_looking = True
        now, level = ticks_ms(), self._pin()
        if self.is_moving and ticks_diff(now, self._seen_at) > self._debounce_ms:
            self.is_moving = False
            if self._seen_level != state.settled_level[place]:
                self.flip_level()
        if edge or level != self._seen_level:
            self.is_moving, self._seen_level, self._seen_at = True, level, now
        self._is_looking = False

    def flip_level(self) -> None:
        state, place = self.state, self.own_place
        level = state.settled_level[place] = self._seen_level = 1 - state.settled_level[place]
        self.has_changed = True
        if self.is_counter:  # each closing counts
            state.pulse_count[place] = state.pulse_count[place] + 1 - level & 0xFFFFFFFF
        elif not state.is_unconfirmed[place]:
            state.event_level[place], state.is_unconfirmed[place] = level, True

    def arm_wake(self) -> None:
        """Before any sleep. Unless its pad is held, an ESP32-S3 drops the pull-up there."""
        is_muted = self.state.is_muted[self.own_place]
        pin = self._claim_pin(self.pulled_up and not is_muted, self._held_in_sleep)
        if self._has_handler:
            pin.irq(None)
        pins, level = () if is_muted else (pin,), not self.state.settled_level[self.own_place]
        if self.wake_source == WAKE_BY_EXT0:
            esp32.wake_on_ext0(None if is_muted else pin, level)
        elif self.wake_source == WAKE_BY_EXT1:
            esp32.wake_on_ext1(pins, level)
        else:
            esp32.wake_on_gpio(pins, level)


def read_switch(argument: "tuple[int, bool, int, bool]", state: "State") -> "Steps":
    """The argument ends with its place among the switches, and whether it counts."""
    place, is_counter = argument[2:]
    if is_counter:
        yield [None if state.is_muted[place] else state.saved_count[place]]
    else:
        yield [state.told_level[place]]
