"""The loader's second half, for cold starts, programs on trial and failures. Never updated."""

from machine import DEEPSLEEP_RESET, RTC, WDT, WDT_RESET, deepsleep, reset_cause

from torpor_node.boot.flash_map import (
    BLANK,
    BOOTS_AT,
    REJECTED_CRASHED,
    REJECTED_DAMAGED,
    REJECTED_HUNG,
    REJECTED_UNANSWERED,
    TRIAL_BOOTS,
)
from torpor_node.boot.raw_flash import read_raw, write_raw
from torpor_node.boot.slots import is_on_trial, is_whole, reject_program

_LOADING_MS = 20_000  # the program sets the watchdog anew
_MAINTENANCE_MS = 900_000
_REST_MS = 600_000


def admit(slot: int) -> bool:
    """Whether the program in this slot may run. If not, the other slot holds a whole one."""
    WDT(timeout=_LOADING_MS)
    reason = 0
    if reset_cause() != DEEPSLEEP_RESET and not is_whole(slot):
        reason = REJECTED_DAMAGED
    elif is_on_trial(slot):
        boots = read_raw(slot, BOOTS_AT, TRIAL_BOOTS).find(bytes((BLANK,)))
        if boots < 0:
            reason = REJECTED_UNANSWERED
        elif boots and reset_cause() == WDT_RESET:
            reason = REJECTED_HUNG
        else:
            try:
                write_raw(slot, BOOTS_AT + boots, b"\0")
            except OSError:  # a trial that cannot be counted might never end
                reason = REJECTED_DAMAGED
    return not (reason and reject_program(slot, reason))


def catch(slot: int, error: BaseException) -> None:
    """The last net under a program. Returns, to the REPL, only for maintenance.

    After a deep sleep, a Ctrl-C is taken for noise on the line. The program's own has arguments.
    """
    if isinstance(error, KeyboardInterrupt) and (error.args or reset_cause() != DEEPSLEEP_RESET):
        # The watchdog ends it, since a node left at the REPL is flat within days.
        WDT(timeout=_MAINTENANCE_MS)
        return
    rest_ms = _REST_MS
    try:
        print(repr(error))
        if not is_whole(slot):
            rest_ms = 1 if reject_program(slot, REJECTED_DAMAGED) else rest_ms
        elif is_on_trial(slot) and not isinstance(error, KeyboardInterrupt):
            rest_ms = 1 if reject_program(slot, REJECTED_CRASHED) else rest_ms
        RTC().memory(b"")  # in case the state is to blame
    finally:
        deepsleep(rest_ms)
