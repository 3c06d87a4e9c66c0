"""The serial link to the host. It must not block, since feedback cannot wait."""

import select
import sys
from time import ticks_diff, ticks_ms

from torpor_gateway.host.events import describe_event, json_members, mode_members
from torpor_gateway.host.lines import (
    LONGEST_COMMAND_BYTES,
    LONGEST_EVENT_BYTES,
    decode_line,
    encode_line,
)

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from torpor_gateway.host.backlog import Backlog

# A write blocks while the UART's 128-byte buffer is full, so lines go out in paced pieces.
_PIECE_BYTES = 120
_BYTES_PER_MS = 11  # at 115200 baud
_READ_BYTES_PER_STEP = 32
_STATUS_PAUSE_MS = 60_000
# On native USB a write stalls for 200 to 500 ms if the port is open but nobody reads, and `poll`
# cannot tell beforehand. The gateway then waits for the host to speak. For the sake of one that
# only listens, it also tries again after a pause that doubles.
_STALLED_MS = 150
_FIRST_SILENCE_MS = 60_000
_LONGEST_SILENCE_MS = 3_600_000
_ENDPOINT_BUFFER_BYTES = 256  # so much may be taken with nobody reading


class HostLink:
    def __init__(
        self, boot: str, network: str, backlog: "Backlog", totals: "dict[str, int]"
    ) -> None:
        self._boot = boot
        self._network = network
        self._backlog = backlog
        self._totals = totals
        self._input = select.poll()
        self._input.register(sys.stdin, select.POLLIN)
        self._command = bytearray()
        self._unsent = b"\n"  # ends whatever the boot left on the line
        self._seq = 0  # of the next event to send
        self._write_at_ms = self._status_at_ms = 0
        self._silence_ms = self._taken_bytes = 0
        # A command raises ValueError if it is malformed.
        self.commands: "dict[str, Callable[[dict[str, Any], int], None]]" = {
            "status": self._send_status,
            "replay": self._replay,
        }

    def note(self, text: str) -> None:
        """A line for a person, in place of a `print` that could block."""
        if len(self._unsent) < LONGEST_EVENT_BYTES:
            self._unsent += text.encode() + b"\n"

    def due_at_ms(self) -> int:
        """When `write` next has something to do."""
        if self._unsent or self._seq < self._backlog.next_seq:
            return self._write_at_ms
        return max(self._write_at_ms, self._status_at_ms)

    def write(self, now_ms: int, nodes: int, mode: int) -> None:
        if not self._unsent:
            self._unsent = self._next_line(now_ms, nodes, mode)
        piece, self._unsent = self._unsent[:_PIECE_BYTES], self._unsent[_PIECE_BYTES:]
        began = ticks_ms()
        sys.stdout.buffer.write(piece)
        self._write_at_ms = now_ms + len(piece) // _BYTES_PER_MS + 1
        if ticks_diff(ticks_ms(), began) >= _STALLED_MS:
            self._silence_ms = min(2 * self._silence_ms or _FIRST_SILENCE_MS, _LONGEST_SILENCE_MS)
            self._write_at_ms += self._silence_ms
            self._unsent, self._taken_bytes = b"\n", 0  # a host asks again for what it has missed
        elif self._silence_ms:
            self._taken_bytes += len(piece)
            if self._taken_bytes > _ENDPOINT_BUFFER_BYTES:
                self._silence_ms = 0

    def _next_line(self, now_ms: int, nodes: int, mode: int) -> bytes:
        backlog = self._backlog
        if self._seq < backlog.first_seq():
            self._seq = backlog.first_seq()
            self._status_at_ms = min(self._status_at_ms, now_ms + 1000)
        if now_ms >= self._status_at_ms:
            self._status_at_ms = now_ms + _STATUS_PAUSE_MS
            name = "status"
            members = ',"network":"%s","first":%d,"next":%d,"nodes":%d%s' % (
                self._network,
                backlog.first_seq(),
                backlog.next_seq,
                nodes,
                mode_members(mode) + json_members(self._totals),
            )
        else:
            seq = self._seq
            self._seq += 1
            kind, time_ms, body = backlog.get(seq)
            name, members = describe_event(kind, time_ms, body, self._network)
            members = ',"seq":%d,"t_ms":%d%s' % (seq, time_ms, members)
        start = '{"event":"%s","boot":"%s","now_ms":%d' % (name, self._boot, now_ms)
        return encode_line(start + members + "}")

    def read(self, now_ms: int) -> None:
        """Call when input is waiting."""
        if self._silence_ms:
            self._silence_ms = self._write_at_ms = 0
        for _ in range(_READ_BYTES_PER_STEP):
            byte = sys.stdin.buffer.read(1)
            if byte == b"\n":
                command, self._command = decode_line(bytes(self._command)), bytearray()
                if command:
                    self._obey(command, now_ms)
                return
            self._command.extend(byte)  # in place: a copy for each byte would be much garbage
            if len(self._command) > 2 * LONGEST_COMMAND_BYTES:
                self._command = self._command[-LONGEST_COMMAND_BYTES:]
            if not self._input.poll(0):
                return

    def _obey(self, command: "dict[str, Any]", now_ms: int) -> None:
        name = command.get("command")
        if isinstance(name, str) and name in self.commands:
            try:
                self.commands[name](command, now_ms)
            except ValueError:
                pass

    def _send_status(self, command: "dict[str, Any]", now_ms: int) -> None:
        self._status_at_ms = 0

    def _replay(self, command: "dict[str, Any]", now_ms: int) -> None:
        seq = command.get("seq")
        if type(seq) is int:
            self._seq = min(seq, self._backlog.next_seq)
            self._status_at_ms = 0
