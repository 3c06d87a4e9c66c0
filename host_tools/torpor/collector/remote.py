"""The collector's end of the links over Wi-Fi (docs/reference/wifi.md). Nothing here waits.

A caller is a stranger until it has sealed a record with a gateway's key. Until then it gets a few
dozen bytes of our memory and a few seconds, and displaces no gateway.
"""

import logging
import secrets
import selectors
import socket
from collections.abc import Callable, Mapping
from typing import Self

from torpor.collector.timekeeping import Moment, host_moment
from torpor.errors import TorporError
from torpor_gateway.host.sealing import (
    EMPTY_RECORD_BYTES,
    HELLO_BYTES,
    HELLO_MARK,
    KEEPALIVE_MS,
    LINK_FRESH_BYTES,
    LONGEST_TEXT_BYTES,
    SILENCE_MS,
    TO_COLLECTOR,
    TO_GATEWAY,
    Direction,
    hello_start,
)

log = logging.getLogger("torpor")

_MOST_STRANGERS = 64
_GREETING_WITHIN_S = 10.0
_READ_BYTES = 16_384
_MOST_UNREAD_BYTES = 1 << 20  # of one gateway. Beyond this, TCP holds it back
_MOST_UNSENT_BYTES = 4096
_WARNING_PAUSE_S = 3600.0


class _Call:
    """One TCP connection."""

    def __init__(self, connection: socket.socket, peer: str, now_s: float) -> None:
        self.socket, self.peer = connection, peer
        self.link: RemoteLink | None = None  # the gateway that it claims to be
        self.sending: Direction | None = None
        self.receiving: Direction | None = None
        self.received = self.unsent = b""
        self.hang_up_at_s = now_s + _GREETING_WITHIN_S
        self.sent_at_s = now_s

    def send(self, text: bytes, now_s: float) -> None:
        assert self.sending
        for start in range(0, len(text) or 1, LONGEST_TEXT_BYTES):
            self.unsent += self.sending.seal(text[start : start + LONGEST_TEXT_BYTES])
        self.sent_at_s = now_s
        self.flush()

    def flush(self) -> None:
        try:
            if self.unsent:
                self.unsent = self.unsent[self.socket.send(self.unsent) :]
        except OSError:
            pass  # no room yet, or the connection has gone, which reading finds out


class RemoteLink:
    """The way to one gateway, over whichever of its calls came last."""

    def __init__(self, listener: "Listener", gateway: str, key: bytes) -> None:
        self._listener = listener
        self.key = key
        self.name = f"the Wi-Fi link of {gateway}"
        self.call: _Call | None = None
        self.unread = bytearray()

    @property
    def connected(self) -> bool:
        return self.call is not None

    def read(self) -> bytes:
        self._listener.serve()
        data = bytes(self.unread)
        self.unread.clear()
        return data

    def write(self, data: bytes) -> None:
        if self.call and len(self.call.unsent) < _MOST_UNSENT_BYTES:
            self.call.send(data, self.now().steady_s)

    def now(self) -> Moment:
        return self._listener.now()


