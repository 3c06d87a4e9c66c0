"""Sends the journal's alarms and their ends to each target, in order and once.

The database keeps how far each target has come. Each has a thread of its own, so that a dead one
holds up neither the others nor the collector.
"""

import logging
import sqlite3
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from torpor.collector.notify_targets import Target
from torpor.monitor.alarm_log import ENDED, RAISED, logged_alarms
from torpor.monitor.wording import clock_text
from torpor.store.database import (
    NODE_NAME,
    Database,
    get_meta,
    last_id,
    open_database,
    set_meta,
    transaction,
)
from torpor.store.journal import notes_after
from torpor.store.node_news import ONE_WAY

log = logging.getLogger("torpor")

_POLL_PAUSE_S = 0.25
_LONGEST_RETRY_PAUSE_S = 60.0
_FAREWELL_WAIT_S = 10.0  # with nothing sent, before the rest is left for the next run
_SENT_NOTES = (RAISED, ENDED, "link")


class Notifier:
    def __init__(self, path: Path, targets: Sequence[Target]) -> None:
        self._path = path
        self._stop = threading.Event()
        self._senders = [_Sender(target, self._stop) for target in targets]

    @property
    def fault(self) -> str | None:
        return "; ".join(sender.fault for sender in self._senders if sender.fault) or None

    @contextmanager
    def running(self) -> Iterator[None]:
        threads = {}
        for sender in self._senders:
            with open_database(self._path) as db:
                sender.resume(db)
            threads[sender] = threading.Thread(target=sender.run, args=(self._path,), daemon=True)
            threads[sender].start()
        try:
            yield
        finally:
            self._stop.set()
            stopped_s = time.monotonic()
            for sender, thread in threads.items():
                while thread.is_alive():
                    if time.monotonic() > max(stopped_s, sender.sent_s) + _FAREWELL_WAIT_S:
                        break
                    thread.join(_POLL_PAUSE_S)


class _Sender:
    def __init__(self, target: Target, stop: threading.Event) -> None:
        self._target, self._stop = target, stop
        self._unsaved = False
        self.fault: str | None = None
        self.sent_s = 0.0

    def resume(self, db: Database) -> None:
        """A new target gets the alarms that are in force, and none that are over."""
        network = get_meta(db, "network")
        self._network = network["name"] + " (simulated)" * network["virtual"]
        self._key = f"notified_{self._target.key(network['id'])}"
        with transaction(db):
            self._state: dict[str, Any] = get_meta(db, self._key) or {
                "version": 1,
                "after": last_id(db, "journal"),
                "waiting": _standing(db),
            }
            set_meta(db, self._key, self._state)

    def run(self, path: Path) -> None:
        pause_s = _POLL_PAUSE_S
        with open_database(path) as db:
            while True:
                is_last = self._stop.is_set()
                # A full or locked database: the collector says so, and we try again.
                with suppress(sqlite3.OperationalError):
                    self._send_all(db)
                if is_last:
                    return
                pause_s = min(2 * pause_s, _LONGEST_RETRY_PAUSE_S) if self.fault else _POLL_PAUSE_S
                self._stop.wait(pause_s)

    def _send_all(self, db: Database) -> None:
        self._save(db)
        waiting = self._state["waiting"]
        while waiting:
            if not self._send(waiting[0]):
                return
            del waiting[0]
            self._unsaved = True
            self._save(db)
        for note in notes_after(db, self._state["after"]):
            if note["kind"] in _SENT_NOTES:
                if not self._send(note):
                    return
                self._unsaved = True
            self._state["after"] = note["id"]
            self._save(db)

    def _save(self, db: Database) -> None:
        if self._unsaved:
            set_meta(db, self._key, self._state)
            self._unsaved = False

    def _send(self, note: dict[str, Any]) -> bool:
        raised = note["kind"] == RAISED or note["message"] == ONE_WAY
        title = f"{'Alarm' if raised else 'Alarm over'}: {note['node'] or self._network}"
        about = f"{note['node']}: " if note["node"] else ""
        body = f"{about}{note['message']}\n{self._network}, {clock_text(note['time_s'])}"
        fault = self._target.send(title, body, "warning" if raised else "success")
        fault = fault and f"{self._target.name}: {fault}"
        if fault and fault != self.fault:
            log.warning("Cannot notify %s; trying again", fault)
        elif self.fault and not fault:
            log.info("Notifications reach %s again", self._target.name)
        self.fault = fault
        if not fault:
            self.sent_s = time.monotonic()
        return not fault


def _standing(db: Database) -> list[dict[str, Any]]:
    """Version 0.1.0 kept no time with them."""
    names = dict(db.execute(f"SELECT address, {NODE_NAME} FROM nodes").fetchall())
    return [
        {
            "kind": RAISED,
            "node": names.get(alarm["address"]),
            "message": alarm["message"],
            "time_s": alarm.get("time_s", time.time()),
        }
        for alarm in logged_alarms(db)
    ]
