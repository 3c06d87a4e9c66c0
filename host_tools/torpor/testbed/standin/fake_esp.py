"""`esp`: the flash chip by address."""

import wire
from link import link
from partitions import erase_flash
from partitions import program_flash as flash_write
from partitions import read_flash as flash_read

__all__ = ["flash_read", "flash_write"]


def flash_erase(sector: int) -> None:
    erase_flash(sector * wire.SECTOR_BYTES)


def flash_size() -> int:
    return int(link.boot["flash_bytes"])


def flash_user_start() -> int:
    return wire.FILESYSTEM_ADDRESS


def osdebug(*_: object) -> None:
    pass
