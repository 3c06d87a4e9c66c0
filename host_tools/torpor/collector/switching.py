"""Carries `torpor set --policy --timer` to a gateway, also to one that has been replaced."""

import math
from typing import Any

from torpor.collector.parts import Part
from torpor.store.database import Database, set_meta
from torpor.store.events import Event, Network, Status
from torpor.store.phases import Mode, flashed_mode, ordered_mode

_SEND_AGAIN_S = 15.0  # the gateway may take 10 s to write its flash
_LAST_SEEN = """
SELECT policy, timer, token, store FROM gateways JOIN boots ON boots.id = boot WHERE gateways.id = ?
"""


class Switcher(Part):
    def __init__(self, db: Database, gateway: int = 1) -> None:
        self._db = db
        self._wanted = ordered_mode(db)
        self._flashed = flashed_mode(db)
        self._last_seen = db.execute(_LAST_SEEN, (gateway,)).fetchone()
        self._in_force: Mode | None = None  # until the gateway has told
        self._later: Mode | None = None
        self._sent: Mode | None = None
        self._sent_s = -math.inf

    def see(self, line: Status | Event, time_s: float) -> None:
        if isinstance(line, Status | Network):
            self._in_force = Mode(line.policy, line.timer) if line.policy else None
        if isinstance(line, Status) and self._last_seen:
            if self._was_switched_since(line):
                self._wanted = self._later = self._in_force
            self._last_seen = None

    def _was_switched_since(self, status: Status) -> bool:
        """Through another database, of which this one is a backup. A spare gateway differs too,
        but has the flashed mode."""
        policy, timer, boot, store = self._last_seen
        is_same_gateway = status.boot == boot or (status.store and status.store == store)
        return (
            self._wanted == (policy, timer)
            and self._in_force not in (None, self._wanted)
            and bool(is_same_gateway or self._in_force != self._flashed)
        )

    def command(self, steady_s: float) -> dict[str, Any] | None:
        wanted = self._wanted
        if wanted is None or self._in_force in (None, wanted) or self._last_seen:
            return None
        if wanted == self._sent and steady_s < self._sent_s + _SEND_AGAIN_S:
            return None
        self._sent, self._sent_s = wanted, steady_s
        return {"command": "network", **wanted._asdict()}

    def save(self) -> None:
        if self._later:
            set_meta(self._db, "switch", self._later)
        self._wanted, self._later = ordered_mode(self._db), None
