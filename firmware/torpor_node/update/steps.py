"""A node's side of an update: it fetches a parcel, installs it, and tries the new program.

    IDLE -> FETCHING -> ON_TRIAL -> IDLE, in the new program
               |           |
               +-----------+-> FAILED, in the old one

One fragment rides on each answer, in ordinary cycles and so within budget and duty limit. Every
step is in a checkpoint before it is taken, and `resume_update` picks up from there after a restart.

A program on trial has to do all that its rescue would need: start after a loss of power, join,
wake from deep sleep, get answers, and install its own parcel once more.
"""

from struct import pack, unpack_from

from machine import DEEPSLEEP_RESET, WDT_RESET, reset

from torpor_core.wire.modes import CONTENDED
from torpor_core.wire.parts import DETAILS_DUE, UPDATE_DUE
from torpor_core.wire.update_format import (
    BAD_PATCH,
    DATA_AT,
    FAILED,
    FETCHING,
    FLASH_FAILED,
    HURRY_JOIN_WAITS,
    IDLE,
    INTERRUPTED,
    LOW_BATTERY,
    ON_TRIAL,
    PATCH_AT,
    PLACE_BYTES,
    PLACE_FORMAT,
    READINGS_FIRST,
)
from torpor_node.battery.fields import MEAN_SHIFT
from torpor_node.boot.flash_map import (
    BLOCK_BYTES,
    REJECTED_INSTALLER,
    REJECTED_UNANSWERED,
    SCRATCH_BLOCK,
    SCRATCH_BLOCKS,
)
from torpor_node.boot.raw_flash import erase_raw, history_blocks, read_raw, write_raw
from torpor_node.boot.slots import (
    is_on_trial,
    is_whole,
    keep_program,
    offer_program,
    other_slot,
    rejection,
)
from torpor_node.history.fields import holds_scratch
from torpor_node.link.fields import ask_within, keeps_readings, tell, withdraw
from torpor_node.memory.checkpoint import save_checkpoint
from torpor_node.pace.fields import review_within
from torpor_node.saving import save_for_restart
from torpor_node.update.health import (
    check_health,
    give_way,
    put_check_off,
    switch_soon,
)

TYPE_CHECKING = False
if TYPE_CHECKING:
    from torpor_node.memory.state import State
    from torpor_node.node import Node

_SAVE_SHIFT = 10  # progress goes into a checkpoint after each KiB
_MOST_TRIES = 8
_TRIAL_ANSWERS = 2  # with a deep sleep between them
_SHORTEST_TRIAL_MS = 3_600_000
_TRIAL_WAKES = 32
_HEADROOM_MV = 200  # above the cut-off, for the current of erasing
_LEAST_CHARGE_DIVISOR = 50  # for a node that cannot read its battery


def take_update(node: "Node", answer: bytes) -> None:
    """The gateway is not trusted: at worst it fills the scratch blocks with what is not signed."""
    state = node.state
    if state.update_state == ON_TRIAL:
        state.update_tries += 1
        node.must_boot = True
        review_within(state, 0)
        _hurry(node)
        return
    withdraw(state, UPDATE_DUE)
    if len(answer) < PLACE_BYTES or not state.slot:
        return
    generation, size = unpack_from(PLACE_FORMAT, answer)
    if (
        generation != state.update_generation
        and generation > max(state.generation, state.signed_generation)
        and PATCH_AT < size <= SCRATCH_BLOCKS * BLOCK_BYTES
    ):
        state.update_generation, state.update_bytes = generation, size
        state.fetched_bytes = state.update_tries = 0
        _enter(state, FETCHING)
        _hurry(node)
    if generation != state.update_generation or state.update_state != FETCHING:
        tell(state, DETAILS_DUE)  # the host has yet to hear how it went
    elif _may_go_on(node):
        if (
            len(answer) > DATA_AT
            and unpack_from("<H", answer, PLACE_BYTES)[0] == state.fetched_bytes
        ):
            _store(state, answer[DATA_AT : DATA_AT + state.update_bytes - state.fetched_bytes])
            _hurry(node)
        if state.fetched_bytes == state.update_bytes:
            review_within(state, 0)
        elif state.update_state == FETCHING:
            tell(state, UPDATE_DUE)


def review_update(node: "Node") -> None:
    """The slow steps, taken while the radio sleeps."""
    state = node.state
    if not state.slot:
        put_check_off(state)
    elif state.update_state == ON_TRIAL and not is_on_trial(state.slot):
        resume_update(node)  # the loader has turned the new program down before it ran
    elif state.update_state == ON_TRIAL:
        _review_trial(node)
    elif (
        state.update_state == FETCHING
        and state.fetched_bytes == state.update_bytes
        and _may_go_on(node)
    ):
        _install(node)
    elif state.now_ms >= state.check_at_ms:
        check_health(node)


