"""Who may use the gateway's airtime under a limit of 1 %, at SF7."""

import pytest

from support import reference_protocol as reference
from support.desk import SETTINGS
from support.gateway_rig import airtime_ms
from torpor_gateway.air.airtime_account import AirtimeAccount

BUCKET_MS = 0.1 * 0.01 * 3_600_000
REFILL = 0.85 * 0.01
OFFER = bytes([reference.OFFER | 1]) + bytes(16)
BROADCAST = bytes([reference.BROADCAST]) + bytes(24)
HOUR_MS = 3_600_000


def feedback(length):
    return bytes([reference.FEEDBACK]) + bytes(length - 1)


def account(**settings):
    return AirtimeAccount(SETTINGS | {"duty_ppm": 10_000} | settings)


@pytest.mark.parametrize(
    ("frame", "needed_ms"),
    [
        (feedback(5), airtime_ms(21)),  # or a schedule would never fit
        (feedback(41), airtime_ms(41)),
        (BROADCAST, airtime_ms(25) + airtime_ms(41)),  # the longest feedback comes first
        (OFFER, airtime_ms(17) / 0.75),
    ],
    ids=["short feedback", "long feedback", "broadcast", "offer"],
)
def test_after_a_start_a_frame_waits_for_the_bucket_to_fill(frame, needed_ms):
    assert not account().allows(frame, int(needed_ms / REFILL) - 2)
    assert account().allows(frame, int(needed_ms / REFILL) + 3)


def test_a_pause_is_kept_from_the_end_of_each_frame():
    air = account(pause_ms=100)
    assert air.allows(OFFER, HOUR_MS)
    air.spend(OFFER, HOUR_MS)
    assert not air.allows(OFFER, HOUR_MS + 150)  # it lasts 51 ms
    assert air.allows(OFFER, HOUR_MS + 151)


def test_with_no_limit_the_first_frame_need_not_wait():
    assert account(duty_ppm=1_000_000).allows(OFFER, 0)


def test_a_burst_of_offers_can_empty_the_bucket():
    air, sent = account(), 0
    while air.allows(OFFER, HOUR_MS + 52 * sent):
        air.spend(OFFER, HOUR_MS + 52 * sent)
        sent += 1
    assert sent == pytest.approx(BUCKET_MS / airtime_ms(17), abs=1)


@pytest.mark.parametrize(
    ("duty_ppm", "newcomer", "spare_ms", "length"),
    [
        (10_000, False, airtime_ms(255) - 1, 0),
        (10_000, False, airtime_ms(255) + 1, 255),
        (10_000, True, airtime_ms(255) + 2 * airtime_ms(17) - 1, 0),
        (10_000, True, airtime_ms(255) + 2 * airtime_ms(17) + 1, 255),
        (1000, False, 179, 0),  # half of this bucket is 180 ms
        (1000, False, 181, 106),
        (1000, False, 260, 159),
    ],
)
def test_updates_get_long_frames_out_of_what_exceeds_a_quarter_of_the_bucket(
    duty_ppm, newcomer, spare_ms, length
):
    air, scale = account(duty_ppm=duty_ppm), duty_ppm / 10_000
    now_ms = round((BUCKET_MS * scale / 4 + spare_ms) / (REFILL * scale))
    if newcomer:
        air.allows(OFFER, now_ms)
    assert air.spare_bytes(now_ms) == length
