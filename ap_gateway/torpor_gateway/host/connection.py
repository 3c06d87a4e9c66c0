"""One call to the collector, on a socket that never blocks.

The ESP32's sockets differ from a desktop's (MicroPython 1.28, ports/esp32/modsocket.c): any
timeout but 0 waits in steps of 100 ms, there is no keepalive, a `send` may take a part, and one
just after `connect` may fail with EINPROGRESS. Names are not used, since looking one up blocks.
"""

from errno import EAGAIN, EINPROGRESS, ETIMEDOUT
from socket import getaddrinfo, socket

from torpor_gateway.host.sealing import (
    EMPTY_RECORD_BYTES,
    LINK_FRESH_BYTES,
    LONGEST_RECORD_BYTES,
    TO_COLLECTOR,
    TO_GATEWAY,
    Direction,
    hello_start,
)

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

_NOT_YET = (EAGAIN, EINPROGRESS, ETIMEDOUT)  # older ports give the last for a full buffer


def _at_once(call: "Callable[[Any], Any]", argument: object) -> "Any":
    """None if the call would have had to wait."""
    try:
        return call(argument)
    except OSError as error:
        if error.args[0] not in _NOT_YET:
            raise
        return None


class Connection:
    """OSError, EOFError and ValueError say that it is over: the network has failed, the collector
    has hung up, or the other end lacks the key. Call `close` then."""

    def __init__(self, gateway_key: bytes, fresh: bytes) -> None:
        self._key = gateway_key
        self._hello = self._unsent = hello_start(gateway_key) + fresh
        self._received = b""
        self._sending: "Direction | None" = None
        self._receiving: "Direction | None" = None
        self.is_open = False  # the collector has shown that it has the key
        self._socket = socket()
        self.close = self._socket.close

    def call(self, address: "tuple[str, int]") -> None:
        self._socket.setblocking(False)
        _at_once(self._socket.connect, getaddrinfo(*address)[0][-1])

    def flush(self) -> bool:
        """Returns whether all has been sent."""
        if self._unsent:
            self._unsent = self._unsent[_at_once(self._socket.send, self._unsent) or 0 :]
        return not self._unsent

    def send(self, text: bytes) -> None:
        """Once it `is_open`, and `flush` has returned True."""
        assert self._sending
        self._unsent += self._sending.seal(text)
        self.flush()

    def receive(self) -> "bytes | None":
        """The text of one record, if a whole one has come."""
        if not self._sending and not self.flush():
            return None  # still connecting
        if room_bytes := LONGEST_RECORD_BYTES - len(self._received):
            more = _at_once(self._socket.recv, room_bytes)
            if more == b"":
                raise EOFError
            self._received += more or b""
        if not self._receiving:
            if len(self._received) < LINK_FRESH_BYTES:
                return None
            greetings = self._hello + self._received[:LINK_FRESH_BYTES]
            self._received = self._received[LINK_FRESH_BYTES:]
            self._sending = Direction(self._key, greetings, TO_COLLECTOR)
            self._receiving = Direction(self._key, greetings, TO_GATEWAY)
        text = self._receiving.unseal(self._received)
        if text is not None:
            self._received = self._received[EMPTY_RECORD_BYTES + len(text) :]
            if not self.is_open:
                self.is_open = True
                self.send(b"")  # which shows the collector that we have the key too
        return text
