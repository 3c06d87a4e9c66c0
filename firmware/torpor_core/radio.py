"""What both radios share: the order of operations, and waits that always end.

A driver starts an operation and notes when it began. Waits sleep through the part whose length
is known, poll the interrupt line, and leave the verdict to the chip's own flags, so a broken line
costs time but no frames.
"""

from time import sleep_ms, sleep_us, ticks_diff, ticks_us

from torpor_core.airtime import PREAMBLE_SYMBOLS, airtime_us, symbol_time_us

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from machine import SPI, Pin

_RSSI_SETTLE_US = 1000  # from the start of reception until RSSI means something
HEADER_END_SYMBOLS = 21  # preamble, sync word and header
_LONGEST_ANSWER_BYTES = 128
_RSSI_STEP_US = 250
_POLL_US = 100
_RECEIVE_POLL_US = 1000
_OVERDUE_US = 5000  # past the time at which a CAD or a transmission should have ended


class RadioError(OSError):
    """The radio does not answer as it should."""


class Radio:
    """A driver adds start, resume, load, listen, fetch, receiving, is_listening and sleep."""

    rssi_dbm = 0  # this and the next: of the last frame fetched
    snr_db = 0
    began_us: "Any" = 0  # in ticks: when the running operation began, or will begin
    _length = 0  # of the loaded frame

    def __init__(self, spi: "SPI", cs: "Pin", reset: "Pin", irq: "Pin", air: "Any") -> None:
        self.spi = spi
        self.irq = irq
        self._cs = cs
        self._reset = reset
        self._modulation, self._sense_us, self._legal_dbm = air
        self._symbol_us = symbol_time_us(*self._modulation)

    def energy_free(self) -> bool:
        """The region's legal check, if it has one."""
        return not self._sense_us or self._quieter_than(self._legal_dbm)

    def finish_send(self) -> None:
        self._finish(airtime_us(self._length, *self._modulation) + 2 * _POLL_US)
        if not self._sent():
            raise RadioError("no TxDone")

    def receive(self, window_us: int) -> "bytes | None":
        """One frame that starts within the window: None for silence, b"" if it is damaged."""
        self.listen()
        preamble_us = PREAMBLE_SYMBOLS * self._symbol_us
        limit_us = window_us + preamble_us
        last_us = window_us + airtime_us(_LONGEST_ANSWER_BYTES, *self._modulation)
        quiet_us = min(limit_us, HEADER_END_SYMBOLS * self._symbol_us)
        while (
            not self._wait(quiet_us, limit_us, _RECEIVE_POLL_US)
            and limit_us < last_us
            and self.receiving()
        ):
            limit_us += preamble_us
        frame = self.fetch()
        self._standby()
        return frame

    def reset(self) -> None:
        self._reset(0)
        sleep_ms(1)
        self._reset(1)
        sleep_ms(10)

    def _quieter_than(self, threshold_dbm: int) -> bool:
        self.start_rx()
        sleep_us(max(_RSSI_SETTLE_US - self._elapsed_us(), 0))
        while True:
            long_enough = self._elapsed_us() >= _RSSI_SETTLE_US + self._sense_us
            quiet = self.read_rssi_dbm() < threshold_dbm
            if long_enough or not quiet:
                self._standby()
                return quiet
            sleep_us(_RSSI_STEP_US)

    def _elapsed_us(self) -> int:
        elapsed_us: int = ticks_diff(ticks_us(), self.began_us)
        return elapsed_us

    def _finish(self, duration_us: int) -> None:
        self._wait(duration_us, duration_us + _OVERDUE_US, _POLL_US)

    def _wait(self, quiet_us: int, limit_us: int, step_us: int) -> bool:
        """Whether the interrupt line rose. Times count from the start of the operation."""
        left_us = quiet_us - self._elapsed_us()
        if left_us > 0:
            sleep_ms(left_us // 1000)  # unlike sleep_us, this lets the CPU idle
            sleep_us(left_us % 1000)
        while not self.irq():
            if self._elapsed_us() >= limit_us:
                return False
            sleep_us(step_us)
        return True

    def transfer(self, data: bytes, extra: int = 0) -> bytearray:
        """One period of chip select. With `extra`, clocks that many more bytes and reads all."""
        buffer = bytearray(data + bytes(extra))
        self._cs(0)
        if extra:
            self.spi.write_readinto(buffer, buffer)
        else:
            self.spi.write(buffer)
        self._cs(1)
        return buffer

    if TYPE_CHECKING:
        cad_us: int

        def start(self) -> None:
            """Reset, identify, calibrate and configure. Ends in standby."""

        def resume(self) -> bool:
            """Wake from sleep. False if the chip has lost its settings and needs `start`."""

        def load(self, frame: bytes) -> None:
            """Stop receiving, and put the next frame into the chip."""

        def channel_free(self) -> bool:
            """Carrier sense. The loaded frame survives."""

        def begin_send(self) -> None: ...

        def start_rx(self) -> None:
            """From standby, in as many steps as `begin_send`. Enough for RSSI."""

        def listen(self) -> None:
            """Receive until told otherwise."""

        def fetch(self) -> "bytes | None":
            """The frame that has arrived, without waiting. Results as for `receive`."""

        def receiving(self) -> bool:
            """Whether a frame is arriving now."""

        def is_listening(self) -> bool: ...

        def read_rssi_dbm(self) -> int:
            """Only while receiving."""

        def sleep(self) -> None:
            """From any state. Never raises."""

        def _standby(self) -> None: ...

        def _sent(self) -> bool: ...
