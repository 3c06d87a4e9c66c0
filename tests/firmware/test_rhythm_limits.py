"""Each limit of a rhythm is used to the full and no further, by a float count of its wakes."""

import math

import pytest
from pytest import approx

from support.period_model import Period, costs_of, free_share_of, needs_of, schedule_of
from torpor_core.maths.fixed import ONE
from torpor_core.maths.rates import UNLIMITED, node_rate
from torpor_core.wire.modes import ALOHA, AUTO, CONTENDED, EXPONENTIAL, JITTERED, PAPER, WAKE_AWARE
from torpor_node.pace.demand import break_even_ms, make_demand, mean_sleep_for_ms, wake_charge_nc
from torpor_node.pace.rhythm import BY_BATTERY, BY_CHANNEL, BY_DUTY, BY_MIN_INTERVAL, choose_rhythm

COSTS = costs_of()
WEEK_MS = 7 * 86_400_000
MODES = [WAKE_AWARE | AUTO, WAKE_AWARE | EXPONENTIAL, WAKE_AWARE | JITTERED, PAPER | AUTO, ALOHA]

PERIODS = {
    "quiet": (AUTO, {}, {}),
    "lossy": (AUTO, {}, {"unanswered": 500}),
    "lossy and rationed": (AUTO, {"every": 3}, {"unanswered": 600}),
    "busy": (AUTO, {"x": 1}, {"unanswered": 400}),
    "so busy that a retry boots": (AUTO, {"x": 3, "exchange_us": 400_000}, {"spare_na": 20_000}),
    "never in deep sleep": (AUTO, {"x": 0.5, "share": 0.05}, {"spare_na": 5_000_000}),
    "deep sleep just pays": (AUTO, {"x": 0.01}, {"spare_na": 2_100_000}),
    "aloha": (ALOHA, {"x": 0.3, "eps": 1}, {"unanswered": 300}),
}


@pytest.mark.parametrize("name", PERIODS)
def test_each_bound_is_the_sleep_that_just_uses_up_its_limit(name):
    mode, channel, wants = PERIODS[name]
    schedule = schedule_of(**{"share": 0.01} | channel)
    needs = needs_of(duty_ppm=50_000, min_interval_ms=700, weight=4, **wants)
    rhythm = choose_rhythm(schedule, mode | WAKE_AWARE, COSTS, needs)
    others = max(schedule.x - 1.25 * node_rate(schedule, rhythm.demand, True), 0) / ONE
    free = free_share_of(others, schedule.eps / ONE) if rhythm.senses else 1
    choices = rhythm.retries, rhythm.feedback_every, free, rhythm.retry_ms, rhythm.senses
    period = Period(COSTS, needs.unanswered, *choices)

    battery_s = period.length_s(rhythm.bounds_ms[BY_BATTERY])
    assert period.charge_c(battery_s) / battery_s == approx(needs.spare_na / 1e9, rel=0.004)
    if others < 2:  # beyond, the retries alone are much longer than the duty limit asks for
        duty_s = period.length_s(rhythm.bounds_ms[BY_DUTY])
        assert period.on_air_s / duty_s == approx(0.84 * 0.05, rel=0.005)
    asleep_s = period.length_s(rhythm.bounds_ms[BY_CHANNEL]) - rhythm.senses * period.on_air_s
    share = 2 * schedule.beta / ONE * schedule.x / ONE
    assert period.tries * schedule.exchange_us / 1e6 / asleep_s == approx(share, rel=0.003)
    assert rhythm.bounds_ms[BY_MIN_INTERVAL] == approx(700 * period.sends, abs=2)
    assert rhythm.sleep_ms == rhythm.bounds_ms[rhythm.limit] == max(rhythm.bounds_ms)

    demand, exchange_c = rhythm.demand, period.exchanges_c / period.sends
    wakes_c = period.charge_c(period.length_s(rhythm.sleep_ms)) - period.exchanges_c
    assert demand.weight == 4 * ONE
    assert demand.budget_hz / ONE == approx(needs.spare_na / 1e9 / exchange_c, rel=0.002)
    assert demand.wake_ratio / ONE == approx(wakes_c / period.tries / exchange_c, rel=0.004)


