"""A node's side of the protocol, by its frames, against the reference's gateway."""

from itertools import pairwise
from random import Random
from statistics import fmean

import pytest

from support import reference_protocol as reference
from support.fleets import make_fleet
from support.plain_node import DAY_S, HOUR_S, PlainNode
from support.reference_protocol import ALOHA, AUTO, CONTENDED, DOUBT, MARGIN, MODE, part
from torpor.testbed.runner.network import Testbed

MODE_DETAIL, POWER_DETAIL = 8, 9


def schedule(epoch, feedback_every=1):
    return reference.schedule(epoch, 0.01, 100, 0.1, 70_000, feedback_every)


def gaps_s(frames):
    return [later.time_s - earlier.time_s for earlier, later in pairwise(frames)]


def answer_with(node, **news):
    node.gateway.news = news
    node.next_frames(asking=True)


def next_report(node):
    """The gateway repeats a setting, which a node confirms with a report."""
    answer_with(node, order=reference.order(1))
    return node.next_frames()[0].report


@pytest.fixture
def node():
    return PlainNode(history=False).settled()


def test_a_newcomer_reports_until_that_is_confirmed_and_then_sends_bare_readings():
    node = PlainNode()
    node.gateway.is_heard = lambda frame: frame.counter > 0
    join, first, second = node.next_frames(3)
    assert join.counter is None and first.report and second.report and first.asks
    assert second.report["lifetime_s"] == 2 * 365.25 * DAY_S
    assert second.parts[MODE_DETAIL] == bytes([2 | 12 | 32])
    assert second.parts[POWER_DETAIL] == bytes([14 + 64])
    frames = node.settled().run(HOUR_S)
    assert all(each.epoch == 1 for each in frames)
    assert sum(len(each.payload) == 13 and not each.asks for each in frames) > 0.7 * len(frames)


def test_a_gateway_of_the_first_release_is_sent_no_parts():
    node = PlainNode(offer_flags=0).settled()
    node.gateway.switch(False)
    node.run(2 * HOUR_S)
    assert not [each for each in node.frames if each.payload[0] & 4]


def test_only_the_answer_to_this_very_uplink_counts(node):
    old = node.next_frames(asking=True)[0]
    node.gateway.in_place_of_answer = reference.feedback(node.gateway.key, old.counter, schedule(2))
    node.next_frames(asking=True)
    assert node.next_frames()[0].epoch == 1


def hear_broadcast(node, serial, epoch, mode=0):
    """In place of an answer. Returns the epoch of the next uplink."""
    gateway, text = node.gateway, schedule(epoch) + part(MODE, bytes([mode]))
    gateway.in_place_of_answer = reference.broadcast(
        gateway.master_key, gateway.offer, serial, text
    )
    gateway.is_heard = lambda frame: gateway.in_place_of_answer
    node.next_frames(asking=True)
    epoch = node.next_frames()[0].epoch
    gateway.is_heard = lambda frame: True
    return epoch


def test_a_broadcast_is_obeyed_once_and_never_after_a_later_one(node):
    assert [hear_broadcast(node, *each) for each in ((5, 2), (5, 3), (4, 4), (6, 5))] == [
        2,
        2,
        2,
        5,
    ]


def test_a_recorded_broadcast_that_the_node_had_missed_changes_nothing(node):
    node.gateway.schedule = schedule(9)
    node.next_frames(asking=True)
    assert hear_broadcast(node, 5, epoch=8) == 9
    assert hear_broadcast(node, 6, epoch=10, mode=reference.PAPER) == 9
    node.gateway.serial = 20
    node.restart()
    assert hear_broadcast(node.settled(), 7, epoch=10) == 9, "it is older than the session"


def test_a_node_that_the_solver_has_not_counted_takes_no_broadcast():
    node = PlainNode()
    node.gateway.is_heard = lambda frame: False
    node.next_frames()
    assert hear_broadcast(node, 5, epoch=2) == 0


