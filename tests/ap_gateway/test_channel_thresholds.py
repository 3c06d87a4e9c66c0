"""The thresholds for newcomers, hidden nodes, contention, news and feedback, from both sides."""

import math

import pytest
from pytest import approx

from torpor_core.maths.fixed import ONE
from torpor_core.maths.rates import Schedule
from torpor_core.radio.duty import NO_LIMIT_PPM
from torpor_core.wire.modes import ALOHA, AUTO, JITTERED, PAPER, WAKE_AWARE
from torpor_gateway.schedule.collisions import Collisions, Door
from torpor_gateway.schedule.contention import Contention, is_contended
from torpor_gateway.schedule.scheduler import Timing, feedback_every_for, is_news

MINUTE_MS = 60_000


def open_minutes(door, nodes, minutes):
    found = []
    for minute in minutes:
        door.count(nodes, minute * MINUTE_MS)
        found += [minute] * door.is_open(minute * MINUTE_MS)
    return found


def test_looks_for_a_missing_node_last_10_minutes_with_pauses_that_double_to_5_hours():
    expected, start = [], 7 + 5
    for pause in (10, 20, 40, 80, 160, 320, 320, 320):
        expected += range(start, start + 10)
        start += 10 + pause
    assert open_minutes(Door(3), 2, range(7, start)) == expected


@pytest.mark.parametrize(
    ("told", "nodes", "looks"), [(None, 3, False), (None, 4, False), (4, 3, True), ("4", 3, False)]
)
def test_only_a_fleet_that_is_short_of_nodes_is_looked_for(told, nodes, looks):
    door = Door(3)
    door.expect({"nodes": told}, 0)
    assert bool(open_minutes(door, nodes, range(8))) == looks


def test_a_look_does_not_cut_short_the_time_that_a_sign_has_won():
    door = Door(9)
    door.note_offer(0, 4)
    assert open_minutes(door, 4, range(25)) == list(range(20))


@pytest.mark.parametrize(
    ("senders", "opens"),
    [([1] * 31, False), ([1] * 32, True), ([1] * 40 + [2] * 31, False), ([1] + [2] * 32, True)],
)
def test_damage_is_a_sign_of_a_newcomer_after_32_uplinks_from_one_node(senders, opens):
    door = Door(0)
    for address in senders:
        door.note_uplink(address, False)
    door.note_damage(1000)
    assert door.is_open(1000 + 20 * MINUTE_MS - 1) == opens
    assert not door.is_open(1000 + 20 * MINUTE_MS)


def test_an_offer_opens_the_door_of_a_small_fleet_and_keeps_any_open_until_a_schedule_is_out():
    door = Door(0)
    door.note_offer(0, 5)
    assert not door.is_open(0)
    door.note_offer(0, 4)
    door.note_offer(19 * MINUTE_MS, 50)
    door.note_uplink(1, False)
    assert door.is_open(38 * MINUTE_MS)
    door.note_uplink(2, True)
    assert not door.is_open(0)


def implied_eps(damaged, others):
    return -math.log(1 - damaged / 256) / others


def concluded(collisions, damaged, blind_eps, x=1, nodes=1000):
    for number in range(256):
        assert not collisions.enough()
        collisions.count(number < damaged)
    assert collisions.enough()
    return collisions.conclude(int(x * ONE), nodes, int(blind_eps * ONE))


@pytest.mark.parametrize(("nodes", "others"), [(1, 0.5), (2, 0.5), (4, 0.75)])
def test_a_node_does_not_collide_with_itself(nodes, others):
    collisions = Collisions()
    concluded(collisions, 40, 0.01, nodes=nodes)
    assert collisions.eps / ONE == approx(implied_eps(40, others), rel=0.005)


@pytest.mark.parametrize(
    ("damaged", "times_blind", "believed"), [(31, 9, False), (32, 2.02, True), (32, 1.98, False)]
)
def test_hidden_nodes_need_one_frame_in_eight_and_twice_the_blind_eps(
    damaged, times_blind, believed
):
    assert concluded(Collisions(), damaged, implied_eps(damaged, 1) / times_blind) == believed


@pytest.mark.parametrize(
    ("times_before", "times_blind", "outcome"),
    [
        (1.23, 9, "kept"),
        (1.27, 9, "new"),
        (0.77, 9, "kept"),
        (0.73, 9, "new"),
        (1, 1.52, "kept"),
        (1, 1.48, "dropped"),
    ],
)
def test_their_eps_moves_by_a_quarter_or_ends_below_one_and_a_half_blind_ones(
    times_before, times_blind, outcome
):
    collisions, eps = Collisions(), implied_eps(20, 1)
    collisions.eps = int(eps / times_before * ONE)
    assert concluded(collisions, 20, eps / times_blind) == (outcome != "kept")
    expected = {"kept": eps / times_before, "new": eps, "dropped": 0}[outcome]
    assert collisions.eps / ONE == approx(expected, rel=0.005)


