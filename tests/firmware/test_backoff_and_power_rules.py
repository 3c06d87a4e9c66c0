"""The protocol's rules for missed answers and for the transmitter, at their edges."""

from types import SimpleNamespace

import pytest

from torpor_core.wire.modes import CONTENDED
from torpor_core.wire.parts import DETAILS_DUE, EVENT_DUE, UPDATE_DUE
from torpor_node.link import backoff, power
from torpor_node.link.fields import CONFIRMED, NO_SESSION, OFFERED, REPORT_NOW, REPORT_SOON
from torpor_node.memory.state import State

SETTINGS = {"join_ms": 8000, "backoff_ms": 900_000}
NEWCOMER = {"link": NO_SESSION, "epoch": 0}


def state_of(gateways_n=1, **fields):
    state = State(b"")
    usual = {"link": CONFIRMED, "epoch": 1, "mean_sleep_ms": 5000, "review_at_ms": 99_000}
    vars(state).update(usual | fields, schedule=bytes((7, gateways_n)) + bytes(12))
    return state


@pytest.mark.parametrize(
    ("fields", "asks"),
    [
        ({}, False),
        ({"epoch": 0}, True),
        ({"report_due": EVENT_DUE}, True),
        ({"report_due": UPDATE_DUE}, False),
        ({"report_due": UPDATE_DUE, "unanswered": 1}, True),
        ({"report_due": REPORT_SOON, "unanswered": 1}, False),
    ],
)
def test_a_node_asks_out_of_turn_for_a_schedule_an_event_or_a_missed_fragment(fields, asks):
    assert backoff.in_doubt(state_of(**fields)) == asks


@pytest.mark.parametrize(
    ("fields", "steady"),
    [
        ({"unanswered": 10, "restart_streak": 2, "report_due": REPORT_SOON}, True),
        ({"unanswered": 11}, False),
        ({"restart_streak": 3}, False),
        ({"report_due": REPORT_NOW}, False),
        ({"epoch": 0}, False),
        ({"link": OFFERED}, False),
    ],
)
def test_only_a_healthy_session_keeps_to_the_schedule_alone(fields, steady):
    assert backoff.is_steady(state_of(**fields)) == steady


@pytest.mark.parametrize(
    ("fields", "wait_ms"),
    [
        ({"unanswered": 40}, 5000),
        ({"unanswered": 12, "mode": CONTENDED}, 5000),
        ({"unanswered": 13, "mode": CONTENDED}, 10_000),
        ({"unanswered": 16, "epoch": 0}, 20_000),
        ({"unanswered": 40, "mode": CONTENDED}, 64_000),
        ({"unanswered": 40, "mode": CONTENDED, "busy_streak": 1}, 5000),
        ({"unanswered": 40, "mode": CONTENDED, "mean_sleep_ms": 10**6}, 10**6),
        ({"restart_streak": 2}, 5000),
        ({"restart_streak": 4}, 20_000),
        ({"restart_streak": 30}, 128 * 5000),
        ({"report_due": REPORT_NOW, "mean_sleep_ms": 10**6, "unanswered": 8}, 32_000),
        ({"report_due": REPORT_NOW, "unanswered": 9}, 5000),
        (NEWCOMER | {"unanswered": 2}, 8000),
        (NEWCOMER | {"unanswered": 3}, 16_000),
        (NEWCOMER | {"unanswered": 8, "mean_sleep_ms": 10**6}, 32_000),
        (NEWCOMER | {"unanswered": 9, "mean_sleep_ms": 10**6}, 10**6),
        (NEWCOMER | {"unanswered": 9, "mean_sleep_ms": 10**5, "restart_streak": 3}, 200_000),
        (NEWCOMER | {"unanswered": 30}, 900_000),
        (NEWCOMER | {"busy_streak": 1}, 1000),
        ({"link": OFFERED, "epoch": 0}, 1000),
        ({"link": OFFERED, "epoch": 0, "unanswered": 1}, 8000),
    ],
)
def test_the_mean_wait_follows_the_protocols_table(fields, wait_ms):
    assert backoff.mean_wait_ms(state_of(**fields), SETTINGS) == wait_ms