@pytest.mark.parametrize("unusable", [schedule(0), schedule(2, feedback_every=0), schedule(2)[:9]])
def test_an_unusable_schedule_is_passed_over(node, unusable):
    answer_with(node, schedule=unusable)
    assert node.next_frames()[0].epoch == 1


def test_only_an_offer_to_this_very_uplink_starts_a_new_session(node):
    key = reference.device_key(node.gateway.master_key, 1)
    node.gateway.in_place_of_answer = reference.offer(key, b"another!", 1, b"another frame")[0]
    node.next_frames(asking=True)
    assert node.next_frames()[0].epoch == 1
    node.gateway.key = None
    asked = node.next_frames(2, asking=True)[0]
    first = node.frames[node.frames.index(asked) + 1]
    assert (first.counter, first.epoch, bool(first.report)) == (0, 0, True)


@pytest.mark.parametrize(("jump_s", "is_believed"), [(0, True), (9000, False)])
def test_the_gateways_clock_corrects_the_sleep_clock_unless_it_has_jumped(
    node, jump_s, is_believed
):
    def tell_time(shift_s):
        node.gateway.is_heard = lambda frame: (
            not node.gateway.news.update(clock_s=round(frame.time_s + shift_s))
        )
        node.next_frames(asking=True)
        node.gateway.is_heard = lambda frame: True

    tell_time(500)
    node.clock_rate = 1.05
    node.run(10 * HOUR_S)
    node.clock_rate = 1
    tell_time(500 + jump_s)
    error_s = next_report(node)["age_s"] - node.frames[-1].time_s
    assert error_s == pytest.approx(0 if is_believed else -10 * HOUR_S * 0.05 / 1.05, abs=15)


def test_a_changed_setting_is_confirmed_in_a_hurry_and_outlasts_a_loss_of_power(node):
    answer_with(node, order=reference.order(7, weight=2, lifetime_s=10**7))
    node.next_frames()
    report = node.frames[-1].report
    assert (report["revision"], report["lifetime_s"]) == (7, 10**7) and report["age_s"] > 1800
    assert gaps_s(node.frames)[-1] < 10
    node.restart()
    report = node.next_frames(2)[1].report
    assert (report["revision"], report["lifetime_s"]) == (7, 10**7)
    answer_with(node, order=reference.order(8, battery=1))
    report = node.next_frames()[0].report
    assert report["lifetime_s"] == 2 * 365.25 * DAY_S and report["age_s"] < 10


def test_a_retired_node_asks_once_a_day(node):
    answer_with(node, order=reference.order(1, retired=1))
    frames = node.next_frames(8)[3:]
    assert all(each.asks for each in frames)
    assert fmean(gaps_s(frames)) == pytest.approx(DAY_S, rel=0.2)


def test_a_new_policy_is_confirmed_at_once_and_mere_contention_is_not(node):
    answer_with(node, parts=part(MODE, bytes([CONTENDED])))
    assert not node.next_frames()[0].asks
    answer_with(node, parts=part(MODE, bytes([ALOHA])))
    assert node.next_frames()[0].parts[MODE_DETAIL][0] & 15 == ALOHA | AUTO


def test_a_margin_turns_the_power_down_the_gateway_is_told_and_the_pace_follows(node):
    before_s = fmean(gaps_s(node.run(HOUR_S)))
    answer_with(node, parts=part(MARGIN, bytes([60])))
    (frame,) = node.next_frames()
    assert (frame.cut_db, frame.parts[POWER_DETAIL]) == (23, bytes([64 - 9]))
    assert fmean(gaps_s(node.next_frames(12))) < 0.92 * before_s


@pytest.mark.parametrize(("every", "cuts_db"), [(1, [23, 0, 0, 0]), (4, [23, 13, 3, 0])])
def test_power_comes_back_in_steps_where_the_gateway_rations_its_answers(node, every, cuts_db):
    node.gateway.schedule = schedule(2, every)
    answer_with(node, parts=part(MARGIN, bytes([60])))
    node.next_frames(asking=True)
    node.gateway.switch(False)
    assert [each.cut_db for each in node.next_frames(4, asking=True)] == cuts_db


