"""What pulses and a contact's changes make a sleeping node do, and who pays for it."""

from itertools import pairwise

import pytest
from pytest import approx

from support.sensor_pads import EXT1, chip, switch_setting
from support.watched_node import (
    AWAKE_NC_PER_MS,
    BOOT_MS,
    BOOT_NC,
    CYCLE_MS,
    PERIOD_MS,
    SLOW_SENSORS,
    WatchedNode,
)
from torpor_core.wire.parts import DETAILS_DUE, EVENT_DUE, PARTIAL_DUE
from torpor_node.link.fields import NO_SESSION

COUNTER, CONTACT = switch_setting(True, closed_na=0), switch_setting(False)


def pulses(*starts_ms, length_ms=50):
    for start_ms in starts_ms:
        chip.move(6, (start_ms, 0), (start_ms + length_ms, 1))


def asleep_at_ms(node):
    """When a node that has booted once went back to sleep."""
    return node.boots[0] + (chip.now_us - node.deep_us) // 1000


@pytest.mark.parametrize(
    ("length_ms", "boots"), [(1, 1), (50, 1), (400, 1), (1100, 1), (1200, 2), (60_000, 2)]
)
def test_a_pulse_counts_once_and_its_end_is_awaited_for_a_second(length_ms, boots):
    node = WatchedNode(COUNTER).settle()
    pulses(10_000, length_ms=length_ms)
    node.run_until(100_000)
    assert (node.switch().pulse_count, len(node.boots), node.cycles) == (1, boots, [])


def test_a_single_pulse_keeps_the_node_up_only_until_the_switch_has_settled():
    node = WatchedNode(COUNTER).settle()
    pulses(1000)
    node.run_until(100_000)
    assert BOOT_MS + 10 < asleep_at_ms(node) - 1000 <= BOOT_MS + 18
    assert not chip.light_sleeps


@pytest.mark.parametrize(("gap_ms", "boots"), [(1000, 2), (2900, 2), (3000, 5), (3100, 5)])
def test_pulses_less_than_three_seconds_apart_are_awaited_in_light_sleep(gap_ms, boots):
    node = WatchedNode(COUNTER).settle()
    pulses(*range(10_000, 10_000 + 5 * gap_ms, gap_ms))
    node.run_until(100_000)
    assert (node.switch().pulse_count, len(node.boots)) == (5, boots)
    assert chip.light_us < 1000 * (3 * gap_ms + 3000)


def test_a_closed_contact_or_a_counter_that_rests_closed_keeps_no_node_up():
    node = WatchedNode(switch_setting(True, rest_level=0), switch_setting(False, rest_level=1))
    chip.move(5, (10_000, 0))
    node.settle().run_until(20_000)
    assert (len(node.cycles), chip.light_sleeps) == (1, [])


@pytest.mark.parametrize(("count", "saved"), [(15, 0), (16, 16), (31, 16), (32, 32)])
def test_the_total_is_saved_every_sixteen_pulses(count, saved):
    node = WatchedNode(COUNTER).settle()
    pulses(*range(1000, 1000 + 300 * count, 300))
    switch = node.run_until(100_000).switch()
    assert (switch.pulse_count, switch.saved_count) == (count, saved)


def test_after_a_power_cut_a_counter_goes_on_from_the_total_that_it_sent():
    before = WatchedNode(COUNTER).start(50_000)
    pulses(10_000, 20_000)
    before.run_until(60_000)
    node = WatchedNode(COUNTER)
    node.state.switch_values = before.state.switch_values
    node.start(50_000)
    pulses(100)
    assert node.run_until(60_000).cycles[0].values == [3]
    assert not chip.light_sleeps


def test_a_pulse_is_its_counters_debt_and_not_the_nodes():
    node = WatchedNode(CONTACT, COUNTER, tail_nc=5000)
    node.state.wake_aware, node.state.debt_nc = 1, 777
    node.settle()
    debt_nc, before_nc = node.state.debt_nc, node.true_nc()
    pulses(10_000, length_ms=400)
    node.run_until(20_000)
    assert node.state.debt_nc == debt_nc
    assert (node.switch(0).owed_nc, node.switch(0).settled_level) == (0, 0)
    assert node.switch(1).owed_nc == node.true_nc() - before_nc + 5000
    assert node.switch(1).owed_nc > BOOT_NC


def test_a_switch_pays_for_a_wait_only_from_its_pulse_to_the_next_periodic_cycle():
    node = WatchedNode(COUNTER, period_ms=4000)

    def lengthen_the_second_wait(_):
        node.period_ms = PERIOD_MS if len(node.cycles) > 1 else 4000

    node.in_cycle = lengthen_the_second_wait
    pulses(3000)
    node.start(5000)
    # Two seconds at 1 mA, and two edges that each keep the processor up for a debounce time.
    assert node.switch().owed_nc == approx(2_000_000 + 28 * AWAKE_NC_PER_MS, rel=0.1)


@pytest.mark.parametrize(
    ("changes", "closed_s"),
    [
        ({}, 100),
        ({"rest_level": 0}, 0),  # the plan has counted it
        ({"allowance_nc": 0}, 0),  # muted, which turns the chip's pull-up off
        ({"allowance_nc": 0, "pulled_up": False}, 100),
    ],
    ids=str,
)
def test_a_closed_switch_is_charged_for_its_pull_up(changes, closed_s):
    def owed_nc(closed_na):
        node = WatchedNode(
            switch_setting(False, **{"rest_level": 1} | changes, closed_na=closed_na)
        )
        chip.pads[5].outside = 1
        chip.move(5, (50_000, 0), (150_000, 1))
        return node.start(150_500).run_until(200_000).switch().owed_nc

    assert owed_nc(73_000) - owed_nc(0) == approx(73_000 * closed_s, rel=0.01)