class Listener:
    """Accepts the gateways whose keys it is given, by name. Port 0 takes any that is free."""

    def __init__(
        self,
        address: tuple[str, int],
        keys: Mapping[str, bytes],
        now: Callable[[], Moment] = host_moment,
    ) -> None:
        try:
            self._socket = socket.create_server(address, backlog=_MOST_STRANGERS)
        except (OSError, OverflowError, TypeError) as error:
            reason = getattr(error, "strerror", None) or str(error)
            raise TorporError(
                f"--accept: cannot listen on {address[0]}:{address[1]} "
                f"({reason.partition(' (while')[0]}); give a free port, and an IPv4 address of "
                "this computer or none"
            ) from None
        self._socket.setblocking(False)
        self.port: int = self._socket.getsockname()[1]
        self.now = now
        self._links = {name: RemoteLink(self, name, key) for name, key in keys.items()}
        self._by_hello = {hello_start(link.key): link for link in self._links.values()}
        self._strangers: list[_Call] = []  # oldest first
        self._warn_at_s = float("-inf")
        self._selector = selectors.DefaultSelector()
        self._selector.register(self._socket, selectors.EVENT_READ)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        for call in self._calls():
            self._hang_up(call)
        self._selector.close()
        self._socket.close()

    def link(self, gateway: str) -> RemoteLink:
        return self._links[gateway]

    def wait(self, seconds: float) -> None:
        """Until there is input, or for that long in real time."""
        if not any(link.unread for link in self._links.values()):
            self._selector.select(seconds)

    def serve(self) -> None:
        """Every link's `read` does this. It must happen every few seconds."""
        now_s = self.now().steady_s
        for ready, _ in self._selector.select(0):
            if ready.data is None:
                self._accept(now_s)
            elif ready.data.socket.fileno() >= 0:  # a later call may have displaced it
                self._receive(ready.data, now_s)
        for call in self._calls():
            if now_s >= call.hang_up_at_s:
                self._hang_up(call)
            elif call.unsent:
                call.flush()
            elif call not in self._strangers and now_s >= call.sent_at_s + KEEPALIVE_MS / 1000:
                call.send(b"", now_s)

    def _calls(self) -> list[_Call]:
        return [*self._strangers, *(link.call for link in self._links.values() if link.call)]

    def _accept(self, now_s: float) -> None:
        try:
            connection, (peer, _) = self._socket.accept()
        except OSError:
            return
        connection.setblocking(False)
        if len(self._strangers) >= _MOST_STRANGERS:
            # Those who cannot even name a gateway go first.
            self._hang_up(min(self._strangers, key=lambda call: call.link is not None))
        call = _Call(connection, peer, now_s)
        self._strangers.append(call)
        self._selector.register(connection, selectors.EVENT_READ, call)
        self._receive(call, now_s)

    def _receive(self, call: _Call, now_s: float) -> None:
        link = call.link
        if not link:
            wanted_bytes = HELLO_BYTES - len(call.received)
        elif link.call is not call:
            wanted_bytes = EMPTY_RECORD_BYTES - len(call.received)
        elif len(link.unread) < _MOST_UNREAD_BYTES:
            wanted_bytes = _READ_BYTES
        else:
            return
        try:
            data = call.socket.recv(wanted_bytes)
        except BlockingIOError:
            return
        except OSError:
            data = b""
        call.received += data
        try:
            if not data:
                self._hang_up(call)
            elif link:
                self._take_records(call, link, now_s)
            elif len(call.received) == HELLO_BYTES:
                self._greet(call, now_s)
        except ValueError:
            self._hang_up(call)

    def _greet(self, call: _Call, now_s: float) -> None:
        hello, call.received = call.received, b""
        link = call.link = self._by_hello.get(hello[:-LINK_FRESH_BYTES])
        if not link:
            if hello.startswith(HELLO_MARK) and now_s >= self._warn_at_s:
                self._warn_at_s = now_s + _WARNING_PAUSE_S
                log.warning(
                    "A gateway at %s has none of the keys of this fleet's Wi-Fi gateways, and is "
                    "refused; flash it again from this fleet",
                    call.peer,
                )
            raise ValueError("unknown")
        call.unsent = fresh = secrets.token_bytes(LINK_FRESH_BYTES)
        call.sending = Direction(link.key, hello + fresh, TO_GATEWAY)
        call.receiving = Direction(link.key, hello + fresh, TO_COLLECTOR)
        call.send(b"", now_s)

    def _take_records(self, call: _Call, link: RemoteLink, now_s: float) -> None:
        assert call.receiving
        if link.call is not call and call.received[0]:
            raise ValueError("a gateway's first record is empty")
        while (text := call.receiving.unseal(call.received)) is not None:
            call.received = call.received[EMPTY_RECORD_BYTES + len(text) :]
            call.hang_up_at_s = now_s + SILENCE_MS / 1000
            if link.call is not call:
                if link.call:
                    self._hang_up(link.call)
                self._strangers.remove(call)
                link.call, text = call, b"\n"  # ends a line that the last call left half sent
            link.unread += text

    def _hang_up(self, call: _Call) -> None:
        if call.link and call.link.call is call:
            call.link.call = None
        else:
            self._strangers.remove(call)
        self._selector.unregister(call.socket)
        call.socket.close()
