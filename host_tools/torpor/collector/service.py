"""The collector's loop: the link, the session and the database, and the alarms that follow."""

import logging
import sqlite3
import time
from collections.abc import Callable
from typing import Any

from torpor.collector.doubts import Doubts
from torpor.collector.headcount import Headcount
from torpor.collector.link import Link
from torpor.collector.parts import Part
from torpor.collector.session import Resume, Session
from torpor.collector.switching import Switcher
from torpor.collector.timeline import PATIENCE_S, History, Setting, Timeline
from torpor.collector.updating import UpdateSender
from torpor.errors import TorporError
from torpor.monitor.alarm_log import AlarmLog
from torpor.monitor.snapshot import HEARTBEAT_PAUSE_S
from torpor.store.corrections import newest_ids
from torpor.store.database import Database, current_boot, error_kind, get_meta, last_id
from torpor.store.journal import Note, notes_after
from torpor.store.recorder import Dated, Record, Recorder

log = logging.getLogger("torpor")

_MOST_UNSAVED = 100_000  # records held while the disk is full; then the backlog has to serve
_SAVE_PAUSE_S = 0.25
_RETRY_PAUSE_S = 1.0
_NO_ANSWER_S = 10.0
_PASSING_FAULTS = (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR, sqlite3.SQLITE_BUSY)
_UNLOGGED_NOTES = ("join", "left out")


def _history(db: Database) -> History | None:
    if stored := get_meta(db, "clock"):
        return History.decode(stored)
    if (boot := current_boot(db)) is None:
        return None
    # Version 1 kept none. Its times stand, and the gateway's present boot goes on from them.
    end_s = boot["started_s"] + boot["uptime_ms"] / 1000
    after_ids = newest_ids(db) | {"boots": boot["id"] - 1}
    return History(after_ids, end_s, end_s, [Setting(0.0, PATIENCE_S, believed=True)])


class Collector:
    """Pauses between saves run on real time, even where the link's time is virtual."""

    def __init__(self, db: Database, link: Link, network: str) -> None:
        now = link.now()
        self._db = db
        self._link = link
        self._timeline = Timeline(_history(db), newest_ids(db), now)
        self._session = Session(network, self._resume, self._timeline, now)
        self._recorder = Recorder(db)
        self._doubts = Doubts(db)
        self._overrides = self._doubts.sure_overrides(False)
        self._parts: list[Part] = [Switcher(db), Headcount(db), UpdateSender(db)]
        self._unsaved: list[Record] = []
        self._alarm_log = AlarmLog(db)
        self._logged_note = last_id(db, "journal")
        self._connected = self._running = True
        self._answer_by_s: float | None = now.steady_s + _NO_ANSWER_S
        self._storage_fault: str | None = None
        self._save_at_s = self._heartbeat_at_s = 0.0
        self.fleet_changed: Callable[[], bool] = lambda: False
        self.broker_fault: Callable[[], str | None] = lambda: None
        self.notify_fault: Callable[[], str | None] = lambda: None

    def step(self) -> None:
        link = self._link
        data = link.read()
        now = link.now()
        if link.connected != self._connected:
            self._connected = link.connected
            self._session.reconnected(now)
            state = "is back" if link.connected else "has gone; waiting for it"
            self._unsaved.append(Note(self._time_s(), "port", None, f"{link.name} {state}"))
        if len(self._unsaved) < _MOST_UNSAVED:
            self._take(self._session.receive(data, now))
        overrides = self._overrides
        if link.connected and (command := self._session.command(overrides, self._parts, now)):
            link.write(command)
        if self._answer_by_s is not None and now.steady_s > self._answer_by_s:
            self._answer_by_s = None
            if self._session.heard_s is None:
                log.warning("No gateway answers on %s; is this board flashed as one?", link.name)
        if time.monotonic() >= self._save_at_s:
            self.save()

    def save(self, last: bool = False) -> None:
        real_s = time.monotonic()
        self._save_at_s = real_s + _SAVE_PAUSE_S
        try:
            if self._unsaved or real_s >= self._heartbeat_at_s:
                self._write()
            if self.fleet_changed():
                self._recorder.reload()
            self._overrides = self._doubts.sure_overrides(self._session.is_caught_up)
            for part in self._parts:
                part.save()
            if self._running:
                self._alarm_log.update(self._time_s(), force=last)
            self._log_notes()
        except sqlite3.OperationalError as error:
            if error_kind(error) not in _PASSING_FAULTS:
                raise
            if self._storage_fault is None:
                log.warning("Cannot write the database (%s); keeping events in memory", error)
            self._storage_fault = str(error)
            self._save_at_s = time.monotonic() + _RETRY_PAUSE_S

    def finish(self) -> None:
        self._heartbeat_at_s = 0.0
        self.save(last=True)
        self._running, self._heartbeat_at_s = False, 0.0
        self.save()
        if self._unsaved:
            raise TorporError(
                f"{len(self._unsaved):,} events were not stored ({self._storage_fault}); make room "
                "and start again soon, while the gateway's backlog still has them"
            )

    def _time_s(self) -> float:
        return self._timeline.origin_s + self._link.now().steady_s

    def _take(self, records: list[Record]) -> None:
        self._unsaved += records
        for record in records:
            if isinstance(record, Dated):
                for part in self._parts:
                    part.see(record.line, record.time_s)

    def _resume(self, token: str) -> Resume | None:
        row = self._db.execute(
            "SELECT next_seq, uptime_ms, started_s FROM boots WHERE token = ?", (token,)
        ).fetchone()
        return Resume(*row) if row else None

    def _write(self) -> None:
        heartbeat = {
            "running": self._running,
            "port": self._link.name,
            "connected": self._connected,
            "broker_fault": self.broker_fault(),
            "notify_fault": self.notify_fault(),
            "time_s": self._time_s(),
            "clock_ahead_s": self._timeline.offset_s,
            "real_time_s": time.time(),
        }
        meta: dict[str, Any] = {"collector": heartbeat}
        if history := self._timeline.encode():
            meta["clock"] = history
        self._recorder.write(self._unsaved, meta)
        self._unsaved.clear()
        self._heartbeat_at_s = time.monotonic() + HEARTBEAT_PAUSE_S
        if self._storage_fault:
            self._storage_fault = None
            log.warning("The database can be written again")

    def _log_notes(self) -> None:
        for note in notes_after(self._db, self._logged_note):
            self._logged_note = note["id"]
            if note["kind"] not in _UNLOGGED_NOTES:
                log.info("%s", ": ".join(filter(None, (note["node"], note["message"]))))