def test_a_counter_that_overspends_no_longer_wakes_the_node_and_sends_null():
    node = WatchedNode(switch_setting(True, allowance_nc=5 * BOOT_NC // 2)).settle()
    pulses(*range(10_000, 100_000, 10_000), length_ms=5000)
    node.run_until(PERIOD_MS + 1000)
    assert (len(node.boots), chip.armed[EXT1][0]) == (3 + 1, [])
    assert node.cycles[0].values == [None]
    assert len(chip.light_sleeps) == 1


@pytest.mark.parametrize("parts_allowed", [1, 0])
def test_a_contacts_change_is_sent_at_once_without_the_slow_sensors(parts_allowed):
    heater = (20_000, (9, 1, ()), 0b01000, 3_000_000)
    node = WatchedNode(COUNTER, CONTACT, warm_ups=(heater,))
    node.state.parts_allowed, node.state.report_due = parts_allowed, DETAILS_DUE
    chip.move(5, (610_000, 1))
    first, event, periodic = node.start(20_000).run_until(PERIOD_MS + 30_000).cycles
    assert (event.at, event.values, event.sensor_nc) == (610_000 + BOOT_MS, [0, 1], 0)
    assert event.skipped == (SLOW_SENSORS if parts_allowed else 0b01000)
    assert event.due == DETAILS_DUE | EVENT_DUE | PARTIAL_DUE * parts_allowed
    assert periodic.at - first.at == CYCLE_MS + PERIOD_MS
    assert (periodic.skipped, periodic.due) == (0, DETAILS_DUE)


def test_a_door_that_is_shut_again_within_the_boot_is_told_as_opened_then_closed():
    node = WatchedNode(CONTACT).settle()
    chip.move(5, (10_000, 1), (10_050, 0))
    node.run_until(20_000)
    assert [cycle.values for cycle in node.cycles] == [[1], [0]]
    assert node.cycles[1].at < 10_000 + BOOT_MS + CYCLE_MS + 40


def test_a_contact_that_is_still_settling_keeps_the_node_from_deep_sleep():
    node = WatchedNode(CONTACT).settle()
    chip.move(5, (10_000, 1), (10_000 + BOOT_MS + CYCLE_MS - 5, 0))
    node.run_until(20_000)
    assert ([cycle.values for cycle in node.cycles], len(node.boots)) == ([[1], [0]], 1)


def test_an_event_is_its_contacts_debt_and_teaches_the_node_nothing():
    def costly_cycle(node):
        chip.spend_ms(CYCLE_MS)
        node.state.sense_nc, node.state.retried = 999, 1

    node = WatchedNode(CONTACT, COUNTER)
    node.state.wake_aware, node.state.sense_nc, node.in_cycle = 1, 123, costly_cycle
    node.settle()
    debt_nc, before_nc = node.state.debt_nc, node.true_nc()
    chip.move(5, (10_000, 1))
    state = node.run_until(20_000).state
    assert (state.debt_nc, state.sense_nc, state.retried) == (debt_nc, 123, 0)
    assert (node.switch(0).owed_nc, node.switch(1).owed_nc) == (node.true_nc() - before_nc, 0)


def unanswered_node():
    node = WatchedNode(CONTACT, COUNTER).settle()
    node.answers = False
    chip.move(5, (10_000, 1))
    return node


def gaps_ms(cycles):
    return [later.at - earlier.at - CYCLE_MS for earlier, later in pairwise(cycles)]


def test_an_event_is_repeated_at_doubling_intervals_until_it_is_confirmed():
    node = unanswered_node()
    pulses(35_000)  # which does not hurry them
    node.run_until(50_000)
    node.answers = True
    node.run_until(500_000)
    assert gaps_ms(node.cycles) == approx([250 * 2**each for each in range(8)], abs=2)


def test_a_new_change_is_tried_at_once_and_its_repeats_start_short_again():
    node = unanswered_node()
    chip.move(5, (50_000, 0))
    later = [cycle for cycle in node.run_until(51_500).cycles if cycle.at > 50_000]
    assert later[0].at == 50_000 + BOOT_MS
    assert gaps_ms(later)[:2] == approx([250, 500], abs=2)


def test_the_duty_limit_delays_an_event():
    node = WatchedNode(CONTACT, pause_ms=30_000).start(0)
    chip.move(5, (10_000, 1))
    first, event = node.run_until(100_000).cycle_times()
    assert event - first == CYCLE_MS + 30_000


def test_a_node_without_a_session_keeps_an_event_for_its_next_periodic_cycle():
    node = WatchedNode(CONTACT, period_ms=50_000)
    node.state.link = NO_SESSION
    chip.move(5, (10_000, 1))
    node.settle().run_until(90_000)
    assert [(cycle.at, cycle.values) for cycle in node.cycles] == [(approx(50_000, abs=2), [1])]


def test_an_event_waits_out_the_pause_after_a_restart():
    node = WatchedNode(CONTACT).start(50_000)
    chip.move(5, (10_000, 1))
    assert node.run_until(100_000).cycles[0].at == approx(50_000, abs=2)
