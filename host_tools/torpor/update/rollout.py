"""Sees parcels through the gateways, so that a bad update costs one node at most. No I/O.

Nodes that run the same code are of one kind. Until one of a kind runs the new program, only one
node in the whole fleet is offered it at a time. Once that node may have all of it, nobody takes
its turn: it reports the new program or the old one, or its silence ends the update.
"""

import base64
import json
import math
from collections.abc import Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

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
    flash_map.REJECTED_INSTALLER: "the new program could not install updates; the old one is back",
    update_format.LOW_BATTERY: "its battery is too low; it goes on when that has recovered",
    update_format.READINGS_FIRST: "it has late readings to send first",
    update_format.NOT_SIGNED: "what arrived was not signed for it with the key it was flashed with",
    update_format.OTHER_BASE: "the patch was made for another program than it runs",
    update_format.BAD_PATCH: "the patch did not give the program that was signed",
    update_format.FLASH_FAILED: "its flash did not take what was written",
    update_format.INTERRUPTED: "it restarted each time that it began to install",
}
SILENT = "it has not been heard since it got the whole update"
_GONE_BACK = "the new program failed later on, and the old one is back"
_OVERTAKEN = "it has got another program since; run the update again"

LEAST_PATIENCE_S = 2 * 3600.0
SIGNS_OF_LIFE = ("reading", "details", "fetch")

_DETAILS = ("program", "update_generation", "update_state", "update_error")
_LINE_BYTES = FRAGMENT_BYTES // 2  # as much as fits one serial line
_RENEW_S = OFFER_MS / 1000 / 3
_TURN_S = 4 * 3600  # a node that fetches nothing for this long makes room for one that waits
_LONGEST_GAP_S = 600  # between two questions for a command, while the host is listening


class Step(NamedTuple):
    """One parcel of a transfer."""

    generation: int
    start: int
    end: int


@dataclass(slots=True)
class Transfer:
    address: int
    base: int  # the generation that the node runs
    generation: int
    parcel: bytes  # or several, one after another
    place: int = 0  # in the order in which nodes get their turn
    progress: str = WAITING
    sent_bytes: int = 0
    reason: str = ""
    steps: str = ""  # in JSON, the generation and size of each parcel but the last
    kind: str = ""
    patience_s: float = LEAST_PATIENCE_S  # for a node that is silent once it has a whole parcel

    @property
    def percent(self) -> int:
        return 100 * self.sent_bytes // len(self.parcel) if self.parcel else 100

    @property
    def step(self) -> Step:
        """The one that the node is at."""
        start = 0
        for generation, size in json.loads(self.steps) if self.steps else ():
            if generation > self.base:
                return Step(generation, start, start + size)
            start += size
        return Step(self.generation, start, len(self.parcel))

    @property
    def may_have_arrived(self) -> bool:
        """The gateway holds a fragment ahead, and its word of the last one may be lost."""
        is_fetching = self.progress in (FETCHING, ON_TRIAL)
        return is_fetching and self.sent_bytes + FRAGMENT_BYTES >= self.step.end

    @property
    def is_undecided(self) -> bool:
        """The node may be switching to the new program, which has yet to show that it is sound."""
        return self.may_have_arrived and self.step.generation == self.generation


@dataclass(slots=True)
class _Offer:
    """What a gateway is thought to hold. The places count from the start of the step."""

    gateway: Hashable
    generation: int
    renew_at_s: float
    send_from: int
    send_to: int


