"""Regular steps of time, and one value for the readings in each. No I/O."""

from datetime import timedelta, tzinfo

import numpy as np
from numpy.typing import NDArray

from torpor.export.times import on_the_clock
from torpor.monitor.series import Floats
from torpor.sensors import CONTACT, COUNTER

_HOUR_S = 3600


class Grid:
    """Step 0 begins at the midnight before `start_s`.

    Steps of several whole hours follow the zone's clocks, so that a day stays a calendar day when
    they change. All others are of equal length.
    """

    def __init__(self, start_s: float, every_s: float, zone: tzinfo | None) -> None:
        day = on_the_clock(start_s, zone).replace(hour=0, minute=0, second=0, microsecond=0, fold=0)
        self._midnight = day.replace(tzinfo=zone)
        self._origin_s = self._midnight.timestamp()
        self._every_s = every_s
        self._follows_clocks = every_s > _HOUR_S and every_s % _HOUR_S == 0

    def step_at(self, time_s: float) -> int:
        step = int((time_s - self._origin_s) // self._every_s)
        start_s, end_s = self.edges_s(step, step + 1)
        return step - int(time_s < start_s) + int(time_s >= end_s)

    def edges_s(self, first: int, last: int) -> Floats:
        """The starts of these steps and of all between them."""
        since_s = np.arange(first, last + 1) * float(self._every_s)
        if not self._follows_clocks:
            return self._origin_s + since_s
        moments = (self._midnight + timedelta(seconds=each) for each in since_s.tolist())
        return np.array([moment.timestamp() for moment in moments])


def summarise(role: str, slots: NDArray[np.intp], values: Floats, count: int) -> Floats:
    """A value for each of `count` slots, or NaN. `values` are in the order of time."""
    known = ~np.isnan(values)
    places, values = slots[known], values[known]
    result = np.full(count, np.nan)
    if role == CONTACT:  # a door that was open for a moment must not vanish
        np.fmax.at(result, places, values)
    elif role == COUNTER:
        taken, last = np.unique(places[::-1], return_index=True)
        result[taken] = values[::-1][last]
    else:
        readings = np.bincount(places, minlength=count)
        np.divide(np.bincount(places, values, count), readings, out=result, where=readings > 0)
    return result
