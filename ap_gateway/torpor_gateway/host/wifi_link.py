"""Calls the collector over Wi-Fi, and calls again whenever the connection fails.

The socket is looked at by the clock, not through `poll`. So whatever the other end sends, it
gets no more than one short step at a time.
"""

from os import urandom

from esp32 import HEAP_DATA, idf_heap_info
from network import STA_IF, WLAN

from torpor_core.wire.keying import derive
from torpor_gateway.host.connection import Connection
from torpor_gateway.host.sealing import KEEPALIVE_MS, LONGEST_TEXT_BYTES, SILENCE_MS

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from torpor_gateway.host.conversation import Conversation
    from torpor_gateway.settings import WifiSettings

_BUSY_PAUSE_MS = 10
_WAITING_PAUSE_MS = 50  # for the collector's greeting, or for room to send
_IDLE_PAUSE_MS = 500
_GREETING_WITHIN_MS = 10_000
_FIRST_RETRY_MS = 1000
_LONGEST_RETRY_MS = 30_000
_STEADY_AFTER_MS = 60_000  # a connection that has lasted so long is tried again quickly
# The port joins the network again by itself. But a station can also seem joined and be unheard.
_REJOIN_AFTER_MS = 600_000


class WifiLink:
    """`boot_id` must be new at each start. `converse` begins a conversation."""

    def __init__(
        self,
        wifi: "WifiSettings",
        gateway_key: bytes,
        boot_id: bytes,
        converse: "Callable[[], Conversation]",
    ) -> None:
        self._wifi = wifi
        self._key = gateway_key
        self._fresh = boot_id
        self._converse = converse
        self._station = WLAN(STA_IF)
        self._is_joining = False
        self._connection: "Connection | None" = None
        self._conversation: "Conversation | None" = None
        self._unsent = b""
        self._retry_ms = _FIRST_RETRY_MS
        self._look_at_ms = self._rest_until_ms = self._rejoin_at_ms = 0
        self._called_at_ms = self._hang_up_at_ms = self._keepalive_at_ms = 0

    def system_heap(self) -> "dict[str, int]":
        """What Python's heap, which grows without a limit, has left to the Wi-Fi driver."""
        regions = idf_heap_info(HEAP_DATA)
        return {
            "system_free_bytes": sum(each[1] for each in regions),
            "system_block_bytes": max(each[2] for each in regions),
        }

    def due_at_ms(self) -> int:
        due_ms = self._look_at_ms
        if self._conversation:
            due_ms = 0 if self._unsent else min(due_ms, self._conversation.due_at_ms())
        return max(due_ms, self._rest_until_ms)

    def step(self, now_ms: int) -> None:
        self._rest_until_ms = now_ms + _BUSY_PAUSE_MS
        self._look_at_ms = now_ms + _IDLE_PAUSE_MS
        try:
            if not self._connection:
                self._call(now_ms)
                return
            text = self._exchange(self._connection, now_ms)
        except (OSError, EOFError, ValueError, RuntimeError):  # the last is the Wi-Fi driver's
            self._hang_up(now_ms)
            return
        if text and self._conversation:
            self._conversation.hear(text, now_ms)

    def _call(self, now_ms: int) -> None:
        station = self._station
        if not self._is_joining:
            station.active(True)
            station.config(pm=station.PM_NONE)  # dozing would delay all that it receives
            station.connect(self._wifi["ssid"], self._wifi["password"])
            self._is_joining, self._rejoin_at_ms = True, now_ms + _REJOIN_AFTER_MS
        elif now_ms >= self._rejoin_at_ms:
            self._is_joining = False
            station.disconnect()
        elif station.isconnected():
            self._fresh = derive(self._key, b"F", self._fresh + urandom(16))
            self._called_at_ms, self._hang_up_at_ms = now_ms, now_ms + _GREETING_WITHIN_MS
            self._look_at_ms = now_ms + _WAITING_PAUSE_MS
            self._connection = Connection(self._key, self._fresh)
            self._connection.call(self._wifi["collector"])

    def _exchange(self, connection: Connection, now_ms: int) -> "bytes | None":
        """Receives or sends one record at most."""
        text = connection.receive()
        if text is not None:
            self._conversation = self._conversation or self._converse()
            self._hang_up_at_ms = now_ms + SILENCE_MS
            self._rejoin_at_ms = now_ms + _REJOIN_AFTER_MS
            self._look_at_ms = now_ms
        elif now_ms >= self._hang_up_at_ms:
            raise EOFError
        elif self._conversation and connection.flush():
            self._send(connection, self._conversation, now_ms)
        else:
            self._look_at_ms = self._rest_until_ms = now_ms + _WAITING_PAUSE_MS
        return text

    def _send(self, connection: Connection, conversation: "Conversation", now_ms: int) -> None:
        if not self._unsent and now_ms >= conversation.due_at_ms():
            self._unsent = conversation.next_line(now_ms)
        if self._unsent or now_ms >= self._keepalive_at_ms:
            self._keepalive_at_ms = now_ms + KEEPALIVE_MS
            connection.send(self._unsent[:LONGEST_TEXT_BYTES])
            self._unsent = self._unsent[LONGEST_TEXT_BYTES:]

    def _hang_up(self, now_ms: int) -> None:
        connection, self._connection = self._connection, None
        if self._conversation and now_ms - self._called_at_ms >= _STEADY_AFTER_MS:
            self._retry_ms = _FIRST_RETRY_MS
        self._conversation, self._unsent = None, b""
        self._look_at_ms = now_ms + self._retry_ms
        self._retry_ms = min(2 * self._retry_ms, _LONGEST_RETRY_MS)
        if connection:
            try:
                connection.close()
            except OSError:
                pass
