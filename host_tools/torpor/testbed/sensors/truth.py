"""What a node's sensors truly measured and when, to compare with what was stored."""

from bisect import bisect_left
from typing import Protocol

from torpor.sensors.model import Curve
from torpor.testbed.parts.peripherals import Peripherals
from torpor.testbed.parts.wiring import Measurement

__all__ = ["Measurement", "calibrated_exactly", "record_measurements"]

_SAME_READING_S = 0.02


class _Device(Protocol):
    peripherals: Peripherals


def record_measurements(device: _Device) -> list[Measurement]:
    """From now on. Each is the true value before a part's or the node's rounding, but for the
    battery, which is as its ADC saw it. A switch gives one whenever it moves, a user's file none.

    Several conversions for one reading count as the last of them.
    """
    record: list[Measurement] = []
    places: dict[str, int] = {}

    def note(new: Measurement) -> None:
        place = places.get(new.field)
        if place is not None and new.time_s - record[place].time_s < _SAME_READING_S:
            record[place] = new
        else:
            places[new.field] = len(record)
            record.append(new)

    device.peripherals.wiring.on_measurement.append(note)
    return record


def calibrated_exactly(raw: float, curve: Curve | None) -> float:
    """Without limits or rounding."""
    if curve is None:
        return raw
    points = curve[2]
    after = min(max(bisect_left(points, raw, key=lambda point: point[0]), 1), len(points) - 1)
    (left, low), (right, high) = points[after - 1 : after + 1]
    return low + (raw - left) * (high - low) / (right - left)
