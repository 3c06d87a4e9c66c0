"""Work that stops the processor for longer than an answer can wait, and the moments for it.

The best moment is while the gateway sends, since it could hear nothing then anyway. The next best
is just after a frame, since no other can end soon.
"""

import gc

from torpor_gateway.members.table import keep_a_page_ready

TYPE_CHECKING = False
if TYPE_CHECKING:
    from torpor_gateway.host.backlog import Backlog
    from torpor_gateway.members.orders import NetworkOrder, Orders
    from torpor_gateway.members.sessions import Sessions

# Collecting early keeps the far end of the heap in one piece. With twice this much garbage, other
# work waits for the collection. In a tight heap, the limit is a share of what is free.
_COLLECT_AFTER_BYTES = 8 * 1024
_COLLECT_AFTER_ONE_IN = 5
_COLLECT_RETRY_MS = 50
_COLLECT_WITHIN_MS = 5000  # longer than any uplink
_SAVE_WITHIN_MS = 10_000


class Lulls:
    def __init__(
        self,
        sessions: "Sessions",
        backlog: "Backlog",
        orders: "Orders",
        network: "NetworkOrder",
        totals: "dict[str, int]",
    ) -> None:
        self._sessions = sessions
        self._backlog = backlog
        self._orders = orders
        self._network = network
        self._totals = totals
        self._heap_bytes = gc.mem_alloc() + gc.mem_free()
        self._live_bytes = self._collect_after_bytes = self._collect_by_ms = self._save_by_ms = 0
        self.work_at_ms = 0  # until then, work that makes garbage must wait

    def use(self, now_ms: int, is_sending: bool) -> None:
        """Call it when no frame can end soon. Each lull has room for one write to flash."""
        if self.has_garbage():
            self.collect()
        if self._sessions.wants_file(now_ms, is_sending):
            self._sessions.begin_file()
            self.collect()  # writing a file leaves so much that the next answer might fill the heap
        elif not self._backlog.prepare(is_sending) and is_sending and self.has_unsaved():
            self._save(now_ms)

    def _garbage_bytes(self) -> int:
        return int(gc.mem_alloc() - self._live_bytes)

    def has_garbage(self) -> bool:
        return self._garbage_bytes() > self._collect_after_bytes

    def collect(self) -> None:
        gc.collect()
        keep_a_page_ready()
        self._live_bytes = gc.mem_alloc()
        share_bytes = (self._heap_bytes - self._live_bytes) // _COLLECT_AFTER_ONE_IN
        self._collect_after_bytes = min(share_bytes, _COLLECT_AFTER_BYTES)
        self.work_at_ms = self._collect_by_ms = 0

    def see_to_garbage(self, now_ms: int, is_hearing: bool) -> bool:
        """Never collects while a frame is arriving: its end brings a lull. False to work on."""
        self._collect_by_ms = self._collect_by_ms or now_ms + _COLLECT_WITHIN_MS
        if now_ms >= self._collect_by_ms or not is_hearing:
            self.collect()
        elif self._garbage_bytes() > 2 * self._collect_after_bytes:
            self.work_at_ms = now_ms + _COLLECT_RETRY_MS
        else:
            return False
        return True

    def has_unsaved(self) -> bool:
        return self._network.unsaved or self._orders.unsaved > 0

    def save_if_overdue(self, now_ms: int, can_wait: bool) -> None:
        """For changed settings that no transmission has come for."""
        if self.has_unsaved():
            self._save_by_ms = self._save_by_ms or now_ms + _SAVE_WITHIN_MS
            if now_ms >= self._save_by_ms or not can_wait:
                self._save(now_ms)

    def _save(self, now_ms: int) -> None:
        if not (self._network if self._network.unsaved else self._orders).save(now_ms):
            self._totals["faults"] += 1
        if not self.has_unsaved():
            self._save_by_ms = 0
        self.collect()
