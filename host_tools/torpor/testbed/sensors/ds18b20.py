"""The DS18B20, slot by slot."""

from collections.abc import Callable, Generator

from torpor.sensors import Sensor
from torpor.sensors.hookup import one_wire_crc
from torpor.testbed.sensors.part import BusPart, Place

_START_UP = b"\x50\x05\x4b\x46\x7f\xff\x0c\x10"  # 85 degrees, and 12 bits
_LONGEST_US = 750_000
_CONVERTING_A = 1e-3

# Yields what the probe does in the next slot, and is sent what the master did in it.
_Talk = Generator[int, int, None]


def rom_code(serial: bytes) -> bytes:
    return b"\x28" + serial + bytes((one_wire_crc(b"\x28" + serial),))


def _receive(count: int) -> Generator[int, int, bytes]:
    value = 0
    for place in range(8 * count):
        value |= (yield 1) << place
    return value.to_bytes(count, "little")


def _bits(data: bytes) -> list[int]:
    return [byte >> place & 1 for byte in data for place in range(8)]


class Ds18b20(BusPart):
    """`celsius` gives None for a probe that loses power while it converts."""

    def __init__(
        self, sensor: Sensor, place: Place, rom: bytes, celsius: Callable[[], float | None]
    ) -> None:
        super().__init__(sensor, place)
        self.rom, self.celsius = rom, celsius
        self._reset()
        assert sensor.pin is not None
        place.wiring.one_wire[sensor.pin].append(self)

    def _reset(self) -> None:
        self._scratchpad = bytearray(_START_UP)
        self._talk: _Talk | None = None
        self._tells_if_busy = False

    def reset(self) -> bool:
        self._talk = self._answer() if self.is_alive and self.fault != "hanging" else None
        self._tells_if_busy = False
        self._next_bit = next(self._talk) if self._talk else 1
        return self._talk is not None

    def slot(self, bit: int) -> int:
        if not self._talk:
            return int(not (self._tells_if_busy and self.measuring))
        own_bit = self._next_bit
        try:
            self._next_bit = self._talk.send(bit)
        except StopIteration:
            self._talk = None
        return own_bit

    def _send(self, data: bytes) -> _Talk:
        for bit in _bits(self._on_the_wire(data)):  # noqa: UP028 (a list cannot be sent to)
            yield bit

    def _answer(self) -> _Talk:
        match (yield from _receive(1)).hex():
            case "33":
                yield from self._send(self.rom)
            case "55":
                if (yield from _receive(8)) != self.rom:
                    return
            case "f0":
                for bit in _bits(self.rom):
                    yield bit
                    yield 1 - bit
                    if (yield 1) != bit:
                        return
            case other if other != "cc":
                return
        match (yield from _receive(1)).hex():
            case "44":
                unused_bits = 3 - (self._scratchpad[4] >> 5)
                self._measure(_LONGEST_US >> unused_bits, _CONVERTING_A, self._finish)
                self._tells_if_busy = True
            case "4e":
                self._scratchpad[2:5] = yield from _receive(3)
                self._scratchpad[4] = self._scratchpad[4] & 0x60 | 0x1F
            case "be":
                content = bytes(self._scratchpad)
                yield from self._send(content + bytes((one_wire_crc(content),)))

    def _finish(self) -> None:
        celsius = self.celsius()
        if celsius is None:
            self._reset()
            return
        self._gave(100 * celsius)
        # The bits below the resolution are undefined.
        sixteenths = round(16 * celsius) | 7 >> (self._scratchpad[4] >> 5)
        self._scratchpad[:2] = sixteenths.to_bytes(2, "little", signed=True)
        self._scratchpad[6] = 0x10 - (sixteenths & 15)