class Rollout:
    """A `gateway` is whatever tells one from another."""

    def __init__(self, transfers: Iterable[Transfer] = ()) -> None:
        self.transfers = {each.address: each for each in transfers}
        self._asked_s: dict[Hashable, float] = {}  # by gateway; the rest by address
        self._offers: dict[int, _Offer] = {}
        self._gateways: dict[int, Hashable] = {}  # that heard it last
        self._heard_s: dict[int, float] = {}
        self._moved_s: dict[int, float] = {}  # when it got its turn, or last fetched
        self._rested_s: dict[int, float] = {}  # when it last lost its turn

    def gateway_restarted(self, gateway: Hashable = None) -> None:
        self._offers = {key: each for key, each in self._offers.items() if each.gateway != gateway}

    def take(self, event: Mapping[str, Any], now_s: float, gateway: Hashable = None) -> None:
        """One of a gateway's SIGNS_OF_LIFE."""
        address = event["node"]
        self._heard_s[address], self._gateways[address] = now_s, gateway
        if address in self._offers and self._offers[address].gateway != gateway:
            del self._offers[address]  # it lapses there
        transfer = self.transfers.get(address)
        if transfer and event["event"] == "details":
            self._take_details(transfer, event)
        elif transfer and event["event"] == "fetch" and transfer.progress in _BEFORE_TRIAL:
            self._take_fetch(transfer, event, now_s)

    def _take_fetch(self, transfer: Transfer, fetch: Mapping[str, Any], now_s: float) -> None:
        generation, start, end = transfer.step
        if fetch["generation"] == generation and transfer.progress != WAITING:
            transfer.progress, transfer.sent_bytes = FETCHING, min(start + fetch["offset"], end)
            self._moved_s[transfer.address] = now_s
            if offer := self._offers.get(transfer.address):
                offer.send_from = fetch["held_to"]
                offer.send_to = min(fetch["offset"] + FRAGMENT_BYTES, end - start)

    def _take_details(self, transfer: Transfer, details: Mapping[str, Any]) -> None:
        """A node that had the whole parcel may still switch after a cancel, and that counts."""
        program, generation, state, error = (details.get(key, 0) for key in _DETAILS)
        step, is_on_trial = transfer.step, state == update_format.ON_TRIAL
        reason = REASONS.get(error, f"error {error}") if error else ""
        if program == transfer.generation:
            transfer.progress = ON_TRIAL if is_on_trial else UPDATED
            transfer.sent_bytes, transfer.reason = len(transfer.parcel), ""
        elif transfer.progress == UPDATED:
            if 0 < program < transfer.generation:
                self._fail(transfer, reason or _GONE_BACK, stops_all=True)
        elif transfer.progress not in UNDER_WAY:
            if transfer.reason == SILENT:
                transfer.reason = reason or "it was silent for a while, and runs another program"
        elif program == step.generation:
            transfer.progress, transfer.sent_bytes, transfer.reason = FETCHING, step.end, ""
            transfer.base = transfer.base if is_on_trial else program
        elif program > transfer.base or not program:
            self._fail(transfer, _OVERTAKEN)
        elif generation == step.generation and state == update_format.FAILED:
            self._fail(transfer, reason)
        elif generation == step.generation:
            transfer.reason = reason

    def _fail(self, transfer: Transfer, reason: str, stops_all: bool = False) -> None:
        transfer.progress, transfer.reason = FAILED, reason
        if stops_all or (transfer.generation, transfer.kind) not in self._proven():
            for each in self.transfers.values():
                is_alike = each.generation == transfer.generation or each.kind == transfer.kind
                if is_alike and each.progress in _BEFORE_TRIAL:
                    each.progress, each.reason = CANCELLED, "a node that went before it has failed"

    def _proven(self) -> set[tuple[int, str]]:
        updated = (each for each in self.transfers.values() if each.progress == UPDATED)
        return {(each.generation, each.kind) for each in updated}

    def next_command(self, now_s: float, gateway: Hashable = None) -> dict[str, Any] | None:
        """The next line for this gateway, if any. Ask only while it is being heard."""
        was_listening = now_s - self._asked_s.get(gateway, -math.inf) < _LONGEST_GAP_S
        self._asked_s[gateway] = now_s
        if not was_listening:
            self._heard_s.clear()
        self._look_at_the_time(now_s, gateway)
        offers = {key: each for key, each in self._offers.items() if each.gateway == gateway}
        for address, offer in offers.items():
            transfer = self.transfers.get(address)
            if (
                not transfer
                or transfer.progress not in (OFFERED, FETCHING, ON_TRIAL)
                or transfer.step.generation != offer.generation
            ):
                del self._offers[address]
                return {"command": "update", "node": address, "size": 0}
        for address, offer in offers.items():
            if offer.send_from < offer.send_to or now_s >= offer.renew_at_s:
                return self._line(self.transfers[address], offer, now_s)
        return self._offer_one(now_s, gateway) if len(offers) < MOST_OFFERS else None

    def _look_at_the_time(self, now_s: float, gateway: Hashable) -> None:
        under_way = [each for each in self.transfers.values() if each.progress in UNDER_WAY]
        others_wait = any(each.progress == WAITING for each in under_way)
        unfinished = {each.generation for each in under_way if each.progress in _BEFORE_TRIAL}
        for each in self.transfers.values() if under_way else ():
            address = each.address
            has_gone_before = each.progress == UPDATED and each.generation in unfinished
            if each.may_have_arrived or has_gone_before:
                silent_s = now_s - self._heard_s.setdefault(address, now_s)
                if silent_s > each.patience_s and self._gateways.get(address, gateway) == gateway:
                    self._fail(each, SILENT, stops_all=True)
            elif (
                others_wait
                and each.progress in (OFFERED, FETCHING)
                and now_s > self._moved_s.setdefault(address, now_s) + _TURN_S
            ):
                each.progress, self._rested_s[address] = WAITING, now_s

    def _offer_one(self, now_s: float, gateway: Hashable) -> dict[str, Any] | None:
        transfer = next(
            (
                each
                for each in self._may_be_offered()
                if each.address not in self._offers
                and self._gateways.get(each.address, gateway) == gateway
            ),
            None,
        )
        if transfer is None:
            return None
        if transfer.progress == WAITING:
            transfer.progress, self._moved_s[transfer.address] = OFFERED, now_s
        generation, start, end = transfer.step
        at = max(transfer.sent_bytes - start, 0)
        offer = _Offer(gateway, generation, 0, at, min(at + FRAGMENT_BYTES, end - start))
        self._offers[transfer.address] = offer
        return self._line(transfer, offer, now_s)

    def _may_be_offered(self) -> Iterator[Transfer]:
        """In the order of their turns, those that have begun first."""

        def turn(transfer: Transfer) -> tuple[bool, float, int]:
            rested_s = self._rested_s.get(transfer.address, -math.inf)
            return transfer.progress == WAITING, rested_s, transfer.place

        under_way = (each for each in self.transfers.values() if each.progress in UNDER_WAY)
        proven, being_tried = self._proven(), False
        for each in sorted(under_way, key=turn):
            is_proven = (each.generation, each.kind) in proven
            if is_proven or each.progress != WAITING or not being_tried:
                yield each
            being_tried |= not is_proven

    def _line(self, transfer: Transfer, offer: _Offer, now_s: float) -> dict[str, Any]:
        generation, start, end = transfer.step
        offset = min(offer.send_from, end - start)
        data = transfer.parcel[start + offset : start + min(offset + _LINE_BYTES, offer.send_to)]
        offer.send_from, offer.renew_at_s = offset + len(data), now_s + _RENEW_S
        return {
            "command": "update",
            "node": transfer.address,
            "generation": generation,
            "size": end - start,
            "offset": offset,
            "data": base64.b64encode(data).decode(),
        }
