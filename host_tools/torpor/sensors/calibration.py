"""What a user says of one field: its name and unit, and how the driver's value becomes that."""

import math
from dataclasses import replace
from fractions import Fraction
from itertools import pairwise

from torpor.errors import TorporError
from torpor.files.units import quoted
from torpor.sensors.alarms import ALARM_KEYS
from torpor.sensors.entries import Table, number
from torpor.sensors.kinds import Quantity
from torpor.sensors.model import CONTACT, COUNTER, MEASUREMENT, Curve, Field
from torpor.sensors.naming import MAX_DECIMALS, check_unit, classes_for, likely_class, named
from torpor_core.wire.readings import pack_values
from torpor_node.sensors.curve import calibrated

_LINE_KEYS = ("name", "unit", "decimals", "scale", "offset", "device_class", *ALARM_KEYS)
FIELD_KEYS = {
    MEASUREMENT: (*_LINE_KEYS, "points", "limits"),
    COUNTER: _LINE_KEYS,
    CONTACT: ("name", "invert", "device_class", *ALARM_KEYS),
}
_LARGEST_VALUE = (1 << 48) - 1  # seven bytes on the air, and exact in a float
_MOST_POINTS = 16
_POINTS_EXAMPLE = "[[2.6, 0], [1.1, 100]]"
_COUNTER_DIGITS = 3  # more than one pulse needs, for a scale such as 0.2794

_Points = list[tuple[Fraction, Fraction]]  # the driver's integer, and the value in the user's unit


def shaped(table: Table, quantity: Quantity, analog: bool) -> tuple[Field, Curve | None, int]:
    """The field, its curve, and the bytes of a usual value."""
    field, usual = quantity.field, quantity.usual
    curve: Curve | None = None
    if table.flag("invert"):
        curve = 0, 1, ((0, 1), (1, 0))
    elif any(key in table for key in ("points", "scale", "offset", "decimals", "limits")):
        points = _points(table, field) if "points" in table else _line(table, field)
        decimals = table.whole("decimals", _fitting_decimals(points, field), 0, MAX_DECIMALS)
        curve = _curve(table, points, decimals, quantity, analog)
        max_bytes = max(_bytes(curve[0]), _bytes(curve[1]))
        field = replace(field, decimals=decimals, max_bytes=max_bytes)
        usual = calibrated(usual, curve) or curve[1] // 2
    if "name" in table:
        field = named(field, table.text("name"))
    return _with_unit(table, field), curve, min(_bytes(usual), field.max_bytes)


def _bytes(value: int) -> int:
    return len(pack_values([value]))


def _exact(value: float) -> Fraction:
    return Fraction(str(value))  # as written, and not as a float holds it


def _with_unit(table: Table, field: Field) -> Field:
    unit = check_unit(table.text("unit", field.unit), "unit")
    if unit != field.unit:
        if field.unit and not any(key in table for key in ("points", "scale", "offset")):
            raise TorporError(
                f"unit: the sensor gives {field.unit}; say with scale and offset, or with points, "
                f"how that becomes {quoted(unit)}"
            )
        same_kind = field.device_class in classes_for(field.role, unit)
        usual = field.device_class if same_kind else likely_class(field.role, unit, field.name)
        field = replace(field, unit=unit, device_class=usual)
    if "device_class" in table:
        if not (fitting := classes_for(field.role, unit)):
            raise TorporError(f"device_class: none is known for the unit {quoted(unit)}; remove it")
        field = replace(field, device_class=table.choice("device_class", "", fitting))
    return field


def _line(table: Table, field: Field) -> _Points:
    scale, offset = _exact(table.number("scale", 1)), _exact(table.number("offset", 0))
    if not scale or (scale < 0 and field.role == COUNTER):
        wanted = "a positive number" if field.role == COUNTER else "a number other than 0"
        raise TorporError(f"scale: {float(scale):g} will not do; give {wanted}")
    run = Fraction(scale.denominator * 10**field.decimals)  # over which the rise is whole
    return [(Fraction(0), offset), (run, offset + scale.numerator)]


