"""Compares what a node runs with what the fleet file says that it should."""

import hashlib
import json
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

from torpor.errors import TorporError
from torpor.fleet.keys import Keys
from torpor.fleet.link_limits import longest_frame_bytes
from torpor.fleet.model import Fleet, Gateway, Network, Node
from torpor.fleet.signing import public_key
from torpor.image.filesystem import node_program
from torpor.image.nvs import node_nvs_bytes
from torpor.image.settings import node_settings
from torpor.image.sources import SETTINGS_FILE, node_sources
from torpor.plan import plan_fleet
from torpor.update.archive import LARGEST_PARCEL_BYTES, Archive, Edition, reach_of
from torpor.update.channels import channel_of, former_gateways
from torpor.update.parcel import make_patch, seal_parcel
from torpor.update.rollout import LEAST_PATIENCE_S, Transfer
from torpor.update.stages import MOST_STAGES, stages_between
from torpor_core.radio.duty import NO_LIMIT_PPM, bucket_size_us, bytes_within
from torpor_core.wire.parts import LONGEST_PART_HEADER_BYTES
from torpor_core.wire.sizes import FEEDBACK_BYTES
from torpor_core.wire.update_format import DATA_AT
from torpor_gateway.members.courier import FRAGMENT_BYTES, LEAST_FRAGMENT_BYTES
from torpor_node.boot.flash_map import LARGEST_PROGRAM_BYTES

FRAMING_BYTES = FEEDBACK_BYTES + LONGEST_PART_HEADER_BYTES + DATA_AT  # around a fragment
RESERVED_GENERATIONS = MOST_STAGES + 1  # just below an update's own, for the programs on the way
_PATIENCE_WAITS = 40  # a trial that gets no answer lasts 32
_CABLE = "it needs the cable (torpor flash)"

Build = Callable[..., bytes]  # like `node_program`, but only a move needs `former`


@dataclass(frozen=True, slots=True)
class Leg:
    """One parcel, and what it makes."""

    generation: int
    parcel: bytes
    edition: Edition


@dataclass(frozen=True, slots=True)
class Change:
    """With neither legs nor refusal, the node is up to date."""

    node: Node
    address: int
    running: int  # the generation of its program; 0 if it cannot say
    legs: tuple[Leg, ...] = ()
    kind: str = ""  # the same for nodes that are to run the same code
    refusal: str = ""

    @property
    def parcel(self) -> bytes:
        return b"".join(leg.parcel for leg in self.legs)

    @property
    def edition(self) -> Edition | None:
        return self.legs[-1].edition if self.legs else None


def fragment_bytes(network: Network) -> int:
    """Of a parcel in one feedback. The gateway keeps a quarter of its airtime for other answers."""
    spare_us = bucket_size_us(round(network.duty_cycle * NO_LIMIT_PPM)) * 3 // 4
    spare_bytes = bytes_within(spare_us, (network.spreading_factor, network.bandwidth_hz))
    frame_bytes = min(longest_frame_bytes(network), spare_bytes)
    return min(frame_bytes - FRAMING_BYTES, FRAGMENT_BYTES)


def harm_of(before: Mapping[str, str], after: Mapping[str, str]) -> str:
    """Why a node cannot go from one reach to the other by radio; empty if it can."""
    for key, value in after.items():
        if before.get(key, value) != value:
            harm = "void its count of charge" if key == "battery" else "cut it off"
            return (
                f"its {key} would change from {before[key]} to {value}, which would {harm}; "
                f"for that {_CABLE}"
            )
    return ""


class _Refusal(TorporError):
    pass


def change_for(
    fleet: Fleet,
    node: Node,
    keys: Keys,
    archive: Archive,
    running: int,
    generation: int,
    build: Build = node_program,
) -> Change:
    """`generation` is for the new program, and above every earlier one."""
    address = keys.addresses[node.name]
    try:
        old = _running_edition(keys, archive, address, running)
        if harm := harm_of(old.reach, reach_of(node)):
            raise _Refusal(harm)
        if is_wanted(fleet, node, keys, old, running, build):
            return Change(node, address, running)
        editions = {running: old} | _way(fleet, node, keys, old, running, generation, build)
    except _Refusal as refusal:
        return Change(node, address, running, refusal=str(refusal))
    legs = tuple(
        _leg(keys, address, before.program, number, after)
        for (_, before), (number, after) in pairwise(editions.items())
    )
    return Change(node, address, running, legs, _kind_of(fleet, node, keys))


