"""The collector's loop: the links, their sessions and the database, and the alarms that follow."""

import logging
import sqlite3
import time
from collections.abc import Callable
from typing import Any, NamedTuple

from torpor.collector.doubts import Doubts
from torpor.collector.headcount import Headcount
from torpor.collector.link import Link
from torpor.collector.parts import Part
from torpor.collector.recall import Recaller
from torpor.collector.session import Resume, Session
from torpor.collector.station import Station
from torpor.collector.switching import Switcher
from torpor.collector.timekeeping import Moment
from torpor.collector.timeline import PATIENCE_S, History, Setting, Timeline
from torpor.collector.updating import UpdateSender
from torpor.errors import TorporError
from torpor.monitor.alarm_log import AlarmLog
from torpor.monitor.snapshot import HEARTBEAT_PAUSE_S
from torpor.store.corrections import newest_ids
from torpor.store.database import Database, current_boot, error_kind, get_meta, last_id
from torpor.store.events import Kept
from torpor.store.gateways import gateway_with
from torpor.store.journal import Note, notes_after
from torpor.store.recorder import Connection, Dated, Record, Recorder

log = logging.getLogger("torpor")

_MOST_UNSAVED = 100_000  # records held while the disk is full; then the backlog has to serve
_SAVE_PAUSE_S = 0.25
_RETRY_PAUSE_S = 1.0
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


class _Gateway(NamedTuple):
    recaller: Recaller
    parts: list[Part]  # the first has the first say


