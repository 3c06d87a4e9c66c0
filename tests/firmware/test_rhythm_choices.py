"""When a node asks, tries again, senses the carrier and turns its transmitter down."""

import math

import pytest
from pytest import approx

from support.period_model import Period, costs_of, needs_of, schedule_of
from torpor_core.wire.modes import ALOHA, AUTO, EXPONENTIAL, JITTERED, PAPER, WAKE_AWARE
from torpor_node.pace.rhythm import BY_BATTERY, BY_CHANNEL, choose_rhythm

COSTS = costs_of()
AMPLE_NA = 10**10


def auto(schedule, needs, costs=COSTS):
    return choose_rhythm(schedule, WAKE_AWARE | AUTO, costs, needs)


@pytest.mark.parametrize("mode", [WAKE_AWARE | AUTO, ALOHA])
@pytest.mark.parametrize(
    ("period_s", "gateways_n", "every"),
    [(5, 1, 32), (29, 1, 20), (59, 1, 10), (61, 1, 9), (60, 1, 9), (400, 1, 4), (59, 40, 40)],
)
def test_a_node_asks_within_ten_minutes_on_one_uplink_in_4_to_32(mode, period_s, gateways_n, every):
    # So deaf that it does not retry, which would change the period.
    needs = needs_of(AMPLE_NA, 900, min_interval_ms=1000 * period_s)
    assert choose_rhythm(schedule_of(every=gateways_n), mode, COSTS, needs).feedback_every == every


@pytest.mark.parametrize("timer", [EXPONENTIAL, JITTERED])
def test_under_a_plain_timer_only_a_node_short_of_charge_asks_less_than_it_may(timer):
    schedule = schedule_of(x=1, share=0.01, every=2)
    poor = choose_rhythm(schedule, WAKE_AWARE | timer, COSTS, needs_of(320_000))
    between_uplinks_s = poor.sleep_ms / 1000 / 0.54  # so many wakes find the channel free
    assert poor.feedback_every == approx(600 / between_uplinks_s, abs=1.5)
    rich = choose_rhythm(schedule, WAKE_AWARE | timer, COSTS, needs_of(AMPLE_NA))
    paper = choose_rhythm(schedule, PAPER | timer, COSTS, needs_of(50_000))
    assert rich.feedback_every == paper.feedback_every == 2


@pytest.mark.parametrize("gateways_n", [1, 2, 5])
@pytest.mark.parametrize(
    ("exchange_nc", "feedback_nc"), [(1e6, 1e6), (3e6, 3e6), (8e6, 1e6), (3e6, 0), (1e8, 1e7)]
)
def test_auto_uses_feedback_in_the_way_that_gives_the_lowest_mean_age(
    gateways_n, exchange_nc, feedback_nc
):
    costs = costs_of(exchange_nc=int(exchange_nc), feedback_nc=int(feedback_nc), carrier_nc=0)
    schedule = schedule_of(x=1e-6, every=gateways_n)
    seldom = max(4, gateways_n)
    for unanswered in range(10, 620, 15):

        def age(retries, every, unanswered=unanswered):
            period = Period(costs, unanswered, retries, every, retry_ms=200)
            return period.charge_c(math.inf) * period.ageing

        def often(retries, missed=unanswered / 1000):
            """The gateway has room for one ask in N uplinks, retries included."""
            asks = sum(missed**n for n in range(retries + 1))
            return 1 + math.ceil(math.floor(asks * 1000 + 1e-6) / 1000 * (gateways_n - 1))

        ways = [(0, seldom), (2, max(seldom, often(2))), (1, often(1)), (2, often(2))]
        rhythm = auto(schedule, needs_of(20_000, unanswered), costs)
        chosen = rhythm.retries, rhythm.feedback_every
        assert chosen in ways, unanswered
        assert age(*chosen) <= 1.004 * min(age(*way) for way in ways), unanswered


@pytest.mark.parametrize(("unanswered", "retries"), [(799, 2), (800, 0)])
def test_a_node_that_hardly_ever_hears_an_answer_does_not_retry(unanswered, retries):
    costs = costs_of(exchange_nc=100_000, feedback_nc=100_000)
    assert auto(schedule_of(), needs_of(unanswered=unanswered), costs).retries == retries


def test_room_for_retries_never_takes_n_beyond_a_byte():
    costs = costs_of(exchange_nc=1000, sense_nc=1000, feedback_nc=0)
    rhythm = auto(schedule_of(every=200), needs_of(unanswered=700), costs)
    assert rhythm.retries and rhythm.feedback_every == 255


@pytest.mark.parametrize(("x", "exchanges"), [(1e-6, 2), (0.5, 6), (3, 26)])
def test_a_retry_waits_longer_the_more_nodes_are_waiting(x, exchanges):
    assert auto(schedule_of(x), needs_of(5000)).retry_ms == approx(100 * exchanges, abs=1)


