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
    note_fault,
    set_values,
    values_in,
    values_of,
)

TYPE_CHECKING = False
if TYPE_CHECKING:
    from torpor_node.memory.state import State
    from torpor_node.settings import NodeSettings

AFTER_POWER_LOSS = -1  # values of saved_at_ms until this start is on record
AFTER_FLASHING = -2

_CHECKPOINT_VERSION = 2
_GENERATION_TAG = SAVED_TAGS[:TAG_BYTES]

_HOUR_MS = 3_600_000
_CHECKPOINTS_IN_A_LIFETIME = 256  # at least
_CHECKPOINTS_IN_A_RUN = 16
_ASSUMED_RUN_MS = 4 * _HOUR_MS  # until the power has failed once
_SHORTEST_GAP_MS = 120_000


def save_checkpoint(state: "State", may_lose_time: bool = True) -> None:
    _plan_the_next(state)
    if not may_lose_time:
        state.stake_ms = state.stake_nc = 0
    values, content = values_of(state), b""
    for number, index in enumerate(SAVED_INDEXES):
        value = values[index]
        packed = (value if isinstance(value, bytes) else pack("<q", value)).rstrip(b"\0")
        if packed:
            content += _tag(number) + bytes((len(packed),)) + packed
    if state.slot:
        from torpor_node.memory.journal import append_to_journal

        written = append_to_journal(state, content)
    else:
        written = write_record("node", _CHECKPOINT_VERSION, content)
    if not written:
        note_fault(state, FAULT_FLASH)


def _plan_the_next(state: "State") -> None:
    """A power loss takes the time since the last checkpoint with it. So the gap is a small share of
    how long the power has lasted, this time or the last, and half of it is recorded as at stake."""
    run_ms = max(state.now_ms, state.last_run_ms or _ASSUMED_RUN_MS)
    longest_ms = max(state.lifetime_s * 1000 // _CHECKPOINTS_IN_A_LIFETIME, _HOUR_MS)
    gap_ms = max(min(run_ms // _CHECKPOINTS_IN_A_RUN, longest_ms), _SHORTEST_GAP_MS)
    pace_na = state.spare_na
    if state.now_ms - _SHORTEST_GAP_MS >= state.saved_at_ms >= 0:
        unsaved_nc = state.active_nc - state.saved_active_nc
        pace_na = min(unsaved_nc * 1000 // (state.now_ms - state.saved_at_ms), pace_na)
    # The next one is written by the first wake after the gap, and those before it are at stake.
    sleep_ms = max(state.mean_sleep_ms, 1)
    unsaved_ms = gap_ms // sleep_ms * sleep_ms if state.spread_ms else gap_ms
    state.stake_ms = (unsaved_ms + min(sleep_ms, run_ms)) // 2
    state.stake_nc = pace_na * unsaved_ms // 2000
    state.saved_at_ms, state.save_at_ms = state.now_ms, state.now_ms + gap_ms
    state.saved_active_nc, state.started_at_ms = state.active_nc, state.age_ms - state.now_ms


def restore_state(state: "State", settings: "NodeSettings", slot: int, after_sleep: bool) -> None:
    """When RTC memory is lost, or holds another program's state."""
    set_values(state, values_in(b""))
    state.slot = slot
    if not load_checkpoint(state):
        new_battery(state, settings["battery"])
    flashed = state.generation != settings["generation"]
    # A program that gives way to another writes a checkpoint and sleeps, so nothing is lost.
    if not (flashed and after_sleep):
        book_lost_time(state, settings)
    state.last_run_ms = 0 if flashed else max(state.age_ms - state.started_at_ms, 1)
    state.saved_at_ms = AFTER_FLASHING if flashed else AFTER_POWER_LOSS
    state.generation = settings["generation"]


def book_lost_time(state: "State", settings: "NodeSettings") -> None:
    account(state, settings["battery"], state.stake_ms, state.stake_nc)


def note_start(state: "State", slot: int, cause: int) -> None:
    if slot and state.saved_at_ms >= 0:  # RTC memory may be older than the newest checkpoint
        from torpor_node.memory.journal import read_journal

        read_journal(state)
    state.slot, state.reset_cause = slot, cause
    state.cold_starts += 1
    state.restart_streak += 1


def end_restart_streak(state: "State") -> None:
    state.restart_streak = 0
    save_checkpoint(state)


def load_checkpoint(state: "State") -> bool:
    """A board may have been installed in several ways in turn. The last flashing counts."""
    saved = _by_tag(read_record("node", _CHECKPOINT_VERSION))
    if state.slot:
        from torpor_node.memory.journal import read_journal

        saved = max(_by_tag(read_journal(state)), saved, key=_generation)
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
