"""Rows of `readings` as stretches. SQLite joins them into text, which NumPy parses quickly."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from torpor.dashboard.readings.stretches import Stretches
from torpor.monitor.series import SAMPLED_MS, UNSTATED_LAYOUT, Floats
from torpor.store.database import Database

SIGNAL, PEAK_AGE = 254, 255  # places that no field has: in quarters of a dBm, and in ms

_ROWS = f"""
SELECT group_concat({SAMPLED_MS}), group_concat(raw),
    group_concat((coalesce(layout, {UNSTATED_LAYOUT}) * 65536 + node) * 2 + partial),
    group_concat(coalesce(peak_age_ms, 0) * 1024 + (late < 2) * ((-4 * rssi_dbm) & 1023))
FROM readings WHERE NOT undated AND
"""


class Key(NamedTuple):
    """Names a series without looking up its layout, so that stored stretches outlast a rename."""

    layout: int
    width: int  # how many values its readings have
    place: int
    failed: bool  # then it only counts the readings that have no value

    @classmethod
    def unpacked(cls, key: float) -> Self:
        number = int(key)
        return cls(number >> 17, number >> 9 & 255, number >> 1 & 255, bool(number & 1))


def read_stretches(
    db: Database,
    condition: str,
    arguments: Sequence[float],
    slot_of: Callable[[Floats], NDArray[np.generic]],
) -> Stretches:
    """One for each series and slot, of the rows that meet the SQL `condition`."""
    times, raw, marks, links = db.execute(f"{_ROWS} {condition}", arguments).fetchone()
    if times is None:
        return Stretches.joined([])
    time_ms, mark, link = (np.fromstring(text, np.int64, sep=",") for text in (times, marks, links))
    # Each reading's integers end in a mark, as their number can differ.
    end, null = np.iinfo(np.int64).max, np.iinfo(np.int64).min + 1
    raw = raw.replace("[]", "]").replace("[", "").replace("]", f",{end}").replace(",,", ",")
    integers = np.fromstring(raw.replace("null", str(null)).lstrip(","), np.int64, sep=",")
    ends = np.flatnonzero(integers == end)
    widths = np.diff(ends, prepend=-1) - 1

    order = np.lexsort((time_ms, widths, mark >> 1))
    time_s = time_ms[order] / 1000
    mark, link, ends, widths = (column[order] for column in (mark, link, ends, widths))
    node, shape, whole = mark >> 1 & 0xFFFF, (mark >> 17 << 8 | widths) << 9, mark & 1 == 0
    slot = slot_of(time_s)

    def series(
        rows: NDArray[np.bool_], keys: NDArray[np.int64], values: NDArray[np.int64]
    ) -> Stretches:
        columns = (column[rows].astype(float) for column in (node, keys, time_s, values))
        readings = Stretches.of_readings(*columns)
        return readings.merged(readings.node, readings.key, slot[rows])

    parts = [
        series(link & 1023 > 0, shape | SIGNAL << 1, -(link & 1023)),
        series(link >> 10 > 0, shape | PEAK_AGE << 1, link >> 10),
    ]
    for place in range(min(widths.max(), SIGNAL)):
        values, has_place = integers[np.minimum(ends - widths + place, ends)], place < widths
        keys = shape | place << 1
        parts.append(series(has_place & (values != null), keys, values))
        parts.append(series(has_place & (values == null) & whole, keys | 1, 0 * values))
    return Stretches.joined(parts)
