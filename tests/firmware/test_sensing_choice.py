"""Whether a node under `auto` senses the carrier, and what its period then comes to."""

import pytest

from torpor_core.maths.fixed import ONE
from torpor_core.maths.rates import Schedule
from torpor_core.wire.modes import AUTO, WAKE_AWARE
from torpor_node.pace.demand import Costs
from torpor_node.pace.rhythm import Needs, choose_rhythm

SPARE_NA = 86_000


def rhythm(load, carrier_nc, spare_na=SPARE_NA, min_interval_ms=0):
    schedule = Schedule(int(load * ONE), 8 * ONE, ONE // 12, 93_000, 1)
    costs = Costs(7_000_000, 800_000, 1_000_000, 2_000_000, 46_000, 1_000_000, 25, carrier_nc)
    needs = Needs(ONE, spare_na, 100_000, min_interval_ms, 0)
    return choose_rhythm(schedule, WAKE_AWARE | AUTO, costs, needs)


@pytest.mark.parametrize(("load", "senses"), [(0.001, False), (0.05, True), (0.3, True)])
def test_a_sense_that_takes_a_twentieth_of_a_wake_pays_once_others_use_the_channel(load, senses):
    assert rhythm(load, 450_000).senses == senses


def test_each_sense_lengthens_the_period_by_its_charge():
    longer_ms = rhythm(0.05, 450_000).sleep_ms - rhythm(0.05, 50_000).sleep_ms
    assert longer_ms == pytest.approx(1.05 * 400_000 / SPARE_NA * 1000, rel=0.03)


def test_the_more_nodes_are_waiting_the_longer_the_wait_before_another_try():
    waits_ms = [rhythm(load, 50_000).retry_ms for load in (0.001, 0.2, 0.5)]
    assert waits_ms == pytest.approx([2 * 93, 3.6 * 93, 6 * 93], rel=0.02)


def test_a_node_that_can_afford_light_sleep_pays_for_no_boot():
    """Otherwise its 4 mA would pay for one wake of 9 mC in 2.2 s."""
    chosen = rhythm(0.001, 450_000, spare_na=4_000_000)
    working_mc, left_ma = 0.8 + 0.45 * chosen.senses + 1 + 1 / 32, 4 - 2
    assert chosen.bounds_ms[0] + 46 == pytest.approx(1000 * working_mc / left_ma, rel=0.03)


def test_the_gateway_is_told_of_a_min_interval():
    assert rhythm(0.001, 0, min_interval_ms=250_000).demand.duty_hz / ONE == pytest.approx(0.004)
