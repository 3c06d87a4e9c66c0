"""Sensors and their fields. On the air a value is an integer: the field in its last decimal.

The node calibrates, so a stored integer needs only its field's unit and decimals to be read.
"""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass, field

from torpor.errors import TorporError

USER_KIND = "user"
MEASUREMENT, COUNTER, CONTACT = "measurement", "counter", "contact"  # values of Field.role
_TYPICAL_VALUE_BYTES = 2  # holds -8191 to 8191

# The least and the greatest integer on the air, and rising points of the driver's integer and that.
Curve = tuple[int, int, tuple[tuple[int, int], ...]]


@dataclass(frozen=True, slots=True)
class Field:
    name: str
    unit: str
    decimals: int
    max_bytes: int
    label: str = ""  # the user's name as written, if there is one
    role: str = MEASUREMENT  # a counter is a running total; a contact is 1 when open
    device_class: str = ""  # as Home Assistant names them; empty to go by the unit
    sensor_index: int = 0  # its sensor's place in the node's list
    ascii_name: str = ""  # stands in for a name in another script, where that cannot be used

    @property
    def plain_name(self) -> str:
        """In ASCII. The layout's hash covers this one, and version 0.1.0 stored it as the name."""
        return self.ascii_name or self.name


@dataclass(frozen=True, slots=True)
class ValueAlarm:
    """Raised by a value beyond a threshold, and ended by one at least `hysteresis` inside it."""

    place: int  # of its field
    below: float | None
    above: float | None
    hysteresis: float


@dataclass(frozen=True, slots=True)
class Supply:
    """A pin that switches a sensor's power."""

    pin: int
    on_level: int
    rail_current_a: float = 0.0  # of whatever else the board feeds from it


@dataclass(frozen=True, slots=True)
class Switch:
    """What is particular to a counter or a contact, which wakes the node by its pin."""

    debounce_s: float
    closed_current_a: float  # through its pull-up
    internal_pull_up: bool
    rests_closed: bool
    events_hz: float  # pulses or changes that the plan expects
    wake_current_a: float  # what the board's sleep costs more once any pin may end it


@dataclass(frozen=True, slots=True)
class Modbus:
    """What is particular to a number that is read over RS-485."""

    function: int
    register: int
    number_format: str  # for `struct`
    low_word_first: bool
    baud: int
    parity: int | None  # 0 for even, 1 for odd
    stop_bits: int
    enable_pin: int | None  # high while the transceiver sends
    timeout_s: float

    @property
    def byte_s(self) -> float:
        return (9 + (self.parity is not None) + self.stop_bits) / self.baud

    @property
    def meaning(self) -> tuple[object, ...]:
        return self.function, self.register, self.number_format, self.low_word_first


@dataclass(frozen=True, slots=True)
class Sensor:
    kind: str  # as in the fleet file, or USER_KIND
    fields: tuple[Field, ...]
    duration_s: float  # how long a sample keeps the node awake
    pin: int | None = None  # the only one, or SDA, DOUT, RX or the echo
    source: str = field(default="", repr=False)  # of a user's file
    clock_pin: int | None = None  # SCL, SCK, TX or the trigger
    address: int | None = None  # on a bus. A DS18B20's ROM code has its first byte highest
    bits: int = 12  # of a DS18B20
    waits_s: tuple[float, ...] = ()  # conversions, which the processor sleeps through
    supply: Supply | None = None
    warm_up_s: float = 0.0
    charge_c: float = 0.0  # its own for a sample, by the data sheet
    current_a: float = 0.0  # the user's figure in place of that: while it is read or switched on
    idle_current_a: float = 0.0  # its own while it has power and does not measure
    curves: tuple[Curve | None, ...] = ()  # none, or one for each field
    # The driver's integers at the calibration points of the least and the greatest value.
    calibrated_span: tuple[int, int] | None = None
    switch: Switch | None = None
    drivers: tuple[tuple[str, str], ...] = field(default=(), repr=False)  # module and source
    source_decimals: tuple[int, ...] = ()  # of a user's fields before any calibration
    import_fault: str = ""  # why a user's file could not run on a board
    call_time_s: float = 0.0  # its board's
    usual_bytes: int | None = None  # of a reading
    alarms: tuple[ValueAlarm, ...] = ()
    modbus: Modbus | None = None
    has_pulls: bool = True  # whether the pad of `pin` has resistors of its own

    @property
    def typical_bytes(self) -> int:
        small = sum(min(field.max_bytes, _TYPICAL_VALUE_BYTES) for field in self.fields)
        return self.usual_bytes if self.usual_bytes and self.kind != USER_KIND else small

    @property
    def max_bytes(self) -> int:
        return sum(field.max_bytes for field in self.fields)

    @property
    def driven_pins(self) -> tuple[int, ...]:
        """Those that keep a part quiet between readings, if its supply is not switched."""
        driven = (self.clock_pin, self.modbus.enable_pin if self.modbus else None)
        is_driven = self.kind in ("hx711", "ultrasonic", "modbus")
        return tuple(pin for pin in driven if is_driven and pin is not None)

    @property
    def pins(self) -> tuple[int, ...]:
        enable_pin = self.modbus.enable_pin if self.modbus else None
        every = (self.pin, self.clock_pin, enable_pin, self.supply.pin if self.supply else None)
        return tuple(pin for pin in every if pin is not None)


def layout_hash(sensors: Sequence[Sensor]) -> int:
    """16 bits that change when the values of a reading come to mean something else."""
    layout = [
        [sensor.kind, sensor.pin, each.plain_name, each.unit, each.decimals, *_particulars(sensor)]
        for sensor in sensors
        for each in sensor.fields
    ]
    return int.from_bytes(hashlib.sha256(json.dumps(layout).encode()).digest()[:2], "big")


def _particulars(sensor: Sensor) -> list[object]:
    """Nothing for a plain sensor, whose hash nodes in the field already have."""
    plain = sensor.address is None and not any(sensor.curves)
    register = sensor.modbus.meaning if sensor.modbus else ()
    return [] if plain else [sensor.address, sensor.curves, *register]


def decode_values(
    sensors: Sequence[Sensor], values: Sequence[int | None]
) -> dict[str, float | None]:
    """Each field by name, in its unit; None where the sensor failed."""
    fields = [field for sensor in sensors for field in sensor.fields]
    if len(values) != len(fields):
        raise TorporError(
            f"a reading has {len(values)} values, but the node's sensors have {len(fields)} "
            "fields; flash the node again from this fleet file"
        )
    return {
        field.name: None if value is None else value / 10**field.decimals
        for field, value in zip(fields, values, strict=True)
    }