def test_damage_on_a_channel_that_nobody_uses_gives_an_eps_of_1():
    collisions = Collisions()
    assert concluded(collisions, 100, 0.1, x=0) and collisions.eps == ONE


def loaded(load, uplink_us, x_from=0):
    return Schedule(round((x_from + 2 * load) * ONE), ONE, ONE >> 3, 2 * uplink_us, 1)


@pytest.mark.parametrize(
    ("mode", "uplink_us", "was_contended", "bar"),
    [
        (WAKE_AWARE | JITTERED, 46_000, False, 0.09),
        (WAKE_AWARE | JITTERED, 1_200_000, False, 0.36),
        (WAKE_AWARE | AUTO, 46_000, False, 0.09 * 1.25),
        (ALOHA | AUTO, 46_000, False, 0.09),
        (PAPER | AUTO, 46_000, False, 0.09),
        # Full power slows a node by up to 2.5 times its share on the air. A fifth is margin.
        (WAKE_AWARE | JITTERED, 46_000, True, 0.09 * 0.8 / (1 + 2.5 * 46 / 366)),
        (WAKE_AWARE | JITTERED, 1_200_000, True, 0.36 * 0.8 / (1 + 2.5 * 1200 / 1520)),
    ],
)
def test_a_channel_is_contended_from_a_load_of_9_percent_at_sf7_and_36_at_sf12(
    mode, uplink_us, was_contended, bar
):
    x_from = mode == PAPER | AUTO  # the paper's x is 1 on an empty channel
    found = [
        is_contended(loaded(share * bar, uplink_us, x_from), mode, was_contended, uplink_us)
        for share in (0.99, 1.01)
    ]
    assert found == [False, True]


def test_contention_that_goes_on_is_no_change_and_does_not_renew_its_hold():
    contention = Contention()
    changes = [
        contention.update(loaded(load, 46_000), WAKE_AWARE, minute * MINUTE_MS, 46_000)
        for minute, load in ((0, 0.01), (1, 0.5), (50, 0.5), (60, 0.01), (61, 0.01))
    ]
    assert changes == [False, True, False, False, True]


@pytest.mark.parametrize(
    ("x", "field", "quiet_ratio", "news_ratio"),
    [
        (2, "x", 1.009, 1.011),
        (2, "beta", 0.991, 0.989),
        (2, "exchange_us", 1.01, 1.011),
        (2, "eps", 1.19, 1.21),
        (2, "feedback_every", 1, 2),
        (0.05, "exchange_us", 1.025, 1.026),
        (0.05, "beta", 1.12, 1.13),
        (0.05, "x", 1.07, 1.08),  # by 1/256
        (0.006, "x", 1.33, 1.34),  # by a third
        (0.123, "x", 1.015, 1.02),  # out of the quiet range
    ],
)
def test_a_schedule_is_news_from_these_changes_on(x, field, quiet_ratio, news_ratio):
    def changed(ratio):
        schedule = Schedule(int(x * ONE), 4 * ONE, ONE >> 3, 100_000, 1)
        setattr(schedule, field, round(getattr(schedule, field) * ratio))
        if field == "x" and x < 1:  # with each node's share of the channel as before
            schedule.beta = round(schedule.beta / ratio)
        return schedule

    assert not is_news(changed(quiet_ratio), changed(1))
    assert is_news(changed(news_ratio), changed(1))


@pytest.mark.parametrize(
    ("answer_us", "duty_ppm", "every"),
    [
        (32_000, 10_000, 20),  # half of 0.32 of the time, in 80 % of 1 %
        (32_001, 10_000, 21),
        (180_000, 10_000, 113),  # the bucket holds 20 answers
        (36_000, 1000, 255),
        (3600, 100, 255),
        (1000, NO_LIMIT_PPM, 1),
        (900_000, NO_LIMIT_PPM, 1),
    ],
)
def test_n_is_the_least_that_keeps_feedback_within_80_percent_of_the_limit(
    answer_us, duty_ppm, every
):
    assert feedback_every_for(ONE, 100_000, answer_us, duty_ppm) == every


@pytest.mark.parametrize(("answers_held", "times"), [(20, 1), (10, 2), (2, 2.8)])
def test_n_is_up_to_three_times_that_where_the_bucket_holds_few_answers(answers_held, times):
    answer_us = 3_600_000 // answers_held
    assert feedback_every_for(ONE, 5 * answer_us // 2, answer_us, 10_000) == round(25 * times)


def test_t_is_an_uplink_under_aloha_and_no_timing_gives_a_t_or_an_eps_of_0():
    timing = Timing(4000, 50_000, 40_000, 31_000)
    assert timing.exchange_under_us(ALOHA | AUTO, 4) == 50_000
    assert timing.exchange_under_us(WAKE_AWARE | AUTO, 4) == 64_000
    unmeasured = Timing(0, 0, 40_000, 31_000)
    assert unmeasured.exchange_under_us(ALOHA, 1) == 1 and unmeasured.eps(1) > 0
