"""A switch between a pin and ground: a pulse counter or a contact.

While the processor runs, a level counts once it has stood for the debounce time; so late handlers
may lose a pulse, but cannot make one. The node goes into deep sleep only with a settled switch,
armed for the other level, and takes the wake itself for a change: the pulse may be over by then.
"""

from struct import pack, unpack, unpack_from
from time import sleep_ms, ticks_diff, ticks_ms

import esp32
from machine import Pin

from torpor_node.sensors.kinds import WAKE_BY_EXT0, WAKE_BY_EXT1

TYPE_CHECKING = False
if TYPE_CHECKING:
    from torpor_node.memory.state import State
    from torpor_node.sensors.settings import Steps, SwitchSetting

SWITCH_RECORD_BYTES = 21
_SWITCH_FORMAT = "<IIqBBBBB"
# For each switch in State.switch_values: a counter's GPIO plus one, or 0; and the value to send.
_VALUE_FORMAT = "<BI"
_VALUE_BYTES = 5
_NO_VALUE = 0x80  # in the first byte
_PULL_UP_MS = 2  # to charge a long cable


class Switch:
    def __init__(self, setting: "SwitchSetting", record: bytes) -> None:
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
        (
            self.pulse_count,
            self.saved_count,
            self.owed_nc,  # what it has cost, and the node has not yet made up for
            self.settled_level,
            self.event_level,  # what a contact has to tell next
            self.told_level,  # and what its last reading said
            self.is_unconfirmed,
            self.is_muted,
        ) = unpack(_SWITCH_FORMAT, record)
        self._seen_level, self._seen_at = self.settled_level, ticks_ms()
        self.is_moving = self.has_changed = self._is_looking = False

    def to_record(self) -> bytes:
        return pack(
            _SWITCH_FORMAT,
            self.pulse_count,
            self.saved_count,
            self.owed_nc,
            self.settled_level,
            self.event_level,
            self.told_level,
            self.is_unconfirmed,
            self.is_muted,
        )

    def to_value(self) -> bytes:
        if self.is_counter:
            return pack(_VALUE_FORMAT, self._gpio + 1 | _NO_VALUE * self.is_muted, self.saved_count)
        return pack(_VALUE_FORMAT, 0, self.told_level)

    def recall_count(self, values: bytes) -> None:
        """After a restart. `values` have the last total that was sent; the record may be later."""
        for start in (0, _VALUE_BYTES):
            key, count = unpack_from(_VALUE_FORMAT, values, start)
            if key & ~_NO_VALUE == self._gpio + 1:
                self.saved_count, self.pulse_count = count, max(self.pulse_count, count)

    def _claim_pin(self, pulled_up: bool, hold: bool) -> Pin:
        """Setting the mode also takes the pad back from the circuit that wakes the chip."""
        pull = Pin.PULL_UP if pulled_up else None
        return Pin(self._gpio, Pin.IN, pull, hold=hold)  # type: ignore[arg-type, call-arg]

    def take_level(self) -> None:
        """As it is, after a time in which the pin was not watched."""
        pin = self._claim_pin(self.pulled_up, False)
        sleep_ms(_PULL_UP_MS)
        self.settled_level = self._seen_level = self.event_level = pin()
        self.is_unconfirmed = self.is_moving = False

    def watch_pin(self, edge: bool) -> None:
        if self.is_muted:
            self.arm_wake()
        else:
            self._pin = self._claim_pin(self.pulled_up, False)
            self._pin.irq(self.look_at_pin)
            self.look_at_pin(edge)

    def look_at_pin(self, edge: object) -> None:
        """`edge` is true if there has been one, whatever the pin shows now."""
        if self._is_looking or self.is_muted:  # a handler may come between any two bytecodes
            return
        self._is_looking = True
        now, level = ticks_ms(), self._pin()
        if self.is_moving and ticks_diff(now, self._seen_at) > self._debounce_ms:
            self.is_moving = False
            if self._seen_level != self.settled_level:
                self.flip_level()
        if edge or level != self._seen_level:
            self.is_moving, self._seen_level, self._seen_at = True, level, now
        self._is_looking = False

    def flip_level(self) -> None:
        level = self.settled_level = self._seen_level = 1 - self.settled_level
        self.has_changed = True
        if self.is_counter:
            self.pulse_count = self.pulse_count + 1 - level & 0xFFFFFFFF  # each closing counts
        elif not self.is_unconfirmed:
            self.event_level, self.is_unconfirmed = level, True

    def arm_wake(self) -> None:
        """Before any sleep. Unless its pad is held, an ESP32-S3 drops the pull-up there."""
        pin = self._claim_pin(self.pulled_up and not self.is_muted, self._held_in_sleep)
        pin.irq(None)
        pins, level = () if self.is_muted else (pin,), not self.settled_level
        if self.wake_source == WAKE_BY_EXT0:
            esp32.wake_on_ext0(None if self.is_muted else pin, level)
        elif self.wake_source == WAKE_BY_EXT1:
            esp32.wake_on_ext1(pins, level)
        else:
            esp32.wake_on_gpio(pins, level)


def read_switch(argument: "tuple[int, bool, int]", state: "State") -> "Steps":
    """The argument ends with its place among the switches. The watch has left its value."""
    key, value = unpack_from(_VALUE_FORMAT, state.switch_values, _VALUE_BYTES * argument[2])
    yield [None if key & _NO_VALUE else value]
