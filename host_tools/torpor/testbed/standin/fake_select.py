"""`select.poll` on the UART and on objects with an `ioctl`."""

import wire
from fake_sys import stdin
from link import link

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

POLLIN = 1

_STREAM_POLL = 3
# The testbed cannot see plain computation. A poll that waits on a pin is a main loop's, and is
# charged for one pass of that loop: 2 ms at the assumed 40 µs a call.
_CALLS_PER_PASS = 50


class poll:
    def __init__(self) -> None:
        self._sources: "list[Any]" = []

    def register(self, source: "Any", events: int = POLLIN) -> None:
        self._sources.append(source)

    def poll(self, timeout_ms: int = -1) -> "list[tuple[Any, int]]":
        others = [source for source in self._sources if source is not stdin]
        link.spend(link.call_us * (_CALLS_PER_PASS if others else 1))
        deadline_us = link.now_us + 1000 * timeout_ms
        while True:
            ready = [(source, POLLIN) for source in others if source.ioctl(_STREAM_POLL, POLLIN)]
            if link.input_waiting and stdin in self._sources:
                ready.append((stdin, POLLIN))
            if ready or (timeout_ms >= 0 and link.now_us >= deadline_us):
                return ready
            link.ask(wire.WAIT, -1 if timeout_ms < 0 else (deadline_us - link.now_us + 999) // 1000)
