"""What the region's rules mean for the radio protocol."""

from torpor.fleet.model import Fleet, Network
from torpor.radio.regions import REGIONS
from torpor_core.radio.airtime import airtime_us
from torpor_core.radio.duty import (
    NO_LIMIT_PPM,
    OFFERS_PERCENT,
    bucket_size_us,
    bytes_within,
    refill_wait_ms,
)
from torpor_core.wire.sizes import OFFER_BYTES, REPORT_BYTES, UPLINK_OVERHEAD_BYTES

_LEAST_JOIN_WAIT_S = 8
_JOIN_WAIT_AIRTIMES = 150
_LEAST_BACKOFF_S = 900
_BACKOFF_JOIN_WAITS = 16
_TYPICAL_READING_BYTES = 2


def longest_frame_bytes(network: Network) -> int:
    """Within both the dwell time and a full bucket of airtime."""
    band = REGIONS[network.region].band_for(network.frequency_hz, network.bandwidth_hz)
    limit_us = bucket_size_us(round(network.duty_cycle * NO_LIMIT_PPM))
    if (dwell_s := band.longest_frame_s(network.bandwidth_hz)) is not None:
        limit_us = min(limit_us, round(dwell_s * 1e6))
    return bytes_within(limit_us, (network.spreading_factor, network.bandwidth_hz))


def offer_pause_s(network: Network) -> float:
    """The mean time between the newcomers that a crowded gateway's duty cycle lets in."""
    duty_ppm = round(network.duty_cycle * NO_LIMIT_PPM)
    if duty_ppm == NO_LIMIT_PPM:
        return 0.0
    offer_us = airtime_us(OFFER_BYTES, network.spreading_factor, network.bandwidth_hz)
    return refill_wait_ms(offer_us, duty_ppm) / 1000 * 100 / OFFERS_PERCENT


def join_wait_s(uplink_s: float) -> float:
    """The mean wait between a newcomer's first tries."""
    return max(_LEAST_JOIN_WAIT_S, _JOIN_WAIT_AIRTIMES * uplink_s)


def longest_backoff_s(network: Network) -> float:
    """The mean wait at which a node that gets no answers stops slowing down."""
    return max(_LEAST_BACKOFF_S, _BACKOFF_JOIN_WAITS * join_wait_s(_uplink_s(network)))


def _uplink_s(network: Network, more_bytes: int = 0) -> float:
    length = UPLINK_OVERHEAD_BYTES + _TYPICAL_READING_BYTES + more_bytes
    return airtime_us(length, network.spreading_factor, network.bandwidth_hz) / 1e6


def joining_time_s(fleet: Fleet) -> float:
    """Until nine in ten nodes have been heard, if all are switched on together with the gateway."""
    network = fleet.network
    uplink_s, report_s = _uplink_s(network), _uplink_s(network, REPORT_BYTES)
    nodes = sum(group.count for group in fleet.groups)
    # Each needs an offer, and the channel for its handshake, with as much again lost to contention.
    each_s = max(offer_pause_s(network), 2 * (3 * uplink_s + 2 * report_s))
    return 3 * join_wait_s(uplink_s) + nodes * each_s
