"""Single steps of a wake, on a mock board: what whole runs are too coarse to show."""

from itertools import pairwise
from types import SimpleNamespace
from unittest.mock import Mock

import pytest

from support import reference_protocol as reference
from support.fleets import make_fleet
from support.modules import load
from torpor.fleet.keys import seeded_keys
from torpor.image.settings import node_settings
from torpor_node.battery.discharge import _misfit, follow_discharge
from torpor_node.battery.gauge import take_meter_reading
from torpor_node.battery.ledger import correct_by_voltage, must_rest, spare_current_na
from torpor_node.link.power import take_margin
from torpor_node.link.uplink import uplink_preface
from torpor_node.memory.checkpoint import start_ledger
from torpor_node.memory.state import State
from torpor_node.pace.pacing import book
from torpor_node.pace.review import choose_rate


def make_node(policy="wake-aware", **keys):
    fleet = make_fleet({"lifetime": "1 year", **keys}, policy=policy, timer="auto")
    settings = node_settings(fleet, fleet.nodes[0], seeded_keys(fleet, 1), 1)
    node = SimpleNamespace(state=State(b""), settings=settings, board=Mock(), port=Mock())
    node.radio_nc, node.keep_state = 0, Mock()
    start_ledger(node)
    state, costs = node.state, settings["expected_costs"]
    state.lifetime_s, state.tokens_us = settings["lifetime_s"], 10**6
    state.boot_us, state.lead_us, state.sense_nc, state.uplink_us = costs[:4]
    state.feedback_nc, state.tx_na = costs[4:]
    return node


@pytest.mark.parametrize("free", [True, False])
def test_an_uplink_is_booked_in_charge_and_airtime_only_if_it_is_sent(free):
    node = make_node()
    node.state.senses, node.state.busy_limit = 1, 9
    node.port.elapsed_us.return_value = 0
    node.board.radio.set_power.return_value = 50_000_000
    node.board.radio.channel_free.return_value = free
    answer = load("torpor_node.link.exchange").exchange(node, bytes(14), False)
    on_air_us = 46_336 * free  # by Semtech's calculator
    assert (node.radio_nc, node.state.tokens_us) == (50 * on_air_us, 10**6 - on_air_us)
    assert (answer, node.state.busy_streak) == ((b"", 0) if free else (None, 1))


@pytest.mark.parametrize("kept_its_settings", [True, False])
def test_a_radio_is_set_up_again_only_if_it_has_forgotten(kept_its_settings):
    node = make_node()
    node.spent_nc = lambda: 0
    node.board.radio.resume.return_value = kept_its_settings
    load("torpor_node.link.listening", board={"whole_board": lambda board: board}).open_radio(node)
    assert node.board.radio.start.called != kept_its_settings


def test_one_low_reading_costs_a_sample_and_each_further_one_an_hour():
    node = make_node()
    node.board.battery_mv.return_value = 2900
    pacing = {"close_cycle": lambda _, least_ms: least_ms}
    run_cycle = load("torpor_node.cycle", pacing=pacing).run_cycle
    assert [run_cycle(node) for _ in range(3)] == [0, 3_600_000, 3_600_000]
    assert not node.board.radio.mock_calls


def test_chores_are_done_when_due_and_a_review_gets_a_clean_heap():
    done, node = [], make_node()
    do_chores = load(
        "torpor_node.pace.chores",
        gc={"collect": lambda: done.append("collect")},
        review={"review": lambda _: done.append("review")},
        checkpoint={"save_checkpoint": lambda _: done.append("save")},
    ).do_chores
    node.state.review_at_ms, node.state.save_at_ms = 20, 10
    for node.state.age_ms in (9, 10, 20):
        do_chores(node)
    assert done == ["save", "collect", "review", "save"]


@pytest.mark.parametrize(("policy", "debt_nc"), [("wake-aware", 9000), ("paper", 2000)])
def test_a_whole_wake_counts_against_the_budget_but_under_the_papers_policy(policy, debt_nc):
    node = make_node(policy)
    choose_rate(node)
    book(node.state, node.settings, 0, 9000, 2000)
    assert node.state.debt_nc == debt_nc


def test_the_papers_budget_is_the_battery_over_its_lifetime_plus_the_harvest():
    node = make_node("paper", harvest="100 uA")
    choose_rate(node)
    assert node.state.spare_na == pytest.approx(2600e6 / 8766 + 100_000, abs=2)


