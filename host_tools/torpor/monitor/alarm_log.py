"""Writes each alarm and its end into the journal once, however often the collector restarts.

The alarms in force are saved in the same transaction as the notes. Notifications follow the notes.
"""

import math
from typing import Any

from torpor.monitor.snapshot import take_snapshot
from torpor.monitor.values import STATE_KEY, ValueWatch
from torpor.store.database import Database, get_meta, last_id, set_meta, transaction
from torpor.store.journal import Note, write_note

RAISED, ENDED = "alarm", "cleared"  # kinds of notes
_SURVEY_PAUSE_S = 10.0
_VIRTUAL_SURVEY_PAUSE_S = 60.0  # and a second for each node, as its time runs much faster than ours
_SETTLING_S = 60.0  # a collector that has just started has not heard its gateway or broker yet
_UNSAVED_READINGS = 500  # a snapshot judges these again
_UNLOGGED = ("collector", "notify", "value")

Alarm = dict[str, Any]


def logged_alarms(db: Database) -> list[Alarm]:
    """Those that the journal has raised and not ended."""
    alarms: list[Alarm] = get_meta(db, "alarms") or []
    return alarms


def _key(alarm: Alarm) -> tuple[Any, ...]:
    return alarm["kind"], alarm["address"], alarm.get("gateway"), alarm.get("field")


def _ending(alarm: Alarm) -> str:
    name = alarm.get("gateway")
    about = f" of {name}" if name and name != "gateway" else ""
    return f"The {alarm['kind']} alarm{about} is over"


class AlarmLog:
    def __init__(self, db: Database) -> None:
        self._db = db
        self._values: ValueWatch | None = None
        self._saved_after = 0
        self._surveyed_s, self._pause_s = -math.inf, _SURVEY_PAUSE_S
        self._seen_s: dict[tuple[Any, ...], float] = {}

    def update(self, now_s: float, force: bool = False) -> None:
        """Call it whenever events have been stored. With `force`, it looks at every node."""
        db = self._db
        force |= abs(now_s - self._surveyed_s) >= self._pause_s  # the clock may have been set back
        if self._values and not force and self._values.after == last_id(db, "readings"):
            return
        # Until its state has been written, what is in memory is not to be trusted.
        values, self._values = self._values or ValueWatch(db), None
        with transaction(db, write=False):
            before = logged_alarms(db)
            alarms = {_key(alarm): alarm for alarm in before}
            state = values.state()
            notes = self._judge_values(values, alarms, now_s)
            notes += self._survey(alarms, now_s) if force else []
        is_stale = values.after - self._saved_after >= _UNSAVED_READINGS and state["limits"]
        new_limits = values.state()["limits"] != state["limits"]
        if notes or is_stale or new_limits or list(alarms.values()) != before:
            with transaction(db):
                for note in notes:
                    write_note(db, note)
                set_meta(db, "alarms", list(alarms.values()))
                set_meta(db, STATE_KEY, values.state())
            self._saved_after = values.after
        self._values = values
        if force:
            self._surveyed_s = now_s

    def _judge_values(
        self, values: ValueWatch, alarms: dict[tuple[Any, ...], Alarm], now_s: float
    ) -> list[Note]:
        notes = []
        for time_s, breach, raised in values.advance(now_s):
            address, message = breach.address, breach.message
            alarm = {"kind": "value", "address": address, "field": breach.field}
            if raised:
                alarms[_key(alarm)] = alarm | {"message": message, "time_s": time_s}
                notes.append(Note(time_s, RAISED, address, message))
            elif alarms.pop(_key(alarm), None):
                notes.append(Note(time_s, ENDED, address, f"The value alarm is over: {message}"))
        return notes

    def _survey(self, alarms: dict[tuple[Any, ...], Alarm], now_s: float) -> list[Note]:
        """A one-way link has notes of its own, with the gateway's times."""
        snapshot = take_snapshot(self._db, now_s=now_s)
        if snapshot["network"]["virtual"]:
            self._pause_s = _VIRTUAL_SURVEY_PAUSE_S + len(snapshot["nodes"])
        found = {
            _key(alarm): alarm | {"time_s": now_s}
            for alarm in snapshot["alarms"]
            if alarm["kind"] not in _UNLOGGED
        }
        self._seen_s = {key: self._seen_s.get(key, now_s) for key in found}
        changes = []
        for key, alarm in found.items():
            settled = alarm["address"] is not None or now_s - self._seen_s[key] >= _SETTLING_S
            if key not in alarms and settled:
                alarms[key] = alarm
                changes.append((alarm, RAISED, alarm["message"]))
        for key, alarm in list(alarms.items()):
            if key not in found and alarm["kind"] not in _UNLOGGED:
                del alarms[key]
                changes.append((alarm, ENDED, _ending(alarm)))
        return [
            Note(now_s, kind, alarm["address"], message)
            for alarm, kind, message in changes
            if alarm["kind"] != "one-way"
        ]
