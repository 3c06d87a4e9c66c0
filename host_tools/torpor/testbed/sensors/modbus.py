"""A Modbus RTU device behind an RS-485 transceiver."""

import struct
from collections.abc import Callable

from torpor.sensors import Sensor
from torpor.sensors.modbus import ANSWERING_S
from torpor.testbed.parts.wiring import Framing
from torpor.testbed.sensors.part import Part, Place

_READ_FUNCTIONS = (3, 4)
_ILLEGAL_FUNCTION, _ILLEGAL_ADDRESS = 1, 2
_SILENCE = 0, b""


def _with_crc(frame: bytes) -> bytes:
    """By long division, where the node's driver shifts a register."""
    reflected = bytes(int(f"{byte:08b}"[::-1], 2) for byte in frame)
    rest = int.from_bytes(reflected) << 16 ^ 0xFFFF << 8 * len(frame)
    while rest >> 16:
        rest ^= 0x18005 << rest.bit_length() - 17
    return frame + int(f"{rest:016b}"[::-1], 2).to_bytes(2, "little")


class ModbusDevice(Part):
    """One of the fleet file's registers; those with one address stand for one device. For a
    user's own file, it has every address and register, at any speed."""

    POWER_UP_US = 500_000  # assumed
    answering_us = round(1e6 * ANSWERING_S)
    echoes = False  # a transceiver whose receiver stays on hears the request too

    def __init__(self, sensor: Sensor, place: Place, number: Callable[[], float]) -> None:
        super().__init__(sensor, place)
        self.number = number
        self._enabled_us: int | None = 0
        assert sensor.pin is not None
        assert sensor.clock_pin is not None
        self._bus = place.wiring.serial[sensor.clock_pin, sensor.pin]
        self._bus.append(self)
        if sensor.modbus and sensor.modbus.enable_pin is not None:
            self._enabled_us = None
            place.wiring.watch(sensor.modbus.enable_pin, self._enable)

    def _enable(self, level: int | None) -> None:
        self._enabled_us = self._clock.now_us if level else None

    def hear(self, data: bytes, framing: Framing, start_us: int) -> tuple[int, bytes]:
        if self._enabled_us is None or self._enabled_us > start_us:
            return _SILENCE
        if not (self._understands(data, framing) and start_us >= self._ready_us):
            return 0, data * self.echoes
        if self._has(data):
            content = self._registers(int.from_bytes(data[4:6]))
            answer = data[:2] + bytes((len(content),)) + content
        elif any(isinstance(other, ModbusDevice) and other._has(data) for other in self._bus):
            return _SILENCE
        else:
            reason = _ILLEGAL_ADDRESS if data[1] in _READ_FUNCTIONS else _ILLEGAL_FUNCTION
            answer = bytes((data[0], data[1] | 0x80, reason))
        return self.answering_us, data * self.echoes + self._on_the_wire(_with_crc(answer))

    def _understands(self, data: bytes, framing: Framing) -> bool:
        if not self.is_alive or self.fault not in (None, "noisy"):
            return False
        if len(data) != 8 or _with_crc(data[:-2]) != data:
            return False
        if not (own := self.sensor.modbus):
            return True
        parity = {None: 0, 1: 1, 0: 2}[own.parity]
        return (data[0], *framing[:3]) == (self.sensor.address, own.baud, 8, parity)

    def _has(self, request: bytes) -> bool:
        asked = struct.unpack(">BBHH", request[:6])
        if not (own := self.sensor.modbus):
            return asked[1] in _READ_FUNCTIONS and 0 < asked[3] <= 125
        count = struct.calcsize(own.number_format) // 2
        return asked == (self.sensor.address, own.function, own.register, count)

    def _registers(self, count: int) -> bytes:
        self._note_sample(self._clock.now_us)
        number, own = self.number(), self.sensor.modbus
        if not own:
            return round(number).to_bytes(2) * count
        is_float = own.number_format == ">f"
        self._gave(number)
        content = struct.pack(own.number_format, number / 1000 if is_float else round(number))
        return content[2:] + content[:2] if own.low_word_first else content
