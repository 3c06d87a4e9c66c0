"""`machine.SPI`, `I2C` and `ADC`."""

import wire
from link import link
from pins import Pin

_ADC_FULL_SCALE_UV = (950_000, 1_250_000, 1_750_000, 3_100_000)


class SPI:
    MSB = 0

    def __init__(
        self,
        id: int,
        baudrate: int = 500_000,
        *,
        polarity: int = 0,
        phase: int = 0,
        sck: "Pin | int",
        mosi: "Pin | int",
        miso: "Pin | int",
    ) -> None:
        if id not in (1, 2):
            raise ValueError("SPI(%d) doesn't exist" % id)
        self._id = ("spi", id)
        self._baudrate = baudrate
        pins = bytes(Pin(pin).gpio for pin in (sck, mosi, miso))
        # As on the chip, a bus that is set up just so already does not claim its pins again.
        if link.scratch.get(self._id) != (baudrate, polarity, phase, pins):
            link.scratch[self._id] = (baudrate, polarity, phase, pins)
            link.tell(wire.SPI_INIT, 0, pins)

    def deinit(self) -> None:
        link.scratch.pop(self._id, None)
        link.tell(wire.SPI_INIT)

    def _clock_out(self, count: int) -> None:
        if self._id not in link.scratch:
            raise OSError("transfer on deinitialized SPI")
        link.now_us += count * 8_000_000 // self._baudrate

    def write(self, data: bytes) -> None:
        self._clock_out(len(data))
        link.tell(wire.SPI_WRITE, 0, data)

    def write_readinto(self, data: bytes, answer: bytearray) -> None:
        if len(data) != len(answer):
            raise ValueError("buffers must be the same length")
        self._clock_out(len(data))
        link.ask(wire.SPI_TRANSFER, 0, data)
        answer[:] = link.data

    def readinto(self, answer: bytearray, write: int = 0) -> None:
        self.write_readinto(bytes((write,)) * len(answer), answer)

    def read(self, count: int, write: int = 0) -> bytes:
        answer = bytearray(count)
        self.readinto(answer, write)
        return bytes(answer)


class SoftI2C:
    def __init__(self, scl: "Pin | int", sda: "Pin | int", *, freq: int = 400_000) -> None:
        self._pins = bytes((Pin(scl).gpio, Pin(sda).gpio))
        self._byte_us = 9_000_000 // freq
        link.spend(link.call_us)

    def _transact(self, code: int, address: int, data: bytes, count: int) -> bytes:
        link.now_us += (1 + len(data) + count) * self._byte_us
        errno = link.ask(code, count, self._pins + bytes((address,)) + bytes(data))
        if errno:
            raise OSError(errno)
        return link.data

    def writeto(self, address: int, data: bytes, stop: bool = True) -> int:
        self._transact(wire.I2C_WRITE, address, data, 0)
        return len(data)

    def readfrom(self, address: int, count: int, stop: bool = True) -> bytes:
        return self._transact(wire.I2C_READ, address, b"", count)

    def writeto_mem(self, address: int, register: int, data: bytes) -> None:
        self.writeto(address, bytes((register,)) + bytes(data))

    def readfrom_mem(self, address: int, register: int, count: int) -> bytes:
        self.writeto(address, bytes((register,)))
        return self.readfrom(address, count)


class I2C(SoftI2C):
    def __init__(
        self, id: int = 0, *, scl: "Pin | int", sda: "Pin | int", freq: int = 400_000
    ) -> None:
        super().__init__(scl, sda, freq=freq)


class ADC:
    ATTN_0DB = 0
    ATTN_2_5DB = 1
    ATTN_6DB = 2
    ATTN_11DB = 3

    def __init__(self, pin: "Pin | int", *, atten: int = 3) -> None:
        self._gpio = Pin(pin).gpio
        if not link.boot["adc_pins"] >> self._gpio & 1:
            raise ValueError("invalid pin")
        self._full_scale_uv = _ADC_FULL_SCALE_UV[atten]
        link.spend(link.call_us)

    def read_uv(self) -> int:
        """In whole millivolts, as the port's calibration gives them."""
        return min(link.ask(wire.ADC_READ, self._gpio), self._full_scale_uv) // 1000 * 1000

    def read_u16(self) -> int:
        return self.read_uv() * 0xFFFF // self._full_scale_uv