class Collector:
    """It keeps the time of its first link, which may be virtual.

    That link may have a `save_pause_s`, if its time runs much faster than the disk.
    """

    def __init__(self, db: Database, link: Link, network: str) -> None:
        self._db = db
        self._link = link
        self._network = network
        self._timeline = Timeline(_history(db), newest_ids(db), link.now())
        self._stations: list[Station] = []
        self._serving: dict[int, Station] = {}  # by gateway
        self._gateways: dict[int, _Gateway] = {}
        self._connections: list[Connection] = []
        self._recorder = Recorder(db)
        self._doubts = Doubts(db)
        self._overrides = self._doubts.sure_overrides(())
        self._updates = UpdateSender(db)
        self._unsaved: list[Record] = []
        self._alarm_log = AlarmLog(db)
        self._logged_note = last_id(db, "journal")
        self._running = True
        self._storage_fault: str | None = None
        self._save_at_s = self._heartbeat_at_s = 0.0
        self.wait_for_input: Callable[[], None] = lambda: None  # for links whose `read` does not
        self.fleet_changed: Callable[[], bool] = lambda: False
        self.broker_fault: Callable[[], str | None] = lambda: None
        self.notify_fault: Callable[[], str | None] = lambda: None
        self._meet_gateways()
        self.add_link(link)

    def add_link(self, link: Link) -> None:
        def new_session(now: Moment) -> Session:
            return Session(self._identify, self._resume, self._timeline, now)

        self._stations.append(Station(link, new_session))

    def step(self) -> None:
        self.wait_for_input()
        for station in self._stations:
            data, news = station.read()
            if news:
                self._unsaved.append(Note(self._time_s(), "port", None, news))
            if len(self._unsaved) < _MOST_UNSAVED:
                self._listen_to(station, data)
            gateway = self._gateways.get(station.session.gateway or 0)
            station.send(self._overrides, gateway.parts if gateway else ())
        if self._stations[0].now.steady_s >= self._save_at_s:
            self.save()

    def save(self, last: bool = False) -> None:
        now_s = self._link.now().steady_s
        self._save_at_s = now_s + getattr(self._link, "save_pause_s", _SAVE_PAUSE_S)
        try:
            if self._unsaved or time.monotonic() >= self._heartbeat_at_s:
                self._write()
            if self.fleet_changed():
                self._recorder.reload()
                self._meet_gateways()
            for gateway in self._gateways.values():
                for part in gateway.parts:
                    part.save()
            self._overrides = self._doubts.sure_overrides(self._caught_up())
            if self._running:
                self._alarm_log.update(self._time_s(), force=last)
            self._log_notes()
        except sqlite3.OperationalError as error:
            if error_kind(error) not in _PASSING_FAULTS:
                raise
            if self._storage_fault is None:
                log.warning("Cannot write the database (%s); keeping events in memory", error)
            self._storage_fault = str(error)
            self._save_at_s = max(self._save_at_s, now_s + _RETRY_PAUSE_S)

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

    def _meet_gateways(self) -> None:
        db = self._db
        for (gateway,) in db.execute("SELECT id FROM gateways").fetchall():
            if gateway not in self._gateways:
                recaller = Recaller(db, gateway)
                parts = [Switcher(db, gateway), Headcount(db, gateway), self._updates.at(gateway)]
                self._gateways[gateway] = _Gateway(recaller, [recaller, *parts])

    def _identify(self, network: str) -> int:
        gateway = gateway_with(self._db, network) or int(network == self._network)
        if gateway not in self._gateways:
            raise TorporError(
                f"the gateway belongs to network {network}, and this fleet's keys to network "
                f"{self._network}; put the key file that it was flashed with beside the fleet "
                "file, or flash the gateway again from this fleet"
            )
        return gateway

    def _listen_to(self, station: Station, data: bytes) -> None:
        try:
            records = station.receive(data)
        except TorporError as error:
            if len(self._stations) == 1:
                raise
            station.ignore(str(error))  # the other gateways go on
            return
        for record in records:
            if not isinstance(record, Dated):
                self._unsaved.append(record)
            elif self._may_serve(station, record.gateway):
                self._unsaved.append(record)
                self._show(record)
            else:
                break

    def _may_serve(self, station: Station, gateway: int) -> bool:
        """A gateway is followed on one link at a time."""
        other = self._serving.setdefault(gateway, station)
        if other is not station and other.serves(gateway, station.now.steady_s):
            station.ignore(
                f"{other.link.name} leads to the same gateway, or to one with the same key; give "
                "each board a [[gateway]] of its own, and flash it as that"
            )
            return False
        self._serving[gateway] = station
        if station.ignored_for:
            station.start_afresh()
            return False
        return True

    def _show(self, dated: Dated) -> None:
        gateway = self._gateways[dated.gateway]
        if isinstance(dated.line, Kept):
            gateway.recaller.see_kept(dated.line)
            return
        for part in gateway.parts:
            part.see(dated.line, dated.time_s)

    def _caught_up(self) -> list[int]:
        return [
            gateway
            for gateway, station in self._serving.items()
            if station.session.is_caught_up and self._gateways[gateway].recaller.is_done
        ]

    def _resume(self, token: str) -> Resume | None:
        row = self._db.execute(
            "SELECT next_seq, uptime_ms, started_s, gateway FROM boots WHERE token = ?", (token,)
        ).fetchone()
        return Resume(*row) if row else None

    def _connection(self, gateway: int) -> Connection:
        is_alone = len(self._gateways) == len(self._stations) == 1
        station = self._stations[0] if is_alone else self._serving.get(gateway)
        if station is None or station.session.gateway not in (gateway, None):
            return Connection(gateway, None, False)
        return Connection(gateway, station.link.name, station.connected)

    def _write(self) -> None:
        heartbeat = {
            "running": self._running,
            "port": ", ".join(station.link.name for station in self._stations),
            "connected": all(station.connected for station in self._stations),
            "broker_fault": self.broker_fault(),
            "notify_fault": self.notify_fault(),
            "time_s": self._time_s(),
            "clock_ahead_s": self._timeline.offset_s,
            "real_time_s": time.time(),
        }
        meta: dict[str, Any] = {"collector": heartbeat}
        if history := self._timeline.encode():
            meta["clock"] = history
        connections = list(map(self._connection, self._gateways))
        changed = [each for each in connections if each not in self._connections]
        self._recorder.write([*self._unsaved, *changed], meta)
        self._unsaved.clear()
        self._connections = connections
        self._heartbeat_at_s = time.monotonic() + HEARTBEAT_PAUSE_S
        if self._storage_fault:
            self._storage_fault = None
            log.warning("The database can be written again")

    def _log_notes(self) -> None:
        for note in notes_after(self._db, self._logged_note):
            self._logged_note = note["id"]
            if note["kind"] not in _UNLOGGED_NOTES:
                log.info("%s", ": ".join(filter(None, (note["node"], note["message"]))))
