"""Numbers and quantities as people write them ("2600 mAh", "1,5 years"), to and from SI units."""

import math
import re
from enum import Enum

from torpor.errors import TorporError

DAY_S = 86_400.0
YEAR_S = 365.25 * DAY_S


def _spellings(factors: dict[str, float]) -> dict[str, float]:
    return {unit: factor for units, factor in factors.items() for unit in units.split()}


_UNITS = {
    "duration": _spellings(
        {
            "ns": 1e-9,
            "us": 1e-6,
            "ms": 1e-3,
            "s sec secs second seconds": 1,
            "m min mins minute minutes": 60,
            "h hr hrs hour hours": 3600,
            "d day days": DAY_S,
            "w wk week weeks": 7 * DAY_S,
            "mo month months": YEAR_S / 12,
            "y yr yrs year years": YEAR_S,
        }
    ),
    "current": {"nA": 1e-9, "uA": 1e-6, "mA": 1e-3, "A": 1},
    "charge": {"uC": 1e-6, "mC": 1e-3, "C": 1, "uAh": 3.6e-3, "mAh": 3.6, "Ah": 3600},
    "frequency": {"Hz": 1, "kHz": 1e3, "MHz": 1e6},
    "distance": _spellings({"m metre metres meter meters": 1, "km": 1e3, "ft": 0.3048}),
    "resistance": _spellings(
        {"mohm mohms": 1e-3, "ohm ohms": 1, "kohm kohms": 1e3, "Mohm Mohms": 1e6}
    ),
    "voltage": {"uV": 1e-6, "mV": 1e-3, "V": 1},
    "power": {"nW": 1e-9, "uW": 1e-6, "mW": 1e-3, "W": 1},
    "energy": {"uJ": 1e-6, "mJ": 1e-3, "J": 1, "kJ": 1e3, "mWh": 3.6, "Wh": 3600, "kWh": 3.6e6},
}
_EXAMPLES = {
    "duration": '"6 hours" (or s, min, days, months, years)',
    "current": '"24 uA" (or nA, mA, A)',
    "charge": '"2600 mAh" (or Ah, C)',
    "frequency": '"125 kHz" (or Hz, MHz)',
    "distance": '"300 m" (or km)',
    "resistance": '"0.1 ohm" (or mohm, kohm)',
    "voltage": '"3.7 V" (or mV)',
    "power": '"0.5 mW" (or uW, W)',
    "energy": '"9.6 Wh" (or mWh, J, kJ)',
}
# Micro and ohm each have two code points.
_SYMBOLS = str.maketrans({"\u00b5": "u", "\u03bc": "u", "\u03a9": "ohm", "\u2126": "ohm"})
_SIGNS = str.maketrans({"\u2212": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " ", "\u2019": "'"})

