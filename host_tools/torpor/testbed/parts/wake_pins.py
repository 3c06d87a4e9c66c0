"""The pins that may end a sleep. They go by level: one that is already active ends it at once."""

import struct

from torpor.testbed.parts.peripherals import Peripherals
from torpor.testbed.standin import wire


class WakePins:
    def __init__(self, settings: bytes, chip: str, peripherals: Peripherals, deep: bool) -> None:
        """Made as the sleep begins, from wire.WAKE_PINS_FORMAT."""
        self._chip, self._peripherals = chip, peripherals
        self.sources: list[tuple[int, list[int], int]] = []  # reason, GPIOs and level
        values = struct.unpack(wire.WAKE_PINS_FORMAT, settings) if settings else ()
        reasons = (wire.EXT0_WAKE, wire.EXT1_WAKE, wire.GPIO_WAKE)
        for reason, mask, level in zip(reasons, values[::2], values[1::2], strict=False):
            if gpios := [gpio for gpio in range(mask.bit_length()) if mask >> gpio & 1]:
                self.sources.append((reason, gpios, level))
            for gpio in gpios:
                if reason != wire.GPIO_WAKE:
                    peripherals.pads.give_to_rtc(gpio)
                elif deep:  # ESP-IDF pulls such a pin away from its level
                    peripherals.pads.pull_in_sleep(gpio, 1 - level)

    def storms(self, reason: int) -> bool:
        """After a light sleep. GPIO wake turns a pin's interrupt into one by level, and even
        `irq(None)` leaves that enabled. It then comes again and again."""
        gpios = (gpio for why, gpios, _ in self.sources if why == reason for gpio in gpios)
        return reason == wire.GPIO_WAKE and any(g in self._peripherals.triggers for g in gpios)

    def reason(self) -> int:
        """0 while none is active. A floating pin counts as active, which is the worse case."""
        for reason, gpios, level in self.sources:
            needs_all = reason == wire.EXT1_WAKE and not level and self._chip == "esp32"
            active = (self._peripherals.line(gpio) != 1 - level for gpio in gpios)
            if all(active) if needs_all else any(active):
                return reason
        return 0
