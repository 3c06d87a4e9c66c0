"""The serial port to the host. It must not block, since answers to nodes cannot wait."""

import select
import sys
from time import ticks_diff, ticks_ms

from torpor_gateway.host.lines import LONGEST_EVENT_BYTES

TYPE_CHECKING = False
if TYPE_CHECKING:
    from torpor_gateway.host.conversation import Conversation

# A write blocks while the UART's 128-byte buffer is full, so lines go out in paced pieces.
_PIECE_BYTES = 120
_BYTES_PER_MS = 11  # at 115200 baud
_READ_BYTES_PER_STEP = 32
# On native USB a write stalls for 200 to 500 ms if the port is open but nobody reads, and `poll`
# cannot tell beforehand. The gateway then waits for the host to speak. For the sake of one that
# only listens, it also tries again after a pause that doubles.
_STALLED_MS = 150
_FIRST_SILENCE_MS = 60_000
_LONGEST_SILENCE_MS = 3_600_000
_ENDPOINT_BUFFER_BYTES = 256  # so much may be taken with nobody reading


class UsbLink:
    def __init__(self, conversation: "Conversation") -> None:
        self._conversation = conversation
        self._input = select.poll()
        self._input.register(sys.stdin, select.POLLIN)
        self._unsent = b"\n"  # ends whatever the boot left on the line
        self._write_at_ms = self._silence_ms = self._taken_bytes = 0

    def note(self, text: str) -> None:
        """A line for a person, in place of a `print` that could block."""
        if len(self._unsent) < LONGEST_EVENT_BYTES:
            self._unsent += text.encode() + b"\n"

    def due_at_ms(self) -> int:
        """When `step` next has something to write."""
        return max(self._write_at_ms, 0 if self._unsent else self._conversation.due_at_ms())

    def step(self, now_ms: int) -> None:
        unsent = self._unsent or self._conversation.next_line(now_ms)
        piece, self._unsent = unsent[:_PIECE_BYTES], unsent[_PIECE_BYTES:]
        began = ticks_ms()
        if piece:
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

    def read(self, now_ms: int) -> None:
        """Call when input is waiting."""
        if self._silence_ms:
            self._silence_ms = self._write_at_ms = 0
        for _ in range(_READ_BYTES_PER_STEP):
            byte = sys.stdin.buffer.read(1)
            self._conversation.hear(byte, now_ms)
            if byte == b"\n" or not self._input.poll(0):
                return
