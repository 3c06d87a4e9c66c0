"""Each node's deliveries as arrays, and the ages and losses that they show."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from torpor.schedule.ages import Age, AgeSums
from torpor.store.database import Database, last_id

Floats = NDArray[np.float64]
Rows = NDArray[Any]

_TAIL_SHARE = 0.01
_ROW = np.dtype(
    [("node", "u2"), ("partial", "?"), ("counter", "u4"), ("time_s", "f8")]
    + [(name, "f4") for name in ("interval_ms", "peak_ms", "predicted_s", "rssi_dbm")]
)
_READING_SHARE = 0.7  # of a report's work
_ROWS_AT_ONCE = 100_000
_TICKS_A_SECOND = 1 << 22  # as fine as a float holds a time since 2004
# A Python object for each row would take most of a report's time. So SQLite packs the rows into
# integers and joins those as text. It reads in the order of storage, which beats the index.
_ROWS = f"""
SELECT group_concat(CAST(time_s * {_TICKS_A_SECOND} AS INTEGER)),
    group_concat((counter << 27) + (node << 11) + 2 * ((-4 * rssi_dbm) & 1023) + partial),
    group_concat(coalesce((interval_ms << 20) + ((peak_age_ms - interval_ms) & 1048575), -1)),
    group_concat(coalesce(CAST(predicted_peak_age_s * 10000 + 0.5 AS INTEGER), -1))
FROM readings WHERE id > ? AND id <= ? AND NOT late
    AND +time_s >= ? AND (+time_s <= ?4 OR time_s - interval_ms / 1000.0 <= ?4)
"""
# Unless its gateway has restarted or lost events since.
_LAST = """
SELECT time_s, delay_ms / 1000.0 FROM nodes
    JOIN readings ON readings.id = last_reading JOIN boots ON boots.id = readings.boot
WHERE address = ? AND seq >= unbroken_seq AND boots.id IN (SELECT boot FROM gateways)
"""

Progress = Callable[[float], None]  # takes the share that is done


class Window(NamedTuple):
    start_s: float
    end_s: float


WHOLE_RUN = Window(-np.inf, np.inf)


@dataclass(frozen=True, slots=True)
class Stretches:
    """The age rises through each for `span_s`, up to `peak_s`."""

    span_s: Floats
    peak_s: Floats
    delivered: NDArray[np.bool_]  # if not, the window's end cuts it off

    def sums(self) -> AgeSums:
        span_s, peak_s = self.span_s, self.peak_s[self.delivered]
        area = span_s * (self.peak_s - span_s / 2)
        totals = peak_s, peak_s**2, span_s, span_s**2, area, area**2, area * span_s
        return AgeSums(len(peak_s), *(float(values.sum()) for values in totals))

    def share_above(self, ages_s: Floats) -> Floats:
        """The share of the time in which the age was above each of these."""
        low_s = self.peak_s - self.span_s
        above_s = _excess_s(self.peak_s, ages_s) - _excess_s(low_s, ages_s)
        return np.asarray(above_s / self.span_s.sum())

    def p99_age(self) -> Age:
        """It rests on the few stretches that rise above it, so those count as its intervals."""
        if not self.span_s.sum() > 0:
            return Age(None, None, 0)
        bends_s = np.unique([self.peak_s, self.peak_s - self.span_s])[::-1]
        age_s = float(np.interp(_TAIL_SHARE, self.share_above(bends_s), bends_s))
        if self.delivered.sum() < 2:
            return Age(age_s, None, 0)
        above_s = np.clip(self.peak_s - age_s, 0, self.span_s)
        count = max(int(np.count_nonzero(above_s)), 1)
        error_s = float(np.linalg.norm(above_s - _TAIL_SHARE * self.span_s)) / count
        # A sample that lacks the longest gaps shows both a low age and a low error, so the error
        # is taken at the upper end of its own uncertainty.
        return Age(age_s, error_s * (1 + 1 / math.sqrt(2 * count)), max(count, 2))


def _excess_s(ends_s: Floats, ages_s: Floats) -> Floats:
    """For each age, by how much the ends exceed it in all."""
    ends_s = np.sort(ends_s)
    first = np.searchsorted(ends_s, ages_s)
    tails_s = np.append(np.cumsum(ends_s[::-1])[::-1], 0)
    return np.asarray(tails_s[first] - ages_s * (len(ends_s) - first))


@dataclass(frozen=True, slots=True)
class Deliveries:
    """Of one node, in order. A reading of a contact's event alone is no delivery."""

    rows: Rows
    last: tuple[float, float] | None  # time and delay of the newest, unless a gap follows it
    restarts_s: Floats  # after each, its counter tells nothing of the time before

    def within(self, window: Window) -> Rows:
        time_s = self.rows["time_s"]
        inside = (window.start_s <= time_s) & (time_s <= window.end_s)
        return self.rows.compress(inside & ~self.rows["partial"])

    def stretches(self, window: Window) -> Stretches:
        """Those that touch a gap in the gateway's events are not known, and are left out."""
        rows = self.rows.compress(~np.isnan(self.rows["peak_ms"]))
        end_s = rows["time_s"]
        length_s, peak_s = (rows[key].astype(float) / 1000 for key in ("interval_ms", "peak_ms"))
        if self.last:
            open_s = window.end_s + 1 - self.last[0]
            end_s, length_s = np.append(end_s, window.end_s + 1), np.append(length_s, open_s)
            peak_s = np.append(peak_s, open_s + self.last[1])
        late_s = np.maximum(end_s - window.end_s, 0)
        span_s = np.minimum(length_s, end_s - window.start_s) - late_s
        kept = span_s >= 0
        return Stretches(span_s[kept], (peak_s - late_s)[kept], late_s[kept] == 0)

    def arrivals(self, window: Window) -> tuple[int, int]:
        """How many frames arrived, and how many the node made, where its counter tells."""
        rows, later = self.rows, self.rows[1:]
        steps = np.diff(rows["counter"].astype(np.int64))
        same_session = np.diff(np.searchsorted(self.restarts_s, rows["time_s"], "right")) == 0
        unbroken = later["partial"] | ~np.isnan(later["interval_ms"])
        inside = (window.start_s <= later["time_s"]) & (later["time_s"] <= window.end_s)
        steps = steps[same_session & unbroken & inside & (steps > 0)]
        return len(steps), int(steps.sum())


