import pytest

from torpor_core.maths.fixed import ONE
from torpor_core.maths.rates import Demand, Schedule, node_rate

# x = 4, beta = 0.125, eps = 0.0625 and T = 0.1 s, so the free share g is 0.25.
SCHEDULE = Schedule(4 * ONE, ONE // 8, ONE // 16, 100_000, 1)


@pytest.mark.parametrize(
    ("weight", "budget_hz", "k", "duty_hz", "wake_aware", "paper"),
    [
        (4, 100, 1, 100, 1.0, 1.0),  # its share of the channel
        (4, 1, 1, 100, 0.08, 0.4),  # its battery; the paper takes wakes as free
        (4, 100, 1, 0.5, 0.2, 0.2),  # the duty cycle
        (0, 100, 1, 100, 0, 0),  # retired
        (4, 0, 1, 100, 0, 0),  # nothing to spend
    ],
)
def test_the_tightest_limit_sets_the_rate(weight, budget_hz, k, duty_hz, wake_aware, paper):
    demand = Demand(*(int(value * ONE) for value in (weight, budget_hz, k, duty_hz)))
    assert node_rate(SCHEDULE, demand, True) / ONE == pytest.approx(wake_aware)
    assert node_rate(SCHEDULE, demand, False) / ONE == pytest.approx(paper)
