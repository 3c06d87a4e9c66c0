"""Starts that are not a wake from deep sleep, and the way back from an exception."""

from gc import collect
from time import sleep_ms

from machine import DEEPSLEEP_RESET, WDT_RESET, reset_cause

from torpor_core.board.hardware import whole_board
from torpor_core.radio.driver import RadioError
from torpor_core.wire.messages import unpack_order
from torpor_node.battery.ledger import account, battery_was_replaced, must_rest
from torpor_node.bench.hand_over import hand_over_if_tested
from torpor_node.link.fields import REPORT_SOON
from torpor_node.memory.checkpoint import book_lost_time, load_checkpoint, start_ledger
from torpor_node.memory.state import (
    FAULT_RADIO,
    FAULT_SOFTWARE,
    FAULT_WATCHDOG,
    set_values,
    values_in,
)
from torpor_node.pace.pacing import book, close_cycle
from torpor_node.pace.review import choose_rate
from torpor_node.sensors.care import restart_sensors

TYPE_CHECKING = False
if TYPE_CHECKING:
    from torpor_node.node import Node

_MAINTENANCE_WINDOW_MS = 3000
_BUTTON_POLL_MS = 100
_WAIT_AFTER_FAULT_MS = 30_000
_AFTER_POWER_LOSS = -1  # values of saved_at_ms until this start is on record
_AFTER_FLASHING = -2


def restart(node: "Node", slot: int, boot_us: int) -> int:
    """Restores the state, and leaves the board ready to sleep. Returns the first wait in ms."""
    settings, least_ms = node.settings, 0
    hand_over_if_tested(node)
    collect()
    _restore_state(node, reset_cause(), slot)
    book(node.state, settings, boot_us // 1000, boot_us * settings["boot_na"] // 1_000_000)
    try:
        _set_board_up(node)
    except Exception as error:
        least_ms = recover(node, error)
    # Only now, since light sleep drops what arrives by USB.
    node.board.radio.waking_us = settings["hardware"]["waking_us"]
    return close_cycle(node, least_ms)


def _restore_state(node: "Node", cause: int, slot: int) -> None:
    """Touches no hardware but flash, so the node has a usable state whatever else is broken."""
    state, settings = node.state, node.settings
    if state.generation != settings["generation"]:
        _load_from_flash(node, cause, slot)
    state.reset_cause = cause
    state.cold_starts += 1
    state.restart_streak += 1
    state.report_due |= REPORT_SOON
    state.tokens_us = 0  # the time that was booked ahead may not have passed
    state.cut_db = state.retried = 0
    if cause == WDT_RESET:
        lost_ms = settings["watchdog_ms"]
        account(state, settings["battery"], lost_ms, lost_ms * settings["awake_na"] // 1000)
        state.faults += 1
        state.last_fault = FAULT_WATCHDOG
    restart_sensors(node, cause == WDT_RESET)
    if "owner_key" in settings:
        from torpor_node.update.steps import resume_update

        resume_update(node)
    choose_rate(node)
    node.keep_state()


def _load_from_flash(node: "Node", cause: int, slot: int) -> None:
    state, settings = node.state, node.settings
    set_values(state, values_in(b""))
    state.slot = slot
    if not load_checkpoint(state):
        start_ledger(node)
    flashed = state.generation != settings["generation"]
    # A program that gives way to another writes a checkpoint and sleeps, so nothing is lost.
    if not (flashed and cause == DEEPSLEEP_RESET):
        book_lost_time(state, settings["battery"])
    if flashed:
        state.last_run_ms = 0
    state.started_at_ms = state.save_at_ms = state.age_ms
    state.saved_at_ms = _AFTER_FLASHING if flashed else _AFTER_POWER_LOSS
    state.generation = settings["generation"]
    state.lifetime_s = unpack_order(state.order).lifetime_s or settings["lifetime_s"]
    expected = settings["expected_costs"]
    state.boot_us, state.lead_us, state.sense_nc, state.uplink_us = expected[:4]
    state.feedback_nc, state.tx_na = expected[4:]


def _set_board_up(node: "Node") -> None:
    state, battery = node.state, node.settings["battery"]
    board = node.board = whole_board(node.board)
    board.power_up()
    state.battery_mv = board.battery_mv()
    # Just after flashing, USB is charging the battery, which then looks like a new one.
    if state.saved_at_ms == _AFTER_POWER_LOSS and battery_was_replaced(state, battery):
        start_ledger(node)
        choose_rate(node)
    # The window comes before the radio, so that a board with a dead radio can still be reached.
    if state.reset_cause not in (DEEPSLEEP_RESET, WDT_RESET) and not must_rest(state, battery):
        for _ in range(_MAINTENANCE_WINDOW_MS // _BUTTON_POLL_MS):
            if board.button_pressed():
                raise KeyboardInterrupt
            sleep_ms(_BUTTON_POLL_MS)
    board.radio.start()
    board.radio.sleep()


def recover(node: "Node", error: Exception) -> int:
    """Count the fault and get the radio to sleep. Returns the least wait in ms."""
    state = node.state
    print(repr(error))
    state.faults += 1
    state.last_fault = FAULT_RADIO if isinstance(error, RadioError) else FAULT_SOFTWARE
    state.report_due |= REPORT_SOON
    state.reading_sensor = 0
    node.finished_us = 0  # not a cycle to learn costs from
    try:
        board = node.board = whole_board(node.board)
        board.power_up()
        board.radio.start()  # a reset also ends a transmission that would not stop
        board.radio.sleep()
    except OSError as second_error:
        print(repr(second_error))
    if "owner_key" in node.settings and state.last_fault == FAULT_SOFTWARE:
        from torpor_node.update.steps import end_trial_after_crash

        end_trial_after_crash(node)
    return _WAIT_AFTER_FAULT_MS
