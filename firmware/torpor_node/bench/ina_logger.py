"""Prints an INA219, INA226 or INA228's readings. It runs alone, on a second board.

`torpor energy log ina` sends this file to that board's RAM and calls `run_ina_logger`. A line is
`INA1 <slot> <shunt register> <bus register> <CRC-32 of what precedes it>`, all but the version in
hexadecimal. Slots count periods from the start, so the host sees any that are missed.
"""

from binascii import crc32
from time import sleep_us, ticks_add, ticks_diff, ticks_us

from machine import Pin, SoftI2C

INA_PERIOD_US = 5000  # a line of 36 bytes takes 3 ms at 115200 baud

# Each chip averages over nearly the whole period, so that short bursts of current are not missed.
# Set-up as (register, value); identity as (register, value without its revision digit).
INA_CHIPS = {
    # ±320 mV; the shunt 8 × 532 µs, the bus 532 µs.
    "ina219": (((0x00, 0x19DF),), None, 0x01, 0x02, 2),
    # ±81.92 mV; four times the shunt for 1.1 ms and the bus for 140 µs.
    "ina226": (((0x00, 0x4227),), (0xFF, 0x226), 0x01, 0x02, 2),
    # ±163.84 mV; four times the shunt for 1052 µs and the bus for 150 µs.
    "ina228": (((0x00, 0x0000), (0x01, 0xB541)), (0x3F, 0x228), 0x04, 0x05, 3),
}


def _ina_register(bus: SoftI2C, address: int, register: int, size: int) -> int:
    return int.from_bytes(bus.readfrom_mem(address, register, size), "big")


def _ina_identify(bus: SoftI2C, address: int) -> str:
    for chip, (_, identity, _, _, _) in INA_CHIPS.items():
        try:
            if identity and _ina_register(bus, address, identity[0], 2) >> 4 == identity[1]:
                return chip
        except OSError:
            pass  # a chip may refuse a register that it lacks
    return "ina219"  # which has no identity register


def run_ina_logger(chip: str, sda: int, scl: int, address: int) -> None:
    """Runs until it is interrupted. What stops it otherwise is printed as `INA1! <reason>`."""
    # SoftI2C works on any pins of any port.
    bus = SoftI2C(scl=Pin(scl), sda=Pin(sda), freq=400_000)
    if address not in bus.scan():
        print("INA1! nothing answers at I2C address 0x%02x" % address)
        return
    found = _ina_identify(bus, address)
    if found != chip:
        print("INA1! the chip looks like an %s, not an %s" % (found, chip))
        return
    setup, _, shunt_register, bus_register, size = INA_CHIPS[chip]
    for register, value in setup:
        bus.writeto_mem(address, register, value.to_bytes(2, "big"))

    slot = 0
    due_us = ticks_add(ticks_us(), 2 * INA_PERIOD_US)
    while True:
        late_us = ticks_diff(ticks_us(), due_us)
        if late_us < 0:
            sleep_us(-late_us)
        shunt = _ina_register(bus, address, shunt_register, size)
        text = "INA1 %x %x %x" % (slot, shunt, _ina_register(bus, address, bus_register, size))
        print("%s %08x" % (text, crc32(text.encode())))
        periods = 1 + max(late_us, 0) // INA_PERIOD_US
        slot += periods
        due_us = ticks_add(due_us, periods * INA_PERIOD_US)
