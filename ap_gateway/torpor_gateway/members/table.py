"""A record for each address, in small pages: a heap that has run for long has no large gaps."""

from torpor_core.wire.keying import MAX_ADDRESS

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator

PAGE_BYTES = 480
_spare_pages: "list[bytearray]" = []


def keep_a_page_ready() -> None:
    """Call it just after a collection. The page then lies beside the others, where one that was
    taken among garbage would cut the free heap in two."""
    try:
        if not _spare_pages:
            _spare_pages.append(bytearray(PAGE_BYTES))
    except MemoryError:
        pass  # it may never be needed


class Table:
    """The last byte of a record holds its flags."""

    def __init__(self, record_bytes: int) -> None:
        self._size = record_bytes
        self.per_page = PAGE_BYTES // record_bytes
        self.pages: "list[bytearray | None]" = [None] * (MAX_ADDRESS // self.per_page + 1)

    def get(self, address: int) -> bytes:
        """Zeros until the first `put`."""
        page = self.pages[address // self.per_page]
        start = address % self.per_page * self._size
        return bytes(memoryview(page)[start : start + self._size] if page else self._size)

    def put(self, address: int, record: bytes) -> None:
        number, slot = divmod(address, self.per_page)
        page = self.pages[number] or (_spare_pages.pop() if _spare_pages else bytearray(PAGE_BYTES))
        self.pages[number] = page
        page[slot * self._size : (slot + 1) * self._size] = record

    def flagged(self, mask: int) -> "Iterator[int]":
        """The addresses with any flag of `mask`, each looked at as it is reached."""
        for number, page in enumerate(self.pages):
            if page:
                for slot in range(self.per_page):
                    if page[(slot + 1) * self._size - 1] & mask:
                        yield number * self.per_page + slot

    def clear(self) -> None:
        self.pages = [None] * len(self.pages)
