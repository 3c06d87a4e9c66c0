"""A file of one flash block, to which a few bytes can be added in under a millisecond.

littlefs erases a block for every append. So the file is written once, blank beyond its start, and
later bytes are programmed straight into its block. littlefs keeps no checksum of a file's data and
never moves it, and it levels the wear by giving each new file the next free block.
"""

from errno import EIO

from esp32 import Partition

FILE_BYTES = 4096
_BLANK = b"\xff" * 128
_BLOCK_COUNT = 4  # an ioctl


class BlockFile:
    """Every failure is an OSError."""

    def __init__(self) -> None:
        self._flash = Partition("vfs")
        self._block = 0
        self.room_bytes = 0

    def begin(self, path: str, pieces: "list[bytes | bytearray]", first_entry: bytes) -> None:
        """Replace the file, atomically and with `first_entry`, which then stands twice.

        No other block may start as `pieces[0]` does.
        """
        self.room_bytes = used = 0
        with open(path, "wb") as file:
            for piece in pieces + [first_entry]:
                used += file.write(piece)
            for start in range(used, FILE_BYTES, len(_BLANK)):
                file.write(_BLANK[: FILE_BYTES - start])
        self._block = self._find(pieces[0])
        self.room_bytes = FILE_BYTES - used
        self.append(first_entry)
        with open(path, "rb") as file:  # it might have been a copy that littlefs gave up as bad
            file.seek(used)
            if file.read(len(first_entry)) != first_entry:
                raise OSError(EIO)

    def _find(self, start: "bytes | bytearray") -> int:
        count: int = self._flash.ioctl(_BLOCK_COUNT, 0)  # type: ignore[assignment]
        found = bytearray(len(start))
        for step in range(1, count + 1):
            block = (self._block + step) % count
            self._flash.readblocks(block, found, 0)
            if found == start:
                return block
        raise OSError(EIO)

    def append(self, entry: bytes) -> None:
        """It must fit `room_bytes`."""
        offset = FILE_BYTES - self.room_bytes
        self.room_bytes -= len(entry)
        self._flash.writeblocks(self._block, entry, offset)
        written = bytearray(len(entry))
        self._flash.readblocks(self._block, written, offset)
        if written != entry:
            raise OSError(EIO)
