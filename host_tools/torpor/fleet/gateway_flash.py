"""How a gateway's flash is divided."""

from torpor.boards import Board

GATEWAY_FILESYSTEM_BYTES = 0xA0000  # the flash behind it holds the gateway's events
_STOCK_PARTITIONS_END = 0x200000


def event_store_bytes(board: Board) -> int:
    """Of a gateway with a stock build of MicroPython."""
    return board.mcu.flash_bytes - _STOCK_PARTITIONS_END - GATEWAY_FILESYSTEM_BYTES
