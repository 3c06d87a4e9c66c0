"""Time on air of a Torpor frame: preamble 8, explicit header, CRC, coding rate 4/5, SF7 to 12."""

PREAMBLE_SYMBOLS = 8
LOW_DATA_RATE_SYMBOL_US = 16_000


def symbol_time_us(spreading_factor: int, bandwidth_hz: int) -> int:
    return (1000 << spreading_factor) // (bandwidth_hz // 1000)


def airtime_us(length: int, spreading_factor: int, bandwidth_hz: int) -> int:
    """SX1261/2 data sheet, section 6.1.4; the SX1276 agrees from SF7 up."""
    symbol_us = symbol_time_us(spreading_factor, bandwidth_hz)
    block_bits = 4 * spreading_factor - (8 if symbol_us >= LOW_DATA_RATE_SYMBOL_US else 0)
    bits = max(8 * length - 4 * spreading_factor + 44, 0)
    symbols = PREAMBLE_SYMBOLS + 12 + 5 * ((bits + block_bits - 1) // block_bits)
    return symbols * symbol_us + symbol_us // 4
