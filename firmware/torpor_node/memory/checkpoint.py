"""The part of a node's state that outlives a power loss.

A checkpoint tags each field with a checksum of its name, so newer and older code can each read the
other's: a field that is missing stays 0, and one that is unknown is passed over.

It goes into the journal. A node that was installed with mip or frozen has none, and uses files.
"""

from struct import pack, unpack

from torpor_core.storage.flash_store import read_record, write_record
from torpor_node.battery.ledger import account, new_battery
from torpor_node.memory.state import (
    FAULT_FLASH,
    SAVED_INDEXES,
    SAVED_TAGS,
    TAG_BYTES,
    set_values,
    values_of,
)

TYPE_CHECKING = False
if TYPE_CHECKING:
    from torpor_node.battery.settings import BatterySettings
    from torpor_node.memory.state import State
    from torpor_node.node import Node

_CHECKPOINT_VERSION = 2
_GENERATION_TAG = SAVED_TAGS[:TAG_BYTES]

_HOUR_MS = 3_600_000
_CHECKPOINTS_IN_A_LIFETIME = 256  # at least
_CHECKPOINTS_IN_A_RUN = 16
_ASSUMED_RUN_MS = 4 * _HOUR_MS  # until the power has failed once
_SHORTEST_GAP_MS = 120_000


def save_checkpoint(state: "State") -> None:
    _plan_the_next(state)
    values, content = values_of(state), b""
    for number, index in enumerate(SAVED_INDEXES):
        value = values[index]
        packed = (value if isinstance(value, bytes) else pack("<q", value)).rstrip(b"\0")
        if packed:
            content += _tag(number) + bytes((len(packed),)) + packed
    if state.slot:
        from torpor_node.memory.journal import append_to_journal

        written = append_to_journal(content)
    else:
        written = write_record("node", _CHECKPOINT_VERSION, content)
    if not written:
        state.faults += 1
        state.last_fault = FAULT_FLASH


def _plan_the_next(state: "State") -> None:
    """A power loss takes the time since the last checkpoint with it. So the gap is a small share of
    how long the power has lasted, this time or the last, and half of it is recorded as at stake."""
    run_ms = max(state.age_ms - state.started_at_ms, state.last_run_ms or _ASSUMED_RUN_MS)
    longest_ms = max(state.lifetime_s * 1000 // _CHECKPOINTS_IN_A_LIFETIME, _HOUR_MS)
    gap_ms = max(min(run_ms // _CHECKPOINTS_IN_A_RUN, longest_ms), _SHORTEST_GAP_MS)
    pace_na = state.spare_na
    if state.age_ms - _SHORTEST_GAP_MS >= state.saved_at_ms >= 0:
        pace_na = min(state.unsaved_nc * 1000 // (state.age_ms - state.saved_at_ms), pace_na)
    # The next one is written by the first wake after the gap, and those before it are at stake.
    sleep_ms = max(state.mean_sleep_ms, 1)
    unsaved_ms = gap_ms // sleep_ms * sleep_ms if state.spread_ms else gap_ms
    state.stake_ms = (unsaved_ms + min(sleep_ms, run_ms)) // 2
    state.stake_nc = pace_na * unsaved_ms // 2000
    state.saved_at_ms, state.save_at_ms, state.unsaved_nc = state.age_ms, state.age_ms + gap_ms, 0


def book_lost_time(state: "State", battery: "BatterySettings") -> None:
    """After `load_checkpoint`."""
    account(state, battery, state.stake_ms, state.stake_nc)
    state.last_run_ms = max(state.age_ms - state.started_at_ms, 1)


def load_checkpoint(state: "State") -> bool:
    """A board may have been installed in several ways in turn. The last flashing counts."""
    saved = _by_tag(read_record("node", _CHECKPOINT_VERSION))
    if state.slot:
        from torpor_node.memory.journal import read_journal

        saved = max(_by_tag(read_journal()), saved, key=_generation)
    if released := read_record("node", 1):
        from torpor_node.memory.checkpoint_v1 import version_1_by_tag

        saved = max(saved, version_1_by_tag(released), key=_generation)
    values = values_of(state)
    for number, index in enumerate(SAVED_INDEXES):
        packed, blank = saved.get(_tag(number), b""), values[index]
        # A field of bytes may have grown or shrunk at its end.
        is_bytes = isinstance(blank, bytes)
        values[index] = (packed + bytes(len(blank)))[: len(blank)] if is_bytes else _number(packed)
    set_values(state, values)
    return bool(saved)


def _tag(number: int) -> bytes:
    return SAVED_TAGS[TAG_BYTES * number : TAG_BYTES * (number + 1)]


def _number(packed: bytes) -> int:
    number: int = unpack("<q", (packed + bytes(8))[:8])[0]
    return number


def _generation(saved: "dict[bytes, bytes]") -> int:
    return _number(saved.get(_GENERATION_TAG, b""))


def _by_tag(content: "bytes | None") -> "dict[bytes, bytes]":
    saved = {}
    while content:
        end = TAG_BYTES + 1 + content[TAG_BYTES]
        saved[content[:TAG_BYTES]] = content[TAG_BYTES + 1 : end]
        content = content[end:]
    return saved


def start_ledger(node: "Node") -> None:
    """A full battery, and with it a new time scale."""
    state = node.state
    new_battery(state, node.settings["battery"])
    state.debt_nc = state.clock_s = state.started_at_ms = state.save_at_ms = 0
    state.review_at_ms = state.reported_at_ms = state.benched_at_ms = 0
