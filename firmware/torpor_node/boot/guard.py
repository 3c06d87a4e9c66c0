"""The loader's second half, for cold starts, programs on trial and failures. Never updated.

    The program                 If the other slot has a better one    If not
    is damaged                  that one runs                         the node sleeps
    fails its trial             that one runs                         it runs, resting after a crash
    crashes or hangs 7 times    that one runs                         it runs, resting after a crash

Any whole program is better than a damaged one, even one that has been rejected. Damage is judged
afresh at each start, so that one bad read, on a flat battery perhaps, does not end a node.
"""

from machine import DEEPSLEEP_RESET, HARD_RESET, RTC, WDT, WDT_RESET, deepsleep, reset_cause

from torpor_node.boot.flash_map import (
    BLANK,
    BOOTS_AT,
    REJECTED_CRASHED,
    REJECTED_DAMAGED,
    REJECTED_HUNG,
    REJECTED_UNANSWERED,
    TRIAL_BOOTS,
)
from torpor_node.boot.raw_flash import read_raw
from torpor_node.boot.slots import (
    count_crash,
    count_trial_boot,
    forgive_crashes,
    is_on_trial,
    is_whole,
    mark_rejected,
    other_slot,
    reject_program,
    rejection,
)

REST_MS = 600_000
_MAINTENANCE_MS = 900_000


def admit(slot: int) -> bool:
    """Whether the program in this slot may run. If not, the other slot holds a whole one."""
    was_rejected = rejection(slot)
    if not is_whole(slot):
        mark_rejected(slot, REJECTED_DAMAGED)  # which also brings every later wake here
        if not is_whole(other_slot(slot)):
            RTC().memory(b"")  # its time would be wrong
            deepsleep(REST_MS)
    elif _keeps_its_place(slot):
        return True
    if was_rejected:  # so it is the other that has been running, and that may need a rest
        _keeps_its_place(other_slot(slot))
    return False


def _keeps_its_place(slot: int) -> bool:
    cause = reset_cause()
    has_crashed = cause in (WDT_RESET, HARD_RESET)  # a panic looks like machine.reset()
    reason = 0
    if is_on_trial(slot):
        reason = rejection(slot) or _fault_on_trial(slot, cause)
    elif has_crashed and count_crash(slot):
        reason = REJECTED_HUNG if cause == WDT_RESET else REJECTED_CRASHED
    if reason and reject_program(slot, reason):
        return False
    if reason and has_crashed:
        deepsleep(REST_MS)  # the state stays: it may name the sensor that hung
    return True


def _fault_on_trial(slot: int, cause: int) -> int:
    """A reset is none: the program makes one itself, to try its start after a loss of power."""
    boots = read_raw(slot, BOOTS_AT, TRIAL_BOOTS).find(bytes((BLANK,)))
    if boots < 0:
        return REJECTED_UNANSWERED
    if boots and cause == WDT_RESET:
        return REJECTED_HUNG
    return 0 if count_trial_boot(slot, boots) else REJECTED_DAMAGED  # or it might never end


def catch(slot: int, error: BaseException) -> None:
    """The last net under a program. Returns, to the REPL, only for maintenance.

    After a deep sleep, a Ctrl-C is taken for noise on the line. The program's own has arguments.
    """
    is_ctrl_c = isinstance(error, KeyboardInterrupt)
    if is_ctrl_c and (error.args or reset_cause() != DEEPSLEEP_RESET):
        # The watchdog ends it, since a node left at the REPL is flat within days.
        WDT(timeout=_MAINTENANCE_MS)
        forgive_crashes(slot)  # whoever is at the cable resets it at will
        return
    rest_ms = REST_MS
    try:
        RTC().memory(b"")  # in case the state is to blame
        was_rejected = rejection(slot)
        if not is_whole(slot):
            mark_rejected(slot, REJECTED_DAMAGED)
        elif not is_ctrl_c and (is_on_trial(slot) or count_crash(slot)):
            reject_program(slot, REJECTED_CRASHED)
        if rejection(slot) != was_rejected:
            rest_ms = 1
        print(repr(error))
    finally:
        deepsleep(rest_ms)
