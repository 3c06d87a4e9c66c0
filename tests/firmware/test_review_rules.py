"""What a review takes from a node's state, and what it leaves there. The rhythm is scripted."""

from types import SimpleNamespace

import pytest

from support.modules import load
from support.period_model import schedule_of
from torpor_core.maths.fixed import ONE
from torpor_core.maths.rates import Demand, node_rate
from torpor_core.wire.messages import Order, pack_demand, pack_order, pack_schedule
from torpor_core.wire.modes import AUTO, PAPER, WAKE_AWARE
from torpor_core.wire.parts import DETAILS_DUE
from torpor_node.link.fields import REPORT_SOON
from torpor_node.memory.state import State
from torpor_node.pace.rhythm import Needs, Rhythm

MINUTE_MS, HOUR_MS, DAY_MS = 60_000, 3_600_000, 86_400_000
AGE_MS = 10 * DAY_MS
DEMAND = {"weight": ONE, "budget_hz": 25 * ONE, "wake_ratio": 24 * ONE, "duty_hz": 25 * ONE}
script = SimpleNamespace()


def scripted_rhythm(schedule, mode, costs, needs):
    script.asked = SimpleNamespace(schedule=schedule, mode=mode, costs=costs, needs=needs)
    return script.rhythm


module = load(
    "torpor_node.pace.review",
    rhythm={"Needs": Needs, "Rhythm": Rhythm, "choose_rhythm": scripted_rhythm},
    ledger={
        "spare_current_na": lambda state, battery: 70_000,
        "correct_by_voltage": lambda state, battery: script.done.append("voltage"),
    },
    sensor_care={"review_sensors": lambda node: script.done.append("sensors")},
    update={"review_update": lambda node: script.done.append("update")},
)


def reviewed(rhythm=(), demand=(), settings=(), **fields):
    """The state after a review that, but for the arguments, finds nothing new."""
    script.rhythm, script.done = Rhythm(Demand(**DEMAND | dict(demand)), [30_000], 8), []
    vars(script.rhythm).update({"spread_ms": 2000, "retry_ms": 300, "retries": 2} | dict(rhythm))
    state = State(b"")
    usual = {
        "schedule": pack_schedule(1, schedule_of(x=3.5, every=3)),
        "reported_demand": pack_demand(Demand(**DEMAND)),
        "epoch": 1,
        "age_ms": AGE_MS,
        "reported_at_ms": AGE_MS,
        "lifetime_s": 10**8,
        "spread_ms": 1000,
        "feedback_every": 8,
        "until_feedback": 6,
    }
    vars(state).update(usual | fields)
    flashed = {
        "mode": WAKE_AWARE | AUTO,
        "battery": {"capacity_nc": 9 * 10**12, "harvest_na": 5000},
        "boot_na": 40_000_000,
        "light_sleep_na": 2_000_000,
        "carrier_nc": 140_000,
        "weight_ppm": 2_500_000,
        "duty_ppm": 10_000,
        "min_interval_ms": 5000,
        "join_ms": 8000,
        "deepest_cut_db": 20,
    }
    script.node = SimpleNamespace(state=state, settings=flashed | dict(settings))
    module.review(script.node)
    return state