@pytest.mark.parametrize(
    ("misses", "permille", "gateways_n", "until_feedback"),
    [
        (1, 0, 1, 20),
        (2, 0, 1, 0),
        (2, 0, 6, 5),
        (4, 320, 1, 20),
        (5, 320, 1, 0),
        (23, 0, 1, 0),
        (24, 0, 1, 3),
        (24, 0, 6, 5),
    ],
)
def test_more_misses_than_the_link_explains_bring_the_next_ask_forward(
    misses, permille, gateways_n, until_feedback
):
    state = state_of(gateways_n, unanswered=misses - 1, unanswered_permille=permille)
    state.until_feedback, state.busy_streak = 20, 80
    backoff.note_outcome(state, False)
    assert (state.unanswered, state.until_feedback) == (misses, until_feedback)
    assert state.busy_streak == 40


@pytest.mark.parametrize(
    ("before", "answered", "permille", "reviews"),
    [
        (8, False, 520, False),
        (9, False, 520, True),
        (10, False, 520, False),
        (9, True, 489, False),
        (10, True, 0, True),
    ],
)
def test_an_outage_begins_with_the_tenth_miss_and_both_its_ends_bring_a_review(
    before, answered, permille, reviews
):
    state = state_of(unanswered=before, unanswered_permille=505, busy_streak=6)
    backoff.note_outcome(state, answered)
    assert state.unanswered_permille == permille  # a 32nd of the way to all or none
    assert state.review_at_ms == (0 if reviews else 99_000)
    assert not answered or (state.unanswered, state.busy_streak) == (0, 6)


def test_a_newcomer_is_never_cut_off_and_other_traffic_takes_its_count_back_to_9():
    assert not backoff.is_cut_off(state_of(epoch=0, unanswered=50))
    for before, after in ((50, 9), (4, 4)):
        state = state_of(epoch=0, unanswered=before)
        backoff.note_traffic(state)
        assert state.unanswered == after


@pytest.mark.parametrize(
    ("margin_db", "cut_db"),
    [(17, 10), (18, 12), (19, 12), (25, 15), (40, 25), (60, 30), (13, 10), (12, 7), (-5, 0)],
)
def test_power_rises_at_once_and_falls_in_steps_towards_a_margin_of_15_db(margin_db, cut_db):
    assert power.next_cut_db(10, margin_db, 30) == cut_db


def test_a_steady_link_settles_within_3_db_of_its_margin_or_at_the_lowest_power():
    for full_margin_db in range(18, 48):
        assert 15 <= full_margin_db - power.settled_cut_db(full_margin_db, 40) < 18
    assert [power.settled_cut_db(margin_db, 20) for margin_db in (0, 17, 60)] == [0, 0, 20]


@pytest.mark.parametrize(
    ("gateways_n", "before_db", "after_db", "again"),
    [(2, 25, 0, True), (3, 25, 0, True), (4, 25, 15, False), (4, 6, 0, False)],
)
def test_a_miss_brings_full_power_or_10_db_if_answers_are_rationed(
    gateways_n, before_db, after_db, again
):
    state = state_of(gateways_n, cut_db=before_db)
    assert power.raise_power(state) == again
    assert (state.cut_db, state.report_due) == (after_db, DETAILS_DUE)


@pytest.mark.parametrize(
    ("gateways_n", "margin_db", "after"),
    [
        (1, 16, (10, 0, 20, 99_000)),
        (3, 18, (12, DETAILS_DUE, 0, 99_000)),
        (4, 20, (13, DETAILS_DUE, 3, 501)),
        (30, 12, (7, DETAILS_DUE, 20, 501)),
    ],
)
def test_a_new_power_is_told_soon_and_priced_once_it_is_3_db_off(gateways_n, margin_db, after):
    state = state_of(gateways_n, cut_db=10, reviewed_cut_db=10, deepest_cut_db=30, age_ms=500)
    state.until_feedback = 20
    power.take_margin(SimpleNamespace(state=state), margin_db)
    assert (state.cut_db, state.report_due, state.until_feedback, state.review_at_ms) == after
