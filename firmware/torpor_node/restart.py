"""Starts that are not a wake from deep sleep, and the way back from an exception."""

from gc import collect
from time import sleep_ms

from machine import DEEPSLEEP_RESET, PWRON_RESET, WDT_RESET, reset_cause

from torpor_core.board.hardware import whole_board
from torpor_core.radio.driver import RadioError
from torpor_core.wire.messages import unpack_order
from torpor_node.battery.ledger import battery_was_replaced, must_rest, new_battery, set_lifetime
from torpor_node.bench.hand_over import hand_over_if_tested
from torpor_node.link.fields import REPORT_SOON, tell
from torpor_node.link.joining import restart_link
from torpor_node.memory.checkpoint import (
    AFTER_FLASHING,
    AFTER_POWER_LOSS,
    note_start,
    restore_state,
)
from torpor_node.memory.state import FAULT_RADIO, FAULT_SOFTWARE, FAULT_WATCHDOG, note_fault
from torpor_node.pace.accounts import book, book_wake, empty_bucket, expect_costs
from torpor_node.pace.review import choose_pace
from torpor_node.pace.waits import close_cycle
from torpor_node.sensors.care import end_reading, restart_sensors

TYPE_CHECKING = False
if TYPE_CHECKING:
    from torpor_node.node import Node

_MAINTENANCE_WINDOW_MS = 3000
_BUTTON_POLL_MS = 100
_WAIT_AFTER_FAULT_MS = 30_000


def restart(node: "Node", slot: int) -> None:
    """Restores the state, sets the board up, and chooses when the first cycle is due."""
    settings = node.settings
    node.start_cycle()
    hand_over_if_tested(node)
    if "owner_key" in settings:
        from torpor_node.update.health import check_start

        check_start(slot)
    collect()
    _restore(node, reset_cause(), slot)
    try:
        _set_board_up(node)
    except Exception as error:
        recover(node, error)
    # Only now, since light sleep drops what arrives by USB.
    node.board.radio.waking_us = settings["hardware"]["waking_us"]
    close_cycle(node)
    if "watch" in settings:
        node.watch.start_anew()


def _restore(node: "Node", cause: int, slot: int) -> None:
    """Touches no hardware but flash, so the node has a usable state whatever else is broken."""
    state, settings = node.state, node.settings
    if state.generation != settings["generation"]:
        restore_state(state, settings, slot, cause == DEEPSLEEP_RESET)
        set_lifetime(state, unpack_order(state.order).lifetime_s or settings["lifetime_s"])
        expect_costs(node)
        if state.saved_at_ms == AFTER_FLASHING and cause == WDT_RESET:
            cause = PWRON_RESET  # that is how esptool starts a board with native USB
    note_start(state, slot, cause)
    book_wake(node, 0)
    if cause == WDT_RESET:
        lost_ms = settings["watchdog_ms"]
        book(node, lost_ms, lost_ms * settings["awake_na"] // 1000, 0)
        note_fault(state, FAULT_WATCHDOG)
    empty_bucket(state)
    restart_link(node)
    if "sensors" in settings:
        restart_sensors(node, cause in (WDT_RESET, DEEPSLEEP_RESET))
    if "owner_key" in settings:
        from torpor_node.update.steps import resume_update

        resume_update(node)
    choose_pace(node)
    node.keep_state()


def _set_board_up(node: "Node") -> None:
    state, battery = node.state, node.settings["battery"]
    board = node.board = whole_board(node.board)
    board.power_up()
    reading_mv = board.battery_mv()
    # Just after flashing, USB is charging the battery, which then looks like a new one.
    if state.saved_at_ms == AFTER_POWER_LOSS and battery_was_replaced(state, battery, reading_mv):
        new_battery(state, battery)
        choose_pace(node)
    # The window comes before the radio, so that a board with a dead radio can still be reached.
    by_hand = state.reset_cause not in (DEEPSLEEP_RESET, WDT_RESET)
    if by_hand and not must_rest(state, battery, reading_mv):
        for _ in range(_MAINTENANCE_WINDOW_MS // _BUTTON_POLL_MS):
            if board.button_pressed():
                raise KeyboardInterrupt
            sleep_ms(_BUTTON_POLL_MS)
    board.radio.start()
    board.radio.sleep()


def recover(node: "Node", error: Exception) -> None:
    """Count the fault, get the radio to sleep, and hold the next cycle off for a while."""
    state = node.state
    print(repr(error))
    note_fault(state, FAULT_RADIO if isinstance(error, RadioError) else FAULT_SOFTWARE)
    tell(state, REPORT_SOON)
    end_reading(state)
    node.least_ms = _WAIT_AFTER_FAULT_MS
    node.finished_us = 0  # not a cycle to learn costs from
    try:
        board = node.board = whole_board(node.board)
        board.power_up()
        board.radio.start()  # a reset also ends a transmission that would not stop
        board.radio.sleep()
    except OSError as second_error:
        print(repr(second_error))
    if "owner_key" in node.settings and state.last_fault == FAULT_SOFTWARE:
        from torpor_node.update.health import note_crash

        note_crash(node)
