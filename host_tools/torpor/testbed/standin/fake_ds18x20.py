"""micropython-lib's `ds18x20`, with one DS18B20. Its probe answers in degrees Celsius, or with
"reset" for a chip that loses power during the conversion.
"""

import wire
from fake_onewire import OneWire, OneWireError
from link import link

_ROM = b"\x28\x01\x00\x00\x00\x00\x00\x29"
_START_UP_SCRATCHPAD = b"\x50\x05\x4b\x46\x7f\xff\x0c\x10\x1c"  # 85 degrees
_CONVERSION_US = 750_000
_SCAN_US, _COMMAND_US, _READ_US = 16_000, 2_000, 12_000  # from the bus's bit times


class DS18X20:
    def __init__(self, onewire: OneWire) -> None:
        self._gpio = onewire.pin.gpio
        self.buf = bytearray(9)
        self._result = b"reset"
        self._ready_us = 0

    def scan(self) -> "list[bytearray]":
        link.spend(_SCAN_US)
        link.ask(wire.PROBE, self._gpio)
        return [bytearray(_ROM)] if link.data else []

    def convert_temp(self) -> None:
        link.spend(_COMMAND_US)
        link.ask(wire.PROBE, self._gpio)
        if not link.data:
            raise OneWireError
        self._result, self._ready_us = link.data, link.now_us + _CONVERSION_US

    def read_temp(self, rom: bytearray) -> float:
        self.buf[:] = _START_UP_SCRATCHPAD
        converted = link.now_us >= self._ready_us and self._result != b"reset"
        link.spend(_READ_US)
        if not converted:
            return 85.0
        sixteenths = round(float(self._result.decode()) * 16)
        self.buf[0], self.buf[1] = sixteenths & 0xFF, sixteenths >> 8 & 0xFF
        self.buf[6] = 0x10 - (sixteenths & 0x0F)
        return sixteenths / 16