def test_a_node_does_not_count_its_own_rate_among_the_others():
    # It takes a quarter more than its share of 0.4 off x, which leaves 0.5.
    rhythm = auto(schedule_of(x=1, share=0.4), needs_of(AMPLE_NA))
    tries = 1.5 / (1 + 0.08 * 0.5)
    retrying_ms = (tries - 1) * (rhythm.retry_ms + COSTS.work_ms)
    assert rhythm.bounds_ms[BY_CHANNEL] + retrying_ms == approx(tries * 100 / 0.4, rel=0.01)


def test_a_retry_comes_within_a_quarter_of_the_time_between_senses():
    rhythm = auto(schedule_of(x=3, share=0.05), needs_of(AMPLE_NA))
    between_ms = 100 / 0.05 + 60 * 0.31  # of these senses, 31 % lead to an uplink
    assert rhythm.retry_ms + COSTS.work_ms == approx(between_ms / 4, abs=2)


@pytest.mark.parametrize(("own_part", "parted"), [(0.55, True), (0.65, False)])
def test_nodes_that_share_a_full_channel_sleep_for_three_blind_times_at_least(own_part, parted):
    schedule = schedule_of(x=20, share=20 * own_part, eps=0.5, exchange_us=80_000)
    rhythm = auto(schedule, needs_of(AMPLE_NA))
    assert rhythm.sleep_ms == (COSTS.work_ms + 3 * 40 if parted else 1)


def senses(load, carrier_nc, unanswered=0, eps=0.001, spare_na=1000, exchange_us=100_000, **wants):
    """The rest of a period takes 10 mC."""
    costs = costs_of(
        boot_nc=10_000_000 - carrier_nc,
        sense_nc=0,
        exchange_nc=1,
        feedback_nc=0,
        light_sleep_na=10**10,
        carrier_nc=carrier_nc,
    )
    schedule = schedule_of(load, eps=eps, exchange_us=exchange_us)
    return auto(schedule, needs_of(spare_na, unanswered, **wants), costs).senses


@pytest.mark.parametrize(
    ("load", "eps", "even_nc"),
    [(1e-6, 0.001, 200_000), (0.02, 0.001, 1_000_000), (0.02, 0.25, 600_000), (0.02, 0.9, 200_000)],
)
def test_the_carrier_sense_is_left_out_once_it_costs_more_than_the_collisions(load, eps, even_nc):
    """Those cost four times the load that a sense would notice, plus 0.5 % for other networks."""
    assert senses(load, even_nc * 92 // 100, eps=eps)
    assert not senses(load, even_nc * 108 // 100, eps=eps)


@pytest.mark.parametrize(("blind_ms", "kept"), [(90, True), (115, False)])
def test_a_sense_also_costs_the_time_by_which_it_ages_the_sample(blind_ms, kept):
    """Twice 100 ms are the 2 % of a period of 10 s that collisions cost on an empty channel."""
    period = {"spare_na": 1_000_000, "exchange_us": 10_000 * blind_ms, "eps": 0.1}
    assert senses(1e-6, 1, **period) == kept
    assert senses(1e-6, 0, **period)  # where it is free, it stays


@pytest.mark.parametrize(
    ("load", "unanswered", "kept"),
    [
        (0.1254, 0, False),
        (0.1256, 0, True),
        (1e-6, 50, False),
        (1e-6, 51, True),
        (0.05, 200, False),
        (0.05, 201, True),
    ],
)
def test_a_dear_sense_stays_on_a_busy_channel_and_while_answers_go_missing(load, unanswered, kept):
    assert senses(load, 9_000_000, unanswered) == kept


def test_a_dear_sense_stays_where_charge_is_not_the_limit():
    assert senses(0.001, 9_000_000, min_interval_ms=20_000_000)


def test_a_node_that_does_not_sense_plans_for_no_busy_channel():
    costs = costs_of(carrier_nc=90_000_000, feedback_nc=0)
    rhythm = auto(schedule_of(0.1), needs_of(10_000), costs)
    assert (rhythm.senses, rhythm.limit) == (False, BY_BATTERY)
    period = Period(costs, 0, rhythm.retries, rhythm.feedback_every, 1, rhythm.retry_ms, False)
    assert period.length_s(rhythm.sleep_ms) == approx(period.charge_c(math.inf) / 10e-6, rel=0.002)


@pytest.mark.parametrize(
    ("every", "uplink_us", "bearable"),
    [(1, 0, 100), (1, 1_200_000, 300), (5, 0, 260), (30, 0, 400)],
)
def test_power_stays_full_from_10_to_40_percent_of_misses(every, uplink_us, bearable):
    def may_turn_down(unanswered):
        schedule, needs = schedule_of(share=0.01, every=every), needs_of(AMPLE_NA, unanswered)
        costs = costs_of(uplink_us=uplink_us)
        return choose_rhythm(schedule, WAKE_AWARE | JITTERED, costs, needs).may_turn_down

    assert may_turn_down(bearable - 1) and not may_turn_down(bearable)
