import math

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from torpor_core.maths import fixed
from torpor_core.maths.fixed import LARGEST_CODE, ONE, from_code, to_code

VALUES = st.integers(0, 140).flatmap(lambda bits: st.integers(0, 1 << bits))


@given(VALUES)
def test_bit_length_and_square_root_equal_the_standard_library(value):
    assert fixed.bit_length(value) == value.bit_length()
    assert fixed.square_root(value) == math.isqrt(value * ONE)


@pytest.mark.parametrize("value", [0, 1e-9, 0.01, 1, 7.5, 20, 44, 1e6])
def test_exp_minus(value):
    assert fixed.exp_minus(int(value * ONE)) / ONE == pytest.approx(math.exp(-value), abs=1e-13)


@given(VALUES)
def test_codes_bracket_a_value_within_2_to_the_minus_17(value):
    below, above = fixed.round_down(value), fixed.round_up(value)
    assert below <= value <= above
    assert above - below <= value >> 17


@given(st.integers(1, LARGEST_CODE))
@example(1 << 17)
@example(1 << 18)
def test_codes_survive_decoding_and_sort_as_values_do(code):
    assert to_code(from_code(code)) == code
    assert from_code(code - 1) < from_code(code)


def test_values_beyond_the_codes_saturate():
    assert to_code(1 << 200) == to_code(fixed.round_up(1 << 200)) == LARGEST_CODE
