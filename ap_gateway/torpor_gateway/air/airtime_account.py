"""The gateway's transmissions, within the region's rules, and who comes first when they bind."""

from torpor_core.radio.airtime import airtime_us
from torpor_core.radio.duty import (
    OFFERS_PERCENT,
    bucket_size_us,
    bytes_within,
    refill_wait_ms,
    refilled_us,
)
from torpor_core.wire.frames import FEEDBACK, KIND_MASK, OFFER
from torpor_core.wire.sizes import LONGEST_DOWNLINK_BYTES, LONGEST_FRAME_BYTES, OFFER_BYTES

TYPE_CHECKING = False
if TYPE_CHECKING:
    from torpor_gateway.settings import GatewaySettings

_OFFERS_SAVED_UP = 2
_NEWCOMERS_GONE_AFTER_OFFERS = 8  # the time in which so many could have been sent
_WITH_SCHEDULE_BYTES = 21


class AirtimeAccount:
    """Starts empty, since a restarted gateway cannot know what it sent in the last hour.

    A reading arrives without feedback, but none without an offer. So while newcomers ask, most
    of the airtime is saved up for them. A full bucket is anyone's, or its refill would be lost.
    """

    def __init__(self, settings: "GatewaySettings") -> None:
        self._modulation = modulation = settings["modulation"]
        self._duty_ppm = duty_ppm = settings["duty_ppm"]
        self._pause_ms = settings["pause_ms"]
        self._full_us = bucket_size_us(duty_ppm)
        self._offer_us = airtime_us(OFFER_BYTES, *modulation)
        self._with_schedule_us = airtime_us(_WITH_SCHEDULE_BYTES, *modulation)
        self._longest_us = airtime_us(LONGEST_DOWNLINK_BYTES, *modulation)
        self._patience_ms = _NEWCOMERS_GONE_AFTER_OFFERS * refill_wait_ms(self._offer_us, duty_ppm)
        self._tokens_us = self._for_offers_us = 0
        self._refilled_at_ms = self._quiet_until_ms = self._newcomers_until_ms = 0

    def _refill(self, now_ms: int) -> int:
        """Returns the airtime that is being saved up for offers."""
        elapsed_ms, self._refilled_at_ms = now_ms - self._refilled_at_ms, now_ms
        self._tokens_us = refilled_us(self._tokens_us, elapsed_ms, self._duty_ppm)
        offers_ms = elapsed_ms * OFFERS_PERCENT // 100
        self._for_offers_us = refilled_us(self._for_offers_us, offers_ms, self._duty_ppm)
        if now_ms >= self._newcomers_until_ms:
            return 0
        return min(self._for_offers_us, _OFFERS_SAVED_UP * self._offer_us)

    def allows(self, frame: bytes, now_ms: int) -> bool:
        saved_us = self._refill(now_ms)
        kind, on_air_us = frame[0] & KIND_MASK, airtime_us(len(frame), *self._modulation)
        if kind == OFFER:
            self._newcomers_until_ms = now_ms + self._patience_ms
            needed_us = on_air_us if self._for_offers_us >= on_air_us else self._full_us
        elif kind == FEEDBACK:  # short ones must not keep the bucket too low for a schedule
            needed_us = max(on_air_us, self._with_schedule_us) + saved_us
        else:
            needed_us = on_air_us + saved_us + self._longest_us
        needed_us = max(min(needed_us, self._full_us), on_air_us)
        return self._tokens_us >= needed_us and now_ms >= self._quiet_until_ms

    def spare_bytes(self, now_ms: int) -> int:
        """The longest feedback that would leave a quarter of the bucket to other answers. Short
        ones would be mostly preamble, so it is 0 until a long one fits."""
        saved_us = self._refill(now_ms)
        spare_us = self._tokens_us - saved_us - self._full_us // 4
        worth_us = min(self._full_us // 2, airtime_us(LONGEST_FRAME_BYTES, *self._modulation))
        return bytes_within(spare_us, self._modulation) if spare_us >= worth_us else 0

    def spend(self, frame: bytes, now_ms: int) -> int:
        """Book a frame that has just begun. Returns its airtime in µs."""
        on_air_us = airtime_us(len(frame), *self._modulation)
        self._tokens_us -= on_air_us
        if frame[0] & KIND_MASK == OFFER:
            self._for_offers_us = max(self._for_offers_us - on_air_us, 0)
        self._quiet_until_ms = now_ms + on_air_us // 1000 + self._pause_ms
        return on_air_us
