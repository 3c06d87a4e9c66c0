"""How fast a node's battery empties, from the ledger in its reports.

An era is a run of reports on one battery under one set of overrides.
"""

import math
from collections.abc import Mapping
from typing import Any

from torpor.store.database import Database

_WINDOW_SHARE = 0.25  # of the target lifetime
_FEWEST_READINGS = 10
_NOISE_SIGMAS = 3

Report = Mapping[str, Any]


def era_of(report: Report, previous: Report | None) -> int:
    if previous is None:
        return 0
    changed = report["revision"] != previous["revision"] or report["age_s"] < previous["age_s"]
    return int(previous["era"] + changed)


def measure_drain(db: Database, report: Report) -> tuple[float | None, float | None]:
    """The mean net current, and the least that it can credibly be.

    The least allows for the randomness of wakes. It takes the better half of the window, so that
    one correction of the ledger, as on a cold night, does not look like a lasting drain.
    """
    select = "SELECT * FROM reports WHERE node = ? AND era = ? AND age_s"
    era = report["node"], report["era"]
    start_s = report["age_s"] - _WINDOW_SHARE * report["lifetime_s"]
    first = db.execute(f"{select} >= ? ORDER BY age_s LIMIT 1", (*era, start_s)).fetchone()
    if first is None or (mean_a := _slope_a(first, report)) is None:
        return None, None
    half_s = (first["age_s"] + report["age_s"]) / 2
    middle = db.execute(f"{select} <= ? ORDER BY age_s DESC LIMIT 1", (*era, half_s)).fetchone()
    halves_a = []
    for earlier, later in ((first, middle), (middle, report)):
        slope_a = _slope_a(earlier, later)
        if slope_a is None:
            return mean_a, None
        noise = _NOISE_SIGMAS / math.sqrt(later["delivered"] - earlier["delivered"])
        halves_a.append(slope_a * (1 - noise))
    return mean_a, min(halves_a)


def _slope_a(earlier: Report, later: Report) -> float | None:
    span_s = later["age_s"] - earlier["age_s"]
    if span_s <= 0 or later["delivered"] - earlier["delivered"] < _FEWEST_READINGS:
        return None
    return float((earlier["remaining_mc"] - later["remaining_mc"]) / 1000 / span_s)
