"""Single cells as people and programs write them: numbers and their units."""

import math
import re
from collections.abc import Mapping

from torpor.energy.formats.dates import UnclearCellError, is_clock
from torpor.errors import TorporError
from torpor.files.units import AmbiguousNumber, Notation, parse_number

_PREFIXES = (("", "", 1.0), ("m", "milli", 1e-3), ("u", "micro", 1e-6), ("n", "nano", 1e-9))


def _spellings(symbol: str, *words: str) -> dict[str, float]:
    names = {prefix + symbol: scale for prefix, _, scale in _PREFIXES}
    names |= {prefix + word: scale for _, prefix, scale in _PREFIXES for word in words}
    return names | {prefix + word + "s": scale for _, prefix, scale in _PREFIXES for word in words}


# Keys are in lower case: no battery node draws mega-amperes.
UNITS: Mapping[str, Mapping[str, float]] = {
    "current": _spellings("a", "amp", "ampere"),
    "voltage": _spellings("v", "volt"),
    "power": _spellings("w", "watt"),
    "time": _spellings("s", "sec", "second")
    | {"msec": 1e-3, "usec": 1e-6, "millis": 1e-3, "micros": 1e-6, "nsec": 1e-9}
    | dict.fromkeys(("min", "minute", "minutes"), 60.0)
    | dict.fromkeys(("h", "hr", "hour", "hours"), 3600.0)
    | dict.fromkeys(("d", "day", "days"), 86_400.0),
}
MISSING = ["", "-", "--", "nan", "-nan", "n/a", "na", "#n/a", "null", "none"]
MISSING += ["unavailable", "unknown"]  # Home Assistant's

_QUANTITY = re.compile(r"(?a)([-+]?[.,]?\d(?:[\d.,' ]*\d)?\.?(?:e[-+]?\d+)?) ?([a-z]*?)(?: ?dc)?")


def split_quantity(cell: str) -> tuple[str, str]:
    """The digits and the unit of `12.5 mA`, in lower case. Both are empty for other text."""
    match = _QUANTITY.fullmatch(cell.lower())
    return (match[1], match[2]) if match else ("", "")


def parse_cell(cell: str, notation: Notation, quantity: str, scale: float | None) -> float:
    """In SI units. A unit in the cell overrules `scale`. Raises ValueError."""
    if cell.lower().partition(" ")[0] in MISSING:
        return math.nan
    digits, unit = split_quantity(cell)
    if unit:
        scale = UNITS[quantity].get(unit)
    if scale is None:
        raise ValueError(cell)
    try:
        return parse_number(digits, notation) * scale
    except AmbiguousNumber as error:
        raise UnclearCellError("decimals or thousands; save it with decimal points") from error
    except TorporError as error:
        raise ValueError(cell) from error


def is_value(cell: str) -> bool:
    digits, unit = split_quantity(cell)
    is_known = not unit or any(unit in units for units in UNITS.values())
    return bool(digits and is_known) or is_clock(cell)
