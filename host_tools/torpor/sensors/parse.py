"""The `sensor` value of a fleet file. Errors leave the file and field for the caller to name."""

import itertools
from dataclasses import replace
from pathlib import Path

from torpor.boards import Board
from torpor.errors import TorporError
from torpor.sensors.entries import split_entries
from torpor.sensors.kinds import KINDS
from torpor.sensors.model import Sensor
from torpor.sensors.pins import parse_pin
from torpor.sensors.user_file import load_user_sensor
from torpor_core.sizes import MAX_READING_BYTES

MAX_SENSORS = 8  # the node keeps one bit for each
_CHOICES = ", ".join(name + ":PIN" * kind.has_pin for name, kind in KINDS.items())


def parse_sensors(value: object, board: Board, folder: Path | None) -> tuple[Sensor, ...]:
    """`value` is a list or a string with , or ; between sensors. Files are sought in `folder`."""
    entries = split_entries(value)
    if not 1 <= len(entries) <= MAX_SENSORS:
        raise TorporError(f"{len(entries)} sensors are given; give 1 to {MAX_SENSORS}")
    sensors = [_sensor(entry, board, folder or Path()) for entry in entries]
    for (first, one), (second, other) in itertools.combinations(
        zip(entries, sensors, strict=True), 2
    ):
        if one == other:
            raise TorporError(f"{second!r} is given twice; remove one")
        if one.pin is not None and one.pin == other.pin:
            raise TorporError(f"{first!r} and {second!r} share a pin; give each its own")
    size = sum(sensor.max_bytes for sensor in sensors)
    if size > MAX_READING_BYTES:
        raise TorporError(
            f"a reading could take {size} bytes, and a frame holds {MAX_READING_BYTES}; "
            "use fewer fields"
        )
    return _with_unique_names(sensors)


def _sensor(entry: str, board: Board, folder: Path) -> Sensor:
    if entry.lower().endswith(".py"):
        return load_user_sensor(folder / entry)
    name, colon, pin_text = entry.lower().partition(":")
    name = name.strip().replace("_", "-")
    kind = KINDS.get(name)
    if kind is None:
        raise TorporError(f"{entry!r} is not a sensor; use {_CHOICES} or the path of a .py file")
    if name == "battery" and board.battery is None:
        raise TorporError(
            f'{board.name} cannot read its battery; use "chip-temperature", or wire a divider '
            "and describe it under [battery] in a board file"
        )
    if not kind.has_pin:
        if colon:
            raise TorporError(f'{entry!r} takes no pin; write "{name}"')
        return Sensor(name, kind.fields, kind.duration_s)
    if not pin_text.strip():
        raise TorporError(f'{entry!r} needs a GPIO number; write "{name}:PIN"')
    pin = parse_pin(pin_text, board, "analog input" if name == "adc" else "bus")
    return Sensor(name, kind.fields, kind.duration_s, pin)


def _with_unique_names(sensors: list[Sensor]) -> tuple[Sensor, ...]:
    """Later fields get _2, _3, ..., so that adding a sensor at the end renames none."""
    taken: set[str] = set()

    def unique(name: str) -> str:
        numbered = (f"{name}_{number}" for number in itertools.count(2))
        chosen = next(each for each in itertools.chain([name], numbered) if each not in taken)
        taken.add(chosen)
        return chosen

    return tuple(
        replace(sensor, fields=tuple(replace(f, name=unique(f.name)) for f in sensor.fields))
        for sensor in sensors
    )
