"""One DS18B20 on a pin, in hundredths of a degree Celsius."""

from time import sleep_ms

from ds18x20 import DS18X20
from machine import Pin
from onewire import OneWire

_CONVERSION_MS = 750  # the longest, at 12 bits


def read_ds18b20(pin: int) -> "list[int | None]":
    bus = DS18X20(OneWire(Pin(pin)))
    (rom,) = bus.scan()  # fails with two probes as well: a reading could be from either
    bus.convert_temp()
    sleep_ms(_CONVERSION_MS)
    celsius = bus.read_temp(rom)
    # A probe that lost power answers with its start-up value. After a real conversion to
    # 85 degrees, byte 6 of the scratchpad is 0x10.
    if celsius == 85 and bus.buf[6] == 0x0C:
        return [None]
    return [round(celsius * 100)]
