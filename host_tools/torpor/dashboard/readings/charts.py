"""The series of some nodes over a span, as the dashboard and the report draw them."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import tzinfo
from functools import partial
from typing import Any

import numpy as np

from torpor.dashboard.readings.rows import PEAK_AGE, SIGNAL, Key, read_stretches
from torpor.dashboard.readings.steps import (
    calendar_edges_s,
    calendar_unit,
    even_edges_s,
    even_step_s,
)
from torpor.dashboard.readings.stretches import Stretches
from torpor.dashboard.readings.summaries import HOUR_S, LEAST_BATCH, Summaries
from torpor.monitor.series import LONGEST_DELAY_S, UNSTATED_LAYOUT, Floats
from torpor.sensors import COUNTER, MEASUREMENT, Field
from torpor.store.database import Database, last_id, transaction
from torpor.store.layouts import HELD, Layouts

LINK = "link"  # the role of the two series that tell of the radio, and of no sensor
_LINK_FIELDS = {
    SIGNAL: (Field("signal", "dBm", 0, 0, role=LINK), 4),
    PEAK_AGE: (Field("peak_age", "s", 1, 0, role=LINK), 1000),
}
_NEAR = f"time_s >= ? - 1 AND time_s < ? + {LONGEST_DELAY_S}"
_BEFORE = f"""
SELECT time_s - {LONGEST_DELAY_S} FROM readings
WHERE node = ? AND time_s < ? AND NOT partial AND NOT undated ORDER BY time_s DESC LIMIT 1
"""


@dataclass(frozen=True)
class Series:
    """One field of one node. A counter's stretches follow the calendar."""

    address: int
    field: Field
    edges_s: Floats
    stretches: Stretches
    failed: Stretches
    before: Stretches  # the last reading before the span, of a counter or a contact

    @property
    def slots(self) -> Any:
        return np.searchsorted(self.edges_s, self.stretches.first_s, "right") - 1

    @property
    def amounts(self) -> Floats:
        rises = Stretches.joined([self.before, self.stretches]).rises()
        return rises[len(self.before.node) :]

    @property
    def mean(self) -> Floats:
        return self.stretches.total / self.stretches.readings

    @property
    def middle_s(self) -> Floats:
        return (self.stretches.first_s + self.stretches.last_s) / 2

    def turning_points(self) -> list[tuple[float, float | None]]:
        """Real readings, through which a line shows every extreme."""
        points: dict[float, float | None] = dict.fromkeys(self.failed.first_s.tolist())
        for name in ("first", "least", "greatest", "last"):
            times_s, values = (getattr(self.stretches, key).tolist() for key in (f"{name}_s", name))
            points.update(zip(times_s, values, strict=True))
        return sorted(points.items())

    def as_json(self) -> dict[str, Any]:
        field, stretches = self.field, self.stretches
        columns = {"time_s": self.middle_s.round(3), "readings": stretches.readings.astype(int)}
        columns |= {"from_s": self.edges_s[self.slots], "to_s": self.edges_s[self.slots + 1]}
        columns |= {name: getattr(stretches, name) for name in ("least", "greatest", "last")}
        if field.role == COUNTER:
            columns["amount"] = self.amounts.round(field.decimals)
        else:
            columns["mean"] = self.mean.round(field.decimals + 2)
        return {
            "address": self.address,
            **{key: getattr(field, key) for key in ("name", "label", "unit", "role", "decimals")},
            **{name: column.tolist() for name, column in columns.items()},
            "lowest": _extreme(stretches.least, stretches.least_s, np.argmin),
            "highest": _extreme(stretches.greatest, stretches.greatest_s, np.argmax),
            "before": self.before.last[-1] if len(self.before.node) else None,
            "failed": int(self.failed.readings.sum()),
            "failed_s": self.failed.first_s.tolist(),
        }


def _extreme(values: Floats, times_s: Floats, pick: Any) -> dict[str, float] | None:
    return {"value": values[pick(values)], "time_s": times_s[pick(values)]} if len(values) else None


@dataclass(frozen=True)
class Chart:
    start_s: float
    end_s: float
    most_stretches: int
    zone: tzinfo | None = None  # whose hours and days a counter's amounts follow

    @property
    def step_s(self) -> float:
        return even_step_s(self.end_s - self.start_s, self.most_stretches)

    @property
    def amounts_by(self) -> str:
        return calendar_unit(self.end_s - self.start_s)


