"""Where a chart's stretches begin and end."""

import math
from datetime import date, datetime, timedelta, tzinfo

import numpy as np

from torpor.dashboard.readings.summaries import HOUR_S
from torpor.export.times import on_the_clock, utc_offset_s
from torpor.files.units import DAY_S
from torpor.monitor.series import Floats

_STEPS_S = (
    *(1, 2, 5, 10, 30, 60, 120, 300, 600, 900, 1800),
    *(hours * HOUR_S for hours in (1, 2, 3, 6, 12)),
)
_MOST_BARS = {"hour": 80, "day": 125, "week": 110}


def even_step_s(span_s: float, most: int) -> float:
    """Whole hours where it can, as those are summarised."""
    least_s = span_s / most
    return next((step for step in _STEPS_S if step >= least_s), math.ceil(least_s / DAY_S) * DAY_S)


def even_edges_s(start_s: float, end_s: float, step_s: float) -> Floats:
    inner_s = np.arange(start_s // step_s + 1, math.ceil(end_s / step_s)) * step_s
    return np.array([start_s, *inner_s, end_s], float)


def calendar_unit(span_s: float) -> str:
    lengths_s = {"hour": HOUR_S, "day": DAY_S, "week": 7 * DAY_S}
    fitting = (unit for unit, most in _MOST_BARS.items() if span_s <= most * lengths_s[unit])
    return next(fitting, "month")


def calendar_edges_s(start_s: float, end_s: float, unit: str, zone: tzinfo | None) -> Floats:
    """The hours or midnights of the zone, which is the host's if it is None."""
    if unit == "hour":
        offset_s = utc_offset_s(start_s, zone)
        return even_edges_s(start_s + offset_s, end_s + offset_s, HOUR_S) - offset_s
    day, last_day = (on_the_clock(time_s, zone).date() for time_s in (start_s, end_s))
    inner_s = []
    while (day := _next(day, unit)) <= last_day:
        inner_s.append(datetime(day.year, day.month, day.day, tzinfo=zone).timestamp())
    return np.unique([start_s, *inner_s, end_s]).astype(float)


def _next(day: date, unit: str) -> date:
    if unit == "month":
        return (day.replace(day=1) + timedelta(days=32)).replace(day=1)
    return day + timedelta(days=7 - day.weekday() if unit == "week" else 1)
