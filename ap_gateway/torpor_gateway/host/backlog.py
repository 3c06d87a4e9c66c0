"""The newest events, packed in a ring of pages, for a host that was away."""

from struct import pack_into, unpack_from

PAGE_BYTES = 512
_FEWEST_PAGES = 8
_ENTRY_FORMAT = "<BBBI"  # kind, length of the body, time in ms (high byte, low word)
_ENTRY_BYTES = 7


def allocate(count: int, size: int) -> "list[bytearray]":
    """Fewer, if the heap has no room for so many."""
    pieces = []
    try:
        for _ in range(count):
            pieces.append(bytearray(size))
    except MemoryError:
        pass
    return pieces


class Backlog:
    def __init__(self, pages: int) -> None:
        # Allocated whole at the start, while the heap is in one piece.
        self._pages = allocate(max(pages, _FEWEST_PAGES), PAGE_BYTES)
        self._first_seqs = [0]  # of the pages in use, oldest first
        self._used = 0  # of the newest page
        self.next_seq = 0

    def first_seq(self) -> int:
        return self._first_seqs[0]

    def give_up_page(self) -> bytearray:
        """A blank page for the roster, so that a growing fleet need not find room in the heap."""
        if len(self._pages) <= _FEWEST_PAGES:
            return bytearray(PAGE_BYTES)
        if len(self._first_seqs) == len(self._pages):
            self._first_seqs.pop(0)
            page = self._pages.pop(0)
        else:
            page = self._pages.pop()
        page[:] = bytes(PAGE_BYTES)
        return page

    def add(self, kind: int, time_ms: int, body: bytes) -> None:
        size = _ENTRY_BYTES + len(body)
        if self._used + size > PAGE_BYTES:
            if len(self._first_seqs) == len(self._pages):
                self._pages.append(self._pages.pop(0))
                self._first_seqs.pop(0)
            self._first_seqs.append(self.next_seq)
            self._used = 0
        page, start = self._pages[len(self._first_seqs) - 1], self._used
        pack_into(_ENTRY_FORMAT, page, start, kind, len(body), time_ms >> 32, time_ms & 0xFFFFFFFF)
        page[start + _ENTRY_BYTES : start + size] = body
        self._used += size
        self.next_seq += 1

    def get(self, seq: int) -> "tuple[int, int, bytes]":
        """Kind, time in ms and body, for first_seq() <= seq < next_seq."""
        index = len(self._first_seqs) - 1
        while self._first_seqs[index] > seq:
            index -= 1
        page, start = self._pages[index], 0
        for _ in range(seq - self._first_seqs[index]):
            start += _ENTRY_BYTES + page[start + 1]
        kind, length, high_ms, low_ms = unpack_from(_ENTRY_FORMAT, page, start)
        start += _ENTRY_BYTES
        return kind, high_ms << 32 | low_ms, bytes(page[start : start + length])