def test_the_rhythm_is_priced_at_what_the_node_has_measured():
    measured = {"boot_us": 200_000, "uplink_us": 50_000, "tx_na": 98_000_000, "lead_us": 25_000}
    reviewed(**measured, sense_nc=800_000, feedback_nc=900_000, unanswered_permille=70)
    assert vars(script.asked.costs) == {
        "boot_nc": 8_000_000,  # 0.2 s at 40 mA
        "sense_nc": 800_000,
        "exchange_nc": 5_000_000,  # 50 ms at 100 mA
        "light_sleep_na": 2_000_000,
        "uplink_us": 50_000,
        "feedback_nc": 900_000,
        "work_ms": 25,
        "carrier_nc": 140_000,
    }
    assert vars(script.asked.needs) == vars(Needs(5 * ONE // 2, 70_000, 10_000, 5000, 70))
    assert module.current_demand(script.node) is script.rhythm.demand


@pytest.mark.parametrize(("weight", "retired", "in_force"), [(7, 0, 7), (0, 0, 2.5), (7, 1, 0)])
def test_an_order_overrides_the_flashed_weight(weight, retired, in_force):
    reviewed(order=pack_order(Order(1, weight * ONE, 0, retired, 0)))
    assert script.asked.needs.weight == in_force * ONE


def test_a_node_that_is_cut_off_plans_for_no_answers():
    reviewed(unanswered=10, unanswered_permille=270)
    assert script.asked.needs.unanswered == 1000


@pytest.mark.parametrize(
    ("ordered", "wake_aware", "spare_na", "done"),
    [(0, 1, 70_000, ["voltage", "sensors"]), (PAPER, 0, 95_000, ["sensors"])],
)
def test_the_ledger_sets_the_budget_except_under_paper(ordered, wake_aware, spare_na, done):
    state = reviewed(mode=ordered)
    assert (state.wake_aware, state.spare_na, script.done) == (wake_aware, spare_na, done)
    assert script.asked.mode == (ordered or WAKE_AWARE) | AUTO


def waits(state):
    return state.mean_sleep_ms, state.spread_ms, state.retry_ms, state.retries


def test_a_review_stores_the_rhythm_and_reports_nothing_that_has_not_moved():
    state = reviewed(rhythm={"feedback_every": 9})
    assert waits(state) == (30_000, 2000, 300, 2)
    assert (state.senses, state.feedback_every, state.until_feedback) == (True, 9, 6)
    assert state.busy_limit == 16 * (3 + 2)
    assert not state.report_due


@pytest.mark.parametrize(("sleep_ms", "mean_ms"), [(1000, 8000), (30_000, 30_000)])
def test_with_no_schedule_a_node_keeps_to_its_budget_or_the_handshakes_pace(sleep_ms, mean_ms):
    state = reviewed(rhythm={"sleep_ms": sleep_ms}, schedule=bytes(14))
    assert waits(state) == (mean_ms, 2000, 0, 0)
    assert state.busy_limit == 100
    # Every wake is taken to send and to ask, and the channel sets no limit.
    assumed = script.asked.schedule
    rate = node_rate(assumed, Demand(ONE, 6 * ONE, 2 * ONE, 100 * ONE), True)
    assert (rate / ONE * 1e6 / assumed.exchange_us, assumed.feedback_every) == (2, 1)


@pytest.mark.parametrize(("spread_ms", "jitter_ms"), [(2000, DAY_MS // 5), (0, 0)])
def test_a_retired_node_asks_once_a_day(spread_ms, jitter_ms):
    state = reviewed(rhythm={"spread_ms": spread_ms}, demand={"weight": 0})
    assert waits(state) == (DAY_MS, jitter_ms, 0, 0)
    assert (state.feedback_every, state.until_feedback) == (1, 0)


def test_a_node_that_may_now_turn_down_asks_for_its_margin_as_soon_as_n_allows():
    state = reviewed(rhythm={"may_turn_down": True})
    assert (state.deepest_cut_db, state.report_due, state.until_feedback) == (20, DETAILS_DUE, 2)
    state = reviewed(rhythm={"may_turn_down": True}, deepest_cut_db=20, cut_db=9, tx_cut_db=9)
    assert (state.cut_db, state.reviewed_cut_db) == (9, 9)
    assert (state.report_due, state.until_feedback) == (0, 6)


def test_a_node_that_must_be_heard_goes_to_full_power_says_so_and_reviews_its_new_costs():
    state = reviewed(deepest_cut_db=20, cut_db=9, tx_cut_db=9)
    assert (state.cut_db, state.deepest_cut_db) == (0, 0)
    assert (state.report_due, state.review_at_ms) == (DETAILS_DUE, 0)


@pytest.mark.parametrize(
    ("change", "told"),
    [
        ({"spread_ms": 0}, True),
        ({"feedback_every": 10}, False),
        ({"feedback_every": 11}, True),
        ({"feedback_every": 6}, False),
        ({"feedback_every": 5}, True),
    ],
)
def test_details_go_out_for_another_kind_of_wait_or_an_n_that_moved_by_a_quarter(change, told):
    assert reviewed(rhythm=change).report_due == told * DETAILS_DUE


@pytest.mark.parametrize(
    ("sleep_ms", "lifetime_s", "after_ms"),
    [
        (100, 10**8, MINUTE_MS),
        (30_000, 10**8, 32 * 30_000),
        (30_000, 6400, 100_000),
        (2 * HOUR_MS, 10**8, DAY_MS),
    ],
)
def test_the_next_review_is_32_waits_on_but_within_a_day_and_a_64th_of_the_lifetime(
    sleep_ms, lifetime_s, after_ms
):
    state = reviewed(rhythm={"sleep_ms": sleep_ms}, lifetime_s=lifetime_s)
    assert state.review_at_ms == AGE_MS + after_ms


@pytest.mark.parametrize("field", ["budget_hz", "wake_ratio", "duty_hz"])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_demand_is_reported_once_it_moves_by_over_4_percent(field, sign):
    edge = DEMAND[field] + sign * ONE  # b, 1 + k and the duty share are all 25
    assert not reviewed(demand={field: edge}).report_due
    assert reviewed(demand={field: edge + sign}).report_due == REPORT_SOON


@pytest.mark.parametrize(
    ("sleep_ms", "quiet_ms"),
    [(100, 15 * MINUTE_MS), (30_000, 256 * 30_000), (HOUR_MS, 6 * HOUR_MS)],
)
def test_a_report_is_due_after_256_waits_but_15_minutes_to_6_hours_apart(sleep_ms, quiet_ms):
    due = [
        reviewed(rhythm={"sleep_ms": sleep_ms}, reported_at_ms=AGE_MS - ago_ms).report_due
        for ago_ms in (quiet_ms, quiet_ms + 1)
    ]
    assert due == [0, REPORT_SOON]


@pytest.mark.parametrize("settings", [{}, {"owner_key": b"k"}])
@pytest.mark.parametrize("update_state", [0, 1])
def test_only_an_update_under_way_on_a_node_with_an_owner_is_reviewed(settings, update_state):
    reviewed(settings=settings, update_state=update_state)
    assert ("update" in script.done) == bool(settings and update_state)
