"""The moments that --from and --to name, and local time. A zone of None is the host's."""

import math
from datetime import UTC, datetime, tzinfo

import numpy as np
from numpy.typing import NDArray

from torpor.errors import TorporError
from torpor.files.units import format_duration, parse_quantity, quoted
from torpor.monitor.series import Floats
from torpor.store.readings import iso_time

Span = tuple[float, float]

_EARLIEST_UNIX_S = 1e9
_FORMS = '"6h" into the run, "2 days ago" from its end, or a date such as "2026-03-01 14:00"'
_QUARTER_HOUR_S = 900  # every zone changes its clocks on one


def choose_span(start: str | None, end: str | None, run: Span, zone: tzinfo | None = None) -> Span:
    """Unix times, and infinite where no text is given."""
    start_s = -math.inf if start is None else _moment_s("--from", start, run, zone)
    end_s = math.inf if end is None else _moment_s("--to", end, run, zone)
    if start_s >= end_s:
        raise TorporError("--from must lie before --to")
    if start_s >= run[1] or end_s <= run[0]:
        first, last = (iso_time(time_s, "minutes") for time_s in run)
        raise TorporError(
            f"--from and --to miss the run, which lasts {format_duration(run[1] - run[0])}"
            f", from {first} to {last}"
        )
    return start_s, end_s


def _moment_s(flag: str, text: str, run: Span, zone: tzinfo | None) -> float:
    text = text.strip()
    try:
        if text.replace(".", "", 1).isdecimal():
            if float(text) >= _EARLIEST_UNIX_S:
                return float(text)
        elif text[4:5] == "-":
            moment = datetime.fromisoformat(text)
            return moment.replace(tzinfo=moment.tzinfo or zone).timestamp()
        elif (length_s := parse_quantity(text.removesuffix("ago").strip(), "duration")) >= 0:
            return run[1] - length_s if text.endswith("ago") else run[0] + length_s
    except (ValueError, OverflowError, OSError, TorporError):
        pass
    raise TorporError(f"{flag}: {quoted(text)} is no time; write {_FORMS}")


def on_the_clock(time_s: float, zone: tzinfo | None) -> datetime:
    """What the zone's clocks show, with no zone attached."""
    return datetime.fromtimestamp(time_s, UTC).astimezone(zone).replace(tzinfo=None)


def utc_offset_s(time_s: float, zone: tzinfo | None) -> float:
    return (on_the_clock(time_s, zone) - on_the_clock(time_s, UTC)).total_seconds()


def utc_offsets_s(time_s: Floats, zone: tzinfo | None) -> NDArray[np.int64]:
    quarters, places = np.unique(time_s // _QUARTER_HOUR_S, return_inverse=True)
    offsets_s = [utc_offset_s(start_s, zone) for start_s in (quarters * _QUARTER_HOUR_S).tolist()]
    return np.array(offsets_s, np.int64)[places]
