"""What a node knows and does after a restart, by its reports."""

import pytest

from support import reference_protocol as reference
from support.plain_node import DAY_S, HOUR_S, POWER_ON, SLOT, WATCHDOG, PlainNode
from torpor_node.memory.state import SAVED_FIELDS, State

RADIO, HUNG, FLASH = 1, 2, 4  # kinds of fault
JOURNAL = {4, 5, 6, 7}


def next_report(node):
    while not (report := node.next_frames()[0].report):
        pass
    return report


@pytest.mark.parametrize("slot", [0, SLOT])
def test_the_batterys_account_goes_on_after_a_loss_of_power(slot):
    node = PlainNode(slot=slot)
    node.run(DAY_S)
    node.restart()
    report = next_report(node)
    assert (report["cold_starts"], report["reset_cause"], report["faults"]) == (2, POWER_ON, 0)
    assert report["age_s"] == pytest.approx(node.now_s, abs=DAY_S / 32)
    day_mc = 2600 * 3600 / 730
    assert 2600 * 3600 - report["remaining_mc"] == pytest.approx(day_mc, rel=0.15)


def test_a_power_cut_at_any_write_to_the_journal_leaves_the_checkpoint_before():
    for cut_at in range(3, 36):
        node = PlainNode(history=False, node={"battery": "700 mAh"})
        node.cut_at_operation = cut_at
        while node.flash_operations < cut_at:
            node.run(1)
        report = next_report(node)
        assert report["cold_starts"] == 2, cut_at
        assert report["age_s"] == pytest.approx(node.now_s, rel=0.15, abs=HOUR_S)


@pytest.mark.parametrize(("dead", "last_fault"), [({5}, 0), ({5, 6}, 0), ({5, 6, 7}, FLASH)])
def test_the_journal_passes_dead_blocks_and_never_erases_its_newest_checkpoint(dead, last_fault):
    node = PlainNode(history=False)
    node.partitions["vfs"].dead = dead
    node.run(DAY_S / 2)
    node.restart(WATCHDOG if last_fault else POWER_ON)
    assert (next_report(node)["faults"] > 0) == bool(last_fault)
    node.restart()
    assert next_report(node)["age_s"] > (1800 if last_fault else DAY_S / 2.2)


def test_the_longest_checkpoint_fits_the_journal_of_release_7d7e607():
    """Which must read it after going back. Its cells have 682 bytes, 15 of them its own."""
    sizes = [len(blank) if (blank := getattr(State, name)) else 8 for name in SAVED_FIELDS]
    assert sum(5 + size for size in sizes) <= 682 - 15


def test_a_hang_is_a_fault_but_the_reset_that_ends_a_flashing_is_not():
    node = PlainNode()
    node.restart(WATCHDOG)
    report = next_report(node)
    assert (report["faults"], report["reset_cause"]) == (0, POWER_ON) and node.awake_s[0] > 3
    boots = len(node.awake_s)
    node.restart(WATCHDOG)
    report = next_report(node)
    assert (report["faults"], report["last_fault"]) == (1, HUNG) and node.awake_s[boots] < 1


@pytest.mark.parametrize("flashed", [False, True])
def test_a_full_battery_starts_a_new_lifetime_but_not_just_after_flashing(flashed):
    node = PlainNode(node={"battery": "30 mAh", "lifetime": "2 days"})
    node.cell_mv = 3600
    node.run(DAY_S)
    node.cell_mv = 4180
    node.flash_program(1 + flashed)
    node.restart()
    assert (next_report(node)["age_s"] > DAY_S / 2) == flashed


def test_restarts_in_a_row_slow_a_node_down_until_it_gets_an_answer():
    node, waits_s = PlainNode(), []
    node.gateway.switch(False)
    for _ in range(10):
        start_s = node.now_s
        waits_s.append(node.next_frames()[0].time_s - start_s)
        node.restart()
    assert waits_s[0] < 15 and waits_s[5] > 100 and waits_s[-1] > 700
    node.gateway.switch(True)
    node.next_frames(3)
    node.restart()
    start_s = node.now_s
    assert node.next_frames()[0].time_s - start_s < 15


def test_the_button_stops_a_node_even_if_its_radio_is_dead():
    node = PlainNode()
    node.radio_is_dead = node.button_is_down = True
    with pytest.raises(KeyboardInterrupt):
        node.run(1)


def test_a_dead_radio_is_a_fault_and_costs_no_reading():
    node = PlainNode().settled()
    node.radio_is_dead = True
    assert not node.run(HOUR_S)
    node.radio_is_dead = False
    assert next_report(node)["last_fault"] == RADIO
    node.run(HOUR_S)
    assert set(range(1, 50)) <= {*node.gateway.live, *node.gateway.late}


@pytest.mark.parametrize(("low_readings", "silence_h"), [(1, 0), (2, 1), (3, 2)])
def test_one_low_voltage_costs_a_reading_and_each_further_one_an_hour(low_readings, silence_h):
    node = PlainNode().settled()
    node.battery_voltages_mv, start_s = [2900] * low_readings, node.now_s
    silent_s = node.next_frames()[0].time_s - start_s
    assert silent_s == pytest.approx(silence_h * HOUR_S + 100, abs=40)


@pytest.mark.parametrize(
    ("measured_mv", "sent_mv"),
    [
        ([1600, 4150], [None, 4150]),
        ([3500, 4150], [None, 4150]),
        ([3500, 3500], [None, 3500]),
        ([4000, 4150], [4000, 4150]),
    ],
)
def test_a_glitch_of_the_batterys_voltage_is_not_sent_as_true(measured_mv, sent_mv):
    node = PlainNode(node={"sensor": "battery"}).settled()
    node.battery_voltages_mv = list(measured_mv)
    assert [each.values[0] for each in node.next_frames(2)] == sent_mv


def test_a_multimeters_reading_scales_the_voltages_that_follow():
    node = PlainNode(node={"sensor": "battery"}).settled()
    meter = reference.part(reference.METER, (4000).to_bytes(2))
    node.gateway.news = {"order": reference.order(1), "parts": meter}
    node.next_frames(asking=True)
    node.restart()
    assert node.next_frames(2)[1].values == [pytest.approx(4000, abs=2)]
