"""From the port's bytes to events."""

from torpor.store.events import Event, Kept, Status, parse_event
from torpor_gateway.host.lines import LONGEST_EVENT_BYTES, decode_line


class LineSplitter:
    """Skips boot noise and damaged lines. Holds no more than the longest line."""

    def __init__(self) -> None:
        self._tail = b""

    def feed(self, data: bytes) -> list[Status | Event | Kept]:
        *lines, tail = (self._tail + data).split(b"\n")
        self._tail = tail[-LONGEST_EVENT_BYTES:]
        contents = filter(None, map(decode_line, lines))
        return [event for event in map(parse_event, contents) if event is not None]
