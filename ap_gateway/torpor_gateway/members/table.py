"""A record for each address, in small pages: a heap that has run for long has no large gaps."""

from torpor_core.wire.keying import MAX_ADDRESS
from torpor_gateway.host.areas import PAGE_BYTES

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator


class Table:
    """The last byte of a record holds its flags."""

    def __init__(self, record_bytes: int) -> None:
        self._size = record_bytes
        self.per_page = PAGE_BYTES // record_bytes
        self.page_bytes = self.per_page * record_bytes
        self.pages: "list[bytearray | None]" = [None] * (MAX_ADDRESS // self.per_page + 1)

    def get(self, address: int) -> bytes:
        """Zeros until the first `put`."""
        page = self.pages[address // self.per_page]
        start = address % self.per_page * self._size
        return bytes(memoryview(page)[start : start + self._size] if page else self._size)

    def put(self, address: int, record: bytes) -> None:
        number, slot = divmod(address, self.per_page)
        page = self.pages[number] = self.pages[number] or bytearray(self.page_bytes)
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
