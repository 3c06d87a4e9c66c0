"""A device's NOR flash. The filesystem's partition is a file, which interpreters read."""

from collections import Counter
from pathlib import Path
from typing import NamedTuple

from torpor.testbed.standin.wire import EIO, FILESYSTEM_ADDRESS, SECTOR_BYTES

# Typical times in SPI flash data sheets. The processor stands still meanwhile.
PROGRAM_US = 700
ERASE_US = 45_000

_ERASED = b"\xff" * SECTOR_BYTES
_APPLICATION, _DATA = 0, 1
_FOLDER_BYTES = 64 * SECTOR_BYTES


class Partition(NamedTuple):
    type: int
    subtype: int
    address: int
    size: int
    label: str


class Flash:
    """`path` is a littlefs image, or under CPython a folder. Addresses are the chip's."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.erases: Counter[int] = Counter()  # by block, counted from the filesystem's first
        self.writes = 0  # programs and erases
        self.errno = 0  # set it to make every write fail
        self.sectors: dict[int, bytes] = {}  # by address: what is not in the image, nor erased
        self.spare_bytes = 0  # behind the last partition
        self._image_bytes = path.stat().st_size if path.is_file() else 0
        self.partitions = [  # of MicroPython's stock builds
            Partition(_DATA, 0x02, 0x9000, 0x6000, "nvs"),
            Partition(_DATA, 0x01, 0xF000, 0x1000, "phy_init"),
            Partition(_APPLICATION, 0x00, 0x10000, 0x1F0000, "factory"),
            Partition(_DATA, 0x81, FILESYSTEM_ADDRESS, self._image_bytes or _FOLDER_BYTES, "vfs"),
        ]

    @property
    def size_bytes(self) -> int:
        return max(each.address + each.size for each in self.partitions) + self.spare_bytes

    def refusal(self, address: int) -> int:
        """The errno of a write. ESP-IDF guards the bootloader and the running application."""
        writable = 0 < self.size_bytes - address <= self.spare_bytes or any(
            each.type == _DATA and 0 <= address - each.address < each.size
            for each in self.partitions
        )
        return self.errno if writable else EIO

    def read(self, address: int, count: int) -> bytes:
        offset = address % SECTOR_BYTES
        starts = range(address - offset, address + count, SECTOR_BYTES)
        return b"".join(map(self._sector, starts))[offset : offset + count]

    def write(self, address: int, data: bytes, share: float) -> None:
        """Program `data`, or with none erase the block, but only the first `share` of it."""
        self.writes += 1
        if data:  # programming can only clear bits
            old = int.from_bytes(self.read(address, len(data)))
            data = (old & int.from_bytes(data)).to_bytes(len(data))
        else:
            self.erases[(address - FILESYSTEM_ADDRESS) // SECTOR_BYTES] += 1
            data = _ERASED
        self.load(address, data[: round(share * len(data))])

    def load(self, address: int, data: bytes) -> None:
        """Put the bytes there whatever was there before, as flashing by cable does."""
        while data:
            offset = address % SECTOR_BYTES
            part, data = data[: SECTOR_BYTES - offset], data[SECTOR_BYTES - offset :]
            if self._in_image(address):
                with self.path.open("r+b") as image:
                    image.seek(address - FILESYSTEM_ADDRESS)
                    image.write(part)
            else:
                old = self._sector(address - offset)
                self.sectors[address - offset] = old[:offset] + part + old[offset + len(part) :]
            address += len(part)

    def _in_image(self, address: int) -> bool:
        return 0 <= address - FILESYSTEM_ADDRESS < self._image_bytes

    def _sector(self, address: int) -> bytes:
        if not self._in_image(address):
            return self.sectors.get(address, _ERASED)
        with self.path.open("rb") as image:
            image.seek(address - FILESYSTEM_ADDRESS)
            return image.read(SECTOR_BYTES)
