"""The [network] table, held against the region's rules."""

import logging
import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path

from torpor.boards import Board, load_board
from torpor.boards.chips import power_range_dbm
from torpor.errors import TorporError
from torpor.files.units import Notation, parse_number, parse_quantity, quoted
from torpor.fleet.fields import (
    as_choice,
    as_path,
    as_positive,
    as_text,
    as_whole,
    check_keys,
    located,
)
from torpor.fleet.model import Network
from torpor.radio.regions import BANDWIDTHS_HZ, DEFAULT_REGION, REGIONS, Band, Region
from torpor.schedule.policy_names import FIRMWARE_POLICIES, TIMERS
from torpor_core.radio.airtime import airtime_us
from torpor_core.radio.duty import bucket_size_us
from torpor_core.wire.sizes import LONGEST_DOWNLINK_BYTES, REPORT_BYTES, UPLINK_OVERHEAD_BYTES

KEYS = (
    "region",
    "spreading_factor",
    "policy",
    "timer",
    "frequency",
    "bandwidth",
    "power",
    "feedback_every",
    "history",
)
_DEFAULT_POWER_DBM = 14
_SPREADING_FACTORS = range(7, 13)
_MOST_FEEDBACK_EVERY = 64
_log = logging.getLogger(__name__)


def parse_network(table: Mapping[str, object]) -> Network:
    check_keys(table, KEYS)
    with located("region"):
        region = REGIONS[as_choice(table.get("region", DEFAULT_REGION), REGIONS)]
    with located("bandwidth"):
        bandwidth_hz = _bandwidth_hz(table.get("bandwidth"), region)
    with located("frequency" if "frequency" in table else "bandwidth"):
        frequency_hz = region.default_frequency_hz
        if "frequency" in table:
            frequency_hz = _hertz(table["frequency"])
        band = region.band_for(frequency_hz, bandwidth_hz)
    with located("power"):
        power_dbm = _power_dbm(table.get("power"), region, band)
    with located("spreading_factor"):
        spreading_factor = _spreading_factor(table.get("spreading_factor", 7))
    with located("policy"):
        policy = as_choice(table.get("policy", "wake-aware"), FIRMWARE_POLICIES)
    with located("timer"):
        timer = as_choice(table.get("timer", "exponential"), TIMERS)
    with located("feedback_every"):
        feedback_every = as_whole(table.get("feedback_every", 1), 1, _MOST_FEEDBACK_EVERY)
    network = Network(
        region=region.name,
        frequency_hz=frequency_hz,
        spreading_factor=spreading_factor,
        bandwidth_hz=bandwidth_hz,
        power_dbm=power_dbm,
        policy=policy,
        timer=timer,
        feedback_every=feedback_every,
        duty_cycle=band.duty_cycle,
        pause_s=band.pause_s,
        energy_sense_s=region.energy_sense_s,
        energy_threshold_dbm=region.energy_threshold_dbm,
    )
    with located("spreading_factor"):
        check_frame_length(network, reading_bytes=1)
    return network


def gateway_network(shared: Network, table: Mapping[str, object]) -> Network:
    """[network], with the frequency and spreading factor that a gateway's table may give."""
    network = shared
    if "frequency" in table:
        with located("frequency"):
            network = tuned(network, _hertz(table["frequency"]))
    with located("spreading_factor"):
        if "spreading_factor" in table:
            factor = _spreading_factor(table["spreading_factor"])
            network = replace(network, spreading_factor=factor)
        check_frame_length(network, reading_bytes=1)
    return network


def tuned(network: Network, frequency_hz: int) -> Network:
    """On another frequency, under that band's rules, and with no more power than it allows."""
    band = REGIONS[network.region].band_for(frequency_hz, network.bandwidth_hz)
    return replace(
        network,
        frequency_hz=frequency_hz,
        power_dbm=min(network.power_dbm, band.max_power_dbm),
        duty_cycle=band.duty_cycle,
        pause_s=band.pause_s,
    )


def overlap(one: Network, other: Network) -> bool:
    """Whatever their spreading factors: a near frame drowns a far one, and neither is sensed."""
    return abs(one.frequency_hz - other.frequency_hz) < one.bandwidth_hz


