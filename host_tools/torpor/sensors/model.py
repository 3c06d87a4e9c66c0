"""Sensors and their fields. On the air a value is an integer: the field in its last decimal."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass, field

from torpor.errors import TorporError

USER_KIND = "user"
_TYPICAL_VALUE_BYTES = 2  # holds -8191 to 8191


@dataclass(frozen=True, slots=True)
class Field:
    name: str
    unit: str
    decimals: int
    max_bytes: int


@dataclass(frozen=True, slots=True)
class Sensor:
    kind: str  # as in the fleet file, or USER_KIND
    fields: tuple[Field, ...]
    duration_s: float  # how long a sample keeps the node awake
    pin: int | None = None
    source: str = field(default="", repr=False)  # of a user's file

    @property
    def typical_bytes(self) -> int:
        return sum(min(field.max_bytes, _TYPICAL_VALUE_BYTES) for field in self.fields)

    @property
    def max_bytes(self) -> int:
        return sum(field.max_bytes for field in self.fields)


def layout_hash(sensors: Sequence[Sensor]) -> int:
    """16 bits that change when the values of a reading come to mean something else."""
    layout = [
        [sensor.kind, sensor.pin, field.name, field.unit, field.decimals]
        for sensor in sensors
        for field in sensor.fields
    ]
    return int.from_bytes(hashlib.sha256(json.dumps(layout).encode()).digest()[:2], "big")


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
