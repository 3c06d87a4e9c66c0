"""Starts that are not a wake from deep sleep, and the way back from an exception."""

import pytest

from support import reference_protocol as reference
from support.node_chip import (
    AWAKE_MA,
    BOOT_MA,
    CAPACITY_NC,
    DEEP_SLEEP,
    FIRST,
    GENERATION,
    HARD,
    HOUR_MS,
    POWER_ON,
    SECOND,
    SETTINGS,
    WATCHDOG,
    RadioError,
    booted_node,
    chip,
    device,
    fields_of,
    imported,
    new_chip,  # noqa: F401
    running_node,
    state_in,
)

WITHOUT_UPDATES = {key: value for key, value in SETTINGS.items() if key != "owner_key"}


@pytest.fixture(autouse=True)
def least_wait_only(monkeypatch):
    """Pacing has tests of its own. Without it, the books show only what the start has entered."""
    monkeypatch.setattr(device.restart, "close_cycle", lambda _, least_ms: least_ms)


def start(cause, slot=0, boot_us=0, settings=SETTINGS):
    chip.cause, chip.now_us = cause, 0
    node = booted_node(settings)
    node.least_ms = device.restart.restart(node, slot, boot_us)
    return node


def leave_checkpoint(**fields):
    """Ten hours into a run. Its gap is then 2250 s, of which half is at stake."""
    usual = {"age_ms": 12 * HOUR_MS, "started_at_ms": 2 * HOUR_MS, "mean_sleep_ms": 0}
    usual |= {"remaining_nc": CAPACITY_NC // 2}
    device.checkpoint.save_checkpoint(running_node(**usual | fields).state)


def test_a_first_start_has_a_full_battery_the_flashed_costs_and_a_rate():
    chip.radio.set_up = False
    node = start(POWER_ON)
    state = node.state
    assert fields_of(state, "remaining_nc", "generation", "battery_mv") == (10**13, 100, 3900)
    costs = fields_of(state, "boot_us", "lead_us", "sense_nc", "uplink_us", "feedback_nc", "tx_na")
    assert costs == SETTINGS["expected_costs"]
    assert state.mean_sleep_ms >= 8000
    assert (chip.radio.mode, chip.radio.set_up, node.least_ms) == ("asleep", True, 0)
    assert chip.log == ["collect", "power up", "radio reset"]


def test_the_boot_is_booked():
    state = start(HARD, boot_us=300_000).state
    assert (state.age_ms, state.priced_nc) == (300, 300_000 * BOOT_MA)


def test_a_start_is_counted_and_reported_and_is_in_rtc_memory_before_the_board_is_touched():
    before = {"cold_starts": 6, "restart_streak": 2, "cut_db": 9, "retried": 1, "age_ms": 77}
    running_node(report_due=16, **before).keep_state()
    start(HARD)
    kept = state_in(chip.seen["power up"].rtc)
    assert fields_of(kept, *before) == (7, 3, 0, 0, 77)
    assert fields_of(kept, "reset_cause", "tokens_us", "link", "faults") == (HARD, 0, 2, 0)
    assert kept.report_due & 17 == 17 and kept.spare_na > 0


def test_the_watchdogs_time_is_booked_as_spent_awake():
    running_node(faults=4).keep_state()
    state = start(WATCHDOG).state
    assert (state.age_ms, state.priced_nc) == (9000, 9_000_000 * AWAKE_MA)
    assert (state.faults, state.last_fault) == (5, 2)


@pytest.mark.parametrize(("cause", "benched"), [(WATCHDOG, 4), (HARD, 0)])
def test_a_sensor_that_was_being_read_is_blamed_for_a_hang(cause, benched):
    running_node(reading_sensor=4).keep_state()
    assert start(cause).state.benched_sensors == benched


@pytest.mark.parametrize(
    ("generation", "cause", "lost_ms", "last_run_ms"),
    [
        (GENERATION, POWER_ON, 1_125_000, 10 * HOUR_MS + 1_125_000),
        (GENERATION, DEEP_SLEEP, 1_125_000, 10 * HOUR_MS + 1_125_000),  # RTC memory was wiped
        (GENERATION - 1, POWER_ON, 1_125_000, 0),  # flashing says nothing about the supply
        (GENERATION - 1, DEEP_SLEEP, 0, 0),  # an update
    ],
)
def test_the_ledger_goes_on_from_the_checkpoint(generation, cause, lost_ms, last_run_ms):
    leave_checkpoint(generation=generation)
    state = start(cause).state
    assert (state.remaining_nc, state.last_run_ms) == (CAPACITY_NC // 2, last_run_ms)
    assert state.age_ms == state.started_at_ms == state.save_at_ms == 12 * HOUR_MS + lost_ms
    assert state.saved_at_ms < 0  # not on record yet


def test_nothing_is_kept_of_another_programs_rtc_memory():
    running_node(generation=GENERATION - 1, counter=50).keep_state()
    chip.flash.hold(SECOND, b"program")
    assert fields_of(start(DEEP_SLEEP, SECOND).state, "link", "counter", "slot") == (0, 0, SECOND)


@pytest.mark.parametrize(("ordered_s", "lifetime_s"), [(0, 8_640_000), (999_000, 999_000)])
def test_an_ordered_lifetime_outlasts_a_loss_of_power(ordered_s, lifetime_s):
    leave_checkpoint(order=reference.order(1, lifetime_s=ordered_s))
    assert start(POWER_ON).state.lifetime_s == lifetime_s


@pytest.mark.parametrize(
    ("generation", "cell_mv", "is_new"),
    [(GENERATION, 4180, True), (GENERATION, 3550, False), (GENERATION - 1, 4180, False)],
)
def test_a_full_cell_starts_a_new_lifetime_but_not_just_after_flashing(generation, cell_mv, is_new):
    leave_checkpoint(generation=generation, remaining_nc=CAPACITY_NC // 10)
    chip.cell_mv = cell_mv
    state = start(POWER_ON).state
    assert (state.age_ms == 0) == is_new
    planned_na = 0.98 * CAPACITY_NC / 8_640_000
    assert state.spare_na == pytest.approx(planned_na * (1 if is_new else 0.1), rel=0.02)


@pytest.mark.parametrize(
    ("cause", "cell_mv", "window_s"),
    [
        (POWER_ON, 3900, 3),
        (HARD, 3900, 3),
        (HARD, 3000, 0),
        (WATCHDOG, 3900, 0),
        (DEEP_SLEEP, 3900, 0),
    ],
)
def test_only_a_reset_on_a_live_battery_waits_for_maintenance(cause, cell_mv, window_s):
    chip.cell_mv = cell_mv
    start(cause)
    assert chip.now_us / 1e6 == pytest.approx(window_s, abs=0.01)


def test_the_button_stops_a_node_even_if_its_radio_is_dead():
    chip.radio.broken, chip.pressed_from_us = True, 2_850_000
    with pytest.raises(KeyboardInterrupt):
        start(POWER_ON)
    assert "radio reset" not in chip.log


def test_a_dead_radio_is_a_fault_and_a_wait_of_half_a_minute(capsys):
    chip.radio.broken = True
    node = start(POWER_ON)
    assert (node.least_ms, node.state.faults, node.state.last_fault) == (30_000, 1, 1)
    assert capsys.readouterr().out == "RadioError('dead')\n" * 2


def test_after_an_exception_the_radio_is_reset_and_sleeps_and_no_sensor_is_blamed():
    node = running_node(reading_sensor=2, report_due=4)
    chip.radio.mode = "sending"
    device.restart.recover(node, ValueError())
    assert (chip.log, chip.radio.mode) == (["power up", "radio reset"], "asleep")
    assert (node.state.reading_sensor, node.state.report_due) == (0, 5)


@pytest.mark.parametrize(
    ("settings", "error", "gives_way"),
    [
        (SETTINGS, KeyError(), True),
        (SETTINGS, RadioError(), False),
        (WITHOUT_UPDATES, KeyError(), False),
    ],
)
def test_only_a_fault_of_the_software_ends_a_trial(settings, error, gives_way):
    chip.flash.hold(FIRST, b"old")
    chip.flash.hold(SECOND, b"new", trial=True)
    node = running_node(settings, slot=SECOND)
    device.restart.recover(node, error)
    assert node.must_boot == gives_way


@pytest.mark.parametrize(("settings", "update_state"), [(SETTINGS, 2), (WITHOUT_UPDATES, 0)])
def test_a_new_program_finds_out_that_it_is_on_trial(settings, update_state):
    chip.flash.hold(SECOND, b"new", trial=True)
    assert start(DEEP_SLEEP, SECOND, settings=settings).state.update_state == update_state


def test_a_self_tests_note_lies_behind_the_nodes_record_and_is_read_once():
    chip.rtc, leave_note = b"record", device.hand_over.leave_note
    assert [leave_note(note) for note in (b"one", b"two", b"", b"")] == [b"", b"one", b"two", b""]
    assert chip.rtc == b"record"


@pytest.mark.parametrize(
    ("hardware", "busy"), [({"sx1262": (14, 13, ())}, 1), ({"sx1276": (14, 13)}, 0)]
)
def test_a_self_test_gets_the_board_back_with_the_time_of_the_boot(hardware, busy):
    chip.inputs, chip.now_us = {13: 1, 14: 0}, 80_000
    device.hand_over.leave_note(b"second boot")
    node = booted_node(SETTINGS | {"hardware": hardware})
    chip.run(7000)
    with pytest.raises(KeyboardInterrupt, match="selftest"):
        device.restart.restart(node, 0, 0)
    woke = vars(imported("builtins")).pop("woke")
    assert woke == (10**18 + 80_000_000, 80_000, DEEP_SLEEP, busy, "second boot")
    assert (chip.log, chip.rtc) == ([], b"")
