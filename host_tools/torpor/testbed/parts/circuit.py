"""Everything on a board but the MCU, wired as its board file says."""

import errno
import random
from collections.abc import Callable

from torpor.boards import Board
from torpor.testbed.medium.air import Air, Position
from torpor.testbed.medium.clock import Clock
from torpor.testbed.parts.i2c_parts import Axp2101, Ssd1306
from torpor.testbed.parts.radio_chip import WRONG_PATH_LOSS_DB, State
from torpor.testbed.parts.sx1262 import Sx1262
from torpor.testbed.parts.sx1276 import Sx1276

_ANTENNA_SWITCH_A = 55e-6  # reported for the Wio-SX1262
_FLOATING_BUS_A = 270e-6  # reported for a sleeping SX127x
_ADC_NOISE_UV = 1000
_NOMINAL_BATTERY_V = 3.7


class Circuit:
    """The fitted radio is `board.radio`.

    `on_current` gets the amperes drawn above the board's sleep current, first from the constructor.
    `on_edge` gets the GPIO and level of the radio's interrupt line.
    """

    def __init__(
        self,
        name: str,
        board: Board,
        clock: Clock,
        air: Air,
        position: Position,
        rng: random.Random,
        on_current: Callable[[float], None],
        on_edge: Callable[[int, int], None],
    ) -> None:
        self.battery_v: Callable[[], float] = lambda: _NOMINAL_BATTERY_V
        self.button_pressed = False
        self.current_a = 0.0
        self._board = board
        self._rng = rng
        self._on_current = on_current
        self._on_edge = on_edge
        self._driven: dict[int, int | None] = {}
        self._resistors = _resistors(board)
        self._irq_level = 0
        self._parts_a = 0.0
        self._parts: dict[tuple[int, int, int], Axp2101 | Ssd1306] = {}  # by SCL, SDA and address
        self.pmu: Axp2101 | None = None
        chip = Sx1262 if board.radio.chip == "sx1262" else Sx1276
        self.radio = chip(name, board, clock, air, position, self._report)
        self.power_cycle()

    def power_cycle(self) -> None:
        board = self._board
        if pmu := board.pmu:
            self.pmu = Axp2101(pmu, lambda: self.battery_v())
            self._parts[pmu.scl, pmu.sda, Axp2101.ADDRESS] = self.pmu
        if display := board.display:
            self._parts[display.scl, display.sda, display.address] = Ssd1306()
        self.radio.supply(False)
        self._update_parts()

    def drive(self, gpio: int, level: int | None) -> None:
        """None leaves the pin floating."""
        if self._driven.get(gpio) == level:
            return
        self._driven[gpio] = level
        if gpio == self._board.radio.cs:
            self.radio.set_chip_select(self._line(gpio))
        elif gpio == self._board.radio.reset:
            self.radio.set_reset(level == 0)  # both chips have a pull-up of their own
        else:
            self._update_parts()

    def level(self, gpio: int) -> int | None:
        """None if nothing drives or pulls the line."""
        wiring = self._board.radio
        if gpio == wiring.irq:
            return self.radio.irq_level
        if gpio == wiring.busy and isinstance(self.radio, Sx1262):
            return self.radio.busy_level
        if gpio == self._board.button:
            return int(not self.button_pressed)
        return self._line(gpio)

    def spi(self, sck: int, mosi: int, miso: int, data: bytes) -> bytes:
        wiring, answer = self._board.radio, None
        if sck == wiring.sck:
            answer = self.radio.exchange(data if mosi == wiring.mosi else bytes(len(data)))
        return answer if answer is not None and miso == wiring.miso else b"\xff" * len(data)

    def i2c_write(self, scl: int, sda: int, address: int, data: bytes) -> None:
        self._part(scl, sda, address).write(data)
        self._update_parts()

    def i2c_read(self, scl: int, sda: int, address: int, count: int) -> bytes:
        return self._part(scl, sda, address).read(count)

    def adc_uv(self, gpio: int) -> int:
        battery = self._board.battery
        if battery is None or gpio != battery.adc or not self._divider_conducts():
            return 0
        return max(round(self._rng.gauss(self.battery_v() / battery.ratio * 1e6, _ADC_NOISE_UV)), 0)

    def _line(self, gpio: int) -> int | None:
        level = self._driven.get(gpio)
        return self._resistors.get(gpio) if level is None else level

    def _part(self, scl: int, sda: int, address: int) -> Axp2101 | Ssd1306:
        if (scl, sda, address) not in self._parts:
            raise OSError(errno.ENODEV)
        return self._parts[scl, sda, address]

    def _divider_conducts(self) -> bool:
        battery = self._board.battery
        return battery is not None and (
            battery.enable is None or self._line(battery.enable) == battery.enable_level
        )

    def _update_parts(self) -> None:
        board, battery = self._board, self._board.battery
        amperes = sum(part.current_a for part in self._parts.values())
        for output in board.outputs:
            amperes += output.on_current_a * (self._line(output.pin) != output.off_level)
        # A divider without a switch is part of the board's sleep current.
        if battery and battery.enable is not None and self._divider_conducts():
            amperes += _NOMINAL_BATTERY_V / (battery.upper_ohm + battery.lower_ohm)
        if board.radio.switch is not None:
            powered = self._line(board.radio.switch) == 1
            amperes += _ANTENNA_SWITCH_A * powered
            self.radio.antenna_loss_db = 0 if powered else WRONG_PATH_LOSS_DB
        self._parts_a = amperes
        self.radio.supply(self.pmu is None or self.pmu.feeds_radio)
        self._report()

    def _report(self) -> None:
        radio, wiring = self.radio, self._board.radio
        amperes = self._parts_a + radio.current_a
        if wiring.chip == "sx1276" and radio.state is State.SLEEP:
            amperes += _FLOATING_BUS_A * (None in map(self._line, (wiring.sck, wiring.mosi)))
        if amperes != self.current_a:
            self.current_a = amperes
            self._on_current(amperes)
        if (level := radio.irq_level) != self._irq_level:
            self._irq_level = level
            self._on_edge(wiring.irq, level)


def _resistors(board: Board) -> dict[int, int]:
    """The level of each line that has a pull-up or pull-down on the board."""
    levels = {board.radio.cs: 1, board.radio.reset: 1} if board.radio.pull_ups else {}
    levels |= {each.pin: each.off_level for each in board.outputs if each.off_when_floating}
    if board.battery and board.battery.enable is not None:
        levels[board.battery.enable] = 1 - board.battery.enable_level
    return levels