def resume_update(node: "Node") -> None:
    """After a restart. The marks of the slots say what has happened, whatever the state says."""
    state = node.state
    put_check_off(state)
    if not state.slot:
        return
    if is_on_trial(state.slot):
        if state.update_state != ON_TRIAL:
            state.trial_from_ms = state.age_ms
        state.update_state, state.update_generation = ON_TRIAL, state.generation
        state.update_tries = 0
        tell(state, UPDATE_DUE)
    elif state.update_generation <= state.generation:
        state.update_state = state.update_error = IDLE
    elif state.update_state in (ON_TRIAL, IDLE):  # a newer program has run, or was about to
        reason = rejection(other_slot(state.slot))  # none, if the power failed before the switch
        _enter(state, FAILED if reason else FETCHING, reason)


def _review_trial(node: "Node") -> None:
    state = node.state
    if not _can_install(node):  # first, since readings may soon take the scratch blocks
        give_way(node, REJECTED_INSTALLER)
        return
    if state.reset_cause in (DEEPSLEEP_RESET, WDT_RESET):
        # With RTC memory blank, a reset takes the same path as a loss of power.
        save_for_restart(node)
        node.port.memory(b"")
        reset()
    trial_ms = max(_SHORTEST_TRIAL_MS, _TRIAL_WAKES * state.mean_sleep_ms)
    left_ms = state.trial_from_ms + trial_ms - state.age_ms
    if state.update_tries >= _TRIAL_ANSWERS:
        keep_program(state.slot)
        _enter(state, IDLE)
    elif left_ms > 0:
        review_within(state, left_ms)
    else:
        give_way(node, REJECTED_UNANSWERED)


def _can_install(node: "Node") -> bool:
    """Takes a fragment and installs as ever, but from the old program, and over what is there."""
    from torpor_node.update.install import Refused, build_program

    state, base_slot = node.state, other_slot(node.state.slot)
    if not (0 < state.fetched_bytes == state.update_bytes and is_whole(base_slot)):
        return True  # it has been tried, or loading it is all that can be
    offer = pack(PLACE_FORMAT, state.update_generation, state.update_bytes)
    try:
        state.update_state, state.fetched_bytes = FETCHING, 1  # which erases and saves nothing
        take_update(node, offer + b"\1\0" + read_raw(SCRATCH_BLOCK, 1, 1))
        has_fetched = state.fetched_bytes == 2 or state.update_error != 0
    finally:
        state.update_state, state.fetched_bytes, state.update_error = ON_TRIAL, 0, 0
        tell(state, UPDATE_DUE)
    try:
        return has_fetched and offer_program(base_slot, *build_program(node, base_slot))
    except (Refused, OSError):
        return False


def _hurry(node: "Node") -> None:
    """Only after a step forward. Or the empty answers would use up a gateway's scarce airtime."""
    ask_within(node.state, 0)
    if not node.state.mode & CONTENDED:
        node.most_ms = HURRY_JOIN_WAITS * node.settings["join_ms"]


def _enter(state: "State", update_state: int, error: int = 0) -> None:
    state.update_state, state.update_error = update_state, error
    withdraw(state, UPDATE_DUE)
    tell(state, DETAILS_DUE)
    ask_within(state, 0)  # the host is waiting to hear of it
    save_checkpoint(state)


def _may_go_on(node: "Node") -> bool:
    state, battery = node.state, node.settings["battery"]
    if mean_mv := state.mean_eighth_mv >> MEAN_SHIFT:
        has_charge = mean_mv >= battery["cutoff_mv"] + _HEADROOM_MV
    else:
        has_charge = state.remaining_nc >= battery["capacity_nc"] // _LEAST_CHARGE_DIVISOR
    hindrance = 0 if has_charge else LOW_BATTERY
    if "history" in node.settings and holds_scratch(state) and keeps_readings(state):
        hindrance = READINGS_FIRST if history_blocks()[0] == SCRATCH_BLOCK else hindrance
    if hindrance != state.update_error:
        state.update_error = hindrance
        tell(state, DETAILS_DUE)
    return not hindrance


def _store(state: "State", data: bytes) -> None:
    """After a power cut some bytes come a second time, which flash takes if they are the same."""
    start, end = state.fetched_bytes, state.fetched_bytes + len(data)
    try:
        for block in range(-(-start // BLOCK_BYTES), -(-end // BLOCK_BYTES)):
            erase_raw(SCRATCH_BLOCK + block)
        write_raw(SCRATCH_BLOCK, start, data)
    except OSError:
        _enter(state, FAILED, FLASH_FAILED)
        return
    state.fetched_bytes = end
    if end >> _SAVE_SHIFT != start >> _SAVE_SHIFT:
        save_checkpoint(state)


def _install(node: "Node") -> None:
    from torpor_node.update.install import Refused, build_program

    state = node.state
    state.update_tries += 1
    if state.update_tries > _MOST_TRIES:  # each has ended in a reset
        _enter(state, FAILED, INTERRUPTED)
        return
    save_checkpoint(state)
    try:
        size, digest = build_program(node, state.slot)
        state.trial_from_ms = state.age_ms
        _enter(state, ON_TRIAL)
        if not offer_program(state.slot, size, digest):
            raise Refused(BAD_PATCH)
    except Refused as refusal:
        _enter(state, FAILED, refusal.args[0])
    except OSError:
        _enter(state, FAILED, FLASH_FAILED)
    else:
        switch_soon(node)
