"""A recording in SI units, whatever file or instrument it came from."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, fields
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from torpor.errors import TorporError

Floats = NDArray[np.float64]
Pins = NDArray[np.uint8]

BLOCK_SAMPLES = 65_536  # small enough to stay in the processor's cache
_FLAGS = {"rate_hz": "rate", "shunt_ohm": "shunt", "supply_v": "supply", "day_first": "date-order"}


def format_time(time_s: float, is_date: bool = False) -> str:
    """A time as a table holds it, which from 1973 on can only be a date."""
    if not (is_date or 1e8 < time_s < 1e11):
        return f"{time_s:.12g} s"
    return f"{datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=time_s):%Y-%m-%d %H:%M:%S}"


@dataclass(frozen=True, slots=True)
class Block:
    """Consecutive samples. A current of NaN marks a sample that is known to be missing."""

    time_s: Floats
    current_a: Floats
    voltage_v: Floats | None = None
    pins: Pins | None = None  # digital input n is bit n

    def __len__(self) -> int:
        return len(self.time_s)

    def __getitem__(self, rows: slice | NDArray[np.bool_] | NDArray[np.intp]) -> "Block":
        return Block(
            self.time_s[rows],
            self.current_a[rows],
            None if self.voltage_v is None else self.voltage_v[rows],
            None if self.pins is None else self.pins[rows],
        )

    def followed_by(self, other: "Block") -> "Block":
        voltage_v = pins = None
        if self.voltage_v is not None and other.voltage_v is not None:
            voltage_v = np.concatenate((self.voltage_v, other.voltage_v))
        if self.pins is not None and other.pins is not None:
            pins = np.concatenate((self.pins, other.pins))
        time_s = np.concatenate((self.time_s, other.time_s))
        return Block(time_s, np.concatenate((self.current_a, other.current_a)), voltage_v, pins)


@dataclass(frozen=True, slots=True)
class Hints:
    """What the user says about a file that does not say it itself."""

    time_column: str | None = None
    current_column: str | None = None
    voltage_column: str | None = None
    time_unit: str | None = None
    current_unit: str | None = None
    voltage_unit: str | None = None
    rate_hz: float | None = None
    shunt_ohm: float | None = None
    read_pins: bool = False
    supply_v: float | None = None  # turns power into current
    select: str | Sequence[str] | None = None  # the node, entity or field whose rows are read
    power_column: str | None = None
    power_unit: str | None = None
    day_first: bool | None = None

    @property
    def selected(self) -> Sequence[str]:
        return [self.select] if isinstance(self.select, str) else self.select or []

    def refuse(self, path: Path, reason: str, *names: str) -> None:
        """If any of these is given. With no names, any that concerns a table."""
        for name in names or (each.name for each in fields(self) if each.name != "read_pins"):
            if getattr(self, name) is not None:
                flag = _FLAGS.get(name, name.replace("_", "-"))
                raise TorporError(f"{path}: --{flag} has no effect, as {reason}. Leave it out.")


@dataclass(frozen=True, slots=True)
class Instrument:
    name: str
    resolution_a: float | None = None
    range_a: float | None = None
    shunt_ohm: float | None = None

    @property
    def is_exact(self) -> bool:
        """It has a row for each change of current, in place of a sample rate."""
        return self.name == TESTBED_METER.name


TESTBED_METER = Instrument("testbed meter")


@dataclass(slots=True)
class Trace:
    """`blocks` reads the file from its start each time, so that no trace has to fit in memory."""

    path: Path
    instrument: Instrument
    blocks: Callable[[], Iterator[Block]]
    has_current: bool = True  # if not, currents are zero, or NaN where the voltage is missing
    marks_gaps: bool = False  # every loss shows as NaN, so a long step in time is no gap
    notes: list[str] = field(default_factory=list)  # how the file was understood
    damage: list[str] = field(default_factory=list)  # what could not be read; known after a pass
