"""The reserved blocks of the filesystem's partition (flash_map.py). Offsets may span blocks."""

from esp32 import Partition

_ERASE_BLOCK = 6  # a request of block devices' ioctl


def read_raw(block: int, offset: int, size: int) -> bytearray:
    content = bytearray(size)
    Partition("vfs").readblocks(block, content, offset)
    return content


def write_raw(block: int, offset: int, content: bytes) -> None:
    """Onto erased flash. OSError unless it then reads back."""
    Partition("vfs").writeblocks(block, content, offset)
    if read_raw(block, offset, len(content)) != content:
        raise OSError("flash")


def erase_raw(block: int) -> None:
    """Stops the processor for about 45 ms."""
    Partition("vfs").ioctl(_ERASE_BLOCK, block)
