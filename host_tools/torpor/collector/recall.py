"""Fetches the events that a gateway has kept, and tells it which it may forget."""

import math
from typing import Any

from torpor.collector.backlog import REPLAY_WAIT_S
from torpor.collector.parts import Part
from torpor.store.database import Database
from torpor.store.events import Event, Kept, Status
from torpor.store.recalls import Standing, standing_of

_CONFIRM_PAUSE_S = 60.0
_AFTER_DAMAGE_S = 1.0  # lines that were already on their way go on arriving for a moment


class Recaller(Part):
    """It confirms only what it has read back from the database, and so what is on the disk."""

    def __init__(self, db: Database, gateway: int) -> None:
        self._db, self._gateway = db, gateway
        self._standing: Standing | None = None
        self._store: str | None = None  # as the gateway names it now
        self._due = 0  # the number that the next recalled line must settle
        self._has_progressed = self._is_damaged = False
        self._asked: tuple[str, int] | None = None
        self._asked_s = self._progress_s = self._confirmed_s = -math.inf
        self._confirmed = 0

    @property
    def is_done(self) -> bool:
        return self._standing is None or self._standing.stored == self._standing.wanted_to

    def see(self, line: Status | Event, time_s: float) -> None:
        self._store = line.store
        if isinstance(line, Status):
            self._confirmed = line.stored

    def see_kept(self, kept: Kept) -> None:
        if kept.missing_from <= self._due <= kept.number:
            self._due, self._has_progressed, self._is_damaged = kept.number + 1, True, False
        elif kept.number > self._due:
            self._is_damaged = True

    def command(self, steady_s: float) -> dict[str, Any] | None:
        if self._standing is None or self._standing.store != self._store:
            return None
        store, stored, wanted_to = self._standing
        if self._has_progressed:
            self._has_progressed, self._progress_s = False, steady_s
        if self._due < wanted_to and (
            self._asked != (store, wanted_to)
            or steady_s >= self._progress_s + REPLAY_WAIT_S
            or (self._is_damaged and steady_s >= self._asked_s + _AFTER_DAMAGE_S)
        ):
            self._asked, self._is_damaged = (store, wanted_to), False
            self._asked_s = self._progress_s = steady_s
            return {"command": "recall", "store": store, "from": self._due, "to": wanted_to}
        if stored > self._confirmed and steady_s >= self._confirmed_s + _CONFIRM_PAUSE_S:
            self._confirmed, self._confirmed_s = stored, steady_s
            return {"command": "stored", "store": store, "to": stored}
        return None

    def save(self) -> None:
        self._standing = standing_of(self._db, self._gateway)
        self._due = self._standing.stored if self._standing else 0