def _points(table: Table, field: Field) -> _Points:
    if "scale" in table or "offset" in table:
        raise TorporError("points: give either points, or scale and offset")
    given = table.keys["points"]
    pairs = [_pair(pair, "points") for pair in given] if isinstance(given, list | tuple) else []
    if not 2 <= len(pairs) <= _MOST_POINTS:
        raise TorporError(
            f"points: give 2 to {_MOST_POINTS} pairs of reading and value, like {_POINTS_EXAMPLE}"
        )
    points = [(Fraction(round(raw * 10**field.decimals)), value) for raw, value in pairs]
    rising = points[1][0] > points[0][0]
    for place, (before, after) in enumerate(pairwise(points), 1):
        if before[0] == after[0] or (after[0] > before[0]) != rising:
            raise TorporError(
                f"points: {float(pairs[place][0]):g} is out of order after "
                f"{float(pairs[place - 1][0]):g}; the first numbers must all rise or all fall"
            )
    return sorted(points)


def _pair(pair: object, key: str) -> tuple[Fraction, Fraction]:
    if not isinstance(pair, list | tuple) or len(pair) != 2:
        example = _POINTS_EXAMPLE if key == "points" else "[0, 100]"
        raise TorporError(f"{key}: {quoted(pair)} is not a pair; write {key} = {example}")
    return _exact(number(pair[0], key)), _exact(number(pair[1], key))


def _fitting_decimals(points: _Points, field: Field) -> int:
    """Enough to show one step of the driver's integer."""
    step = max(
        abs((high - low) / (right - left)) for (left, low), (right, high) in pairwise(points)
    )
    if not step:
        raise TorporError("points: all have the same value; give at least two different ones")
    decimals = round(math.log10(step.denominator) - math.log10(step.numerator))
    if field.role == COUNTER:
        values = (step, points[0][1])
        exact = (n for n in range(MAX_DECIMALS) if all(v * 10**n % 1 == 0 for v in values))
        decimals = min(next(exact, MAX_DECIMALS), decimals + _COUNTER_DIGITS)
    return min(max(decimals, 0), MAX_DECIMALS)


def _curve(table: Table, points: _Points, decimals: int, quantity: Quantity, analog: bool) -> Curve:
    whole = tuple((int(raw), round(value * 10**decimals)) for raw, value in points)
    first, last = quantity.least, quantity.greatest
    if "points" in table:
        if not any(first <= raw <= last for raw, _ in whole):
            field = quantity.field
            raise TorporError(
                f"points: the sensor reads {first / 10**field.decimals:g} to "
                f"{last / 10**field.decimals:g} {field.unit or 'counts'}; put such a reading first "
                "in each pair"
            )
        if analog and "limits" not in table:  # so that a shorted probe gives no number
            margin = (whole[-1][0] - whole[0][0]) // 4
            first, last = max(first, whole[0][0] - margin), min(last, whole[-1][0] + margin)
    unbounded = -_LARGEST_VALUE, _LARGEST_VALUE, whole
    corners = (first, last, *(raw for raw, _ in whole if first < raw < last))
    values = [calibrated(raw, unbounded) for raw in corners]
    reached = [value for value in values if value is not None]
    if calibrated(quantity.usual, unbounded) is None:
        raise TorporError("the values would be too large; use a larger unit or fewer decimals")
    least, greatest = unbounded[:2] if None in values else (min(reached), max(reached))
    if "limits" in table:
        low, high = (value * 10**decimals for value in _pair(table.keys["limits"], "limits"))
        least, greatest = max(least, math.ceil(low)), min(greatest, math.floor(high))
        if least >= greatest:
            raise TorporError("limits: no value would pass; give the least, then the greatest")
    return least, greatest, whole
