"""The part of a radio driver that every wake needs: sending one frame, and waiting cheaply.

A driver starts an operation and notes when it began. It sleeps through the time that the operation
must take, and then asks the chip's own flags. So no interrupt line has to end a light sleep, which
on some boards and MicroPython versions it could not. radio.py adds reception and the cold start.
"""

from time import sleep_ms, sleep_us, ticks_diff, ticks_us

from machine import lightsleep

from torpor_core.radio.airtime import symbol_time_us

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from machine import SoftSPI

POWER_ROW_BYTES = 4  # the current in steps, then the chip's own settings
SHORTEST_LIGHT_SLEEP_MS = 2  # besides the waking; ESP-IDF refuses much less
_LATE_US = 2000  # besides two symbols, and still in time for an answer
_OVERDUE_US = 5000  # past the time at which a CAD or a transmission should have ended


class RadioError(OSError):
    """The radio does not answer as it should."""


class Sender:
    """MicroPython looks through several bases depth first, so a chip's sender overrides nothing."""

    light_sleep: "Any" = staticmethod(lightsleep)  # a node with switches has one that watches them
    waking_us = 0  # what a light sleep spends awake; while 0, there is none
    slept_us = 0  # in light sleep, all told
    on_air_us = 0  # of the loaded frame
    began_us: "Any" = 0  # in ticks: when the running operation began, or will begin

    # The pins are Any because the type stubs lack `hold=`.
    def __init__(self, spi: "SoftSPI", cs: "Any", reset: "Any", irq: "Any", air: "Any") -> None:
        self.spi = spi
        self.irq = irq
        self._cs = cs
        self._reset = reset
        self._modulation, self._sense_us, self._legal_dbm, self._excess_us = air
        self._symbol_us = symbol_time_us(*self._modulation)

    def pause(self, duration_us: int, start_us: "Any" = None, slack_us: int = 999) -> None:
        """Until so long after `start_us` or now, in light sleep for as much of it as fits. That
        lasts whole milliseconds, and ending `slack_us` late is cheaper than waiting awake."""
        while True:
            now_us = ticks_us()
            if start_us is None:
                start_us = now_us
            left_us = duration_us - ticks_diff(now_us, start_us)
            if left_us - self.waking_us < SHORTEST_LIGHT_SLEEP_MS * 1000 or not self.waking_us:
                break
            self._cs.init(hold=True)  # unheld pins float; with this one high the rest may
            # A switch may end it early.
            self.light_sleep((left_us + slack_us - self._excess_us) // 1000)
            self._cs.init(hold=False)
            self.slept_us += max(ticks_diff(ticks_us(), now_us) - self.waking_us, 0)
        if left_us > 0:
            sleep_ms(left_us // 1000)  # which lets the CPU idle, but for its last 10 ms
            sleep_us(left_us % 1000)

    def energy_free(self) -> bool:
        """The region's legal check, if it has one."""
        return not self._sense_us or self._quieter_than(self._legal_dbm)

    def reset(self) -> None:
        for level in (0, 1):
            self._reset.init(value=level, hold=True)
            sleep_ms(10 if level else 1)

    def transfer(self, data: bytes, extra: int = 0) -> bytearray:
        """One period of chip select, with `extra` more bytes clocked. Returns all that came."""
        buffer = bytearray(data + bytes(extra))
        self._cs(0)
        self.spi.write_readinto(buffer, buffer)
        self._cs(1)
        return buffer

    def _finish(self, due_us: int, done_flag: int, fault: str, slack_us: int = 999) -> int:
        """Returns the flags. The sleep clock may be 6 % slow, so a long wait ends in steps.
        A CAD takes no slack, which would add to the blind time."""
        look_us = due_us - due_us // 16
        while True:
            look_us += 2 * self._symbol_us + _LATE_US
            self.pause(min(look_us, due_us), self.began_us, slack_us)
            flags = self._flags()
            if flags & done_flag:
                return flags
            if ticks_diff(ticks_us(), self.began_us) > due_us + due_us // 8 + _OVERDUE_US:
                raise RadioError(fault)

    if TYPE_CHECKING:
        cad_us: int
        _powers: bytes

        def resume(self) -> bool:
            """Wake from sleep. False if the chip has lost its settings and needs `start`."""

        def set_power(self, cut_db: int) -> int:
            """In standby: so far below the fleet's power, or the chip's lowest. It lasts through
            sleep, until `start`. Returns the transmitter's current in nA."""

        def load(self, frame: bytes) -> None:
            """Stop receiving, and take the next frame."""

        def channel_free(self) -> bool:
            """Carrier sense. The loaded frame survives. On a board with `cad_lbt` a free channel
            means that the frame is leaving, and `begin_send` must follow."""

        def begin_send(self) -> None: ...

        def finish_send(self) -> None: ...

        def sleep(self) -> None:
            """From any state. Never raises."""

        def _flags(self) -> int: ...

        def _quieter_than(self, threshold_dbm: int) -> bool: ...
