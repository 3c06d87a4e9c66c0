"""The firmware's operations on pins and buses, which take effect at once."""

import struct
from collections.abc import Callable
from random import Random

from torpor.boards import Board
from torpor.testbed.medium.air import Air
from torpor.testbed.medium.clock import Clock
from torpor.testbed.medium.weather import Weather
from torpor.testbed.parts.circuit import Circuit
from torpor.testbed.parts.meter import Meter
from torpor.testbed.parts.pads import Pads
from torpor.testbed.parts.uart import Uarts
from torpor.testbed.parts.wiring import Wiring
from torpor.testbed.standin import wire

_PULL_A = 3.3 / 45_000  # through a pad's own resistor, while something holds the line against it
_CHIP_WARMER_K = 10  # than the air; assumed
_MOST_STEADY_US = 1_000_000

Reply = tuple[int, bytes]


class Peripherals:
    """Tests may add to `levels` (a button), `analog_uv`, `probes` and `on_drive`, all by GPIO.

    A probe is a digital sensor: it returns its reading as text, or nothing if it fails. Parts
    that are modelled at the level of their wires go on `wiring`.
    """

    def __init__(
        self,
        name: str,
        board: Board,
        clock: Clock,
        air: Air,
        position: tuple[float, float],
        rng: Random,
        meter: Meter,
        on_interrupt: Callable[[int], None],
    ) -> None:
        self._clock = clock
        self._irq_gpio = board.radio.irq
        self._boards_own_pins = board.used_pins
        self._on_interrupt = on_interrupt
        self.triggers: dict[int, int] = {}
        self.levels: dict[int, int] = {}
        self.analog_uv: dict[int, Callable[[], int]] = {}
        self.air_c: Callable[[], float] = lambda: Weather().air_c(clock.now_us / 1e6)
        self.probes: dict[int, Callable[[], bytes]] = {
            wire.CHIP_TEMPERATURE: lambda: b"%d" % round(self.air_c() + _CHIP_WARMER_K)
        }
        self.on_drive: dict[int, Callable[[int | None], None]] = {}
        self.sampled_us = 0  # when a sensor was last read
        self.adc_calibrated = True  # whether the chip's eFuses allow `read_uv`
        self.adc_reference_mv = 1100  # of an original ESP32; chips vary from 1000 to 1200
        self.registers: dict[int, int] = {}  # what `mem32` has written
        self.on_line: Callable[[int], None] | None = None  # a GPIO's level may have changed
        self._seen_levels: dict[int, int] = {}  # of lines with a trigger
        self.wiring = Wiring(self._line_changed, meter.set_sensors)
        self.pads = pads = Pads(board.mcu.chip, self._drive, self._line_changed)
        self.circuit = Circuit(
            name, board, clock, air, position, rng, meter.set_outside, self._edge
        )
        uarts = Uarts(clock, pads, self.wiring)
        self.operations: dict[int, Callable[[int, bytes], Reply | None]] = {
            wire.PIN_INIT: lambda gpio, settings: pads.configure(gpio, *settings),
            wire.PIN_WRITE: lambda both, _: pads.write(both >> 1, both & 1),
            wire.PIN_IRQ: self._set_trigger,
            wire.DEEP_SLEEP_HOLD: lambda enable, _: setattr(pads, "deep_sleep_hold", bool(enable)),
            wire.SPI_INIT: lambda soft, pins: pads.route_spi(pins, bool(soft)),
            wire.SPI_WRITE: self._spi_write,
            wire.SYNC: lambda *_: (0, b""),
            wire.PIN_READ: self._read_pin,
            wire.SPI_TRANSFER: lambda _, data: (0, self._spi(data)),
            wire.I2C_WRITE: self._i2c,
            wire.I2C_READ: self._i2c,
            wire.ADC_READ: self._read_adc,
            wire.PROBE: self._probe,
            wire.ONE_WIRE_RESET: self._reset_one_wire,
            wire.ONE_WIRE_WRITE: self._write_one_wire,
            wire.ONE_WIRE_READ: self._read_one_wire,
            wire.REGISTER_WRITE: self._write_register,
            wire.REGISTER_READ: self._read_register,
            wire.UART_SETUP: uarts.set_up,
            wire.UART_WRITE: uarts.write,
            wire.UART_READ: uarts.read,
        }

    def line(self, gpio: int) -> int | None:
        """The level on a pad, whoever sets it; None while it floats."""
        outside = self.levels[gpio] if gpio in self.levels else self.wiring.level(gpio)
        return self.pads.level(gpio, self.circuit.level(gpio) if outside is None else outside)

    def read(self, gpio: int) -> int:
        """What the processor sees of it."""
        return self.line(gpio) or 0 if self.pads.is_readable(gpio) else 0

    def _drive(self, gpio: int, level: int | None) -> None:
        self.circuit.drive(gpio, level)
        self.wiring.show(gpio, level)
        if gpio in self.on_drive:
            self.on_drive[gpio](level)

    def _set_trigger(self, gpio: int, trigger: bytes) -> None:
        self.triggers[gpio], self._seen_levels[gpio] = trigger[0], self.read(gpio)

    def _line_changed(self, gpio: int) -> None:
        opposed = {self.pads.pulled_to(gpio), self.wiring.level(gpio)} == {0, 1}
        self.wiring.load(("pull", gpio), _PULL_A * opposed)
        self._edge(gpio, self.read(gpio) if gpio in self.triggers else 0)

    def _edge(self, gpio: int, level: int) -> None:
        if gpio in self.triggers and level != self._seen_levels[gpio]:
            self._seen_levels[gpio] = level
            wanted = self.triggers[gpio] & (wire.IRQ_RISING if level else wire.IRQ_FALLING)
            if wanted and self.pads.is_readable(gpio):
                self._on_interrupt(gpio)
        if self.on_line:
            self.on_line(gpio)

    def _read_pin(self, gpio: int, _: bytes) -> Reply:
        # The interrupt line moves only when something happens, so polling it need not ask again.
        steady_us = min(self._clock.quiet_us(), _MOST_STEADY_US) if gpio == self._irq_gpio else 0
        return self.read(gpio) + 2 * steady_us, b""

    def _spi(self, data: bytes) -> bytes:
        pins = self.pads.working_spi_pins()
        return self.circuit.spi(pins[0], pins[1], pins[2], data) if pins else bytes(len(data))

    def _spi_write(self, _: int, data: bytes) -> None:
        self._spi(data)

    def _i2c(self, count: int, data: bytes) -> Reply:
        scl, sda, address = data[:3]
        if not self.line(scl):
            return wire.ETIMEDOUT, b""
        if not self.line(sda):
            return 0, bytes(count)  # every bit reads as 0, acknowledgements too
        try:
            if part := self.wiring.i2c_part(scl, sda, address):
                if count:
                    return 0, part.read(count)
                part.write(data[3:])
                return 0, b""
            if not count:
                self.circuit.i2c_write(scl, sda, address, data[3:])
                return 0, b""
            self.sampled_us = self._clock.now_us
            return 0, self.circuit.i2c_read(scl, sda, address, count)
        except OSError as error:
            return error.args[0], b""

    def _read_adc(self, gpio: int, _: bytes) -> Reply:
        self.sampled_us = self._clock.now_us
        if gpio not in self.analog_uv and gpio not in self._boards_own_pins:
            self.wiring.fit_analog(gpio)
        return self.analog_uv[gpio]() if gpio in self.analog_uv else self.circuit.adc_uv(gpio), b""

    def _probe(self, gpio: int, _: bytes) -> Reply:
        self.sampled_us = self._clock.now_us
        return 0, self.probes[gpio]() if gpio in self.probes else b""

    def _reset_one_wire(self, gpio: int, _: bytes) -> Reply:
        if not self.line(gpio):
            return 1, b""  # a line that stays low looks like a presence pulse
        present = [part.reset() for part in self.wiring.probes_on(gpio)]
        return int(any(present)), b""

    def _read_one_wire(self, gpio: int, data: bytes) -> Reply:
        (bits, count), seen = data, 0
        for place in range(count if self.line(gpio) else 0):
            bit = bits >> place & 1
            seen |= min([bit, *(part.slot(bit) for part in self.wiring.probes_on(gpio))]) << place
        return seen, b""

    def _write_one_wire(self, gpio: int, data: bytes) -> None:
        self._read_one_wire(gpio, data)

    def _write_register(self, _: int, data: bytes) -> None:
        address, value = struct.unpack(wire.REGISTER_FORMAT, data)
        self.registers[address] = value

    def _read_register(self, _: int, data: bytes) -> Reply:
        return self.registers.get(struct.unpack(wire.REGISTER_FORMAT, data)[0], 0), b""
