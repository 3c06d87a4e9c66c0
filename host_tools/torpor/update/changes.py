"""Compares what a node runs with what the fleet file says that it should."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

from torpor.fleet.keys import Keys
from torpor.fleet.link_limits import longest_frame_bytes
from torpor.fleet.model import Fleet, Network, Node
from torpor.image.filesystem import node_program
from torpor.update.archive import Archive, Edition, reach_of
from torpor.update.parcel import make_patch, seal_parcel
from torpor.update.rollout import Transfer
from torpor_core.radio.duty import NO_LIMIT_PPM, bucket_size_us, bytes_within
from torpor_core.wire.parts import LONGEST_PART_HEADER_BYTES
from torpor_core.wire.sizes import FEEDBACK_BYTES
from torpor_core.wire.update_format import DATA_AT
from torpor_gateway.members.courier import FRAGMENT_BYTES, LEAST_FRAGMENT_BYTES
from torpor_node.boot.flash_map import BLOCK_BYTES, LARGEST_PROGRAM_BYTES, SCRATCH_BLOCKS

FRAMING_BYTES = FEEDBACK_BYTES + LONGEST_PART_HEADER_BYTES + DATA_AT  # around a fragment
_LARGEST_PARCEL_BYTES = SCRATCH_BLOCKS * BLOCK_BYTES
_CABLE = "it needs the cable (torpor flash)"

Build = Callable[[Fleet, Node, Keys, int], bytes]  # a node's program, of a generation


@dataclass(frozen=True, slots=True)
class Change:
    """With neither parcel nor refusal, the node is up to date."""

    node: Node
    address: int
    running: int  # the generation of its program; 0 if it cannot say
    parcel: bytes = b""
    edition: Edition | None = None  # what the parcel makes
    refusal: str = ""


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

    def refused(reason: str) -> Change:
        return Change(node, address, running, refusal=reason)

    if not running:
        return refused(f"its firmware cannot be updated by radio; {_CABLE}, once")
    if not keys.signing_key:
        return refused("this key file has no signing key; use the one that it was flashed with")
    old = archive.load(address, running)
    if old is None:
        return refused(
            "this computer has no copy of what it runs; bring the key file's .programs folder "
            f"from where it was flashed, or else {_CABLE}"
        )
    reach = reach_of(fleet, node)
    if harm := harm_of(old.reach, reach):
        return refused(harm)
    if build(fleet, node, keys, running) == old.program:
        return Change(node, address, running)
    if fragment_bytes(fleet.network) < LEAST_FRAGMENT_BYTES:
        return refused(f"the region's rules leave no room for it in a frame; {_CABLE}")
    new = build(fleet, node, keys, generation)
    patch = make_patch(old.program, new)
    parcel = seal_parcel(keys, address, generation, old.program, new, patch)
    if len(new) > LARGEST_PROGRAM_BYTES or len(parcel) > _LARGEST_PARCEL_BYTES:
        return refused(
            f"a program of {len(new):,} bytes with a change of {len(parcel):,} does not fit; by "
            f"radio the limits are {LARGEST_PROGRAM_BYTES:,} and {_LARGEST_PARCEL_BYTES:,}, so "
            + _CABLE
        )
    return Change(node, address, running, parcel, Edition(new, reach))


def transfers_for(changes: Iterable[Change], generation: int) -> list[Transfer]:
    return [
        Transfer(change.address, change.running, generation, change.parcel, place)
        for place, change in enumerate(changes)
        if change.parcel
    ]
