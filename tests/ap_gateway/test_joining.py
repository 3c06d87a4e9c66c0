"""Every fleet that is accepted can join. benchmarks/network.py runs all of them on the testbed."""

import itertools

import pytest

from support import reference_protocol as reference
from support.channels import accepted_fleets, joining_times_s
from support.fleets import make_fleet
from torpor.fleet.keys import seeded_keys
from torpor.image.settings import gateway_settings
from torpor_core.radio.airtime import airtime_us
from torpor_gateway.air.airtime_account import AirtimeAccount

OFFER = bytes([reference.OFFER]) + bytes(16)
FEEDBACK = bytes([reference.FEEDBACK]) + bytes(4)
LONGEST_FEEDBACK = FEEDBACK + bytes(36)
BROADCAST = bytes([reference.BROADCAST]) + bytes(24)
HOUR_MS = 3_600_000


def account_of(fleet):
    return AirtimeAccount(gateway_settings(fleet, seeded_keys(fleet, 1), 1))


def test_on_every_channel_the_gateway_can_send_each_of_its_frames_within_minutes():
    assert len(accepted_fleets()) > 100
    for channel, fleet in accepted_fleets().items():
        account, times_ms = account_of(fleet), iter(range(0, HOUR_MS // 2, 5000))
        for frame in (OFFER, LONGEST_FEEDBACK, BROADCAST):
            now_ms = next((ms for ms in times_ms if account.allows(frame, ms)), None)
            assert now_ms is not None, (channel, frame)
            account.spend(frame, now_ms)


def tightest_channels():
    """Of those that fall under the same rules, the one with the longest frames."""
    tightest = {}
    for (region, _, bandwidth_hz, factor), fleet in accepted_fleets().items():
        duty = fleet.network.duty_cycle
        tightest[region.removesuffix("433").removesuffix("868"), duty, bandwidth_hz] = pytest.param(
            fleet, id=f"{region} {duty:.1%} {bandwidth_hz // 1000} kHz SF{factor}"
        )
    return tightest.values()


@pytest.mark.parametrize("fleet", tightest_channels())
def test_a_node_joins_and_gets_its_schedule_on_the_tightest_channels(fleet):
    assert joining_times_s(fleet)


@pytest.mark.parametrize(("frequency", "factor"), [("868.1 MHz", 12), ("868.95 MHz", 9)])
def test_a_pressed_gateway_keeps_its_limit_uses_it_and_serves_newcomers_first(frequency, factor):
    fleet = make_fleet({}, frequency=frequency, spreading_factor=factor)
    account, sent = account_of(fleet), []
    kinds = itertools.cycle((FEEDBACK, FEEDBACK, BROADCAST, FEEDBACK, OFFER))
    for now_ms, frame in zip(range(0, 6 * HOUR_MS, 3000), kinds, strict=False):
        if not HOUR_MS < now_ms < 2 * HOUR_MS and account.allows(frame, now_ms):  # it saves up
            account.spend(frame, now_ms)
            sent.append((now_ms, frame, airtime_us(len(frame), factor, 125_000)))
    hours_us = [sum(us for ms, _, us in sent if 0 <= ms - at < HOUR_MS) for at, _, _ in sent]
    assert 0.8 < max(hours_us) / (3.6e9 * fleet.network.duty_cycle) <= 0.96
    offers_us = sum(us for _, frame, us in sent if frame == OFFER)
    assert 0.65 < offers_us / sum(us for _, _, us in sent) < 0.9


def test_while_newcomers_ask_no_broadcast_takes_the_airtime_saved_for_them():
    def first_broadcast_ms(newcomer):
        account = account_of(make_fleet({}, frequency="868.1 MHz"))
        for now_ms in range(0, HOUR_MS, 100):
            if newcomer:
                account.allows(OFFER, now_ms)
            if account.allows(BROADCAST, now_ms):
                return now_ms
        return None

    two_offers_ms = 2 * 51.456 / 0.0085
    later_ms = first_broadcast_ms(True) - first_broadcast_ms(False)
    assert later_ms == pytest.approx(two_offers_ms, abs=200)
