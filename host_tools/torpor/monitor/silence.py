"""How long a node has been silent, and how much of that chance explains."""

import math
import sqlite3
from collections.abc import Mapping
from typing import Any

from torpor.monitor.alarms import silence_limit_s
from torpor.store.database import Database, current_boot, newest_of
from torpor.store.overrides import Override


class Watch:
    """Silence counts only while this gateway's events were reaching the database."""

    def __init__(self, db: Database, nodes: int, gateway: int = 1) -> None:
        boot, schedule = current_boot(db, gateway), newest_of(db, "schedules", gateway)
        self._nodes = nodes
        self._boot = boot["id"] if boot else None
        self._until_s = boot["started_s"] + boot["complete_ms"] / 1000 if boot else 0.0
        self._feedback_every = schedule["feedback_every"] if schedule else 1
        self._gaps = db.execute(
            "SELECT start_s, time_s FROM gaps WHERE gateway = ? ORDER BY time_s DESC", (gateway,)
        ).fetchall()

    def silence_s(self, heard_s: float) -> float:
        silence_s = self._until_s - heard_s
        for start_s, end_s in self._gaps:
            if end_s <= heard_s:
                break
            silence_s -= end_s - max(start_s, heard_s)
        return float(silence_s)

    def limit_s(self, row: sqlite3.Row, predicted_s: float, feedback_every: int) -> float:
        # The node may still keep the pace that it had when it was last heard.
        gap_s = max(predicted_s, row["predicted_peak_age_s"] or row["joining_sleep_s"] or 0)
        if row["recent_predicted_s"]:  # a poor link stretches the gaps
            gap_s *= max(row["recent_peak_age_s"] / row["recent_predicted_s"], 1)
        limit_s = silence_limit_s(gap_s, self._nodes)
        if row["boot"] != self._boot:
            # Only an uplink that asks for feedback can be offered a new session.
            limit_s += 2 * (max(self._feedback_every, feedback_every) + 1) * gap_s
        return limit_s


def pending_slowdown(
    row: sqlite3.Row, report: Mapping[str, Any] | None, override: Override | None
) -> float:
    """A node may keep the slower pace of a change before the report that confirms it."""
    if not (report and override and override.queued and not override.confirmed and row["in_fleet"]):
        return 1.0
    by_weight = math.sqrt(report["weight"] / (override.weight or row["weight"]))
    old_spare_a, new_spare_a = (
        report["remaining_mc"] / 1000 / max(lifetime_s - report["age_s"], 1) - row["idle_current_a"]
        for lifetime_s in (report["lifetime_s"], override.lifetime_s or row["lifetime_s"])
    )
    return float(max(by_weight, old_spare_a / new_spare_a if new_spare_a > 0 else 1, 1))