def mean_of(values: Rows) -> float | None:
    known = values[~np.isnan(values)]
    return float(known.mean(dtype=float)) if len(known) else None


def _unpacked(texts: list[str]) -> Rows:
    ticks, frames, ages, predicted = (np.fromstring(text, np.int64, sep=",") for text in texts)
    rows = np.empty(len(ticks), _ROW)
    rows["time_s"] = ticks / _TICKS_A_SECOND
    rows["counter"], rows["node"] = frames >> 27, frames >> 11 & 0xFFFF
    rows["rssi_dbm"], rows["partial"] = (frames >> 1 & 1023) / -4, frames & 1
    rows["interval_ms"] = np.where(ages < 0, np.nan, ages >> 20)
    rows["peak_ms"] = np.where(ages < 0, np.nan, (ages >> 20) + (ages & 0xFFFFF))
    rows["predicted_s"] = np.where(predicted < 0, np.nan, predicted / 10_000)
    return rows


def read_deliveries(
    db: Database, addresses: list[int], window: Window, progress: Progress = lambda _: None
) -> Iterator[Deliveries]:
    """For each address in turn: all that bear on the window. A late reading is no delivery."""
    parts, newest = [np.empty(0, _ROW)], last_id(db, "readings")
    for after in range(0, newest, _ROWS_AT_ONCE):
        texts = list(db.execute(_ROWS, (after, after + _ROWS_AT_ONCE, *window)).fetchone())
        parts += [_unpacked(texts)] if texts[0] else []
        progress(_READING_SHARE * after / newest)
    rows = np.concatenate([part.view(np.uint8) for part in parts]).view(_ROW)  # quicker as bytes
    parts.clear()
    order = np.argsort(rows["node"], kind="stable")
    ordered_nodes = rows["node"][order].astype("u4")
    restarts_s = defaultdict(list)
    for node, time_s in db.execute(
        "SELECT node, time_s FROM journal WHERE kind IN ('join', 'reset') ORDER BY time_s"
    ):
        restarts_s[node].append(time_s)
    for done, address in enumerate(addresses):
        progress(_READING_SHARE + (1 - _READING_SHARE) * done / len(addresses))
        first, end = np.searchsorted(ordered_nodes, np.array([address, address + 1], "u4"))
        last = db.execute(_LAST, (address,)).fetchone()
        own = rows.take(order[first:end])
        yield Deliveries(own, last and tuple(last), np.array(restarts_s[address], float))
