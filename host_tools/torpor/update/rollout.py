"""Sees parcels through the gateway: one node first, then the rest. No I/O."""

import base64
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from torpor_core.wire import update_format
from torpor_gateway.members.courier import FRAGMENT_BYTES, MOST_OFFERS, OFFER_MS
from torpor_node.boot import flash_map

# A transfer's progress.
WAITING = "waiting"  # for the node that goes first, or for room in the gateway
OFFERED = "offered"
FETCHING = "fetching"
ON_TRIAL = "on trial"
UPDATED = "updated"
FAILED = "failed"
CANCELLED = "cancelled"
_BEFORE_TRIAL = (WAITING, OFFERED, FETCHING)
UNDER_WAY = (*_BEFORE_TRIAL, ON_TRIAL)

REASONS = {
    flash_map.REJECTED_DAMAGED: "the new program was damaged in flash, and the old one is back",
    flash_map.REJECTED_CRASHED: "the new program crashed, and the old one is back",
    flash_map.REJECTED_HUNG: "the new program hung, and the old one is back",
    flash_map.REJECTED_UNANSWERED: "the new program got no answer, and the old one is back",
    update_format.LOW_BATTERY: "its battery is too low; it goes on when that has recovered",
    update_format.NOT_SIGNED: "what arrived was not signed for it with the key it was flashed with",
    update_format.OTHER_BASE: "the patch was made for another program than it runs",
    update_format.BAD_PATCH: "the patch did not give the program that was signed",
    update_format.FLASH_FAILED: "its flash did not take what was written",
    update_format.INTERRUPTED: "it restarted each time that it began to install",
}

_DETAILS = ("program", "update_generation", "update_state", "update_error")
_LINE_BYTES = FRAGMENT_BYTES // 2  # as much as fits one serial line
_RENEW_S = OFFER_MS / 1000 / 3
_TURN_S = 4 * 3600  # a node that fetches nothing for this long makes room for one that waits


@dataclass(slots=True)
class Transfer:
    address: int
    base: int  # the generation that the parcel is for
    generation: int
    parcel: bytes
    place: int = 0  # in the order in which nodes get their turn
    progress: str = WAITING
    sent_bytes: int = 0
    reason: str = ""

    @property
    def percent(self) -> int:
        return 100 * self.sent_bytes // len(self.parcel) if self.parcel else 100


@dataclass(slots=True)
class _Offer:
    """What the gateway is thought to hold."""

    generation: int
    moved_s: float
    renew_at_s: float
    send_from: int
    send_to: int


class Rollout:
    def __init__(self, transfers: Iterable[Transfer] = ()) -> None:
        self.transfers = {each.address: each for each in transfers}
        self._offers: dict[int, _Offer] = {}
        self._rested_s: dict[int, float] = {}  # when a node last lost its turn

    def gateway_restarted(self) -> None:
        self._offers.clear()

    def take(self, event: Mapping[str, Any], now_s: float) -> None:
        """A gateway's `details` or `fetch` event."""
        transfer = self.transfers.get(event["node"])
        if not transfer or transfer.progress == UPDATED:
            return
        if event["event"] == "details":
            self._take_details(transfer, event)
        elif event["generation"] == transfer.generation and transfer.progress in _BEFORE_TRIAL:
            transfer.progress = FETCHING
            transfer.sent_bytes = min(event["offset"], len(transfer.parcel))
            if offer := self._offers.get(transfer.address):
                offer.moved_s, offer.send_from = now_s, event["held_to"]
                offer.send_to = min(event["offset"] + FRAGMENT_BYTES, len(transfer.parcel))

    def _take_details(self, transfer: Transfer, details: Mapping[str, Any]) -> None:
        """A node that had the whole parcel may still switch after a cancel, and that counts."""
        program, generation, state, error = (details.get(key, 0) for key in _DETAILS)
        reason = REASONS.get(error, f"error {error}") if error else ""
        progress = transfer.progress
        if program == transfer.generation:
            progress = ON_TRIAL if state == update_format.ON_TRIAL else UPDATED
            transfer.sent_bytes = len(transfer.parcel)
        elif progress not in UNDER_WAY:
            return
        elif program > transfer.base or not program:
            progress, reason = FAILED, "it has got another program since; run the update again"
        elif generation != transfer.generation:
            return
        elif state == update_format.FAILED:
            progress = FAILED
        transfer.progress, transfer.reason = progress, reason
        if progress == FAILED and transfer.generation not in self._proven():
            for each in self.transfers.values():
                if each.generation == transfer.generation and each.progress in _BEFORE_TRIAL:
                    each.progress, each.reason = CANCELLED, "the node that went first has failed"

    def _proven(self) -> set[int]:
        return {each.generation for each in self.transfers.values() if each.progress == UPDATED}

    def next_command(self, now_s: float) -> dict[str, Any] | None:
        """The next line for the gateway, if any."""
        if not self.transfers and not self._offers:
            return None
        unoffered = [
            each
            for each in self.transfers.values()
            if each.progress in UNDER_WAY and each.address not in self._offers
        ]
        for address, offer in self._offers.items():
            transfer = self.transfers.get(address)
            if (
                not transfer
                or transfer.progress not in UNDER_WAY
                or transfer.generation != offer.generation
            ):
                return self._withdraw(address)
            if unoffered and now_s > offer.moved_s + _TURN_S and transfer.progress != ON_TRIAL:
                transfer.progress, self._rested_s[address] = WAITING, now_s
                return self._withdraw(address)
        for address, offer in self._offers.items():
            if offer.send_from < offer.send_to or now_s >= offer.renew_at_s:
                return self._line(self.transfers[address], offer, now_s)
        return self._offer_one(unoffered, now_s) if len(self._offers) < MOST_OFFERS else None

    def _withdraw(self, address: int) -> dict[str, Any]:
        del self._offers[address]
        return {"command": "update", "node": address, "size": 0}

    def _offer_one(self, transfers: list[Transfer], now_s: float) -> dict[str, Any] | None:
        """Until one node runs a generation, only one at a time is offered it."""
        being_tried = {offer.generation for offer in self._offers.values()} - self._proven()
        transfer = min(
            (each for each in transfers if each.generation not in being_tried),
            key=lambda each: (
                each.progress == WAITING,
                self._rested_s.get(each.address, -math.inf),
                each.place,
            ),
            default=None,
        )
        if transfer is None:
            return None
        start = transfer.sent_bytes
        end = min(start + FRAGMENT_BYTES, len(transfer.parcel))
        offer = self._offers[transfer.address] = _Offer(transfer.generation, now_s, 0, start, end)
        if transfer.progress == WAITING:
            transfer.progress = OFFERED
        return self._line(transfer, offer, now_s)

    def _line(self, transfer: Transfer, offer: _Offer, now_s: float) -> dict[str, Any]:
        offset = min(offer.send_from, len(transfer.parcel))
        data = transfer.parcel[offset : min(offset + _LINE_BYTES, offer.send_to)]
        offer.send_from, offer.renew_at_s = offset + len(data), now_s + _RENEW_S
        return {
            "command": "update",
            "node": transfer.address,
            "generation": transfer.generation,
            "size": len(transfer.parcel),
            "offset": offset,
            "data": base64.b64encode(data).decode(),
        }