_QUANTITY = re.compile(
    r"([-+\u2212]?[.,]?[0-9][0-9.,'\u2019_\s]*(?:[eE][-+]?[0-9]+)?)\s*(.*)", re.S
)
_PLAIN = re.compile(r"[-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_EITHER_WAY = re.compile(r"[-+]?[1-9][0-9]{0,2}([.,])[0-9]{3}")
_GROUPED = re.compile(
    r"([-+]?[1-9][0-9]{0,2}([.,' _])[0-9]{3}(?:\2[0-9]{3})*)(?:(?!\2)[.,]([0-9]+))?"
)
_LONGEST_QUOTE = 60


class Notation(Enum):
    """What is known of a file's decimal mark. It matters only for the likes of 1.234 and 1,234."""

    USUAL = "a point is decimal; a comma could be either"
    POINT = "a point is decimal; a comma groups thousands"
    COMMA = "a comma is decimal; a point groups thousands"
    UNKNOWN = "each could be either"


_POINT_IS_DECIMAL = (Notation.USUAL, Notation.POINT)


class AmbiguousNumber(TorporError):
    """The number's value depends on the notation."""


def quoted(value: object) -> str:
    """A user's value, made short and safe for a terminal."""
    text = str(value)
    if len(text) > _LONGEST_QUOTE:
        text = text[:_LONGEST_QUOTE] + "..."
    return '"' + "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text) + '"'


def _without_grouping(text: str, notation: Notation) -> str:
    if either := _EITHER_WAY.fullmatch(text):
        mark = either[1]
        whole, decimal = text.replace(mark, ""), text.replace(",", ".")
        if notation is Notation.UNKNOWN or (notation is Notation.USUAL and mark == ","):
            raise AmbiguousNumber(
                f"{quoted(text)} could mean {whole} or {float(decimal):g}; write {whole} or {text}0"
            )
        return decimal if (mark == ",") == (notation is Notation.COMMA) else whole
    if grouped := _GROUPED.fullmatch(text):
        return f"{grouped[1].replace(grouped[2], '')}.{grouped[3] or 0}"
    return text.replace(",", ".")


def _simple(text: str, notation: Notation) -> bool:
    """Digits that `float` reads rightly. Long node lists owe their speed to this short cut."""
    return (
        len(text) < 30
        and text.isascii()
        and text.replace(".", "", 1).isdigit()
        and (text[-4:-3] != "." or notation in _POINT_IS_DECIMAL)
    )


def parse_number(text: str, notation: Notation = Notation.USUAL) -> float:
    """A finite number, with a decimal point or comma and perhaps with its thousands grouped."""
    if _simple(text, notation):
        return float(text)
    digits = _without_grouping(text.translate(_SIGNS).strip(), notation)
    if not _PLAIN.fullmatch(digits):
        raise TorporError(f"{quoted(text)} is not a number; write one such as 4 or 0.5")
    number = float(digits)
    if math.isinf(number):
        raise TorporError(f"{quoted(text)} is too large a number")
    return number


def _find_unit(unit: str, kinds: tuple[str, ...]) -> tuple[float, str] | None:
    for kind in kinds:
        if unit in _UNITS[kind]:
            return _UNITS[kind][unit], kind
    unit = unit.translate(_SYMBOLS)
    known = [(name, factor, kind) for kind in kinds for name, factor in _UNITS[kind].items()]
    # Case is forgiven ("mah", "Years") wherever that leaves one meaning.
    meanings = {(factor, kind) for name, factor, kind in known if name == unit} or {
        (factor, kind) for name, factor, kind in known if name.lower() == unit.lower()
    }
    return meanings.pop() if len(meanings) == 1 else None


def parse_either(
    text: str, kinds: tuple[str, ...], notation: Notation = Notation.USUAL
) -> tuple[float, str]:
    """A quantity of zero or more in SI units, and which of `kinds` it is."""
    digits, _, name = text.partition(" ")
    if (factor := _UNITS[kinds[0]].get(name)) and _simple(digits, notation):
        return float(digits) * factor, kinds[0]
    parts = _QUANTITY.fullmatch(text.strip())
    unit = _find_unit(parts[2], kinds) if parts else None
    if parts is None or unit is None:
        fault = "has no unit" if parts and not parts[2] else f"is no {' or '.join(kinds)}"
        examples = " or ".join(_EXAMPLES[kind] for kind in kinds)
        raise TorporError(f"{quoted(text)} {fault}; write it like {examples}")
    value = parse_number(parts[1].rstrip(), notation) * unit[0]
    if value < 0:
        raise TorporError(f"{quoted(text)} is negative; give a positive {unit[1]}")
    if math.isinf(value):
        raise TorporError(f"{quoted(text)} is too large a number")
    return abs(value), unit[1]


def parse_quantity(text: str, kind: str) -> float:
    """A quantity of zero or more in SI units.

    `kind` is duration, current, charge, frequency, distance, resistance, voltage, power or energy.
    """
    return parse_either(text, (kind,))[0]


def _scaled(value: float, steps: tuple[tuple[float, float, str], ...]) -> str:
    """Three significant digits, in the first (threshold, factor, unit) that the value reaches."""
    _, factor, unit = next((step for step in steps if abs(value) >= step[0]), steps[-1])
    return f"{float(f'{value / factor:.3g}'):g} {unit}"


def format_duration(seconds: float) -> str:
    if math.isinf(seconds):
        return "for ever"
    steps = (
        (2 * YEAR_S, YEAR_S, "years"),
        (2 * DAY_S, DAY_S, "days"),
        (7200, 3600, "h"),
        (120, 60, "min"),
        (1, 1, "s"),
        (1e-3, 1e-3, "ms"),
        (0, 1e-6, "µs"),
    )
    return _scaled(seconds, steps) if seconds else "0 s"


def format_distance(metres: float) -> str:
    return _scaled(metres, ((1000, 1000, "km"), (0, 1, "m")))


def format_frequency(hertz: float) -> str:
    return f"{hertz / 1e6:.9g} MHz"


def format_current(amperes: float) -> str:
    steps = ((1, 1, "A"), (1e-3, 1e-3, "mA"), (1e-6, 1e-6, "µA"), (0, 1e-9, "nA"))
    return _scaled(amperes, steps) if amperes else "0 A"
