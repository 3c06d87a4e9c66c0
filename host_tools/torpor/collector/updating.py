"""Carries the transfers of `torpor update` to the gateways, and stores how they go."""

import copy
import math
from collections.abc import Hashable
from typing import Any

from torpor.collector.parts import Part
from torpor.store.database import Database, transaction
from torpor.store.events import Event, Status
from torpor.store.journal import Note, write_note
from torpor.store.transfers import read_transfers, save_progress
from torpor.update.rollout import CANCELLED, FAILED, SIGNS_OF_LIFE, UPDATED, Rollout, Transfer

_FETCH_KEYS = {"node", "generation", "offset", "held_to"}
_ENDS = {UPDATED: "Runs its new program", FAILED: "Update failed", CANCELLED: "Update cancelled"}
_GATEWAY_QUIET_S = 300  # it gives its status every minute

Standing = tuple[str, int, int, str]


def _standing(transfer: Transfer) -> Standing:
    return transfer.progress, transfer.base, transfer.sent_bytes, transfer.reason


class _StoredRollout:
    """One for the fleet, since one node goes first in all of it."""

    def __init__(self, db: Database) -> None:
        self._db = db
        self.rollout = Rollout()
        self.time_s = 0.0  # of the last line
        self._saved: dict[int, Standing] = {}
        self._data_version: int | None = None
        self.save()

    def save(self) -> None:
        db, transfers = self._db, self.rollout.transfers
        if moved := [
            each for each in transfers.values() if _standing(each) != self._saved[each.address]
        ]:
            with transaction(db):
                for each in moved:
                    if save_progress(db, each) and each.progress in _ENDS:
                        text = ": ".join(filter(None, (_ENDS[each.progress], each.reason)))
                        write_note(db, Note(self.time_s, "update", each.address, text))
        # It changes when another connection has written.
        data_version = db.execute("PRAGMA data_version").fetchone()[0]
        if data_version != self._data_version:
            self._data_version = data_version
            self.rollout.transfers = transfers = read_transfers(db)
        self._saved = {address: _standing(each) for address, each in transfers.items()}


class UpdateSender(Part):
    """For one gateway. `at` gives those for others."""

    def __init__(self, db: Database) -> None:
        self._stored = _StoredRollout(db)
        self._gateway: Hashable = None
        self._boot = ""
        self._has_spoken = False  # since it was last asked for a command
        self._steady_s, self._spoke_s = 0.0, -math.inf

    def at(self, gateway: Hashable) -> "UpdateSender":
        other = copy.copy(self)
        other._gateway = gateway
        return other

    def see(self, line: Status | Event, time_s: float) -> None:
        rollout = self._stored.rollout
        self._stored.time_s, self._has_spoken = time_s, True
        if line.boot != self._boot:
            self._boot = line.boot
            rollout.gateway_restarted(self._gateway)
        if line.event in SIGNS_OF_LIFE:
            numbers = {key: value for key, value in line if type(value) is int and value >= 0}
            if numbers.keys() >= (_FETCH_KEYS if line.event == "fetch" else {"node"}):
                rollout.take(numbers | {"event": line.event}, self._steady_s, self._gateway)

    def command(self, steady_s: float) -> dict[str, Any] | None:
        """None while the gateway is silent, so that no node is blamed for that."""
        self._steady_s = steady_s
        if self._has_spoken:
            self._has_spoken, self._spoke_s = False, steady_s
        if steady_s > self._spoke_s + _GATEWAY_QUIET_S:
            return None
        return self._stored.rollout.next_command(steady_s, self._gateway)

    def save(self) -> None:
        self._stored.save()