def test_a_new_schedule_brings_a_review_at_once_and_a_new_power_one_after_the_next_uplink():
    node, take_news = make_node(), load("torpor_node.link.answers").take_news
    state = node.state
    state.age_ms, state.review_at_ms, state.deepest_cut_db = 1000, 10**6, 23
    take_margin(node, 60)
    assert state.review_at_ms == 1001
    take_news(node, 1, reference.schedule(1, 0.01, 100, 0.1, 70_000) + reference.part(1, b"\0"))
    assert state.review_at_ms == 0


def test_a_multimeters_reading_scales_every_voltage_that_the_node_remembers():
    node = make_node()
    state = node.state
    state.battery_mv, state.peak_mv, state.mark_mv = 4000, 4100, 3900
    must_rest(state, node.settings["battery"])
    take_meter_reading(node, 3800)
    assert (state.battery_mv, state.peak_mv, state.mark_mv) == (3800, 3895, 3705)


def test_a_spent_node_keeps_a_tenth_of_its_pace_with_a_small_panel_counted_in():
    node = make_node(harvest="5 uA")
    state, battery = node.state, node.settings["battery"]
    state.battery_mv = 3500
    must_rest(state, battery)
    state.remaining_nc = state.empty_at_nc = battery["capacity_nc"] // 8
    with_panel_na = spare_current_na(state, battery)
    assert with_panel_na - spare_current_na(state, battery | {"harvest_na": 0}) == 500


def test_an_uplink_asks_for_feedback_only_when_the_node_will_listen():
    node = make_node()
    assert [uplink_preface(node, asks) for asks in (False, True)] == [(0, b""), (1, b"")]


def test_of_five_uplinks_one_asks_and_so_does_a_retry():
    node, flags = make_node(), []
    node.confirm, node.port.elapsed_us.return_value = False, 0
    node.board.battery_mv.return_value = 4000
    state = node.state
    state.link, state.epoch, state.busy_limit, state.until_feedback = 2, 1, 9, 4
    state.review_at_ms = state.save_at_ms = 10**6
    run_cycle = load(
        "torpor_node.cycle",
        pacing={"close_cycle": Mock()},
        exchange={"exchange": lambda _, frame, listens: flags.append(frame[0] & 1) or b""},
        feedback={"follow_answer": Mock()},
    ).run_cycle
    for _ in range(5):
        run_cycle(node)
    state.until_feedback, state.retried = 4, 1
    run_cycle(node)
    assert flags == [0, 0, 0, 0, 1, 1]


def test_a_cycle_that_failed_is_counted_and_teaches_no_costs():
    node = make_node()
    node.finished_us = 5000
    recover = load("torpor_node.restart", board={"whole_board": lambda board: board}).recover
    assert recover(node, ValueError()) == 30_000
    assert (node.finished_us, node.state.faults, node.state.last_fault) == (0, 1, 3)


def test_light_sleep_begins_only_after_the_window_for_maintenance():
    node, seen = make_node(), []
    node.board.radio.waking_us = 0
    module = load("torpor_node.restart")
    module.hand_over_if_tested = module._restore_state = module.close_cycle = Mock()
    module._set_board_up = lambda _: seen.append(node.board.radio.waking_us)
    module.restart(node, 0, 0)
    assert seen == [0] and node.board.radio.waking_us > 0


def test_what_a_cell_leaks_is_taken_off_its_count_between_two_marks():
    node = make_node()
    state, battery = node.state, node.settings["battery"]
    state.battery_mv = 4100
    must_rest(state, battery)
    correct_by_voltage(state, battery)
    before_nc = state.remaining_nc
    state.age_ms += 86_400_000
    correct_by_voltage(state, battery)
    leaked_c = 93.6 / 30.4375 * (1 + state.dearer_percent / 100)  # 1 % a month
    assert (before_nc - state.remaining_nc) / 1e9 == pytest.approx(leaked_c, rel=0.01)


