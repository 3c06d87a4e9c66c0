"""Each gateway as it is now."""

import sqlite3
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

from torpor.files.units import format_duration
from torpor.monitor.channel import channel_summary
from torpor.store.database import Database, newest_of

GATEWAY_GONE_AFTER_S = 150.0  # two of its status lines and a half
_GATEWAYS = """
SELECT gateways.*, started_s, started_s + uptime_ms / 1000.0 AS heard_s,
    (SELECT count(*) FROM boots WHERE gateway = gateways.id) AS boots
FROM gateways LEFT JOIN boots ON boots.id = boot WHERE in_fleet ORDER BY gateways.id
"""
_AS_STORED = (
    "id", "name", "frequency_hz", "spreading_factor", "port", "started_s", "heard_s",
    "waiting_events",
)  # fmt: skip


def describe_gateways(
    db: Database, now_s: float, nodes: Iterable[Mapping[str, Any]]
) -> list[dict[str, Any]]:
    """`fault` says why one is not `ok`."""
    rows = db.execute(_GATEWAYS).fetchall()
    heard = Counter(
        node["gateway"] for node in nodes if node["state"] not in ("waiting", "removed")
    )
    described = []
    for row in rows:
        fault, schedule = _fault(row, now_s, len(rows) > 1), newest_of(db, "schedules", row["id"])
        described.append(
            {
                **{key: row[key] for key in _AS_STORED},
                "state": "waiting" if row["boot"] is None else "offline" if fault else "ok",
                "fault": fault,
                "wifi": bool(row["wifi"]),
                "restarts": max(row["boots"] - 1, 0),
                "nodes": heard[row["name"]],
                "schedule": schedule
                and {key: schedule[key] for key in dict(schedule) if key not in ("id", "gateway")},
                "channel": channel_summary(db, row["id"]),
            }
        )
    return described


def _fault(row: sqlite3.Row, now_s: float, named: bool) -> str | None:
    who = f"Gateway {row['name']}" if named else "The gateway"
    if row["boot"] is None:
        where = f" on {row['port']}" if row["port"] else ""
        cure = "; it needs its Wi-Fi, and `collect --accept`" if row["wifi"] and not where else ""
        return f"{who} has not answered{where} yet{cure}"
    if not row["connected"]:
        if row["wifi"]:
            return f"{who} is not connected; check its power and its Wi-Fi"
        return f"{who} has gone from {row['port'] or 'its port'}; check its cable"
    if now_s - row["heard_s"] > GATEWAY_GONE_AFTER_S:
        return f"{who} has not been heard for {format_duration(now_s - row['heard_s'])}"
    return None
