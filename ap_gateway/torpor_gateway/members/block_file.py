"""A file of one flash block, to which a few bytes can be added in under a millisecond.

littlefs erases a block for every append. So the file is written once, blank beyond its start, and
later bytes are programmed straight into its block. littlefs keeps no checksum of a file's data and
never moves it, and it levels the wear by giving each new file the next free block.

A file ends in the number of its block, and a byte that is cleared once another file has followed
it. So a restored copy cannot pass for the file, nor an older file for the newest.
"""

from errno import EIO
from struct import pack, unpack

TYPE_CHECKING = False
if TYPE_CHECKING:
    from esp32 import Partition

FILE_BYTES = 4096
TAIL_BYTES = 3
_TAIL_AT = FILE_BYTES - TAIL_BYTES
_PIECE_BYTES = 128
_COMPARED_BYTES = 512
_BLOCK_COUNT = 4  # an ioctl


class BlockFile:
    """`flash` is the filesystem's partition. Every failure is an OSError."""

    def __init__(self, flash: "Partition") -> None:
        self._flash = flash
        self._block = 0
        self._start = b""  # of the newest file
        self.room_bytes = 0

    def take_over(self, path: str, start: bytes, is_newest: bool) -> None:
        """For each file at a start of the gateway, oldest first. It fails unless that file is
        as it was left."""
        with open(path, "rb") as file:
            file.seek(_TAIL_AT)
            block, mark = unpack("<HB", file.read())
            if is_newest and mark != 0xFF:
                raise OSError(EIO)
            if block == 0xFFFF:  # the power went just after it was written
                block = self._find(start)
            file.seek(0)
            for offset in range(0, FILE_BYTES, _COMPARED_BYTES):
                if not self._holds(block, offset, file.read(_COMPARED_BYTES)):
                    raise OSError(EIO)
        self._block, self._start = block, start

    def begin(self, path: str, start: bytes, pieces: "list[bytes | bytearray]") -> None:
        """Replace the file, atomically. No other block may begin with `start`."""
        self.room_bytes = 0
        with open(path, "wb") as file:
            used = sum(file.write(piece) for piece in [start] + pieces)
            for offset in range(used, FILE_BYTES, _PIECE_BYTES):
                file.write(b"\xff" * min(FILE_BYTES - offset, _PIECE_BYTES))
        block = self._find(start)
        self._program(block, _TAIL_AT, pack("<H", block))
        with open(path, "rb") as file:  # it might have been a copy that littlefs gave up as bad
            file.seek(_TAIL_AT)
            if file.read(2) != pack("<H", block):
                raise OSError(EIO)
        if self._start and self._holds(self._block, 0, self._start):
            self._program(self._block, FILE_BYTES - 1, b"\0")
        self._block, self._start, self.room_bytes = block, start, _TAIL_AT - used

    def append(self, entry: bytes) -> None:
        """It must fit `room_bytes`."""
        self.room_bytes -= len(entry)
        self._program(self._block, _TAIL_AT - self.room_bytes - len(entry), entry)

    def _find(self, start: bytes) -> int:
        count: int = self._flash.ioctl(_BLOCK_COUNT, 0)  # type: ignore[assignment]
        for step in range(1, count + 1):
            block = (self._block + step) % count
            if self._holds(block, 0, start):
                return block
        raise OSError(EIO)

    def _holds(self, block: int, offset: int, content: bytes) -> bool:
        found = bytearray(len(content))
        self._flash.readblocks(block, found, offset)
        return found == content

    def _program(self, block: int, offset: int, content: bytes) -> None:
        self._flash.writeblocks(block, content, offset)
        if not self._holds(block, offset, content):
            raise OSError(EIO)