@pytest.mark.parametrize(
    ("duty_ppm", "min_interval_ms", "uplinks_hz"),
    [(10_000, 0, 0.0084 / 0.06), (10_000, 2000, 0.0084 / 0.06), (10_000, 20_000, 0.05)],
)
def test_auto_reports_the_lower_of_its_duty_limit_and_its_least_interval(
    duty_ppm, min_interval_ms, uplinks_hz
):
    needs = needs_of(duty_ppm=duty_ppm, min_interval_ms=min_interval_ms)
    demand = choose_rhythm(schedule_of(), WAKE_AWARE | AUTO, COSTS, needs).demand
    assert demand.duty_hz / ONE == approx(uplinks_hz)


@pytest.mark.parametrize("mode", MODES)
def test_limits_that_are_not_set_never_bind(mode):
    rhythm = choose_rhythm(schedule_of(), mode, COSTS, needs_of())
    assert rhythm.demand.duty_hz == UNLIMITED
    assert rhythm.bounds_ms[BY_DUTY] <= 1 and rhythm.bounds_ms[BY_MIN_INTERVAL] <= 0


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("wants", [{"spare_na": 0}, {"spare_na": -5}, {"weight": 0}])
def test_a_node_with_no_charge_or_no_weight_wakes_once_a_week(mode, wants):
    rhythm = choose_rhythm(schedule_of(), mode, COSTS, needs_of(**wants))
    assert rhythm.sleep_ms == WEEK_MS
    assert rhythm.demand.weight * rhythm.demand.budget_hz == 0


def test_a_node_that_has_measured_no_costs_still_sleeps_a_millisecond():
    costs = costs_of(**dict.fromkeys(vars(COSTS), 0))
    schedule = schedule_of(share=1e6)
    rhythm = choose_rhythm(schedule, WAKE_AWARE | AUTO, costs, needs_of(duty_ppm=10_000))
    assert (rhythm.sleep_ms, rhythm.retry_ms) == (1, 1)


def test_a_spare_current_equal_to_that_of_light_sleep_needs_deep_sleep():
    sleeps_ms = [
        choose_rhythm(schedule_of(), ALOHA, COSTS, needs_of(spare_na)).sleep_ms
        for spare_na in (COSTS.light_sleep_na - 1, COSTS.light_sleep_na)
    ]
    assert sleeps_ms[0] == approx(sleeps_ms[1], abs=1)


@pytest.mark.parametrize("timer", [EXPONENTIAL, JITTERED])
@pytest.mark.parametrize("spare_na", [50_000, 1_500_000, 8_000_000])
def test_a_plain_timer_spends_its_spare_current_on_wakes_and_exchanges(timer, spare_na):
    schedule, free = schedule_of(x=1, share=0.5), free_share_of(1, 0.08)
    needs = needs_of(spare_na, duty_ppm=100_000, weight=4)
    rhythm = choose_rhythm(schedule, WAKE_AWARE | timer, COSTS, needs)
    light_nc = 2000 * rhythm.sleep_ms
    if timer == JITTERED:
        waiting_nc = min(light_nc, 7e6)
    else:  # the mean of the lesser of a boot and an exponential light sleep
        waiting_nc = -light_nc * math.expm1(-7e6 / light_nc)
    wake_nc = waiting_nc + 940_000 + free * (3e6 + 1.5e6 / rhythm.feedback_every)
    assert rhythm.limit == BY_BATTERY
    assert 0.99 * spare_na <= wake_nc * 1000 / rhythm.sleep_ms <= spare_na
    assert rhythm.bounds_ms[BY_DUTY] == approx(free * 60 / 0.08, abs=1)
    assert rhythm.bounds_ms[BY_CHANNEL] == 100
    assert (rhythm.retries, rhythm.retry_ms, rhythm.senses) == (0, 0, True)