def test_a_node_that_hears_nothing_says_so_asks_less_and_keeps_its_pace(node):
    period_s = fmean(gaps_s(node.run(HOUR_S)))
    node.gateway.switch(False)
    asks = node.next_frames(24, asking=True)
    assert [DOUBT in each.parts for each in asks] == [False] * 3 + [True] * 21
    frames = node.next_frames(40)
    assert sum(each.asks for each in frames) == 10
    assert 0.85 * period_s < fmean(gaps_s(frames)) < 1.2 * period_s
    node.gateway.switch(True)
    assert DOUBT not in node.next_frames(2, asking=True)[1].parts


def test_a_report_that_is_not_confirmed_is_soon_repeated_only_now_and_then(node):
    answer_with(node, order=reference.order(1))
    node.gateway.switch(False)
    asks = node.next_frames(13, asking=True)
    assert [place for place, each in enumerate(asks) if each.report] == [0, 1, 2, 4, 8, 12]


def test_misses_never_make_a_node_ask_oftener_than_the_gateway_can_answer(node):
    node.gateway.schedule = schedule(2, feedback_every=17)
    node.next_frames(2, asking=True)
    node.gateway.switch(False)
    assert sum(each.asks for each in node.next_frames(170)) <= 17


def test_on_a_contended_channel_misses_slow_a_node_down_but_only_so_far():
    node = PlainNode(history=False, node={"lifetime": "100 days"})
    node.gateway.mode = CONTENDED
    assert fmean(gaps_s(node.settled().next_frames(20))) < 15
    node.gateway.switch(False)
    node.next_frames(30, asking=True)
    assert fmean(gaps_s(node.next_frames(30))) == pytest.approx(8 * 8, rel=0.1)


@pytest.mark.parametrize("history", [False, True])
def test_a_newcomer_backs_off_to_15_minutes_and_from_the_ninth_try_keeps_its_budget(history):
    node = PlainNode(history=history)
    node.gateway.switch(False)
    waits_s = gaps_s(node.next_frames(40))
    assert waits_s[:8] == pytest.approx([8, 8, 16, 16, 16, 32, 32, 32], rel=0.21)
    assert min(waits_s[8:]) > 70 and fmean(waits_s[24:]) == pytest.approx(900, rel=0.1)


def test_a_channel_that_always_seems_busy_holds_a_node_back_but_not_for_good():
    node = PlainNode(history=False, timer="jittered").settled()
    node.channel_is_free = False
    assert not node.run(20 * 90) and node.next_frames()[0].asks


def test_neither_a_hard_start_nor_an_outage_is_taken_for_a_lossy_link():
    node, rng = PlainNode(history=False), Random(1)
    node.gateway.is_heard = lambda frame: frame.counter >= 20
    node.next_frames(25)
    assert next_report(node)["unanswered_percent"] == 0
    node.gateway.switch(False)
    node.next_frames(12, asking=True)
    node.gateway.switch(True)
    assert next_report(node)["unanswered_percent"] == 0
    node.gateway.is_heard = lambda frame: rng.random() < 0.5
    node.next_frames(100, asking=True)
    node.gateway.is_heard = lambda frame: True
    assert next_report(node)["unanswered_percent"] == pytest.approx(50, abs=15)


def test_a_steady_node_reports_every_six_hours(node):
    node.run(DAY_S)
    reports = [each for each in node.run(2 * DAY_S) if each.report]
    assert len(reports) > 5 and all(5.5 < gap_s / HOUR_S < 7.5 for gap_s in gaps_s(reports))


def test_under_a_tight_duty_limit_even_the_first_report_shows_that_the_node_reads_parts():
    network = {"frequency": "868.1 MHz", "spreading_factor": 12, "timer": "auto"}
    with Testbed(make_fleet({"lifetime": "2 years"}, **network), seed=2) as bed:
        sent = []
        bed.air.on_transmission.append(lambda each: sent.append(each.payload[0]))
        bed.run(900)
    reports = [first for first in sent if first & 0xFA == reference.UPLINK | 2]
    assert reports and all(first & 4 for first in reports)
