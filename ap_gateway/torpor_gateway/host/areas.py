"""Where events are kept: the flash behind the last partition, or RAM if there is none."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Protocol

    class Area(Protocol):
        blocks: int
        block_bytes: int

        def read(self, address: int, size: int) -> bytes: ...
        def write(self, address: int, content: bytes) -> None: ...
        def erase(self, address: int) -> None: ...


RAM_BLOCK_BYTES = 512  # a heap that has run for long has no larger gaps


class RamArea:
    block_bytes = RAM_BLOCK_BYTES

    def __init__(self, pages: int) -> None:
        self.blocks = pages
        self._pages = [bytearray(RAM_BLOCK_BYTES) for _ in range(pages)]

    def read(self, address: int, size: int) -> bytes:
        page, start = divmod(address, RAM_BLOCK_BYTES)
        return bytes(self._pages[page][start : start + size])

    def write(self, address: int, content: bytes) -> None:
        page, start = divmod(address, RAM_BLOCK_BYTES)
        self._pages[page][start : start + len(content)] = content

    def erase(self, address: int) -> None:
        self.write(address, b"\xff" * RAM_BLOCK_BYTES)
