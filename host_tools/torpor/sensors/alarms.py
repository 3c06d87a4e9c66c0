"""Thresholds on a field's value. Only the host knows them, so they need no update of the node."""

from collections.abc import Sequence
from dataclasses import replace

from torpor.errors import TorporError
from torpor.sensors.entries import Table
from torpor.sensors.model import MEASUREMENT, Field, Sensor, ValueAlarm

ALARM_KEYS = ("alarm_below", "alarm_above", "alarm_hysteresis")
_HYSTERESIS_SHARE = 0.02
_HYSTERESIS_BY_UNIT = {"°C": 0.5, "K": 0.5, "°F": 1.0, "hPa": 1.0}  # whose zero says little


def value_alarms(sensors: Sequence[Sensor]) -> tuple[ValueAlarm, ...]:
    """Those of a whole node, with each `place` counted over all its fields."""
    alarms: list[ValueAlarm] = []
    first_place = 0
    for sensor in sensors:
        alarms += (replace(alarm, place=first_place + alarm.place) for alarm in sensor.alarms)
        first_place += len(sensor.fields)
    return tuple(alarms)


def parse_alarm(table: Table, place: int, field: Field, span: tuple[int, int]) -> ValueAlarm | None:
    """`span` holds the least and the greatest integer that the field can have."""
    below, above = (table.number(key, 0) if key in table else None for key in ALARM_KEYS[:2])
    if below is None and above is None:
        if "alarm_hysteresis" in table:
            raise TorporError("alarm_hysteresis: add alarm_below or alarm_above, or remove it")
        return None
    least, greatest = (value / 10**field.decimals for value in span)
    reach = f"{field.name} runs from {least:g} to {greatest:g} {field.unit}".rstrip()
    if below is not None and not least < below <= greatest:
        raise TorporError(f"alarm_below: {reach}; give a number above the first, up to the second")
    if above is not None and not least <= above < greatest:
        raise TorporError(f"alarm_above: {reach}; give a number from the first, below the second")
    # An alarm can end only at a value that exists, and that does not raise the other alarm.
    room = (greatest if above is None else above) - (least if below is None else below)
    if room < 0:
        raise TorporError("alarm_below: it is greater than alarm_above; swap the two")
    usual = _usual_hysteresis(field, [each for each in (below, above) if each is not None])
    hysteresis = table.number("alarm_hysteresis", min(usual, room / 2), 0)
    if hysteresis > room:
        raise TorporError(f"alarm_hysteresis: the alarm could never end; give at most {room:g}")
    return ValueAlarm(place, below, above, hysteresis)


def _usual_hysteresis(field: Field, thresholds: list[float]) -> float:
    if field.role != MEASUREMENT:
        return 0.0
    share = _HYSTERESIS_SHARE * min(abs(threshold) for threshold in thresholds)
    return _HYSTERESIS_BY_UNIT.get(field.unit, round(share, 9))
