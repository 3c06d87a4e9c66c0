"""What the gateway says to one host, and the commands that it takes (docs/reference/serial.md).

No I/O: a link asks for lines and hands in bytes. A status goes first, then live events, and
then those that the host has recalled.
"""

from binascii import hexlify

from torpor_gateway.host.backlog import boot_and_seq
from torpor_gateway.host.events import describe_event, json_members
from torpor_gateway.host.lines import LONGEST_COMMAND_BYTES, decode_line, encode_line
from torpor_gateway.host.store import Reader

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from torpor_gateway.host.backlog import Backlog

    # Each is given the command and the time, and raises ValueError if it is malformed.
    Commands = dict[str, Callable[[dict[str, Any], int], None]]

_STATUS_PAUSE_MS = 60_000
_LOSS_TOLD_WITHIN_MS = 1000
_MOST_LIVE_LAG = 64  # events. A host that recalls gets older ones that way


def _hex(content: bytes) -> str:
    return hexlify(content).decode()


def _number(command: "dict[str, Any]", key: str) -> int:
    value = command.get(key)
    if type(value) is not int:
        raise ValueError(key)
    return max(value, 0)


class Conversation:
    """Live events begin with the next one. `status` gives the JSON members that others know."""

    def __init__(self, backlog: "Backlog", status: "Callable[[], str]", commands: "Commands"):
        self._backlog = backlog
        self._status = status
        self._commands = commands
        self._heard = bytearray()
        self._read_from(backlog.next_seq)

    def _read_from(self, seq: int) -> None:
        backlog = self._backlog
        self._live = Reader(backlog.store, backlog.base + seq)
        self._unbroken_seq = backlog.first_seq  # no event is known to be missing from here on
        self._recalled: "Reader | None" = None
        self._status_at_ms = self._settled = self._recall_end = 0

    def due_at_ms(self) -> int:
        """When `next_line` next has something to do."""
        store, live = self._backlog.store, self._live
        is_behind = live.store is not store or live.wanted < store.main.end or self._recalled
        return 0 if is_behind else self._status_at_ms

    def next_line(self, now_ms: int) -> bytes:
        """Empty if the search for it goes on."""
        backlog = self._backlog
        if self._live.store is not backlog.store:
            self._read_from(backlog.first_seq)
        if now_ms >= self._status_at_ms:
            self._status_at_ms = now_ms + _STATUS_PAUSE_MS
            name, members = "status", self._status_members()
        elif self._live.wanted < backlog.store.main.end:
            name, members = self._live_event(now_ms)
        else:
            name, members = "kept", self._recalled_members()
        if not members:
            return b""
        start = '{"event":"%s","boot":"%s","now_ms":%d' % (name, _hex(backlog.boot_id), now_ms)
        return encode_line('%s%s,"store":"%s"}' % (start, members, _hex(backlog.store.id)))

    def _first_seq(self) -> int:
        return max(self._backlog.store.main.first - self._backlog.base, self._unbroken_seq)

    def _status_members(self) -> str:
        backlog, store = self._backlog, self._backlog.store
        numbers = {
            "first": self._first_seq(),
            "next": backlog.next_seq,
            "oldest": store.oldest(),
            "end": store.main.end,
            "stored": store.stored(),
            "store_bytes": store.area.blocks * store.area.block_bytes * backlog.on_flash,
        }
        return ',"network":"%s"' % _hex(backlog.network_id) + json_members(numbers) + self._status()

    def _live_event(self, now_ms: int) -> "tuple[str, str]":
        backlog, live = self._backlog, self._live
        wanted = live.wanted
        live.wanted = max(wanted, backlog.store.main.first)
        record = live.take()
        next_seq = live.wanted - bool(record) - backlog.base
        if next_seq > wanted - backlog.base:  # or a host would ask for the missing ones for ever
            self._unbroken_seq = next_seq
            self._status_at_ms = min(self._status_at_ms, now_ms + _LOSS_TOLD_WITHIN_MS)
        if not record:
            return "", ""
        kind, number, time_ms, body = record
        name, members = describe_event(kind, time_ms, body, _hex(backlog.network_id))
        return name, ',"seq":%d,"t_ms":%d%s,"number":%d' % (next_seq, time_ms, members, number)

    def _recalled_members(self) -> str:
        reader, store = self._recalled, self._backlog.store
        if not reader or reader.wanted >= store.main.end or self._settled >= self._recall_end:
            self._recalled = None
            return ""
        record = reader.take()
        if not record:
            return ""
        kind, number, time_ms, body = record
        boot_id, seq = boot_and_seq(reader.origin, number)
        numbers = {"of_seq": seq, "t_ms": time_ms, "number": number}
        if missing := number - self._settled:
            thinned = max(min(number, store.main.first) - max(self._settled, store.oldest()), 0)
            numbers["thinned"], numbers["lost"] = thinned, missing - thinned
        self._settled = number + 1
        name, members = describe_event(kind, time_ms, body, _hex(self._backlog.network_id))
        return (
            ',"kind":"%s","of_boot":"%s"' % (name, _hex(boot_id)) + json_members(numbers) + members
        )

    def hear(self, received: bytes, now_ms: int) -> None:
        for byte in received:
            if byte == 0x0A:
                line, self._heard = bytes(self._heard), bytearray()
                try:
                    self._obey(decode_line(line) or {}, now_ms)
                except ValueError:
                    pass
            else:
                self._heard.append(byte)  # in place: a copy for each byte would be much garbage
                if len(self._heard) > 2 * LONGEST_COMMAND_BYTES:
                    self._heard = self._heard[-LONGEST_COMMAND_BYTES:]

    def _obey(self, command: "dict[str, Any]", now_ms: int) -> None:
        backlog, name = self._backlog, command.get("command")
        store = backlog.store
        if self._live.store is not store:
            self._read_from(backlog.first_seq)
        if name == "status":
            self._status_at_ms = 0
        elif name == "replay":
            seq = min(max(_number(command, "seq"), self._first_seq()), backlog.next_seq)
            self._live, self._status_at_ms = Reader(store, backlog.base + seq), 0
        elif name in ("recall", "stored") and command.get("store") != _hex(store.id):
            self._status_at_ms = 0  # which names the right one
        elif name == "recall":
            self._recall(_number(command, "from"), _number(command, "to"))
        elif name == "stored":
            store.confirm(_number(command, "to"))
        elif isinstance(name, str) and name in self._commands:
            self._commands[name](command, now_ms)

    def _recall(self, start: int, end: int) -> None:
        store = self._backlog.store
        self._recalled, self._settled, self._recall_end = Reader(store, start), start, end
        if store.main.end - self._live.wanted > _MOST_LIVE_LAG:
            self._live, self._status_at_ms = Reader(store, store.main.end), 0
