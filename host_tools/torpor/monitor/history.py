"""A node's past, for charts. The work is bounded, however many readings the span holds."""

import sqlite3
from dataclasses import replace
from typing import Any, NamedTuple

from torpor.monitor.channel import channel_history
from torpor.monitor.snapshot import network_time_s
from torpor.sensors import Field
from torpor.store.database import Database, transaction
from torpor.store.layouts import Layouts

_RECENT_READINGS = 48
_BUCKETS = 240
_READINGS_A_BUCKET = 6


class Window(NamedTuple):
    """Unix times. Without an end, the network's present time."""

    from_s: float | None = None
    to_s: float | None = None


UNTIL_NOW = Window()


def _sample(
    db: Database, table: str, node: int, start_s: float, end_s: float, per_bucket: int
) -> tuple[list[sqlite3.Row], bool]:
    """All the rows, or if they are too many, the first few of each stretch, and the last."""
    dated = "NOT undated AND" if table == "readings" else ""
    select = f"SELECT * FROM {table} WHERE {dated} node = ? AND time_s >= ? AND time_s < ?"
    select += " ORDER BY time_s"
    most = _BUCKETS * per_bucket
    rows = db.execute(f"{select} LIMIT ?", (node, start_s, end_s, most + 1)).fetchall()
    if len(rows) <= most:
        return rows, False
    first_s = rows[0]["time_s"]
    width_s = (end_s - first_s) / _BUCKETS
    rows = []
    for bucket in range(_BUCKETS):
        from_s = first_s + bucket * width_s
        rows += db.execute(f"{select} LIMIT ?", (node, from_s, from_s + width_s, per_bucket))
    rows += db.execute(f"{select} DESC LIMIT 1", (node, start_s, end_s))
    return list({row["id"]: row for row in rows}.values()), True


def _start_s(db: Database, node: int, span_s: float | None, now_s: float) -> float:
    select = "SELECT time_s FROM readings WHERE node = ? AND time_s <= ? ORDER BY time_s"
    first = db.execute(f"{select} LIMIT 1", (node, now_s)).fetchone()
    if span_s is not None:
        return max(now_s - span_s, first[0]) if first else now_s
    recent = db.execute(
        f"{select} DESC LIMIT 1 OFFSET ?", (node, now_s, _RECENT_READINGS)
    ).fetchone()
    return float((recent or first or [now_s])[0])


def _last_report_s(db: Database, node: int) -> float:
    return db.execute("SELECT max(time_s) FROM reports WHERE node = ?", (node,)).fetchone()[0] or 0


def _age_s(db: Database, node: int, time_s: float) -> float | None:
    before = db.execute(
        "SELECT time_s - delay_ms / 1000.0 FROM readings WHERE node = ? AND time_s < ? "
        "AND NOT partial AND NOT late ORDER BY time_s DESC LIMIT 1",
        (node, time_s),
    ).fetchone()
    return time_s - before[0] if before else None


def node_history(
    db: Database, node: int, span_s: float | None, window: Window = UNTIL_NOW
) -> dict[str, Any]:
    """With no span and no start, the last few dozen readings. The battery's history is whole.

    Where it is `thinned`, its fields can miss an extreme: dashboard.readings has the true ones.
    """
    with transaction(db, write=False):
        now_s = network_time_s(db) if window.to_s is None else window.to_s
        start_s = window.from_s or min(_start_s(db, node, span_s, now_s), now_s - 60)
        end_s = now_s + 1 if window.from_s is None else now_s
        readings, thinned = _sample(db, "readings", node, start_s, end_s, _READINGS_A_BUCKET)
        reports, _ = _sample(db, "reports", node, 0, _last_report_s(db, node) + 1, 1)
        gaps = db.execute(
            "SELECT start_s, time_s FROM gaps WHERE time_s > ? AND start_s < ?", (start_s, end_s)
        )
        fleet_layout = db.execute("SELECT layout FROM nodes WHERE address = ?", (node,)).fetchone()
        layouts = Layouts(db)
        fields: dict[Field, list[tuple[float, float | None]]] = {}
        for row in readings:
            layout = fleet_layout[0] if row["layout"] is None else row["layout"]
            for field, value in layouts.decode(layout, row["raw"], row["partial"]):
                fields.setdefault(replace(field, sensor_index=0), []).append((row["time_s"], value))
        return {
            "start_s": start_s,
            "end_s": now_s,
            "thinned": thinned,
            "start_age_s": _age_s(db, node, start_s),
            "gaps": [tuple(gap) for gap in gaps],
            "readings": [
                {
                    "time_s": row["time_s"],
                    "delay_s": row["delay_ms"] / 1000,
                    "peak_age_s": row["peak_age_ms"] and row["peak_age_ms"] / 1000,
                    "predicted_peak_age_s": row["predicted_peak_age_s"],
                    "rssi_dbm": row["rssi_dbm"],
                }
                for row in readings
                if not (row["partial"] or row["late"])
            ],
            "fields": [
                {key: getattr(field, key) for key in ("name", "label", "unit", "role")}
                | {"points": points}
                for field, points in fields.items()
            ],
            "battery": [(row["time_s"], row["remaining_mc"] / 1000) for row in reports],
        }


def network_history(
    db: Database, span_s: float, window: Window = UNTIL_NOW, gateway: int | None = None
) -> dict[str, Any]:
    with transaction(db, write=False):
        now_s = network_time_s(db) if window.to_s is None else window.to_s
        first_s = db.execute("SELECT min(time_s) FROM channel").fetchone()[0] or now_s
        start_s = window.from_s or min(max(now_s - span_s, first_s), now_s - 60)
        channel = channel_history(db, start_s, now_s, gateway)
        return {"start_s": start_s, "end_s": now_s, "channel": channel}
