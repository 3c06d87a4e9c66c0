import pytest

from support.fleets import make_fleet
from torpor.plan import TIMERS, plan_fleet
from torpor_core.maths.fixed import ONE
from torpor_core.maths.rates import Schedule
from torpor_core.wire.modes import CONTENDED, JITTERED, WAKE_AWARE
from torpor_gateway.schedule.contention import Contention

HOUR_MS = 3_600_000
UPLINK_US = 46_000


def bit_at(contention, load, now_ms):
    schedule = Schedule(round(2 * load * ONE), ONE, ONE >> 3, 2 * UPLINK_US, 1)
    contention.update(schedule, WAKE_AWARE | JITTERED, now_ms, UPLINK_US)
    return contention.bit


def test_contention_outlasts_the_slowdown_that_it_causes():
    contention = Contention()
    bits = [
        bit_at(contention, load, n * 9 * HOUR_MS) for n, load in enumerate((0.08, 0.1, 0.07, 0.04))
    ]
    assert bits == [0, CONTENDED, CONTENDED, 0]


def test_each_return_to_contention_holds_twice_as_long():
    contention, now_ms = Contention(), 0
    for hold_ms in (HOUR_MS, 2 * HOUR_MS, 4 * HOUR_MS):
        assert bit_at(contention, 0.5, now_ms)
        now_ms += hold_ms
        assert bit_at(contention, 0.01, now_ms - 1)
        assert not bit_at(contention, 0.01, now_ms)


@pytest.mark.parametrize("count", range(24, 48, 4))
def test_auto_goes_to_full_power_no_sooner_than_the_other_timers(count):
    fleets = {
        timer: make_fleet({"count": count, "lifetime": "6 months"}, timer=timer) for timer in TIMERS
    }
    contended = {timer: plan_fleet(fleet).contended for timer, fleet in fleets.items()}
    assert contended["auto"] <= min(contended.values())
