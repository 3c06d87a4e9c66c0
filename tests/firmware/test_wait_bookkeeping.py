"""The wait that closes a cycle, and what the duty bucket and the energy debt make of it."""

import statistics
from types import SimpleNamespace

import pytest
from pytest import approx

from torpor_node.link.fields import CONFIRMED
from torpor_node.memory.state import State
from torpor_node.node import LONGEST_SLEEP_MS
from torpor_node.pace.pacing import book, close_cycle, deep_sleep_pays, draw_ms

SETTINGS = {
    "key": bytes(16),
    "battery": {"capacity_nc": 10**13, "sleep_na": 0, "harvest_na": 0, "self_discharge_na": 0},
    "duty_ppm": 10_000,
    "longest_uplink_us": 170_000,
    "pause_ms": 0,
    "tail_us": 10_000,
    "tail_nc": 400_000,
    "carrier_nc": 160_000,
    "overdraft_nc": 10**9,
    "join_ms": 8000,
    "backoff_ms": 900_000,
    "boot_na": 40_000_000,
    "light_sleep_na": 2_000_000,
}


def node_of(settings=(), finished_us=0, most_ms=LONGEST_SLEEP_MS, **fields):
    """At the end of a cycle of 200 ms and 5 mC, its tail included. The exchange took 3 mC."""
    state = State(b"")
    usual = {"link": CONFIRMED, "epoch": 1, "mean_sleep_ms": 60_000, "spread_ms": 1}
    vars(state).update(usual | {"tokens_us": 10**6, "spare_na": 10**5, "wake_aware": 1} | fields)
    return SimpleNamespace(
        state=state,
        settings=SETTINGS | dict(settings),
        port=SimpleNamespace(entropy=bytes, elapsed_us=lambda: 190_000),
        spent_nc=lambda: 4_600_000,
        exchange_nc=3_000_000,
        finished_us=finished_us,
        most_ms=most_ms,
        must_boot=False,
    )


def test_a_cycle_is_booked_with_its_tail():
    node = node_of(unsaved_nc=7)
    assert close_cycle(node, 0) == approx(60_000, abs=1)
    state = node.state
    assert node.closed == (200_000, 5_000_000)
    assert (state.age_ms, state.priced_nc, state.unsaved_nc) == (200, 5_000_000, 5_000_007)
    assert state.tokens_us == 10**6 + 200_000 * 0.0085
    assert state.debt_nc == 5_000_000 - 20_000
    assert state.sense_nc == 0  # it sensed nothing, so it learns nothing of that cost


@pytest.mark.parametrize(("tail_us", "booked_ms"), [(10_499, 200), (10_500, 201)])
def test_the_time_awake_is_rounded_to_the_nearest_millisecond(tail_us, booked_ms):
    node = node_of({"tail_us": tail_us})
    close_cycle(node, 0)
    assert node.state.age_ms == booked_ms


def test_a_long_sleep_earns_no_credit_and_under_paper_costs_nothing():
    for wake_aware, elapsed_ms in ((1, 10**6), (0, 0)):
        state = node_of(wake_aware=wake_aware).state
        book(state, SETTINGS, elapsed_ms, 1000)
        assert state.debt_nc == 0


@pytest.mark.parametrize(("senses", "try_nc"), [(0, 2_000_000), (1, 1_840_000)])
def test_a_try_is_priced_without_its_exchange_and_its_carrier_sense(senses, try_nc):
    node = node_of(finished_us=150_000, senses=senses)
    close_cycle(node, 0)
    assert node.state.sense_nc == try_nc / 32


def test_a_wait_runs_from_the_end_of_the_exchange_to_the_next_sense_but_a_retry_is_whole():
    assert close_cycle(node_of(finished_us=150_000, lead_us=30_000), 0) == approx(59_920, abs=1)
    retry = {"retry_ms": 50_000, "retried": 1, "lead_us": 30_000}
    assert close_cycle(node_of(finished_us=150_000, **retry), 0) == close_cycle(node_of(**retry), 0)


@pytest.mark.parametrize(
    ("changes", "least_ms", "wait_ms"),
    [
        ({"most_ms": 500}, 0, 500),
        ({"most_ms": 500}, 700, 700),
        ({"most_ms": 500, "settings": {"pause_ms": 900}}, 0, 900),
        ({"most_ms": 500, "tokens_us": 0}, 0, 170 / 0.0085 - 200),
        ({"debt_nc": 10**9 + 5_000_000}, 0, 100_000 - 200),  # 10 mC at 0.1 mA
        ({"debt_nc": 10**9 + 5_000_000, "spare_na": 0}, 0, 86_400_000),
        ({"mean_sleep_ms": 10**10, "most_ms": 10**10}, 0, LONGEST_SLEEP_MS),
    ],
)
def test_duty_and_debt_stretch_even_a_wait_that_is_cut_short(changes, least_ms, wait_ms):
    assert close_cycle(node_of(**changes), least_ms) == approx(wait_ms, abs=1)


@pytest.mark.parametrize(
    ("fields", "mean_ms", "most_ms", "is_retry"),
    [
        ({"retry_ms": 300}, 60_000, 6000, False),
        ({"busy_streak": 1}, 60_000, 6000, False),
        ({"spread_ms": 0}, 60_000, None, False),
        ({"retry_ms": 300, "busy_streak": 1}, 300, None, True),
        ({"retry_ms": 300, "retried": 1}, 300, None, True),
        ({"retry_ms": 300, "retried": 1, "restart_streak": 3}, 120_000, 24_000, False),
        ({"spread_ms": 0, "restart_streak": 3}, 120_000, None, False),
    ],
)
def test_waits_are_uniform_or_exponential_even_with_a_stuck_generator(
    fields, mean_ms, most_ms, is_retry
):
    state = node_of(**{"spread_ms": 6000} | fields).state
    waits_ms, kinds = zip(*(draw_ms(state, SETTINGS, bytes(4)) for _ in range(400)), strict=True)
    assert set(kinds) == {is_retry}
    assert statistics.fmean(waits_ms) == approx(mean_ms, rel=0.02 if most_ms else 0.15)
    deviation_ms = most_ms / 3**0.5 if most_ms else mean_ms
    assert statistics.pstdev(waits_ms) == approx(deviation_ms, rel=0.2)


def test_two_nodes_draw_different_waits_and_fresh_entropy_counts():
    draws = [
        draw_ms(node_of(spread_ms=0).state, SETTINGS | {"key": key}, entropy)
        for key in (b"a", b"b")
        for entropy in (b"1", b"2")
    ]
    assert len(set(draws)) == 4


@pytest.mark.parametrize(("light_sleep_na", "even_ms"), [(2_000_000, 4000), (80_000_000, 200)])
def test_deep_sleep_needs_a_wait_that_pays_for_the_boot_and_outlasts_it(light_sleep_na, even_ms):
    node = node_of({"light_sleep_na": light_sleep_na}, boot_us=200_000)
    assert not deep_sleep_pays(node, even_ms) and deep_sleep_pays(node, even_ms + 1)
    node.must_boot = True
    assert deep_sleep_pays(node, 0)
