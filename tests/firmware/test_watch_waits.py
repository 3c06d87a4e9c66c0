"""When a node with switches or long warm-ups wakes, how it sleeps, and what it books for that."""

from itertools import pairwise

import pytest
from pytest import approx

from support.sensor_pads import chip, switch_setting
from support.watched_node import (
    AWAKE_NC_PER_MS,
    BOOT_MS,
    BOOT_NC,
    CYCLE_MS,
    PERIOD_MS,
    Sender,
    WatchedNode,
)
from torpor_node.link.fields import NO_SESSION
from torpor_node.memory.state import State
from torpor_node.node import LONGEST_SLEEP_MS

COUNTER = switch_setting(True, closed_na=0)
HEATER = (20_000, (9, 1, ()), 0b01000, 3_000_000)  # 20 s at 3 mA, on GPIO 9
PROBE = (60_000, (8, 1, ()), 0b00001, 500_000)


def pulses(*starts_ms, length_ms=50):
    for start_ms in starts_ms:
        chip.move(6, (start_ms, 0), (start_ms + length_ms, 1))


@pytest.mark.parametrize("loading_ms", [0, 40])
def test_pulses_move_no_periodic_reading_and_all_time_is_booked(loading_ms):
    node = WatchedNode(COUNTER)
    node.state.spare_na = 10**6
    node.start(50_000)
    node.loading_ms = loading_ms
    pulses(10_000, 70_000, 300_000)
    node.run_until(650_200)
    first, second = node.cycle_times()
    assert first == approx(50_000 + loading_ms, abs=2)
    assert second - first == CYCLE_MS + PERIOD_MS + loading_ms
    assert [cycle.values for cycle in node.cycles] == [[1], [3]]
    assert len(node.boots) == 5
    assert node.state.age_ms == approx(chip.now_us // 1000, abs=2)
    assert node.state.priced_nc == approx(node.true_nc(), abs=2 * AWAKE_NC_PER_MS)


def test_what_a_restart_has_booked_is_not_booked_again():
    node = WatchedNode()
    node.loading_ms = 3000
    node.start(50_000)
    assert (node.state.age_ms, node.state.priced_nc, node.cycles) == (0, 0, [])
    node.loading_ms = 0
    assert node.run_until(60_000).cycle_times() == [53_000]


def test_a_restart_drops_the_waits_and_warm_ups_of_before():
    node = WatchedNode(warm_ups=(HEATER,), pause_ms=300_000).start(30_000).run_until(620_000)
    node.cycles.clear()
    node.start(100_000).run_until(800_000)
    assert node.cycle_times() == [720_000]
    assert node.cycles[0].sensor_nc == approx(20 * 3_000_000, rel=0.01)


def test_after_a_change_of_sensors_the_old_record_is_not_believed():
    node = WatchedNode(COUNTER).start()
    pulses(10_000)
    assert node.run_until(20_000).switch().pulse_count == 1
    node.settings["layout"] += 1
    node.run_until(PERIOD_MS + 1000)
    assert [(cycle.at, cycle.values) for cycle in node.cycles] == [(node.boots[-1] + 152, [0])]


@pytest.mark.parametrize(
    ("set_by_ms", "booked_ms"),
    [(-5000, 45_000), (5000, 55_000), (10**9, 60_000), (-(10**9), BOOT_MS)],
)
def test_a_clock_that_was_set_neither_delays_the_reading_nor_books_a_wild_time(
    set_by_ms, booked_ms
):
    node = WatchedNode().start(50_000)
    chip.wall_offset_ms = set_by_ms
    assert node.run_until(51_000).cycle_times() == [50_000]
    assert node.state.age_ms == booked_ms + CYCLE_MS


@pytest.mark.parametrize(("wait_ms", "is_deep"), [(1, False), (7000, False), (8000, True)])
def test_a_wait_is_a_deep_sleep_only_if_that_saves_more_than_a_boot(wait_ms, is_deep):
    node = WatchedNode().start(wait_ms).run_until(10_000)
    assert node.cycle_times() == [approx(wait_ms, abs=1)]
    assert bool(node.boots) == is_deep


def test_a_node_that_must_boot_never_asks_for_a_sleep_without_end(monkeypatch):
    monkeypatch.setattr("torpor_node.node.Node.must_boot", True)
    assert WatchedNode().start(20).timer_us == 1000


def test_a_long_wait_in_light_sleep_feeds_the_watchdog_and_keeps_its_books():
    node = WatchedNode(COUNTER, light_sleep_na=10_000)  # at which 750 s cost a boot
    node.period_ms = 10**6
    chip.waking_us = 700
    node.start(200_000)
    assert node.cycle_times() == [approx(200_000, abs=3)]
    assert len(chip.light_sleeps) == 40
    assert max(later - earlier for earlier, later in pairwise([0, *node.feeds])) <= 5001
    assert node.feeds[0] < 5 and node.feeds[-1] == node.cycles[0].at
    assert node.longest_count_us < 70_000_000  # ticks wrap after nine minutes
    assert node.state.age_ms == approx(chip.now_us // 1000, abs=3)
    awake_ms = (chip.now_us - chip.light_us) / 1000
    assert node.state.priced_nc == approx(awake_ms * AWAKE_NC_PER_MS + 200_000 * 10, rel=1e-3)


def test_the_board_is_parked_between_cycles_and_only_then():
    node = WatchedNode(period_ms=6000)
    parked = []
    node.watchdog.feed = lambda: parked.append(node.is_parked)
    node.in_cycle = lambda _: setattr(node, "period_ms", [6000, 0, PERIOD_MS][len(node.cycles) - 1])
    node.start(6000)
    assert parked and all(parked)
    assert [level for _, level in node.phases] == [0, 1, 0, 1, 1]


@pytest.mark.parametrize(
    ("waking_us", "wait_ms", "sleeps"), [(300, 1, []), (300, 2, [2]), (0, 51, [])]
)
def test_a_light_sleep_that_the_chip_cannot_take_is_spent_awake(waking_us, wait_ms, sleeps):
    node = WatchedNode()
    chip.waking_us = waking_us
    node.start(wait_ms)
    assert (chip.light_sleeps, node.cycle_times()) == (sleeps, [wait_ms])
    assert node.state.priced_nc == node.true_nc()


def test_a_pulse_during_the_radios_light_sleep_is_counted():
    def wait_for_the_radio(_):
        while chip.now_us < 500_000:
            Sender.light_sleep(500 - chip.now_us // 1000)

    node = WatchedNode(COUNTER)
    node.in_cycle = wait_for_the_radio
    pulses(100, 300)
    assert node.start(0).switch().pulse_count == 2
    assert chip.light_us > 400_000


def test_the_duty_limit_delays_a_periodic_reading():
    node = WatchedNode(period_ms=20_000, pause_ms=45_000).start(0).run_until(50_000)
    assert node.cycle_times() == [0, CYCLE_MS + 45_000]


def test_each_supply_is_on_for_its_own_warm_up_which_the_reading_pays_for():
    node = WatchedNode(warm_ups=(HEATER, PROBE)).start(100_000).run_until(710_000)
    for gpio, warm_up_ms in ((9, 20_000), (8, 60_000)):
        assert chip.pads[gpio].changes == [
            change
            for at in (100_000, 700_100)
            for change in ((1000 * (at - warm_up_ms), 1), (1000 * (at + CYCLE_MS), 0))
        ]
    assert len(node.boots) == 6
    for cycle in node.cycles:
        assert (cycle.skipped, cycle.reading_sensor) == (0, 0)
        assert cycle.sensor_nc == approx(20 * 3_000_000 + 60 * 500_000, rel=0.01)


def test_a_reading_waits_for_a_warm_up_that_began_late():
    node = WatchedNode(warm_ups=(HEATER,)).start(8000).run_until(30_000)
    assert (chip.pads[9].changes[0], node.cycle_times()) == ((0, 1), [20_000])


def test_a_supply_that_resets_the_board_can_be_traced():
    node, blamed = WatchedNode(warm_ups=(HEATER,)), []
    chip.pads[9].on_change = lambda _: blamed.append(State(node.kept[-1]).reading_sensor)
    node.start(0)
    assert blamed == [HEATER[2]]


@pytest.mark.parametrize(
    "fields", [{"benched_sensors": 0b01000}, {"resting": 1}, {"link": NO_SESSION}], ids=str
)
def test_a_sensor_that_will_not_be_read_is_not_warmed_up(fields):
    node = WatchedNode(warm_ups=(HEATER,))
    vars(node.state).update(fields)
    node.start(50_000).run_until(60_000)
    assert [(cycle.at, cycle.skipped) for cycle in node.cycles] == [(50_000, 0b01000)]
    assert [level for _, level in chip.pads[9].changes] == [0]
    assert (node.state.sense_nc, node.cycles[0].sensor_nc) == (0, 0)


@pytest.mark.parametrize("samples", [True, False])
def test_the_boot_that_began_a_warm_up_goes_into_the_mean_cost_of_a_sample(samples):
    node = WatchedNode(warm_ups=(HEATER,))
    node.samples, node.state.sense_nc = samples, 1000
    node.start(50_000).run_until(60_000)
    assert node.state.sense_nc == approx(1000 + samples * BOOT_NC / 32, abs=1)


def test_a_wait_grows_by_the_time_that_repays_what_pulses_have_cost():
    node = WatchedNode(COUNTER)
    node.state.spare_na, node.state.wake_aware = 50_000, 1
    pulses(10_000)
    node.start(50_000).run_until(20_000)
    owed_nc = node.switch().owed_nc
    node.in_cycle = lambda each: setattr(each.state, "debt_nc", 10**9)
    node.run_until(10**6)
    assert node.cycle_times()[1] == approx(50_000 + PERIOD_MS + owed_nc / 50, abs=2)


def test_repayment_never_makes_a_wait_longer_than_the_timer_allows():
    node = WatchedNode(COUNTER, period_ms=LONGEST_SLEEP_MS)
    node.state.spare_na = 1
    pulses(10_000)
    node.in_cycle = lambda each: setattr(each.state, "debt_nc", 10**9)
    node.start(50_000).run_until(60_000)
    assert node.timer_us // 1000 == approx(50_000 + LONGEST_SLEEP_MS - BOOT_MS, abs=2)
