"""The flash behind the last partition, which `torpor flash` leaves free for a gateway's events.

It is no partition itself, because the bootloader of a stock build refuses one that ends beyond
4 MB. Nor does it hold files: with hundreds of them, littlefs would stop the gateway for seconds.
"""

from esp import flash_erase, flash_read, flash_size, flash_write
from esp32 import Partition

_BLOCK_BYTES = 4096


class SpareFlash:
    block_bytes = _BLOCK_BYTES

    def __init__(self) -> None:
        partitions = Partition.find(Partition.TYPE_APP) + Partition.find(Partition.TYPE_DATA)
        end = max(each.info()[2] + each.info()[3] for each in partitions)
        self._start = end + -end % _BLOCK_BYTES
        self.blocks = max(flash_size() - self._start, 0) // _BLOCK_BYTES

    def read(self, address: int, size: int) -> bytes:
        content = bytearray(size)
        flash_read(self._start + address, content)
        return bytes(content)

    def write(self, address: int, content: bytes) -> None:
        flash_write(self._start + address, content)

    def erase(self, address: int) -> None:
        flash_erase((self._start + address) // _BLOCK_BYTES)
