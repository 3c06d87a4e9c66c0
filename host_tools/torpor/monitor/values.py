"""Alarms on a field's value. Every reading is judged, so that a brief excursion counts too."""

import json
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from torpor.monitor.wording import value_text
from torpor.sensors import CONTACT, Field
from torpor.store.database import NODE_NAME, Database, get_meta, last_id
from torpor.store.readings import StoredReading, readings_after

STATE_KEY = "value_alarms"  # in `meta`
_ROUNDING = 9  # decimals: 0.1 + 0.2 must end an alarm at 0.3
_WATCHED = f"""
SELECT address, {NODE_NAME} AS label, limits, last_reading, last_partial FROM nodes
WHERE in_fleet AND limits NOT NULL AND address NOT IN (SELECT node FROM overrides WHERE retired)
"""

Limits = Mapping[str, Any]  # of one field: below, above, hysteresis and unit


class Breach(NamedTuple):
    address: int
    field: str
    side: str  # "below" or "above"
    limit: float
    value: float  # the latest
    message: str


class Change(NamedTuple):
    time_s: float
    breach: Breach
    raised: bool  # or else ended, and the message says how


def breached_side(limits: Limits, value: float, side_before: str | None) -> str | None:
    below, above = limits["below"], limits["above"]
    margin = limits["hysteresis"] or 0
    if below is not None and value < round(below + margin * (side_before == "below"), _ROUNDING):
        return "below"
    if above is not None and value > round(above - margin * (side_before == "above"), _ROUNDING):
        return "above"
    return None


def _sentence(field: Field, value: float) -> str:
    shown = value_text(value, field.role, field.decimals, field.unit)
    return f"{field.label or field.name} is {shown}"


def _breach(address: int, field: Field, value: float, limits: Limits, side: str) -> Breach:
    def amount(number: float) -> str:
        return f"{number:.10g} {field.unit}".strip()

    limit, message = limits[side], _sentence(field, value)
    if field.role != CONTACT and breached_side(limits, value, None):
        message += f", {side} {amount(limit)}"
    elif field.role != CONTACT:
        end = limit + limits["hysteresis"] * (1 if side == "below" else -1)
        message += f"; it was {side} {amount(limit)}, and the alarm ends at {amount(end)}"
    return Breach(address, field.name, side, limit, value, message)


class ValueWatch:
    """Goes on from the state that the collector saved last, and writes nothing itself."""

    def __init__(self, db: Database) -> None:
        state = get_meta(db, STATE_KEY) or {"after": 0, "limits": {}, "breaches": []}
        self._db = db
        self.after: int = state["after"]  # the last reading that has been judged
        self._limits: dict[str, dict[str, Limits]] = state["limits"]  # by address, then field
        self.breaches = {(each[0], each[1]): Breach(*each) for each in state["breaches"]}

    def state(self) -> dict[str, Any]:
        breaches = list(self.breaches.values())
        return {"version": 1, "after": self.after, "limits": self._limits, "breaches": breaches}

    def limits(self, address: int, field: Field) -> Limits | None:
        """A node that has not been updated yet may give the field in another unit."""
        limits = self._limits.get(str(address), {}).get(field.name)
        return limits if limits and limits.get("unit", field.unit) == field.unit else None

    def advance(self, now_s: float) -> list[Change]:
        """New limits hold for each node's latest reading, and not for earlier ones."""
        db = self._db
        changes: list[Change] = []
        nodes = db.execute(_WATCHED).fetchall()
        limits = {str(node["address"]): json.loads(node["limits"]) for node in nodes}
        readings: Iterator[StoredReading] = readings_after(db, self.after) if nodes else iter(())
        if limits != self._limits:
            self._limits = limits
            changes += self._drop_unwatched(now_s)
            latest = (node[key] for node in nodes for key in ("last_reading", "last_partial"))
            readings = (r for each in latest if each for r in readings_after(db, each - 1, 1))
        addresses = {node["label"]: node["address"] for node in nodes}
        for reading in readings:
            if reading.node in addresses and not reading.late:
                changes += self._judge(addresses[reading.node], reading)
        self.after = last_id(db, "readings")
        return changes

    def _drop_unwatched(self, now_s: float) -> Iterator[Change]:
        for key, breach in list(self.breaches.items()):
            limits = self._limits.get(str(breach.address), {}).get(breach.field, {})
            if limits.get(breach.side) is None:
                del self.breaches[key]
                message = f"{breach.field} is no longer watched"
                yield Change(now_s, breach._replace(message=message), False)

    def _judge(self, address: int, reading: StoredReading) -> Iterator[Change]:
        """A failed sensor neither raises an alarm nor ends one."""
        for field, value in reading.values:
            limits, key = self.limits(address, field), (address, field.name)
            if limits is None or value is None:
                continue
            before = self.breaches.pop(key, None)
            # Hysteresis holds an alarm only against the limit that raised it.
            holds = before and before.limit == limits[before.side]
            side = breached_side(limits, value, before.side if before and holds else None)
            if before and side != before.side:
                ended = before._replace(value=value, message=_sentence(field, value))
                yield Change(reading.sampled_s, ended, False)
            if side:
                self.breaches[key] = breach = _breach(address, field, value, limits, side)
                if not before or side != before.side:
                    yield Change(reading.sampled_s, breach, True)
