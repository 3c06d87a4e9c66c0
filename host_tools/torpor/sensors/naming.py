"""Fields' names, units and Home Assistant's classes for them."""

import itertools
import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import replace

from torpor.errors import TorporError
from torpor.files.units import quoted
from torpor.sensors.model import CONTACT, COUNTER, MEASUREMENT, Field, Sensor

NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,31}")
MAX_DECIMALS = 6
_MAX_UNIT_LENGTH = 16
_MAX_LABEL_LENGTH = 64

# Home Assistant refuses a class with a unit that it does not expect. For a unit alone, the first
# class that has it is taken; a percentage may be anything.
_CLASS_UNITS = {
    MEASUREMENT: {
        "temperature": "°C °F K",
        "pressure": "Pa hPa kPa bar cbar mbar mmHg inHg psi",
        "atmospheric_pressure": "Pa hPa kPa bar cbar mbar mmHg inHg psi",
        "distance": "mm cm m km in ft yd",
        "weight": "mg g kg oz lb",
        "volume_storage": "mL L m³ gal ft³",
        "voltage": "mV V",
        "current": "mA A",
        "power": "W kW",
        "illuminance": "lx",
        "irradiance": "W/m²",
        "wind_speed": "m/s km/h mph kn",
        "carbon_dioxide": "ppm",
        "humidity": "%",
        "moisture": "%",
        "battery": "%",
    },
    COUNTER: {
        "precipitation": "mm cm in",
        "water": "L m³ gal ft³",
        "gas": "m³ ft³",
        "energy": "Wh kWh MWh",
        "distance": "m km mi",
    },
    CONTACT: dict.fromkeys(
        ("opening", "door", "garage_door", "window", "lock", "moisture", "motion", "occupancy"), ""
    )
    | dict.fromkeys(("power", "problem", "running", "smoke", "tamper", "vibration"), ""),
}
_SOIL = re.compile("soil|moist", re.IGNORECASE)


def check_unit(unit: str, place: str) -> str:
    if len(unit) > _MAX_UNIT_LENGTH or not unit.isprintable():
        raise TorporError(
            f"{place}: {quoted(unit)} cannot be a unit; use up to {_MAX_UNIT_LENGTH} printable "
            "characters"
        )
    return unit


def named(field: Field, label: str) -> Field:
    """The field that the user calls `label`, with the name that it has in JSON, CSV and SQL."""
    key = key_for(label, field.plain_name)
    if all(char.isascii() or not char.isalpha() for char in _without_accents(label)):
        return replace(field, name=key, label=label, ascii_name="")
    # The vowel signs of many scripts are marks, which a regular expression's \w leaves out.
    chars = unicodedata.normalize("NFC", label)
    words = "".join(c if unicodedata.category(c)[0] in "LMN" else " " for c in chars).split()
    name = words[0] if len(words) == 1 else "_".join(words).lower()
    return replace(field, name=name, label=label, ascii_name=key)


def _without_accents(label: str) -> str:
    chars = unicodedata.normalize("NFKD", label.casefold())
    return "".join(char for char in chars if not unicodedata.combining(char))


def key_for(label: str, fallback: str) -> str:
    """A name in ASCII for `label`, which starts with `fallback` if too little is left of it."""
    if not 0 < len(label) <= _MAX_LABEL_LENGTH or not label.isprintable():
        raise TorporError(
            f"name: {quoted(label)} cannot be a name; use 1 to {_MAX_LABEL_LENGTH} printable "
            "characters"
        )
    if NAME.fullmatch(label):
        return label
    key = "_".join(re.findall("[a-z0-9]+", _without_accents(label)))
    return (key if key[:1].isalpha() else f"{fallback}_{key}".rstrip("_"))[:32]


def classes_for(role: str, unit: str) -> list[str]:
    return [name for name, units in _CLASS_UNITS[role].items() if unit in (units.split() or [""])]


def likely_class(role: str, unit: str, name: str) -> str:
    if unit == "%":
        return "moisture" if _SOIL.search(name) and role == MEASUREMENT else ""
    return "" if unit == "ppm" else next(iter(classes_for(role, unit)), "")


def with_unique_names(sensors: Sequence[Sensor]) -> tuple[Sensor, ...]:
    """Later fields get _2, _3, ..., so that adding a sensor at the end renames none. A name that
    the user has written stands as it is."""
    labels = [field.label for sensor in sensors for field in sensor.fields if field.label]
    if twice := next((label for label in labels if labels.count(label) > 1), None):
        raise TorporError(f"two fields are named {quoted(twice)}; give each its own name")
    kept = {f.label for sensor in sensors for f in sensor.fields if f.label == f.name}
    taken = set(kept)

    def unique(name: str, label: str) -> str:
        if name == label:
            return label
        numbered = (f"{name}_{number}" for number in itertools.count(2))
        chosen = next(each for each in itertools.chain([name], numbered) if each not in taken)
        taken.add(chosen)
        return chosen

    def placed(field: Field, index: int) -> Field:
        return replace(
            field,
            name=unique(field.name, field.label),
            ascii_name=field.ascii_name and unique(field.ascii_name, field.label),
            sensor_index=index,
        )

    return tuple(
        replace(sensor, fields=tuple(placed(field, index) for field in sensor.fields))
        for index, sensor in enumerate(sensors)
    )


def with_stored_names(fields: Sequence[Field], stored: Iterable[Field]) -> tuple[Field, ...]:
    """Version 0.1.0 stored a name in another script as its ASCII stand-in. Such a series goes on
    under that name."""
    known = {(field.label, field.name) for field in stored}
    return tuple(
        replace(field, name=field.ascii_name) if (field.label, field.ascii_name) in known else field
        for field in fields
    )
