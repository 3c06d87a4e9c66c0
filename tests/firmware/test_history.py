"""A node keeps each reading until the gateway has it. Each value names one reading."""

from itertools import pairwise
from random import Random

import pytest

from support import reference_protocol as reference
from support.plain_node import DAY_S, HOUR_S, LATE, WATCHDOG, PlainNode


def missing(node):
    """But for the last few, which no answer has dealt with yet."""
    arrived = {*node.gateway.live, *node.gateway.late}
    return [value for value in list(node.sampled_s)[:-8] if value not in arrived]


def through_outage(node, outage_s, after_s):
    node.gateway.switch(False)
    node.run(outage_s)
    node.gateway.switch(True)
    node.run(after_s)
    return node


def test_on_a_clean_link_nothing_is_sent_twice_and_no_page_is_written():
    node = PlainNode().settled()
    frames = node.run(6 * HOUR_S)
    assert not missing(node) and not [each for each in frames if LATE in each.parts]
    assert not node.partitions["history"].erases


def test_a_slow_node_puts_readings_on_flash_yet_sends_none_twice():
    node = PlainNode(node={"battery": "700 mAh"}, spreading_factor=12)
    node.run(10 * DAY_S)
    assert node.partitions["history"].erases and len(node.sampled_s) > 20
    assert not missing(node) and not node.gateway.late


@pytest.mark.parametrize("answers_lost", [0, 0.4])
def test_every_reading_arrives_over_a_lossy_link(answers_lost):
    node, rng = PlainNode().settled(), Random(1)
    node.gateway.hears = lambda frame: rng.random() > 0.4
    node.gateway.is_heard = lambda frame: rng.random() > answers_lost
    node.run(12 * HOUR_S)
    node.gateway.switch(True)
    node.run(HOUR_S)
    assert len(node.gateway.late) > 100 and not missing(node)


def test_twelve_hours_are_made_up_within_six_behind_the_newest_reading():
    node = through_outage(PlainNode().settled(), 12 * HOUR_S, 6 * HOUR_S)
    assert not missing(node)
    assert all(frame.values[0] > late.readings[-1][2][0] for frame, late in node.gateway.statements)
    waiting = [late.waiting for _, late in node.gateway.statements]
    assert waiting[0] > 250 and waiting[-1] == 0 and waiting == sorted(waiting, reverse=True)


def test_a_slow_node_also_makes_twelve_hours_up_within_six():
    node = PlainNode(spreading_factor=12)
    node.run(6 * HOUR_S)
    assert not missing(through_outage(node, 12 * HOUR_S, 6 * HOUR_S)) and node.gateway.late


def test_anchor_and_lateness_date_a_reading_though_the_sleep_clock_is_5_percent_off():
    node = PlainNode()
    node.clock_rate = 1.05
    through_outage(node.settled(), 12 * HOUR_S, 6 * HOUR_S)
    assert_dated(node, within_s=1)


def test_and_though_the_loader_has_rested_the_node_meanwhile():
    node = through_outage(PlainNode().settled(), HOUR_S, 0)
    node.time_us += 600_000_000
    assert_dated(through_outage(node, HOUR_S, 2 * HOUR_S), within_s=3)


def assert_dated(node, within_s):
    live_s = {each.counter: node.sampled_s[each.values[0]] for each in node.frames if each.values}
    assert node.gateway.statements
    for frame, late in node.gateway.statements:
        anchor_s, (_, before_ms) = live_s[late.anchor[0]], late.anchor
        rate = (live_s[frame.counter] - anchor_s) / (before_ms + late.ago_ms)
        for _, time_ms, (value,), _, _ in late.readings:
            assert anchor_s + rate * (before_ms + time_ms) == pytest.approx(
                node.sampled_s[value], abs=within_s
            )


def test_a_loss_of_power_costs_under_an_hour_and_readings_go_on_without_a_session():
    node = PlainNode().settled()
    node.gateway.switch(False)
    node.run(5.5 * HOUR_S)
    cut_s = node.now_s
    node.restart()
    joins = node.run(6 * HOUR_S)
    through_outage(node, 0, 6 * HOUR_S)
    assert all(cut_s - HOUR_S < node.sampled_s[value] <= cut_s for value in missing(node))
    assert sum(cut_s < time_s < cut_s + 6 * HOUR_S for time_s in node.sampled_s.values()) > 150
    assert len(joins) < 50
    clocks = {
        (node.sampled_s[late.readings[0][2][0]] > cut_s, late.ago_ms is not None)
        for _, late in node.gateway.statements
    }
    assert clocks == {(False, False), (True, True)}, "its clock says nothing across the cut"


