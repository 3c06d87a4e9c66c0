"""What a user has wired to a board's spare pins: lines, buses, supplies and loads."""

from collections import defaultdict
from collections.abc import Callable
from typing import NamedTuple, Protocol


class Measurement(NamedTuple):
    time_s: float
    field: str
    value: float  # in the field's unit


class Framing(NamedTuple):
    baud: int
    data_bits: int
    parity: int  # 0 for none, 1 for odd, 2 for even
    stop_bits: int

    @property
    def byte_us(self) -> float:
        return (1 + self.data_bits + bool(self.parity) + self.stop_bits) * 1e6 / self.baud


class SerialPart(Protocol):
    def hear(self, data: bytes, framing: Framing, start_us: int) -> tuple[int, bytes]:
        """At the end of what a UART has sent. Returns the µs until it answers, and with what."""


class I2cPart(Protocol):
    """Each call is one transfer. To leave it unacknowledged, raise `OSError(wire.ENODEV)`."""

    def write(self, data: bytes) -> None: ...

    def read(self, count: int) -> bytes: ...


class OneWirePart(Protocol):
    def reset(self) -> bool:
        """Whether it answers with a presence pulse."""

    def slot(self, bit: int) -> int:
        """One time slot, in which a master that reads sends 1. Returns 0 to pull the line low."""


class Wiring:
    """A part acts later by `clock.call_after`. Any hashable thing may name a part."""

    def __init__(self, on_line: Callable[[int], None], on_load: Callable[[float], None]) -> None:
        self.i2c: dict[tuple[int, int, int], I2cPart] = {}  # by SCL, SDA and address
        self.one_wire: dict[int, list[OneWirePart]] = defaultdict(list)
        self.serial: dict[tuple[int, int], list[SerialPart]] = defaultdict(list)  # by TX and RX
        self.on_measurement: list[Callable[[Measurement], None]] = []
        self.resistors: dict[int, int] = {}  # the level to which each pulls its GPIO
        self.parts: list[object] = []  # one for each sensor of the fleet file
        self.on_state: list[Callable[[str], None]] = []  # given each new state of the processor
        # A user's own file does not say what it talks to. These may fit a part when it first tries.
        self.fit_i2c: Callable[[int, int, int], object] = lambda scl, sda, address: None
        self.fit_probe: Callable[[int], object] = lambda gpio: None
        self.fit_serial: Callable[[int, int], object] = lambda tx, rx: None
        self.fit_analog: Callable[[int], object] = lambda gpio: None
        self._on_line, self._on_load = on_line, on_load
        self._drivers: dict[int, dict[object, int]] = {}
        self._watchers: dict[int | None, list[Callable[[int | None], None]]] = defaultdict(list)
        self._loads_a: dict[object, float] = {}

    def i2c_part(self, scl: int, sda: int, address: int) -> I2cPart | None:
        if (scl, sda, address) not in self.i2c:
            self.fit_i2c(scl, sda, address)
        return self.i2c.get((scl, sda, address))

    def probes_on(self, gpio: int) -> list[OneWirePart]:
        if gpio not in self.one_wire:
            self.fit_probe(gpio)
        return self.one_wire[gpio]

    def serial_parts(self, tx: int, rx: int) -> list[SerialPart]:
        if (tx, rx) not in self.serial:
            self.fit_serial(tx, rx)
        return self.serial[tx, rx]

    def note_state(self, state: str) -> None:
        for callback in self.on_state:
            callback(state)

    def watch(self, gpio: int, callback: Callable[[int | None], None]) -> None:
        """It gets each new level that the MCU drives, and None when the pad lets go."""
        self._watchers[gpio].append(callback)

    def supply(self, gpio: int | None, on_level: int, callback: Callable[[bool], None]) -> None:
        """It is told when power comes and goes: by a pad, or with None by the board's own rail."""
        powered, on_level = False, 1 if gpio is None else on_level

        def note(level: int | None) -> None:
            nonlocal powered
            if powered != (level == on_level):
                powered = not powered
                callback(powered)

        self._watchers[gpio].append(note)

    def drive(self, gpio: int, level: int | None, part: object = None) -> None:
        """From outside, now. None lets go; of several parts, one that pulls low wins."""
        drivers = self._drivers.setdefault(gpio, {})
        if level is None:
            drivers.pop(part, None)
        else:
            drivers[part] = level
        self._on_line(gpio)

    def load(self, part: object, current_a: float) -> None:
        """What the part draws from now on."""
        if self._loads_a.get(part, 0.0) != current_a:
            self._loads_a[part] = current_a
            self._on_load(sum(self._loads_a.values()))

    def level(self, gpio: int) -> int | None:
        """What parts and their resistors make of a line; None if they leave it floating."""
        drivers = self._drivers.get(gpio)
        return min(drivers.values()) if drivers else self.resistors.get(gpio)

    def show(self, gpio: int | None, level: int | None) -> None:
        """For the board: a pad, or with None its rail, has changed."""
        for callback in self._watchers.get(gpio, ()):
            callback(level)
