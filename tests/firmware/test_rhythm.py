"""What a node chooses for itself. The simulator's tests judge the ages that come of it."""

import pytest

from torpor_core.maths.fixed import ONE
from torpor_core.maths.rates import Schedule
from torpor_core.wire.modes import ALOHA, AUTO, CONTENDED, PAPER, WAKE_AWARE
from torpor_node.pace.demand import Costs
from torpor_node.pace.rhythm import Needs, choose_rhythm

QUIET = Schedule(ONE >> 7, 8 * ONE, ONE // 12, 93_000, 1)
COSTS = Costs(7_000_000, 800_000, 1_000_000, 2_000_000, 46_000, 1_000_000, 25, 140_000)


def rhythm(mode, unanswered, spare_na=86_000):
    return choose_rhythm(QUIET, mode, COSTS, Needs(ONE, spare_na, 100_000, 0, unanswered))


@pytest.mark.parametrize(
    ("mode", "unanswered", "turns_down"),
    [
        (WAKE_AWARE | AUTO, 20, True),
        (ALOHA, 20, True),
        (WAKE_AWARE | AUTO, 510, False),
        (ALOHA, 510, False),
        (WAKE_AWARE | AUTO | CONTENDED, 0, False),
        (PAPER | AUTO, 0, False),
    ],
)
def test_power_comes_down_only_on_a_calm_channel_and_a_good_link(mode, unanswered, turns_down):
    assert rhythm(mode, unanswered).may_turn_down == turns_down


def test_auto_asks_seldom_on_a_clean_link_always_on_a_lossy_one_and_seldom_if_deaf():
    clean, lossy, deaf = (rhythm(WAKE_AWARE | AUTO, each) for each in (0, 510, 950))
    assert (lossy.feedback_every, lossy.retries) == (1, 2)
    assert (clean.feedback_every, deaf.feedback_every, deaf.retries) == (5, 5, 0)


@pytest.mark.parametrize("spare_na", [5000, 86_000, 400_000, 1_500_000])
@pytest.mark.parametrize("mode", [WAKE_AWARE | AUTO, ALOHA])
def test_orders_come_within_ten_minutes_or_four_periods(mode, spare_na):
    chosen = rhythm(mode, 0, spare_na)
    assert chosen.feedback_every * chosen.sleep_ms <= max(610_000, 4 * chosen.sleep_ms)