def test_the_papers_rates_are_the_budget_the_duty_share_and_the_channels_share_times_x():
    schedule = schedule_of(x=3, share=0.14, every=3)
    needs = needs_of(110_000, duty_ppm=7000, min_interval_ms=5000, weight=4)
    rhythm = choose_rhythm(schedule, PAPER | EXPONENTIAL, COSTS, needs)
    # An exchange takes 3.5 mC with a third of a feedback, and 60 ms on the air.
    exact_ms = [3.5e9 / 110_000 / 3, 60 / 0.0056 / 3, 100 / 0.28, 5000]
    assert rhythm.bounds_ms == [math.ceil(each) for each in exact_ms]
    assert rhythm.feedback_every == 3


@pytest.mark.parametrize(
    ("policy", "duty_ppm", "duty_hz"),
    [(PAPER, 100_000, 0.1), (WAKE_AWARE, 100_000, 0.054), (WAKE_AWARE, 1500, 0.02)],
)
def test_a_plain_timer_reports_its_least_interval_as_a_duty_limit(policy, duty_ppm, duty_hz):
    needs = needs_of(duty_ppm=duty_ppm, min_interval_ms=10_000)
    rhythm = choose_rhythm(schedule_of(x=1), policy | EXPONENTIAL, COSTS, needs)
    assert rhythm.demand.duty_hz / ONE == approx(duty_hz)


@pytest.mark.parametrize(
    ("mode", "jitter"),
    [
        (WAKE_AWARE | EXPONENTIAL, 0),
        (WAKE_AWARE | JITTERED, 0.2),
        (WAKE_AWARE | JITTERED | CONTENDED, 0.2),
        (WAKE_AWARE | AUTO, 1 / 16),
        (PAPER | EXPONENTIAL, 0),
        (PAPER | AUTO, 0.2),
        (PAPER | AUTO | CONTENDED, 0),
        (ALOHA | EXPONENTIAL, 0.2),
    ],
)
def test_each_timer_has_its_jitter(mode, jitter):
    rhythm = choose_rhythm(schedule_of(x=0.1), mode, COSTS, needs_of())
    assert rhythm.spread_ms == approx(jitter * rhythm.sleep_ms, abs=jitter and 1)


@pytest.mark.parametrize("mode", [WAKE_AWARE | AUTO, WAKE_AWARE | JITTERED, ALOHA])
def test_the_shortest_even_waits_are_not_taken_for_exponential_ones(mode):
    rhythm = choose_rhythm(schedule_of(share=1000), mode, COSTS, needs_of(10**11))
    assert rhythm.sleep_ms < 5 and rhythm.spread_ms == 1


@pytest.mark.parametrize(("interval_ms", "spread_ms"), [(2000, 400), (6000, 800), (32_000, 2000)])
def test_autos_jitter_spans_eight_exchanges_or_a_fifth_of_a_short_wait(interval_ms, spread_ms):
    needs = needs_of(10**8, min_interval_ms=interval_ms)
    rhythm = choose_rhythm(schedule_of(), WAKE_AWARE | AUTO, COSTS, needs)
    assert rhythm.spread_ms == approx(spread_ms, rel=0.015)


def test_a_boot_of_7_mc_is_worth_three_and_a_half_seconds_of_light_sleep_at_2_ma():
    assert break_even_ms(7_000_000, 2_000_000) == 3500
    assert break_even_ms(7_000_000, 0) > WEEK_MS


@pytest.mark.parametrize(("sleep_ms", "waiting_nc"), [(1000, 2_000_000), (9000, 7_000_000)])
def test_an_even_wait_costs_a_light_sleep_or_a_boot_whichever_is_less(sleep_ms, waiting_nc):
    assert wake_charge_nc(COSTS, sleep_ms, True) == COSTS.sense_nc + waiting_nc
    assert wake_charge_nc(COSTS, 0, False) == COSTS.sense_nc


def test_the_mean_sleep_is_rounded_up_to_keep_within_the_planned_duty_share():
    demand = make_demand(COSTS, ONE, 10**9, 7000, 1000, True)
    assert mean_sleep_for_ms(schedule_of(eps=1), demand, True) == math.ceil(60 / 0.0056)
