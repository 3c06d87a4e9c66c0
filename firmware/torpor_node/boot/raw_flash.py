"""The blocks of flash_map.py. Offsets may span blocks."""

from esp32 import Partition

from torpor_node.boot.flash_map import (
    HISTORY_BLOCK,
    HISTORY_BLOCKS,
    HISTORY_PARTITION,
    SCRATCH_BLOCK,
    SCRATCH_BLOCKS,
)

_ERASE_BLOCK = 6  # a request of block devices' ioctl


def history_blocks() -> "tuple[int, int]":
    """The first and their number. A node that release 7d7e607 flashed has only the scratch."""
    if Partition.find(Partition.TYPE_DATA, label=HISTORY_PARTITION):
        return HISTORY_BLOCK, HISTORY_BLOCKS
    return SCRATCH_BLOCK, SCRATCH_BLOCKS


def _partition(block: int) -> Partition:
    return Partition("vfs" if block < HISTORY_BLOCK else HISTORY_PARTITION)


def read_raw(block: int, offset: int, size: int) -> bytearray:
    content = bytearray(size)
    _partition(block).readblocks(block % HISTORY_BLOCK, content, offset)
    return content


def write_raw(block: int, offset: int, content: bytes) -> None:
    """Onto erased flash. OSError unless it then reads back."""
    _partition(block).writeblocks(block % HISTORY_BLOCK, content, offset)
    if read_raw(block, offset, len(content)) != content:
        raise OSError("flash")


def erase_raw(block: int) -> None:
    """Stops the processor for about 45 ms."""
    _partition(block).ioctl(_ERASE_BLOCK, block % HISTORY_BLOCK)
