"""What the node's logic needs of the chip, apart from the board's wiring."""

from gc import threshold
from os import urandom
from time import ticks_diff, ticks_us

from machine import RTC, WDT, Pin

WAKE_PHASE = 0
EXCHANGE_PHASE = 1


class Port:
    def __init__(self, watchdog_ms: int, phase_pins: "tuple[int, ...]") -> None:
        self._started_us = ticks_us()
        # Ticks restart at every wake from deep sleep.
        self.uptime_us: int = self._started_us  # type: ignore[assignment]
        self.watchdog = WDT(timeout=watchdog_ms)
        self.memory = RTC().memory
        self.entropy = urandom
        self._collect_after_bytes = threshold()
        self._phase_pins = [Pin(number, Pin.OUT, value=0) for number in phase_pins]
        self.mark(WAKE_PHASE, 1)

    def start_cycle(self) -> None:
        self._started_us = ticks_us()
        self.mark(WAKE_PHASE, 1)

    def elapsed_us(self) -> int:
        """Since this cycle began."""
        return ticks_diff(ticks_us(), self._started_us)

    def hurry(self, urgent: bool) -> None:
        """While timing matters, garbage is collected only if the heap is full."""
        threshold(-1 if urgent else self._collect_after_bytes)

    def mark(self, phase: int, level: int) -> None:
        """Show a phase on a spare pin, for an instrument's digital inputs."""
        if phase < len(self._phase_pins):
            self._phase_pins[phase](level)
