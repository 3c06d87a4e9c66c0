"""The battery's voltage from an AXP2101 power management unit."""

from machine import Pin, SoftI2C

AXP2101_ADDRESS = 0x34
_REG_BATTERY_MV = 0x34


def read_axp2101_mv(scl: int, sda: int) -> int:
    try:
        bus = SoftI2C(scl=Pin(scl), sda=Pin(sda))
        high = bus.readfrom_mem(AXP2101_ADDRESS, _REG_BATTERY_MV, 1)[0]
        low = bus.readfrom_mem(AXP2101_ADDRESS, _REG_BATTERY_MV + 1, 1)[0]
    except OSError:
        return 0
    return int((high & 0x1F) << 8 | low)
