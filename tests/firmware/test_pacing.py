import math
import random

import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from torpor_core.maths.fixed import ONE
from torpor_core.radio.airtime import airtime_us
from torpor_core.radio.duty import bucket_size_us, refill_wait_ms, refilled_us
from torpor_core.wire.messages import unpack_schedule
from torpor_node.memory.state import State
from torpor_node.pace.demand import Costs, settle_demand, wake_charge_nc
from torpor_node.pace.timer import RANDOM_BITS, exponential_ms, spread_ms

COSTS = Costs(26_500_000, 900_000, 7_000_000, 2_000_000, 46_000)


# From lora-rs's lora-modulation tests and the ns-3 LoRaWAN module's.
@pytest.mark.parametrize(
    ("length", "expected_us"),
    [
        (38, (41_088, 82_176, 143_872, 267_264, 493_568, 1_069_056, 1_974_272)),
        (41, (43_648, 87_296, 154_112, 287_744, 534_528, 1_150_976, 2_138_112)),
        (10, (None, 41_216, 72_192)),
        (50, (None,) * 6 + (2_301_952,)),
    ],
)
def test_airtime_equals_the_reference_values(length, expected_us):
    modulations = [(7, 250_000), *((sf, 125_000) for sf in range(7, 13))]
    for modulation, expected in zip(modulations, expected_us, strict=False):
        assert expected in (None, airtime_us(length, *modulation))


@given(st.integers(0, 2**RANDOM_BITS - 1))
def test_the_integer_logarithm_is_that_of_the_maths_library(uniform):
    exact_ms = -1e6 * math.log((uniform | 1) / 2**RANDOM_BITS)
    # Three roundings to 14 bits add up to 165 ppm of the mean, and ln 2 is 42 ppm too large.
    assert abs(exponential_ms(10**6, uniform) - exact_ms) <= 166 + 43e-6 * exact_ms


def test_the_jittered_timer_is_uniform_within_a_fifth_of_the_mean():
    rng = random.Random(1)
    draws_ms = [spread_ms(10**6, 200_000, rng.getrandbits(RANDOM_BITS)) for _ in range(5000)]
    assert stats.kstest(draws_ms, stats.uniform(800_000, 400_000).cdf).pvalue > 0.01


@pytest.mark.parametrize("mean_sleep_ms", [500, 13_000, 300_000])
def test_the_mean_wake_charge_is_that_of_drawn_waits(mean_sleep_ms):
    rng = random.Random(1)
    waits_s = [rng.expovariate(1000 / mean_sleep_ms) for _ in range(40_000)]
    drawn_nc = sum(min(COSTS.boot_nc, COSTS.light_sleep_na * s) for s in waits_s) / len(waits_s)
    assert wake_charge_nc(COSTS, mean_sleep_ms, False) - COSTS.sense_nc == pytest.approx(
        drawn_nc, rel=0.02
    )


@given(st.binary(min_size=14, max_size=14), st.booleans(), st.integers(0, 10**8))
def test_any_schedule_gives_a_usable_rate_or_is_refused(packed, wake_aware, spare_na):
    if schedule := unpack_schedule(packed):
        _, sleep_ms = settle_demand(schedule, COSTS, ONE, spare_na, 10_000, wake_aware, False)
        assert 0 <= sleep_ms <= 7 * 86_400_000


@pytest.mark.parametrize("duty_ppm", [1000, 10_000, 100_000])
def test_a_greedy_sender_with_a_fast_clock_keeps_the_duty_limit(duty_ppm):
    tokens_us, sent_us, clock_ms = bucket_size_us(duty_ppm), 0, 0
    while clock_ms / 1.05 <= 3_600_000:
        if tokens_us < 50_000:
            wait_ms = refill_wait_ms(50_000 - tokens_us, duty_ppm)
            tokens_us, clock_ms = refilled_us(tokens_us, wait_ms, duty_ppm), clock_ms + wait_ms
            assert tokens_us >= 50_000
        else:
            tokens_us, sent_us = tokens_us - 50_000, sent_us + 50_000
    assert 0.95 < sent_us / (3600 * duty_ppm) <= 1


def test_the_state_leaves_room_in_rtc_memory_for_a_self_tests_note():
    assert len(State(b"").record()) <= 2048 - 64


@given(st.binary(max_size=2048), st.integers(0, 3000))
def test_garbage_and_flipped_bits_in_rtc_memory_give_a_blank_state(garbage, bit):
    state = State(b"")
    state.generation = 5
    record = state.record()
    flipped = (int.from_bytes(record) ^ 1 << bit).to_bytes(len(record))
    assert vars(State(garbage)) == vars(State(flipped)) == vars(State(b""))
