"""Numbered events in two rings: all the newer ones, and a thinned record of the time before.

Before the main ring overwrites events that the host has not stored, those worth keeping are
copied to the thinned ring. So a power cut can leave an event in both, but never in neither.
"""

from torpor_core.wire.keying import MAX_ADDRESS
from torpor_gateway.host.events import AFTER_THINNING, THINNED_KEEPS_ONE_IN, thinnable_node
from torpor_gateway.host.ring import LONGEST_APPEND_BYTES, RECORD_OVERHEAD_BYTES, START, Ring

TYPE_CHECKING = False
if TYPE_CHECKING:
    from torpor_gateway.host.areas import Area
    from torpor_gateway.host.ring import Record

FEWEST_BLOCKS = 8
THINNED_SHARE = 8  # one block in so many belongs to the thinned ring
STORE_ID_BYTES = 4
_STORE_VERSION = 1  # a stored format
_RECORDS_PER_STEP = 4
_NEARLY_FULL_BYTES = 2 * LONGEST_APPEND_BYTES


class Store:
    """An empty area, or another network's, begins a store named `new_id`. Every origin must
    begin with the store's `id`."""

    def __init__(self, area: "Area", network_id: bytes, new_id: bytes) -> None:
        thinned_blocks = max(area.blocks // THINNED_SHARE, 2)
        label = bytes((_STORE_VERSION,)) + network_id
        self.area = area
        self.main = main = Ring(area, thinned_blocks, area.blocks - thinned_blocks, label)
        self.id = (main.origin or new_id)[:STORE_ID_BYTES]
        self.thinned = Ring(area, 0, thinned_blocks, label + self.id)
        self._turns = bytearray(MAX_ADDRESS + 1)  # by node: readings from the last that was kept on
        self._thinner = Reader(self, max(main.note, main.first, self.thinned.end))
        self._doomed_end = 0
        self._find_doomed()

    def oldest(self) -> int:
        return min(self.thinned.first, self.main.first) if self.thinned.end else self.main.first

    def stored(self) -> int:
        """The host has all events below this number. A restart may set it back a little."""
        return self.main.note

    def confirm(self, stored: int) -> None:
        self.main.note = stored = max(self.main.note, min(stored, self.main.end))
        if stored > self._thinner.wanted:
            self._thinner = Reader(self, stored)

    def add(self, kind: int, time_ms: int, body: bytes, origin: bytes) -> None:
        main = self.main
        if main.room_bytes < LONGEST_APPEND_BYTES and not main.next_is_erased:
            while self._must_thin():  # no lull came in time
                self.thin()
            main.erase_next()
        newest = main.newest
        try:
            main.append((kind, main.end, time_ms, body), origin)
        finally:
            if main.newest != newest:
                self._find_doomed()

    def _find_doomed(self) -> None:
        """The next erase takes the events below `_doomed_end`."""
        main = self.main
        self._doomed_end = main.first_from(main.oldest + 1) if main.is_full() else 0

    def _must_thin(self) -> bool:
        return self._thinner.wanted < self._doomed_end

    def can_thin(self) -> bool:
        """Whether `thin` has work that takes no erase."""
        ring = self.thinned
        return self._must_thin() and (
            ring.next_is_erased or ring.room_bytes >= LONGEST_APPEND_BYTES
        )

    def thin(self) -> None:
        record = self._thinner.take()
        if not record:
            return
        kind, number, time_ms, body = record
        if node := thinnable_node(kind, body):
            turn = self._turns[node]
            self._turns[node] = turn % THINNED_KEEPS_ONE_IN + 1
            if turn % THINNED_KEEPS_ONE_IN:
                return
            kind |= AFTER_THINNING if turn else 0
        self.thinned.append((kind, number, time_ms, body), self._thinner.origin)

    def ring_to_erase(self, at_leisure: bool) -> "Ring | None":
        """One whose `erase_next` is due, so that no `add` has to wait for it."""
        ring = self.thinned if self._must_thin() else self.main
        least_bytes = self.area.block_bytes // 2 if at_leisure else _NEARLY_FULL_BYTES
        return ring if ring.room_bytes < least_bytes and not ring.next_is_erased else None


class Reader:
    """Goes through a store's events in the order of their numbers, from `wanted` on."""

    def __init__(self, store: Store, wanted: int) -> None:
        self.store = store
        self.wanted = wanted
        self.origin = b""  # of the event that was taken last
        self._ring: "Ring | None" = None
        self._serial = self._offset = 0

    def take(self) -> "Record | None":
        """Reads only a few records, so None may just mean "not yet". Call it while `wanted` is
        below the main ring's end."""
        main = self.store.main
        ring = self.store.thinned if self.wanted < main.first else main
        if ring is not self._ring or self._serial < ring.oldest:
            self._ring, self._serial, self._offset = ring, ring.block_of(self.wanted), 0
            if self._serial > ring.oldest:
                return None  # the search was work enough
        for _ in range(_RECORDS_PER_STEP):
            serial, offset = self._serial, self._offset
            record = ring.read(serial, offset) if offset else ring.start_of(serial)
            if not record and serial < ring.newest:
                self._serial, self._offset = serial + 1, 0
            elif ring is not main and (not record or record[1] >= main.first):
                self.wanted = main.first  # from there on, the main ring has them all
                break
            elif not record:  # damage in the newest block. What follows it cannot be read
                main.room_bytes, self.wanted = 0, main.end
                break
            else:
                if record[0] == START:
                    self.origin = ring.origin_in(record[3])
                self._offset += RECORD_OVERHEAD_BYTES + len(record[3])
                if record[0] != START and record[1] >= self.wanted:
                    self.wanted = record[1] + 1
                    return record
        return None
