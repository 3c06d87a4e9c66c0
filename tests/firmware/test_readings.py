import pytest
from hypothesis import given
from hypothesis import strategies as st

from torpor_core.wire.readings import pack_values, unpack_values
from torpor_node.sensors.drivers.user import LARGEST_USER_VALUE


@pytest.mark.parametrize(
    ("value", "packed"),
    [(None, "00"), (0, "01"), (-1, "02"), (63, "7f"), (-64, "8001"), (3700, "e939")],
)
def test_bytes_on_the_air(value, packed):
    assert pack_values([value]).hex() == packed


@given(st.lists(st.none() | st.integers(-(2**40), 2**40)))
def test_round_trip(values):
    assert unpack_values(bytes(pack_values(values))) == values


def test_a_cut_value_is_dropped_not_misread():
    assert unpack_values(bytes(pack_values([5, 3700]))[:-1]) == [5]


@pytest.mark.parametrize(("limit", "size"), [(8191, 2), (LARGEST_USER_VALUE, 5)])
def test_sizes_that_the_host_plans_with(limit, size):
    assert len(pack_values([limit])) == len(pack_values([-limit])) == size
