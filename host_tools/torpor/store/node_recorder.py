"""Writes the events that concern one node, and keeps each node's running figures."""

import json
from dataclasses import dataclass
from typing import Any, NamedTuple

from torpor.store.database import Database, insert
from torpor.store.drain import era_of, measure_drain
from torpor.store.events import Event, Join, NodeEvent, Queued, Reading, Report, Silent
from torpor.store.journal import Note, reset_cause_text, write_note
from torpor.store.predictions import Predictions

_RECENT_READINGS = 256
# A node that joins reports in its first uplink, and is sent the schedule after its second.
_SETTLING_READINGS = 2
_FIGURES = (
    "last_reading", "last_report", "delivered", "settling", "scheduled",
    "recent_count", "recent_peak_age_s", "recent_predicted_s",
)  # fmt: skip


class _Delivery(NamedTuple):
    boot: int
    seq: int
    uptime_ms: int
    delay_ms: int


@dataclass(slots=True)
class _Node:
    last_reading: int | None
    last_report: int | None
    delivered: int
    settling: int  # readings still to come that the schedule does not govern
    scheduled: int
    recent_count: int
    recent_peak_age_s: float
    recent_predicted_s: float
    idle_current_a: float
    layout: int | None
    previous: _Delivery | None
    report: dict[str, Any] | None


class NodeRecorder:
    def __init__(self, db: Database) -> None:
        self._db = db
        self._nodes: dict[int, _Node] = {}
        self._changed: set[int] = set()
        self.predictions = Predictions(db)

    def store(self, event: NodeEvent, time_s: float, boot: int, unbroken_seq: int) -> None:
        address = event.node
        node = self._nodes.get(address) or self._load(address)
        self._changed.add(address)
        if isinstance(event, Reading):
            self._store_reading(node, event, time_s, boot, unbroken_seq)
        elif isinstance(event, Report):
            self._store_report(node, event, time_s)
        elif isinstance(event, Join):
            node.settling = _SETTLING_READINGS
            write_note(self._db, Note(time_s, "join", address, "Joined"))
        elif isinstance(event, Silent):
            node.scheduled = False
            self.predictions.set_scheduled(address, False)
            message = "Left out of the schedule until it is heard again"
            write_note(self._db, Note(time_s, "left out", address, message))
        elif isinstance(event, Queued):
            self._db.execute(
                "UPDATE overrides SET queued_boot = ? WHERE node = ? AND revision = ?",
                (boot, address, event.revision),
            )

    def save(self) -> None:
        self._db.executemany(
            f"UPDATE nodes SET {' = ?, '.join(_FIGURES)} = ? WHERE address = ?",
            (
                [*(getattr(self._nodes[address], key) for key in _FIGURES), address]
                for address in self._changed
            ),
        )
        self._changed.clear()

    def _load(self, address: int) -> _Node:
        def one(statement: str, key: int | None) -> Any:
            return self._db.execute(statement, (key,)).fetchone()

        one("INSERT OR IGNORE INTO nodes (address) VALUES (?)", address)
        row = one("SELECT * FROM nodes WHERE address = ?", address)
        report = one("SELECT * FROM reports WHERE id = ?", row["last_report"])
        previous = one(
            "SELECT boot, seq, uptime_ms, delay_ms FROM readings WHERE id = ?", row["last_reading"]
        )
        node = self._nodes[address] = _Node(
            **{key: row[key] for key in _FIGURES},
            idle_current_a=row["idle_current_a"] or 0.0,
            layout=(report or row)["layout"],
            previous=_Delivery(*previous) if previous else None,
            report=dict(report) if report else None,
        )
        return node

    def _store_reading(
        self, node: _Node, reading: Reading, time_s: float, boot: int, unbroken_seq: int
    ) -> None:
        if not node.scheduled:
            node.scheduled = True
            self.predictions.set_scheduled(reading.node, True)
        predicted_s = None if node.settling else self.predictions.peak_age_s(reading.node)
        node.settling = max(node.settling - 1, 0)

        # Ages are taken on the gateway's clock alone, and never across missing events.
        interval_ms = peak_age_ms = None
        previous = node.previous
        if previous and previous.boot == boot and previous.seq >= unbroken_seq:
            interval_ms = reading.t_ms - previous.uptime_ms
            peak_age_ms = interval_ms + previous.delay_ms
            if predicted_s:
                node.recent_count = count = min(node.recent_count + 1, _RECENT_READINGS)
                node.recent_peak_age_s += (peak_age_ms / 1000 - node.recent_peak_age_s) / count
                node.recent_predicted_s += (predicted_s - node.recent_predicted_s) / count

        node.previous = _Delivery(boot, reading.seq, reading.t_ms, reading.t_ms - reading.sample_ms)
        node.delivered += 1
        row = {
            **node.previous._asdict(),
            "node": reading.node,
            "time_s": time_s,
            "counter": reading.counter,
            "layout": node.layout,
            "raw": json.dumps(reading.values, separators=(",", ":")),
            "rssi_dbm": reading.rssi_dbm,
            "snr_db": reading.snr_db,
            "interval_ms": interval_ms,
            "peak_age_ms": peak_age_ms,
            "predicted_peak_age_s": predicted_s,
        }
        node.last_reading = insert(self._db, "readings", row)

    def _store_report(self, node: _Node, report: Report, time_s: float) -> None:
        row = report.model_dump(exclude=set(Event.model_fields))
        row.update(time_s=time_s, delivered=node.delivered, era=era_of(row, node.report))
        row.update(measure_drain(self._db, row, node.idle_current_a)._asdict())
        node.last_report = insert(self._db, "reports", row)
        self.predictions.set_demand(report.node, row)
        if node.report:
            for kind, message in _news(node.report, report):
                write_note(self._db, Note(time_s, kind, report.node, message))
        node.report, node.layout = row, report.layout


def _news(before: dict[str, Any], report: Report) -> list[tuple[str, str]]:
    news = []
    if report.cold_starts != before["cold_starts"]:
        news.append(("reset", f"Restarted ({reset_cause_text(report.reset_cause)})"))
    if report.faults > before["faults"]:
        news.append(("fault", f"Recovered from a fault (code {report.last_fault})"))
    if report.revision and report.revision != before["revision"]:
        news.append(("confirmed", "Confirmed its new settings"))
    return news
