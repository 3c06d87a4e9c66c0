"""Writes the events that concern one node, and keeps each node's running figures."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

from torpor.schedule.ages import AgeSums
from torpor.store.completeness import count_fresh
from torpor.store.database import Database, insert, newest
from torpor.store.details import store_details
from torpor.store.drain import era_of, measure_drain
from torpor.store.events import (
    Details,
    Event,
    Join,
    LatePart,
    Link,
    NodeEvent,
    Queued,
    Reading,
    Report,
    Silent,
)
from torpor.store.held import name_session
from torpor.store.journal import Note, write_note, write_note_once
from torpor.store.late import (
    Arrival,
    known_reading,
    store_kept_reading,
    store_late_part,
    write_off_waiting,
)
from torpor.store.layouts import HELD
from torpor.store.node_news import ONE_WAY, POWER_LOSS_COSTS, board_born_s, is_power_lost, news_of
from torpor.store.overrides import follow_report
from torpor.store.predictions import Predictions
from torpor.store.recalls import is_recalling
from torpor.store.recent import RECENT_READINGS, add_interval, encode_sums, recent_sums, unevenness
from torpor.store.runs import Runs, Stream
from torpor.store.totals import Place
from torpor.store.values import is_battery_glitch, value_columns
from torpor.update.rollout import FETCHING, ON_TRIAL

# A node that joins reports in its first uplink, and is sent the schedule after its second.
_SETTLING_READINGS = 2
_UNHEARD_PEAKS = 10
_NO_ERA = -1  # of a report that came after a later one
_SAME_REPORT = """
SELECT 1 FROM reports
WHERE node = ?1 AND time_s BETWEEN ?2 - 600 AND ?2 + 600 AND age_s = ?3 AND remaining_mc = ?4
"""
_FIGURES = (
    "last_reading", "last_report", "delivered", "settling", "scheduled",
    "recent_count", "recent_peak_age_s", "recent_predicted_s",
    "last_partial", "last_details", "one_way", "gateway",
)  # fmt: skip
_SAVED = (*_FIGURES, "recent_sums", "fresh", "run")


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
    last_partial: int | None  # only while it is the node's newest reading
    last_details: int | None
    one_way: int
    gateway: int | None
    fresh: int
    runs: Runs
    sums: AgeSums
    idle_current_a: float
    previous: _Delivery | None
    report: dict[str, Any] | None
    heard_s: float  # live, by any gateway
    board_s: float = -math.inf
    link_s: float = -math.inf

    @property
    def run(self) -> str:
        return self.runs.encode()

    @property
    def recent_sums(self) -> str:
        return encode_sums(self.sums)


class NodeRecorder:
    def __init__(self, db: Database) -> None:
        self._db = db
        self._nodes: dict[int, _Node] = {}
        self._changed: set[int] = set()
        self.predictions = Predictions(db)
        phase = newest(db, "phases")
        self._phase_s = phase["time_s"] if phase else 0.0

    def store(self, event: NodeEvent, time_s: float, stream: Stream) -> None:
        address = event.node
        node = self._nodes.get(address) or self._load(address)
        self._changed.add(address)
        # After a stall, one gateway's events may come behind later ones of another.
        if node.gateway not in (None, stream.gateway) and time_s < node.heard_s:
            self.store_recalled(event, Arrival(stream.boot, time_s), stream.gateway)
            return
        if isinstance(event, Reading) and known_reading(
            self._db, address, event.session, event.counter
        ):
            return
        if isinstance(event, Join | Report | Details | Reading):
            node.heard_s = time_s
            node.runs.follow(event, time_s, stream)
            if node.gateway != stream.gateway:
                node.gateway, node.scheduled = stream.gateway, True
                self.predictions.set_gateway(address, stream.gateway)
        if isinstance(event, Reading):
            self._store_reading(node, event, time_s, stream)
        elif isinstance(event, LatePart):
            store_late_part(self._db, event, Arrival(stream.boot, time_s), is_recalling(self._db))
        elif isinstance(event, Report):
            self._store_report(node, event, time_s, stream.started_s)
        elif isinstance(event, Details):
            node.last_details = store_details(self._db, event, time_s)
        elif isinstance(event, Link) and node.gateway in (None, stream.gateway):
            self._store_link(node, event, time_s)
        elif isinstance(event, Join):
            node.settling = _SETTLING_READINGS
            write_note(self._db, Note(time_s, "join", address, "Joined"))
        elif isinstance(event, Silent) and node.gateway in (None, stream.gateway):
            node.scheduled = False
            self.predictions.set_scheduled(address, False)
            message = "Left out of the schedule until it is heard again"
            write_note(self._db, Note(time_s, "left out", address, message))
        elif isinstance(event, Queued):
            self._db.execute(
                "UPDATE overrides SET queued_boot = ? WHERE node = ? AND revision = ?",
                (stream.boot, address, event.revision),
            )

    def store_recalled(self, event: NodeEvent, arrival: Arrival, gateway: int) -> None:
        """An event from the past sets the node's state only where nothing later has."""
        db, address, time_s = self._db, event.node, arrival.time_s
        node = self._nodes.get(address) or self._load(address)
        self._changed.add(address)
        if isinstance(event, Reading):
            store_kept_reading(db, event, arrival)
        elif isinstance(event, LatePart):
            store_late_part(db, event, arrival, arrival.undated)
        elif isinstance(event, Report):
            name_session(db, address, event.session, event.layout)
        if arrival.undated:
            return
        if isinstance(event, Report):
            keys = address, time_s, event.age_s, event.remaining_mc
            if not db.execute(_SAME_REPORT, keys).fetchone():
                self._store_report(node, event, time_s, math.inf)
        elif isinstance(event, Details):
            later = "SELECT 1 FROM details WHERE id = ? AND time_s > ?"
            if not db.execute(later, (node.last_details, time_s)).fetchone():
                node.last_details = store_details(db, event, time_s)
        elif isinstance(event, Link) and node.gateway == gateway and time_s > node.link_s:
            self._store_link(node, event, time_s)
        elif isinstance(event, Join):
            write_note_once(db, Note(time_s, "join", address, "Joined"))

    def save(self) -> None:
        self._db.executemany(
            f"UPDATE nodes SET {' = ?, '.join(_SAVED)} = ? WHERE address = ?",
            (
                [*(getattr(self._nodes[address], key) for key in _SAVED), address]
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
        last = one("SELECT * FROM readings WHERE id = ?", row["last_reading"])
        node = self._nodes[address] = _Node(
            **{key: row[key] for key in _FIGURES},
            fresh=count_fresh(self._db, row),
            runs=Runs(self._db, row),
            sums=recent_sums(self._db, row),
            idle_current_a=row["idle_current_a"] or 0.0,
            previous=_Delivery._make(last[key] for key in _Delivery._fields) if last else None,
            report=dict(report) if report else None,
            heard_s=last["time_s"] if last else -math.inf,
        )
        return node

    def _store_link(self, node: _Node, link: Link, time_s: float) -> None:
        node.link_s = time_s
        if link.one_way != node.one_way:
            node.one_way = link.one_way
            message = ONE_WAY if link.one_way else "It hears the gateway again"
            write_note(self._db, Note(time_s, "link", link.node, message))

    def _store_reading(self, node: _Node, reading: Reading, time_s: float, stream: Stream) -> None:
        if not node.scheduled:
            node.scheduled = True
            self.predictions.set_scheduled(reading.node, True)
        delivery = _Delivery(
            stream.boot, reading.seq, reading.t_ms, reading.t_ms - reading.sample_ms
        )
        place = Place(reading.node, time_s, is_newest=True, board_s=node.board_s)
        layout = node.runs.layout_of(len(reading.values))
        row = {
            **delivery._asdict(),
            "node": reading.node,
            "time_s": time_s,
            "session": reading.session,
            "counter": reading.counter,
            **value_columns(self._db, place, layout, reading.values),
            "rssi_dbm": reading.rssi_dbm,
            "snr_db": reading.snr_db,
            "partial": reading.partial,
            "urgent": reading.urgent,
        }
        if reading.partial:  # the other sensors' data is no fresher for it
            node.last_partial = self._insert(node, row)
            return
        predicted_s = None if node.settling else self.predictions.peak_age_s(reading.node)
        row["predicted_peak_age_s"] = predicted_s

        # Ages are taken on the gateway's clock alone, and never across missing events.
        previous = node.previous
        if previous and previous.boot == stream.boot and previous.seq >= stream.unbroken_seq:
            interval_ms = reading.t_ms - previous.uptime_ms
            peak_age_ms = interval_ms + previous.delay_ms
            row.update(interval_ms=interval_ms, peak_age_ms=peak_age_ms)
            if not node.settling:
                add_interval(node.sums, interval_ms, peak_age_ms)
            if predicted_s:
                node.recent_count = count = min(node.recent_count + 1, RECENT_READINGS)
                node.recent_peak_age_s += (peak_age_ms / 1000 - node.recent_peak_age_s) / count
                node.recent_predicted_s += (predicted_s - node.recent_predicted_s) / count
        node.previous, node.settling = delivery, max(node.settling - 1, 0)
        node.delivered += 1
        node.last_reading, node.last_partial = self._insert(node, row), None

    def _insert(self, node: _Node, row: dict[str, Any]) -> int:
        reading = insert(self._db, "readings", row)
        node.fresh += 1
        if row["layout"] == HELD:
            node.runs.hold(reading)
        return reading

    def _store_report(self, node: _Node, report: Report, time_s: float, watched_s: float) -> None:
        """One clock has dated all events since `watched_s`."""
        db, row = self._db, report.model_dump(exclude={*Event.model_fields, "session"})
        row.update(time_s=time_s, delivered=node.delivered)
        if is_battery_glitch(report.battery_mv):
            row["battery_mv"] = 0
        if watched_s == math.inf and node.report and time_s < node.report["time_s"]:
            insert(db, "reports", row | {"era": _NO_ERA})
            return
        if node.report:
            row["era"] = era_of(row, node.report, self._phase_s)
            node.board_s = board_born_s(row, node.report, watched_s < node.report["time_s"])
        else:
            eras = db.execute("SELECT max(era) + 1 FROM reports WHERE node = ?", (report.node,))
            row["era"] = eras.fetchone()[0] or 0
        corrects = self.predictions.mode.policy != "paper"
        drain = measure_drain(db, row, node.idle_current_a, corrects, unevenness(node.sums))
        row.update(drain._asdict())
        node.last_report = insert(db, "reports", row)
        self.predictions.set_demand(report.node, row)
        for kind, message in news_of(row, node.report, self._is_updating(report.node)):
            write_note(db, Note(time_s, kind, report.node, message))
        if node.report and (is_power_lost(row, node.report) or node.board_s > -math.inf):
            self._note_power_loss(node, report.node, time_s)
        node.report = row
        follow_report(db, row)

    def _is_updating(self, node: int) -> bool:
        query = f"SELECT 1 FROM transfers WHERE node = ? AND progress IN {(FETCHING, ON_TRIAL)}"
        return bool(self._db.execute(query, (node,)).fetchone())

    def _note_power_loss(self, node: _Node, address: int, time_s: float) -> None:
        """It matters if the node was behind, or keeps readings and has long been unheard."""
        db = self._db
        keeps, heard_s = db.execute(
            "SELECT (SELECT json_extract(numbers, '$.history') FROM details WHERE id = ?), "
            "(SELECT time_s FROM readings WHERE id = ?)",
            (node.last_details, node.last_reading),
        ).fetchone()
        was_unheard = time_s - (heard_s or time_s) > _UNHEARD_PEAKS * node.recent_peak_age_s
        if write_off_waiting(db, address, time_s) or (keeps and was_unheard):
            write_note(db, Note(time_s, "gap", address, POWER_LOSS_COSTS))
