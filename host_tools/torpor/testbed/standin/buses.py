"""`machine.SPI`, `I2C`, `ADC` and `UART`."""

from struct import pack

import chip_times
import wire
from link import link
from pins import Pin

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

# The original ESP32 by attenuation, from ESP-IDF's line fitting: span in 65536ths of the chip's
# reference voltage, and offset in mV.
_ESP32_ADC_LINES = ((57431, 75), (76236, 78), (105481, 107), (196602, 142))
_NO_CALIBRATION = -258
_UART_SETUP_US = 1000  # assumed
_UART_BUFFER_BYTES = 256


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
        if id not in ((1,) if link.boot["chip"] == "esp32c3" else (1, 2)):
            raise ValueError("SPI(%d) doesn't exist" % id)
        self._id = ("spi", id)
        self._baudrate = baudrate
        pins = bytes(Pin(pin).gpio for pin in (sck, mosi, miso))
        # As on the chip, a bus that is set up just so already does not claim its pins again.
        if link.scratch.get(self._id) != (baudrate, polarity, phase, pins):
            link.scratch[self._id] = (baudrate, polarity, phase, pins)
            link.call("SPI()", wire.SPI, chip_times.SPI_SETUP_US)
            link.tell(wire.SPI_INIT, 0, pins)

    def deinit(self) -> None:
        link.scratch.pop(self._id, None)
        link.call("SPI.deinit", wire.SPI, chip_times.SPI_SETUP_US)
        link.tell(wire.SPI_INIT)

    def _clock_out(self, count: int) -> None:
        if self._id not in link.scratch:
            raise OSError("transfer on deinitialized SPI")
        link.call("SPI", wire.SPI, chip_times.SPI_US)
        link.charge(wire.SPI, count * 8_000_000 // self._baudrate)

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


class SoftSPI(SPI):
    def __init__(
        self,
        baudrate: int = 500_000,
        *,
        polarity: int = 0,
        phase: int = 0,
        sck: "Pin | int",
        mosi: "Pin | int",
        miso: "Pin | int",
    ) -> None:
        self._byte_us = max(8_000_000 // baudrate, chip_times.SOFT_SPI_BYTE_US)
        link.call("SoftSPI()", wire.SPI, chip_times.SOFT_SPI_SETUP_US)
        link.tell(wire.SPI_INIT, 1, bytes(Pin(pin).gpio for pin in (sck, mosi, miso)))

    def deinit(self) -> None:
        pass

    def _clock_out(self, count: int) -> None:
        link.call("SoftSPI", wire.SPI, chip_times.SOFT_SPI_US)
        link.charge(wire.SPI, count * self._byte_us)


class SoftI2C:
    def __init__(
        self, scl: "Pin | int", sda: "Pin | int", *, freq: int = 400_000, timeout: int = 50_000
    ) -> None:
        self._pins = bytes(
            Pin(pin, Pin.OPEN_DRAIN, Pin.PULL_UP, value=1).gpio for pin in (scl, sda)
        )
        self._byte_us = 9_000_000 // freq
        self._timeout_us = timeout

    def _transact(self, code: int, address: int, data: bytes, count: int) -> bytes:
        link.now_us += (1 + len(data) + count) * self._byte_us
        errno = link.ask(code, count, self._pins + bytes((address,)) + bytes(data))
        if errno:
            link.spend(self._timeout_us if errno == wire.ETIMEDOUT else 0)
            raise OSError(errno)
        return link.data

    def scan(self) -> "list[int]":
        found = []
        for address in range(0x08, 0x78):
            try:
                self.writeto(address, b"")
                found.append(address)
            except OSError:
                pass
        return found

    def writeto(self, address: int, data: bytes, stop: bool = True) -> int:
        self._transact(wire.I2C_WRITE, address, data, 0)
        return len(data)

    def readfrom(self, address: int, count: int, stop: bool = True) -> bytes:
        return self._transact(wire.I2C_READ, address, b"", count)

    def readfrom_into(self, address: int, buffer: bytearray, stop: bool = True) -> None:
        buffer[:] = self.readfrom(address, len(buffer))

    def writeto_mem(self, address: int, register: int, data: bytes, *, addrsize: int = 8) -> None:
        self.writeto(address, register.to_bytes(addrsize // 8, "big") + bytes(data))

    def readfrom_mem(self, address: int, register: int, count: int, *, addrsize: int = 8) -> bytes:
        self.writeto_mem(address, register, b"", addrsize=addrsize)
        return self.readfrom(address, count)

    def readfrom_mem_into(
        self, address: int, register: int, buffer: bytearray, *, addrsize: int = 8
    ) -> None:
        buffer[:] = self.readfrom_mem(address, register, len(buffer), addrsize=addrsize)


class I2C(SoftI2C):
    def __init__(self, id: int = 0, *, scl: "Pin | int", sda: "Pin | int", **options: int) -> None:
        if id not in ((0,) if link.boot["chip"] == "esp32c3" else (0, 1)):
            raise ValueError("I2C(%d) doesn't exist" % id)
        super().__init__(scl, sda, **options)


class ADC:
    ATTN_0DB = 0
    ATTN_2_5DB = 1
    ATTN_6DB = 2
    ATTN_11DB = 3

    def __init__(self, pin: "Pin | int", *, atten: int = 3) -> None:
        self._gpio = Pin(pin).gpio
        if not link.boot["adc_pins"] >> self._gpio & 1:
            raise ValueError("invalid pin")
        self.atten(atten)

    def atten(self, atten: int) -> None:
        self._atten = atten
        link.spend(link.call_us)

    def _input_uv(self) -> int:
        return min(link.ask(wire.ADC_READ, self._gpio), link.boot["adc_ranges_uv"][self._atten])

    def read_uv(self) -> int:
        """In whole millivolts, as the port's calibration gives them."""
        if not link.boot["adc_calibrated"]:
            raise OSError(_NO_CALIBRATION, "ESP_ERR_INVALID_ARG")
        return self._input_uv() // 1000 * 1000

    def read(self) -> int:
        if link.boot["chip"] != "esp32":
            return self._input_uv() * 4095 // link.boot["adc_ranges_uv"][self._atten]
        scale, offset_mv = _ESP32_ADC_LINES[self._atten]
        span_uv = link.boot["adc_reference_mv"] * scale // 65536 * 1000
        return min(max((self._input_uv() - 1000 * offset_mv) * 4096 // span_uv, 0), 4095)

    def read_u16(self) -> int:
        raw = self.read()
        return raw << 4 | raw >> 8


class UART:
    def __init__(self, id: int, *settings: "Any", **options: "Any") -> None:
        if id not in ((1,) if link.boot["chip"] == "esp32c3" else (1, 2)):
            raise ValueError("UART(%d) does not exist" % id)  # or is the console
        self._options: "dict[str, Any]" = {
            "baudrate": 115_200,
            "bits": 8,
            "parity": None,
            "stop": 1,
        }
        self._options.update(tx=10 if id == 1 else 17, rx=9 if id == 1 else 16, timeout=0)
        self._sent_until_us = 0
        self.init(*settings, **options)

    def init(self, *settings: "Any", **options: "Any") -> None:
        own = self._options
        own.update(zip(("baudrate", "bits", "parity", "stop"), settings))
        own.update(options)
        self._tx, rx = Pin(own["tx"]).gpio, Pin(own["rx"]).gpio
        parity = 0 if own["parity"] is None else 2 - (own["parity"] & 1)
        framing = own["baudrate"], own["bits"], parity, own["stop"]
        link.charge(wire.CALLS, _UART_SETUP_US)
        link.ask(wire.UART_SETUP, self._tx, pack(wire.UART_FORMAT, self._tx, rx, *framing))

    def deinit(self) -> None:
        link.ask(wire.UART_SETUP, self._tx)

    def write(self, data: "bytes | str") -> int:
        data = data.encode() if isinstance(data, str) else bytes(data)
        sending_us = link.ask(wire.UART_WRITE, self._tx, data)
        self._sent_until_us = link.now_us + sending_us
        return len(data)

    def txdone(self) -> bool:
        link.spend(link.call_us)
        return link.now_us > self._sent_until_us

    def flush(self) -> None:
        link.spend(max(self._sent_until_us - link.now_us, 0) + link.call_us)

    def any(self) -> int:
        return link.ask(wire.UART_READ, 0, bytes((self._tx,)))

    def read(self, count: int = _UART_BUFFER_BYTES) -> "bytes | None":
        """As in the port, `timeout` starts again with every byte."""
        taken, waited_ms = b"", 0
        while len(taken) < count:
            link.ask(wire.UART_READ, count - len(taken), bytes((self._tx,)))
            if link.data:
                taken, waited_ms = taken + link.data, 0
            elif waited_ms < self._options["timeout"]:
                waited_ms += 1
                link.spend(1000)
            else:
                break
        return taken or None

    def readinto(self, buffer: bytearray, count: "int | None" = None) -> "int | None":
        taken = self.read(count or len(buffer)) or b""
        buffer[: len(taken)] = taken
        return len(taken) or None

    def readline(self) -> "bytes | None":
        line = b""
        while not line.endswith(b"\n") and (byte := self.read(1)):
            line += byte
        return line or None