def test_marks_close_up_as_the_expected_end_comes_near():
    state, capacity_nc = State(b""), 10**12
    state.remaining_nc = capacity_nc
    follow_discharge(state, capacity_nc, 0, 3400)
    state.empty_at_nc = capacity_nc // 100
    follow_discharge(state, capacity_nc, capacity_nc // 200, 3400)
    assert state.mark_nc == 0
    follow_discharge(state, capacity_nc, capacity_nc // 100, 3400)
    assert state.mark_nc == capacity_nc // 100


def test_a_curves_misfit_grows_without_a_step():
    misfits = [_misfit(error_mv, 30) for error_mv in range(200)]
    assert all(0 <= higher - lower <= 1 for lower, higher in pairwise(misfits))
    assert (misfits[30], misfits[60], misfits[120]) == (6, 24, 72)


def test_a_switched_off_sensors_lines_lose_their_pull_ups_before_its_supply_goes():
    module = load("torpor_node.sensors.supply")
    module.switch_supply((36, 0, (41, 42)), False)
    pin = module.Pin
    assert [call.args for call in pin.call_args_list] == [
        (41, pin.IN, None),
        (42, pin.IN, None),
        (36, pin.OUT, None),
    ]


def test_an_update_that_flash_refuses_to_build_fails_for_that_reason():
    install = {"Refused": LookupError, "build_program": Mock(side_effect=OSError)}
    node, module = make_node(), load("torpor_node.update.steps", install=install)
    module.save_checkpoint = Mock()
    module._install(node)
    assert (node.state.update_state, node.state.update_error) == (3, 9)


def test_a_missed_answer_brings_full_power_and_one_more_try():
    node, module = make_node(), load("torpor_node.link.feedback")
    node.state.cut_db, node.state.counter, node.state.feedback_every = 12, 1, 5
    module.follow_answer(node, b"", b"")
    assert (node.state.cut_db, node.state.retried) == (0, 1)
    module.follow_answer(node, b"", b"")
    assert node.state.retried == 0


def test_only_a_sessions_first_schedule_wipes_the_record_of_losses():
    node, take_news, left = make_node(), load("torpor_node.link.answers").take_news, []
    for epoch in (1, 2):
        node.state.unanswered_permille = 300
        take_news(node, 1, reference.schedule(epoch, 0.01, 100, 0.1, 70_000))
        left.append(node.state.unanswered_permille)
    assert left == [0, 300]


@pytest.mark.parametrize(("has_another", "rest_ms"), [(True, 1), (False, 600_000)])
def test_a_damaged_program_gives_way_at_once_if_there_is_another(has_another, rest_ms):
    module = load("torpor_node.boot.guard")
    module.is_whole, module.reject_program = lambda _: False, lambda *_: has_another
    module.catch(16, ImportError())
    module.deepsleep.assert_called_once_with(rest_ms)


def test_the_journal_reads_no_blank_cell_in_full_and_refuses_what_would_spill_over():
    read_raw = Mock(side_effect=lambda _, __, size: b"\xff" * size)
    flash = {"read_raw": read_raw, "write_raw": Mock(), "erase_raw": Mock()}
    journal = load("torpor_node.memory.journal", raw_flash=flash)
    assert journal.append_to_journal(bytes(journal.LONGEST_ENTRY_BYTES))
    assert len(flash["write_raw"].call_args.args[2]) == 4096 // 6
    assert max(call.args[2] for call in read_raw.call_args_list) == 6
    with pytest.raises(ValueError, match="entry"):
        journal.append_to_journal(bytes(journal.LONGEST_ENTRY_BYTES + 1))


def test_the_journal_gives_back_its_newest_entry_all_round_its_ring():
    ring = bytearray(b"\xff" * 8 * 4096)

    def write_raw(block, at, content):
        ring[block * 4096 + at : block * 4096 + at + len(content)] = content

    flash = {
        "read_raw": lambda block, at, size: ring[block * 4096 + at :][:size],
        "write_raw": write_raw,
        "erase_raw": lambda block: write_raw(block, 0, b"\xff" * 4096),
    }
    journal = load("torpor_node.memory.journal", raw_flash=flash)
    for number in range(60):
        assert journal.append_to_journal(b"%d" % number)
        assert journal.read_journal() == b"%d" % number


@pytest.mark.parametrize("on_trial", [True, False])
def test_an_exception_ends_only_a_program_that_is_on_trial(on_trial):
    node, module = make_node(), load("torpor_node.update.steps")
    node.state.slot, module.is_on_trial, module._give_way = 16, lambda _: on_trial, Mock()
    module.end_trial_after_crash(node)
    assert module._give_way.called == on_trial