def is_wanted(
    fleet: Fleet,
    node: Node,
    keys: Keys,
    edition: Edition,
    generation: int,
    build: Build = node_program,
) -> bool:
    """Whether it is what the fleet file and this Torpor give the node."""
    try:
        former = _former(fleet, node, keys, edition)
    except _Refusal:
        return False
    return _with(build, former)(fleet, node, keys, generation) == edition.program


def _with(build: Build, former: tuple[Gateway, ...]) -> Build:
    return partial(build, former=former) if former else build


def _running_edition(keys: Keys, archive: Archive, address: int, running: int) -> Edition:
    if not running:
        raise _Refusal(f"its firmware cannot be updated by radio; {_CABLE}, once")
    if not keys.signing_key:
        raise _Refusal("this key file has no signing key; use the one that it was flashed with")
    old = archive.load(address, running)
    if old is None:
        raise _Refusal(
            "this computer has no copy of what it runs; bring the key file's .programs folder "
            f"from where it was flashed, or else {_CABLE}"
        )
    if public_key(keys.signing_key) not in old.program:
        raise _Refusal(
            "it was flashed with another signing key than this key file has; use that key file, "
            f"or else {_CABLE}"
        )
    return old


def _former(fleet: Fleet, node: Node, keys: Keys, old: Edition) -> tuple[Gateway, ...]:
    try:
        return former_gateways(fleet, node, keys, old.channels)
    except TorporError as error:
        raise _Refusal(f"it could not stay on its present channel ({error}); {_CABLE}") from None


def _way(
    fleet: Fleet, node: Node, keys: Keys, old: Edition, running: int, generation: int, build: Build
) -> dict[int, Edition]:
    """By generation: the programs that the node is to get, one after another."""
    former = _former(fleet, node, keys, old)
    gateways = (*fleet.gateways_of(node), *former)
    if fragment_bytes((former or gateways)[0].network) < LEAST_FRAGMENT_BYTES:
        raise _Refusal(f"the region's rules leave no room for it in a frame; {_CABLE}")
    if node_nvs_bytes(node) > old.nvs_bytes:
        raise _Refusal(f"a sensor file uses NVS, which it was flashed without; {_CABLE}")
    channels = tuple(channel_of(gateway, keys) for gateway in gateways)
    # A released program that came back after a move would wait on its old channel for ever. So
    # the new one goes twice, and fills both slots.
    is_released = keys.update_keys(keys.addresses[node.name])[2] not in old.program
    numbers = (generation - 1, generation) if former and is_released else (generation,)
    wanted = {
        number: Edition(
            _with(build, former)(fleet, node, keys, number), reach_of(node), channels, old.nvs_bytes
        )
        for number in numbers
    }
    program = wanted[numbers[0]].program
    if len(program) > LARGEST_PROGRAM_BYTES:
        raise _Refusal(
            f"a program of {len(program):,} bytes does not fit; by radio the limit is "
            f"{LARGEST_PROGRAM_BYTES:,}, so {_CABLE}"
        )
    stages = stages_between(old, running, program, numbers[0])
    if stages is None:
        raise _Refusal(
            f"the change does not fit into {LARGEST_PARCEL_BYTES:,} bytes, and its program leaves "
            f"no room to send it in steps; {_CABLE}"
        )
    return stages | wanted


def _leg(keys: Keys, address: int, old: bytes, generation: int, new: Edition) -> Leg:
    patch = make_patch(old, new.program)
    return Leg(generation, seal_parcel(keys, address, generation, old, new.program, patch), new)


def _kind_of(fleet: Fleet, node: Node, keys: Keys) -> str:
    code = node_sources(node, node_settings(fleet, node, keys, 0)) | {SETTINGS_FILE: ""}
    return hashlib.sha256(repr((node.board.name, code)).encode()).hexdigest()[:16]


def transfers_for(fleet: Fleet, changes: Iterable[Change]) -> list[Transfer]:
    needed = [change for change in changes if change.legs]
    waits_s = {each.name: each.mean_sleep_s for each in plan_fleet(fleet).nodes} if needed else {}
    return [
        Transfer(
            change.address,
            change.running,
            change.legs[-1].generation,
            change.parcel,
            place,
            steps=json.dumps([(leg.generation, len(leg.parcel)) for leg in change.legs[:-1]]),
            kind=change.kind,
            patience_s=max(_PATIENCE_WAITS * waits_s[change.node.name], LEAST_PATIENCE_S),
        )
        for place, change in enumerate(needed)
    ]