def read_series(
    db: Database, summaries: Summaries, nodes: Sequence[int], chart: Chart, by_calendar: bool = True
) -> list[Series]:
    """Every field that has a reading in the span, and the two LINK series."""
    span_s = chart.start_s, chart.end_s
    even_s = even_edges_s(*span_s, chart.step_s)
    calendar_s = calendar_edges_s(*span_s, chart.amounts_by, chart.zone) if by_calendar else even_s
    with transaction(db, write=False):
        layouts, found = Layouts(db), []
        stated = dict(db.execute("SELECT address, layout FROM nodes").fetchall())
        for node in (node for node in nodes if node in stated):
            named = partial(_by_field, layouts=layouts, stated_layout=stated[node])
            fields = named(_read_between(db, summaries, node, even_s))
            roles, counted, before = {field.role for field, _ in fields}, fields, {}
            if COUNTER in roles and by_calendar:
                counted = named(_read_between(db, summaries, node, calendar_s))
            if roles - {MEASUREMENT, LINK}:
                before = named(_read_before(db, node, chart.start_s))
            for field in dict.fromkeys(field for field, _ in fields):
                edges_s, own = (calendar_s, counted) if field.role == COUNTER else (even_s, fields)
                parts = own.get((field, False)), own.get((field, True)), before.get((field, False))
                merged = (Stretches.joined(part or []).between(edges_s) for part in parts)
                found.append(Series(node, field, edges_s, *merged))
        return found


def _by_field(
    stretches: Stretches, layouts: Layouts, stated_layout: int | None
) -> dict[tuple[Field, bool], list[Stretches]]:
    """In the fields' units, with those that failed apart. A field outlasts a change of layout."""
    newest: dict[tuple[str, str, str], Field] = {}
    found = defaultdict(list)
    keys = np.unique(stretches.key).tolist()
    keys.sort(key=lambda key: Key.unpacked(key).layout != stated_layout)
    for packed in keys:
        key = Key.unpacked(packed)
        if key.place in _LINK_FIELDS:
            field, divisor = _LINK_FIELDS[key.place]
        elif key.layout == HELD:
            continue
        else:
            layout = stated_layout if key.layout == UNSTATED_LAYOUT else key.layout
            field = layouts.fields_of_width(layout, key.width)[key.place]
            divisor = 10**field.decimals
        field = newest.setdefault(
            (field.name, field.unit, field.role), replace(field, sensor_index=0)
        )
        found[field, key.failed].append(stretches.take(stretches.key == packed).divided(divisor))
    return found


def _read_before(db: Database, node: int, time_s: float) -> Stretches:
    (from_s,) = db.execute(_BEFORE, (node, time_s)).fetchone() or (time_s,)
    condition, arguments = f"node = ? AND {_NEAR}", (node, from_s, time_s)
    found = read_stretches(db, condition, arguments, lambda each_s: each_s < time_s)
    return found.take(found.first_s < time_s)


def _read_between(db: Database, summaries: Summaries, node: int, edges_s: Floats) -> Stretches:
    """Stretches that cross no edge: summarised hours, and rows for the hours that an edge cuts."""
    span_s = edges_s[0], edges_s[-1]
    cut_hours = np.unique(edges_s[edges_s % HOUR_S > 0] // HOUR_S)
    is_all_cut = len(cut_hours) >= math.ceil(span_s[1] / HOUR_S) - span_s[0] // HOUR_S
    folded, hours = (0, []) if is_all_cut else summaries.read(db, [node], span_s)
    stored = Stretches.joined(hours)
    parts = [stored.take(~np.isin(stored.first_s // HOUR_S, cut_hours))]

    def add_rows(condition: str, start_s: float, end_s: float) -> None:
        cuts_s, arguments = np.union1d(edges_s, (start_s, end_s)), (node, folded, start_s, end_s)
        rows = read_stretches(
            db, f"{condition} AND {_NEAR}", arguments, lambda at_s: np.digitize(at_s, cuts_s)
        )
        parts.append(rows.take((start_s <= rows.first_s) & (rows.first_s < end_s)))

    # The plus keeps SQLite from walking the node's whole index for the few newest rows.
    few_are_new = folded and last_id(db, "readings") - folded < 2 * LEAST_BATCH
    add_rows("+node = ? AND id > ?" if few_are_new else "node = ? AND +id > ?", *span_s)
    for run in np.split(cut_hours, np.flatnonzero(np.diff(cut_hours) > 1) + 1):
        if folded and len(run):
            add_rows("node = ? AND +id <= ?", run[0] * HOUR_S, (run[-1] + 1) * HOUR_S)
    found = Stretches.joined(parts)
    return found.take((span_s[0] <= found.first_s) & (found.first_s < span_s[1]))