@pytest.mark.parametrize("mishap", ["watchdog", "replaced gateway"])
def test_a_restart_or_a_new_session_loses_nothing(mishap):
    node = PlainNode().settled()
    node.gateway.switch(False)
    node.run(2.5 * HOUR_S)
    if mishap == "watchdog":
        node.restart(WATCHDOG)
    else:
        node.gateway.key = None
    assert not missing(through_outage(node, 0, 3 * HOUR_S))


def test_a_power_cut_at_any_flash_operation_garbles_nothing_and_spares_what_was_on_flash():
    def run(cut_at):
        node = PlainNode(history_blocks=0, node={"lifetime": "1 year"})
        node.run(300)
        first = node.flash_operations
        node.cut_at_operation = cut_at and first + cut_at
        through_outage(node, 1.5 * HOUR_S, 1.5 * HOUR_S)
        return node, node.flash_operations - first

    operations = run(None)[1]
    assert operations > 15
    for cut_at in range(1, operations + 1):
        node, _ = run(cut_at)
        through_outage(node, 0, 0.5 * HOUR_S)
        lost_s = [node.sampled_s[value] for value in missing(node)] or [0]
        assert set(node.gateway.late) <= node.sampled_s.keys()
        assert max(lost_s) - min(lost_s) < HOUR_S, cut_at


def filled(readings):
    """The store of a node that release 7d7e607 flashed holds about 2,000."""
    node = PlainNode(history_blocks=0, node={"lifetime": "1 year"}).settled()
    node.gateway.switch(False)
    while len(node.sampled_s) < readings:
        node.run(600)
    return node


def longest_gap_s(node):
    stored_s = [node.sampled_s[value] for value in sorted(node.sampled_s.keys() - missing(node))]
    return max(later - earlier for earlier, later in pairwise(stored_s))


def test_a_full_store_thins_its_oldest_readings_and_says_how_many():
    node = filled(3000)
    lost = missing(through_outage(node, 0, 10 * HOUR_S))
    last = node.gateway.statements[-1][1]
    assert last.waiting == 0 and len(lost) > 800
    assert 0 <= last.thinned - len(lost) < 20, "a few had arrived just before the outage"
    assert longest_gap_s(node) < 300 and lost[-1] < 2400


@pytest.mark.extended
@pytest.mark.parametrize("cut_at", range(1, 9))
def test_a_power_cut_while_thinning_leaves_no_hole_of_over_an_hour(cut_at):
    node = filled(2200)
    node.cut_at_operation = node.flash_operations + cut_at
    through_outage(node, 2 * HOUR_S, 10 * HOUR_S)
    assert node.gateway.statements[-1][1].waiting == 0 and longest_gap_s(node) < HOUR_S


def test_dead_blocks_are_passed_over():
    node = PlainNode().settled()
    node.partitions["history"].dead = {0, 2}
    assert not missing(through_outage(node, 12 * HOUR_S, 6 * HOUR_S))


@pytest.mark.extended
def test_a_fast_node_in_an_endless_outage_leaves_its_flash_25_years():
    node = PlainNode(history_blocks=0, node={"lifetime": "100 days"})
    through_outage(node.settled(), 12 * HOUR_S, 0)
    erases = node.partitions["vfs"].erases
    before = erases[8]
    through_outage(node, 18 * HOUR_S, 0)
    assert 0 < (erases[8] - before) / 18 * 24 * 365.25 * 25 < 100_000


def test_a_node_without_a_journal_bridges_what_rtc_memory_holds():
    assert not missing(through_outage(PlainNode(slot=0).settled(), 0.7 * HOUR_S, HOUR_S))


def test_frames_recorded_in_an_outage_and_played_afterwards_do_not_pass_for_arrived():
    node = PlainNode().settled()
    node.gateway.switch(False)
    recorded = node.run(HOUR_S)
    node.gateway.switch(True)
    for frame in recorded:
        node.gateway.take(frame)
    node.run(HOUR_S)
    assert {frame.values[0] for frame in recorded} <= set(node.gateway.late)


def test_a_busy_channel_costs_no_reading_unless_it_is_contended():
    lost = {}
    for mode in (0, reference.CONTENDED):
        node = PlainNode(timer="jittered")
        node.gateway.mode = mode
        node.settled().channel_is_free = False
        node.run(1000)
        node.channel_is_free = True
        node.run(HOUR_S)
        lost[mode] = len(missing(node))
    assert lost[0] == 0 and lost[reference.CONTENDED] > 3


@pytest.mark.parametrize(
    "options",
    [{"history": False}, {"policy": "paper", "node": {"lifetime": "10 days"}}, {"offer_flags": 1}],
    ids=str,
)
def test_nothing_old_is_sent_without_history_under_paper_or_to_a_released_gateway(options):
    node = through_outage(PlainNode(**options).settled(), 2 * HOUR_S, HOUR_S)
    assert missing(node) and not node.gateway.late and not node.partitions["history"].erases
