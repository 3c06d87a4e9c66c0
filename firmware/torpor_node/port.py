"""What the node's logic needs of the chip, apart from the board's wiring."""

from os import urandom
from time import ticks_diff, ticks_us

from machine import RTC, WDT

from torpor_core.board.board_pins import drive_pin

TYPE_CHECKING = False
if TYPE_CHECKING:
    from torpor_node.settings import NodeSettings

WAKE_PHASE = 0
EXCHANGE_PHASE = 1


class Port:
    def __init__(self, settings: "NodeSettings") -> None:
        # Ticks restart at every wake from deep sleep.
        self._started_us = ticks_us()
        self.uptime_us: int = self._started_us  # type: ignore[assignment]
        self.watchdog = WDT(timeout=settings["watchdog_ms"])
        self.memory = RTC().memory
        self.entropy = urandom
        self._settings = settings
        if "phase_pins" in settings:
            self.mark(EXCHANGE_PHASE, 0)
            self.mark(WAKE_PHASE, 1)

    def restart_clock(self) -> None:
        self._started_us = ticks_us()

    def elapsed_us(self) -> int:
        """Since the last booking."""
        return ticks_diff(ticks_us(), self._started_us)

    def mark(self, phase: int, level: int) -> None:
        """Show a phase on a spare pin, for an instrument's digital inputs."""
        if "phase_pins" in self._settings:
            for gpio in self._settings["phase_pins"][phase : phase + 1]:
                drive_pin(gpio, level, True)
