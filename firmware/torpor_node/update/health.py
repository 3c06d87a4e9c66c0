"""A program's watch on itself: it gives way to the other one if it is damaged or keeps crashing.

The guard (boot/guard.py) sees only what escapes the program, and that of release 7d7e607 counts
no crashes at all.
"""

from sys import modules

from machine import DEEPSLEEP_RESET, HARD_RESET, RTC, WDT_RESET, deepsleep, reset_cause

from torpor_node.boot.flash_map import (
    BLOCK_BYTES,
    MARK_BYTES,
    REJECTED_CRASHED,
    REJECTED_HUNG,
)
from torpor_node.boot.guard import REST_MS
from torpor_node.boot.raw_flash import erase_raw, read_raw, write_raw
from torpor_node.boot.slots import (
    count_crash,
    forgive_crashes,
    is_on_trial,
    is_whole,
    keep_program,
    offer_program,
    other_slot,
    program_digest,
    program_size,
    reject_program,
    rejection,
)
from torpor_node.saving import save_for_restart

TYPE_CHECKING = False
if TYPE_CHECKING:
    from torpor_node.memory.state import State
    from torpor_node.node import Node

_SWITCH_MS = 1000
_CHECK_EVERY_MS = 21_600_000  # hashing the program takes about 20 ms


def check_start(slot: int) -> None:
    """Does what the guard of release 7d7e607 leaves undone, whose loader sets no watchdog."""
    if not slot or hasattr(modules["_node"], "WDT"):
        return
    if not is_whole(slot):
        raise ValueError("damaged")
    cause = reset_cause()
    was_reset = cause in (WDT_RESET, HARD_RESET)
    was_caught = cause == DEEPSLEEP_RESET and not RTC().memory()  # that guard has wiped it
    if (was_reset or was_caught) and not is_on_trial(slot) and count_crash(slot):
        reject_program(slot, REJECTED_HUNG if cause == WDT_RESET else REJECTED_CRASHED)
        if rejection(slot):
            deepsleep(_SWITCH_MS)
        if was_reset:
            deepsleep(REST_MS)


def note_crash(node: "Node") -> None:
    """After an exception that the program has caught."""
    state = node.state
    if state.slot:
        _stop_if_damaged(node)
        if is_on_trial(state.slot) or count_crash(state.slot):
            give_way(node, REJECTED_CRASHED)


def check_health(node: "Node") -> None:
    """After some hours with no crash."""
    state = node.state
    _stop_if_damaged(node)
    forgive_crashes(state.slot)
    # This may be an older program, whose gateway has since been moved to another channel.
    if state.restart_streak and _revive_other(state.slot):
        switch_soon(node)


def give_way(node: "Node", reason: int) -> None:
    was_rejected = rejection(node.state.slot)
    reject_program(node.state.slot, reason)
    if rejection(node.state.slot) != was_rejected:
        switch_soon(node)


def put_check_off(state: "State") -> None:
    state.check_at_ms = state.now_ms + _CHECK_EVERY_MS


def switch_soon(node: "Node") -> None:
    save_for_restart(node)
    node.must_boot, node.most_ms = True, _SWITCH_MS


def _stop_if_damaged(node: "Node") -> None:
    """The guard catches this, and chooses between the other program and sleep."""
    put_check_off(node.state)
    if not is_whole(node.state.slot):
        save_for_restart(node)
        raise ValueError("damaged")


def _revive_other(running: int) -> bool:
    """If it passed its trial and gave way later. Only an erase takes a rejection back."""
    slot = other_slot(running)
    has_given_way = rejection(slot) and not is_on_trial(slot)
    size, digest = program_size(slot), program_digest(slot)
    if not has_given_way or digest == program_digest(running) or not is_whole(slot):
        return False
    start = bytes(read_raw(slot, MARK_BYTES, BLOCK_BYTES - MARK_BYTES))
    erase_raw(slot)
    write_raw(slot, MARK_BYTES, start)
    keep_program(slot)
    return offer_program(running, size, digest)