def board_for(value: object, networks: Iterable[Network], folder: Path | None) -> Board:
    """The board of this name or path, if its radio can send at each network's power."""
    board = load_board(as_path(value), folder)
    least_dbm, most_dbm = power_range_dbm(board.radio.chip)
    for network in networks:
        if not least_dbm <= network.power_dbm <= most_dbm:
            raise TorporError(
                f"the radio of {board.name} cannot send {network.power_dbm} dBm; "
                f"give [network] a power of {least_dbm} to {most_dbm} dBm"
            )
    return board


def _spreading_factor(value: object) -> int:
    return as_whole(value, _SPREADING_FACTORS[0], _SPREADING_FACTORS[-1])


def _hertz(value: object) -> int:
    return round(as_positive(value, ("frequency",), Notation.USUAL)[0])


def _bandwidth_hz(value: object, region: Region) -> int:
    bandwidth_hz = region.bandwidths_hz[0] if value is None else _hertz(value)
    if bandwidth_hz not in region.bandwidths_hz:
        why = f"allowed in {region.name}" if bandwidth_hz in BANDWIDTHS_HZ else "supported"
        allowed = " or ".join(f'"{hz // 1000} kHz"' for hz in sorted(region.bandwidths_hz))
        raise TorporError(f"{quoted(value)} is not {why}; use {allowed}")
    return bandwidth_hz


def _power_dbm(value: object, region: Region, band: Band) -> int:
    if value is None:
        return min(_DEFAULT_POWER_DBM, band.max_power_dbm)
    text = as_text(value)
    if in_dbm := re.fullmatch(r"(.*)dBm", text, re.I):
        power_dbm = as_whole(parse_number(in_dbm[1]), -30, 60)
    elif text.lower().endswith("w") and (power_w := parse_quantity(text, "power")):
        power_dbm = round(10 * math.log10(power_w) + 30)
    else:
        raise TorporError(f'{quoted(text)} is no power; write it like "14 dBm" or "25 mW"')
    if band.max_power_dbm < power_dbm <= (band.former_power_dbm or band.max_power_dbm):
        _log.warning(
            "[network] power: %s now allows %d dBm, so that is used in place of %d; flash any "
            "device that was flashed with more",
            region.name,
            band.max_power_dbm,
            power_dbm,
        )
        return band.max_power_dbm
    if power_dbm > band.max_power_dbm:
        raise TorporError(
            f"{power_dbm} dBm is over the limit of this band of {region.name}; "
            f'use "{band.max_power_dbm} dBm" or less'
        )
    return power_dbm


def check_frame_length(network: Network, reading_bytes: int, flashing: bool = False) -> None:
    """Refuse settings under which the longest frame, an uplink with a report, may never be sent.

    Where the rules have become stricter, a fleet in the field can still be collected from.
    """
    band = REGIONS[network.region].band_for(network.frequency_hz, network.bandwidth_hz)
    if band.former_power_dbm and not flashing:
        return
    length = max(UPLINK_OVERHEAD_BYTES + REPORT_BYTES + reading_bytes, LONGEST_DOWNLINK_BYTES)
    fault = _frame_fault(network, length)
    if fault is None:
        return
    workable = [
        factor
        for factor in _SPREADING_FACTORS
        if _frame_fault(replace(network, spreading_factor=factor), length) is None
    ]
    cure = f"use a spreading_factor of at most {workable[-1]}" if workable else "send fewer fields"
    raise TorporError(f"{fault}; {cure}")


def _frame_fault(network: Network, length: int) -> str | None:
    band = REGIONS[network.region].band_for(network.frequency_hz, network.bandwidth_hz)
    frame_s = airtime_us(length, network.spreading_factor, network.bandwidth_hz) / 1e6
    limit_s = band.longest_frame_s(network.bandwidth_hz)
    if limit_s is not None and frame_s > limit_s:
        rule = f"the dwell time of {network.region}"
    else:
        limit_s = bucket_size_us(round(band.duty_cycle * 1e6)) / 1e6
        rule = f"a duty cycle of {band.duty_cycle * 100:g} %"
    if frame_s <= limit_s:
        return None
    return (
        f"the longest frame ({length} bytes) takes {frame_s * 1000:.0f} ms at "
        f"SF{network.spreading_factor}, and {rule} allows {limit_s * 1000:.0f} ms at a time"
    )
