"""A node's latest values, and the sensors that fail."""

import json
import sqlite3
from collections import defaultdict
from typing import Any

from torpor.monitor.values import ValueWatch
from torpor.sensors import Field
from torpor.sensors.faults import set_aside
from torpor.store.database import Database
from torpor.store.layouts import HELD, Layouts

FAILURES_FOR_ALARM = 3  # in a row; one reading now and then fails on any long cable
_LAST_READINGS = """
SELECT raw FROM readings WHERE node = ? AND NOT partial AND NOT late ORDER BY time_s DESC LIMIT ?
"""
_DESCRIBED = ("name", "unit", "decimals", "label", "role")

Values = dict[Field, float | None]


def latest_values(layouts: Layouts, node: sqlite3.Row) -> Values:
    """The last whole reading, with what a contact has told since. A held one has no values."""
    values: Values = {}
    if node["raw"] and node["reading_layout"] != HELD:
        values.update(layouts.decode(node["reading_layout"], node["raw"]))
    if node["partial_raw"] and node["partial_layout"] != HELD:
        if node["partial_layout"] != node["reading_layout"]:
            values.clear()
        values.update(layouts.decode(node["partial_layout"], node["partial_raw"], True))
    return values


def describe_values(values: Values, address: int, watch: ValueWatch) -> list[dict[str, Any]]:
    described = []
    for field, value in values.items():
        limits, breach = watch.limits(address, field), watch.breaches.get((address, field.name))
        described.append(
            {key: getattr(field, key) for key in _DESCRIBED}
            | {"value": value, "alarm": breach and breach.side}
            | {f"alarm_{side}": limits and limits[side] for side in ("below", "above")}
        )
    return described


def sensor_alarm(db: Database, address: int, values: Values, failing_sensors: int) -> str | None:
    fields = list(values)
    reasons = set_aside(fields, failing_sensors)
    if None in values.values():
        rows = db.execute(_LAST_READINGS, (address, FAILURES_FOR_ALARM))
        readings = [integers for (raw,) in rows if len(integers := json.loads(raw)) == len(fields)]
        for place, field in enumerate(fields):
            if sum(integers[place] is None for integers in readings) == FAILURES_FOR_ALARM:
                reason = "keeps failing; check its wiring, or run torpor selftest for the cause"
                reasons.setdefault(field.name, reason)
    by_reason = defaultdict(list)
    for field in fields:
        if field.name in reasons:
            by_reason[reasons[field.name]].append(field.label or field.name)
    faults = (f"The sensor of {', '.join(names)} {reason}" for reason, names in by_reason.items())
    return ". ".join(faults) or None
