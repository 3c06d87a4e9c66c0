"""Tells a gateway whose channel is full how many nodes to expect, so that it makes room."""

import math
from typing import Any

from torpor.collector.parts import Part
from torpor.store.database import Database
from torpor.store.events import Event, Schedule, Status

_SEND_AGAIN_S = 3600.0  # the command has no answer
_WORKING_NODES = """
SELECT count(*) FROM nodes LEFT JOIN overrides ON node = address
WHERE in_fleet AND retired IS NOT TRUE AND coalesce(gateway, home_gateway) = ?
"""


class Headcount(Part):
    def __init__(self, db: Database, gateway: int = 1) -> None:
        self._db, self._gateway = db, gateway
        self._nodes: int | None = None
        self._full_boot: str | None = None  # of a gateway whose newest schedule fills the channel
        self._sent: tuple[str, int] | None = None
        self._sent_s = -math.inf

    def see(self, line: Status | Event, time_s: float) -> None:
        if isinstance(line, Schedule):
            is_full = line.x > 1 and line.policy == "wake-aware"  # no other policy makes room
            self._full_boot = line.boot if is_full else None

    def command(self, steady_s: float) -> dict[str, Any] | None:
        if self._full_boot is None or self._nodes is None:
            return None
        news = self._full_boot, self._nodes
        if news == self._sent and steady_s < self._sent_s + _SEND_AGAIN_S:
            return None
        self._sent, self._sent_s = news, steady_s
        return {"command": "expect", "nodes": self._nodes}

    def save(self) -> None:
        if self._full_boot:
            self._nodes = self._db.execute(_WORKING_NODES, (self._gateway,)).fetchone()[0]
