"""Load and collisions, from the totals that the gateway writes every minute."""

import math
import sqlite3
from itertools import pairwise
from typing import Any

from torpor.store.database import Database
from torpor.store.recorder import CHANNEL_TOTALS

_SUMMARY_SPAN_S = 3600
_POINTS = 90


def _between(earlier: sqlite3.Row | None, later: sqlite3.Row) -> dict[str, Any]:
    """Across a restart, only what the later boot has counted."""
    keys = ("uptime_ms", *CHANNEL_TOTALS)
    same_boot = earlier is not None and earlier["boot"] == later["boot"]
    counts = {key: later[key] - (earlier[key] if earlier and same_boot else 0) for key in keys}
    span_ms, busy_ms, sent_ms = (counts.pop(key) for key in ("uptime_ms", "busy_ms", "sent_ms"))
    frames = counts["received"] + counts["damaged"]
    return {
        "time_s": later["time_s"],
        "span_s": span_ms / 1000,
        "load": busy_ms / max(span_ms, 1),
        "gateway_duty": sent_ms / max(span_ms, 1),
        "collision_share": counts["damaged"] / frames if frames else 0.0,
        **counts,
    }


def _last_by(db: Database, gateway: int, time_s: float) -> sqlite3.Row | None:
    row: sqlite3.Row | None = db.execute(
        "SELECT * FROM channel WHERE gateway = ? AND time_s <= ? ORDER BY time_s DESC LIMIT 1",
        (gateway, time_s),
    ).fetchone()
    return row


def _first_gateway(db: Database) -> int:
    return db.execute("SELECT min(id) FROM gateways WHERE in_fleet").fetchone()[0] or 1


def channel_summary(db: Database, gateway: int | None = None) -> dict[str, Any] | None:
    """Over about the last hour that the gateway has told of."""
    gateway = gateway or _first_gateway(db)
    last = _last_by(db, gateway, math.inf)
    return _between(_last_by(db, gateway, last["time_s"] - _SUMMARY_SPAN_S), last) if last else None


def channel_history(
    db: Database, start_s: float, end_s: float, gateway: int | None = None
) -> list[dict[str, Any]]:
    """Each point is the exact mean since the one before."""
    gateway = gateway or _first_gateway(db)
    edges = (start_s + (end_s - start_s) * point / _POINTS for point in range(_POINTS + 1))
    rows = [_last_by(db, gateway, edge_s) for edge_s in edges]
    return [
        _between(earlier, later)
        for earlier, later in pairwise(rows)
        if later and not (earlier and earlier["id"] == later["id"])
    ]
