"""A real gateway's serial port, which may go away and come back under another name."""

import logging
import sys
import time
from contextlib import suppress

import serial

from torpor.boards import Board
from torpor.collector.timekeeping import Moment, host_moment
from torpor.errors import TorporError
from torpor.flashing.ports import PortAbsent, PortFinder, open_port

if sys.platform == "win32":
    _PORT_ERRORS = (OSError,)
else:
    import termios

    _PORT_ERRORS = (OSError, termios.error)

_READ_WAIT_S = 0.25
_WRITE_WAIT_S = 1.0
_REOPEN_PAUSE_S = 0.5
_WEDGED_AFTER_S = 200.0  # a gateway writes at least once a minute


class SerialLink:
    def __init__(self, wanted: str | None, board: Board, is_alone: bool = True) -> None:
        """One that `is_alone` waits for input, and must open at once, so that a mistyped port is
        an error and not a wait. One of several does neither: the others must go on."""
        self._finder = PortFinder(wanted, board.mcu.usb_ids, native_usb=False)
        self._read_wait_s = _READ_WAIT_S if is_alone else 0.0
        self._port: serial.SerialBase = serial.Serial()
        self._reopen_at_s = 0.0
        self.name, self.connected = wanted or "the USB port", False
        try:
            self._open()
        except PortAbsent as error:
            if is_alone:
                raise
            logging.getLogger("torpor").warning("Waiting for a gateway: %s", error)

    def _open(self) -> None:
        self.name = self._finder.find()
        self._port = open_port(self.name)
        self._port.timeout, self._port.write_timeout = self._read_wait_s, _WRITE_WAIT_S
        _hold_lines(self._port)
        self._active_s = time.monotonic()
        self.connected = True

    def read(self) -> bytes:
        try:
            if not self.connected:
                time.sleep(self._read_wait_s)
                if time.monotonic() >= self._reopen_at_s:
                    self._open()
                return b""
            data = self._port.read(1)
            if data:
                self._active_s = time.monotonic()
                return data + self._port.read(self._port.in_waiting)  # type: ignore[attr-defined]
            if time.monotonic() - self._active_s > _WEDGED_AFTER_S:
                self.close()
        except (TorporError, *_PORT_ERRORS):
            self.close()
        return b""

    def write(self, data: bytes) -> None:
        if self.connected:
            with suppress(*_PORT_ERRORS):  # if the port has gone, `read` finds out
                self._port.write(data)

    def now(self) -> Moment:
        return host_moment()

    def close(self) -> None:
        self.connected, self._reopen_at_s = False, time.monotonic() + _REOPEN_PAUSE_S
        if sys.platform == "win32":
            with suppress(*_PORT_ERRORS):
                self._port.rts = False
        with suppress(*_PORT_ERRORS):
            self._port.close()


def _hold_lines(port: serial.SerialBase) -> None:
    """Keep DTR and RTS both asserted. RTS without DTR, even briefly, resets an ESP32 board."""
    if sys.platform == "win32":
        port.dtr = True
        port.rts = True
    elif isinstance(port, serial.Serial):
        # Opening raised both at once. Without HUPCL they stay so, even if we are killed.
        attributes = termios.tcgetattr(port.fileno())
        attributes[2] &= ~termios.HUPCL
        termios.tcsetattr(port.fileno(), termios.TCSANOW, attributes)
