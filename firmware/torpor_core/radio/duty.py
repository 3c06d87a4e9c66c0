"""The legal duty cycle as a token bucket of airtime.

No hour holds more than a full bucket plus an hour's refill: 10 % + 85 % of the limit. The rest is
for a sleep clock that runs 5 % fast. Schedules plan for 80 %, so the bucket is seldom empty.
A device that has lost its memory starts with an empty bucket.
"""

from torpor_core.radio.airtime import airtime_us

NO_LIMIT_PPM = 1_000_000
PLANNED_PERCENT = 80
OFFERS_PERCENT = 75  # of the gateway's airtime, the share to which newcomers have the first claim
_REFILL_PERCENT = 85
_BUCKET_S = 360


def bucket_size_us(duty_ppm: int) -> int:
    return duty_ppm * _BUCKET_S


def refilled_us(tokens_us: int, elapsed_ms: int, duty_ppm: int) -> int:
    if duty_ppm == NO_LIMIT_PPM:
        return bucket_size_us(duty_ppm)
    gained_us = elapsed_ms * duty_ppm * _REFILL_PERCENT // 100_000
    return min(tokens_us + gained_us, bucket_size_us(duty_ppm))


def refill_wait_ms(missing_us: int, duty_ppm: int) -> int:
    """How long until the bucket holds `missing_us` more."""
    return missing_us * 100_000 // (duty_ppm * _REFILL_PERCENT) + 1


def bytes_within(limit_us: int, modulation: "tuple[int, int]") -> int:
    """The longest frame that takes no more airtime than this; 0 if none does."""
    length = 0
    for step in (128, 64, 32, 16, 8, 4, 2, 1):
        if airtime_us(length + step, *modulation) <= limit_us:
            length += step
    return length
