"""Timers, airtimes and fixed-point numbers at the ends of their ranges."""

import math

import pytest
from pytest import approx

from torpor_core.maths.fixed import ONE, exp_minus, square_root
from torpor_core.radio.airtime import airtime_us
from torpor_core.radio.duty import bytes_within, refill_wait_ms
from torpor_node.pace.timer import RANDOM_BITS, exponential_ms, spread_ms


def test_jitter_reaches_both_of_its_ends_and_an_exponential_wait_is_rounded_to_the_nearest():
    assert [spread_ms(100, 20, uniform) for uniform in (0, 2**RANDOM_BITS - 1)] == [80, 120]
    half = 2 ** (RANDOM_BITS - 1)
    assert [exponential_ms(mean_ms, half) for mean_ms in (10, 12)] == [7, 8]  # 6.93 and 8.32


def test_the_bucket_is_waited_for_no_longer_than_it_takes_to_refill():
    assert refill_wait_ms(100_000, 10_000) == approx(100 / 0.0085, abs=1)


@pytest.mark.parametrize("modulation", [(7, 125_000), (12, 125_000)])
def test_the_longest_frame_within_an_airtime_is_found_exactly(modulation):
    airtimes_us = [airtime_us(length, *modulation) for length in range(256)]
    for limit_us in {each + step for each in airtimes_us for step in (-1, 0)} | {10**9}:
        fitting = [length for length, each in enumerate(airtimes_us) if each <= limit_us]
        assert bytes_within(limit_us, modulation) == max(fitting, default=0)


@pytest.mark.parametrize(("length", "factor", "blocks"), [(0, 12, 0), (5, 7, 2), (6, 7, 3)])
def test_a_frame_takes_whole_blocks_of_five_symbols_after_its_header(length, factor, blocks):
    # At SF7 a block holds 28 bits. Five bytes and the CRC fill two exactly.
    assert airtime_us(length, factor, 125_000) == (12.25 + 8 + 5 * blocks) * 2**factor * 8


def test_the_smallest_weights_have_exact_roots_and_a_huge_exponent_leaves_nothing():
    assert [square_root(each) for each in range(40)] == [math.isqrt(n * ONE) for n in range(40)]
    assert exp_minus(50 * ONE) == 0
