"""The network at its edges, with the real firmware. Arguments pick parts by name."""

import math
import random
import statistics
import sys
from contextlib import ExitStack

from support.channels import accepted_fleets, joining_times_s
from support.crowd import load_gateway
from support.fleets import AMPLE, UNLIMITED, make_fleet
from support.inspector import Inspector
from support.wifi import Site
from torpor.boards import load_board
from torpor.files.units import YEAR_S, format_duration
from torpor.fleet.gateway_flash import event_store_bytes
from torpor.fleet.link_limits import joining_time_s
from torpor.plan import plan_fleet
from torpor.testbed.runner.incidents import parse_incidents, schedule_incidents
from torpor.testbed.runner.network import Testbed
from torpor.testbed.standin.wire import FILESYSTEM_ADDRESS, SECTOR_BYTES
from torpor_gateway.host.store import THINNED_SHARE

HOUR_S = 3600
_HIDDEN_WITHIN_S = 3600
_HAS_ORDER = 2  # a flag of a feedback
_LARGE_FLEET_HZ = 500 / 120  # 500 nodes, each every two minutes
_RATED_ERASES = 100_000


def _waits_s(bed: Testbed, since_s: float) -> list[float]:
    """From then until each node's next delivery, in rising order."""
    return sorted(
        next((d.delivered_s for d in deliveries if d.sampled_s > since_s), math.inf) - since_s
        for deliveries in bed.observer.deliveries.values()
    )


def _until_nine_in_ten_s(bed: Testbed, limit_s: float) -> float:
    since_s, ninth = bed.now_s, math.ceil(0.9 * len(bed.nodes)) - 1
    while math.isinf(_waits_s(bed, since_s)[ninth]) and bed.now_s < since_s + limit_s:
        bed.run(limit_s / 200)
    return _waits_s(bed, since_s)[ninth]


def channels() -> bool:
    times_s = {channel: joining_times_s(fleet) for channel, fleet in accepted_fleets().items()}
    joined = {channel: each for channel, each in times_s.items() if each}
    slowest = max(joined, key=lambda channel: joined[channel][0])
    print(f"{len(joined)} of {len(times_s)} channels joined; never: {times_s.keys() - joined}")
    print(f"Slowest first reading: {format_duration(joined[slowest][0])} on {slowest}")
    return len(joined) == len(times_s)


def restarts() -> bool:
    return _restarts(
        (20, 7, "869.525 MHz", "auto", 1),
        (60, 10, "868.1 MHz", "auto", 3),
        (20, 9, "868.95 MHz", "exponential", 4),
    )


def long_range() -> bool:
    return _restarts((60, 12, "868.1 MHz", "exponential", 8), (60, 12, "868.1 MHz", "auto", 8))


def _restarts(*cases: tuple[int, int, str, str, int]) -> bool:
    """All are switched on at once. Later the gateway restarts, and then a spare takes its place."""
    print("| Fleet | 90 % heard (plan) | Peak age | 90 % after a restart | after a replacement |")
    print("|---|---|---|---|---|")
    met = True
    for count, factor, frequency, timer, settle_h in cases:
        node = {"count": count, "lifetime": "2 years"}
        fleet = make_fleet(node, frequency=frequency, spreading_factor=factor, timer=timer)
        peak_s = plan_fleet(fleet).peak_age_s
        with Testbed(fleet, seed=1) as bed:
            inspector = Inspector(bed)
            joined_s = _until_nine_in_ten_s(bed, settle_h * HOUR_S)
            bed.run(settle_h * HOUR_S - bed.now_s)
            heard = sum(wait_s < 6 * HOUR_S for wait_s in _waits_s(bed, 0))
            back_s = []
            for event in ("restart-gateway", "replace-gateway"):
                schedule_incidents(bed, parse_incidents([f"{bed.now_s}s:{event}"], fleet, None))
                back_s.append(_until_nine_in_ten_s(bed, 48 * HOUR_S if factor > 7 else 4 * HOUR_S))
                print(f"{event}: {back_s[-1]:.0f} s", file=sys.stderr, flush=True)
            breaches = inspector.conclude()
        print(
            f"| {count} nodes, SF{factor}, {100 * fleet.network.duty_cycle:g} %, `{timer}` "
            f"| {format_duration(joined_s)} ({format_duration(joining_time_s(fleet))}); "
            f"{heard} in {min(settle_h, 6)} h | {format_duration(peak_s)} "
            f"| {back_s[0] / peak_s:.1f} peak ages, at {settle_h} h "
            f"| {format_duration(back_s[1])} |",
            *breaches[:3],
            flush=True,
        )
        met &= heard >= 0.9 * count and back_s[0] <= 4 * peak_s and not breaches
    return met


def hidden() -> bool:
    """Nodes with no limit fill the channel. Then one that cannot hear them is switched on.

    From afar, its tries do not even damage their frames.
    """
    met = True
    for count, timer, distance in (
        (1, "auto", "100 m"),
        (1, "exponential", "100 m"),
        (2, "auto", "100 m"),
        (2, "exponential", "1 km"),
        (6, "auto", "1 km"),
    ):
        newcomer = {"name": "new", "lifetime": "1 year", "distance": distance}
        network = {"region": "US915", "spreading_factor": 11, "timer": timer}
        with Testbed(
            make_fleet({"count": count, **AMPLE}, newcomer, **network), switch_on=False
        ) as bed:
            bed.air.hidden = {frozenset((name, "new")) for name in bed.nodes}
            *early, late = bed.nodes.values()
            for device in (bed.gateway, *early):
                device.power_on()
            bed.run(240)
            late.power_on()
            deliveries = bed.observer.deliveries["new"]
            while not deliveries and bed.now_s < 240 + _HIDDEN_WITHIN_S:
                bed.run(10)
        wait = format_duration(deliveries[0].delivered_s - 240) if deliveries else "not in time"
        print(f"At {distance}, hidden from {count} under `{timer}`: heard in {wait}", flush=True)
        met &= bool(deliveries)
    return met


def crowd() -> bool:
    """500 nodes, played from the host, while the gateway solves and saves their orders."""
    fleet = make_fleet({}, **UNLIMITED)
    with Testbed(fleet, switch_on=False) as bed:
        events = []
        bed.observer.on_event.append(events.append)
        load = load_gateway(bed, 500)
        rng = random.Random(1)
        for _ in range(2000):
            load.send(rng.randrange(1, 501))
        ordered = sum(
            any((load.send(address) or (0,))[0] & _HAS_ORDER for _ in range(3))
            for address in range(1, 501)
        )
        bed.run(61)
    times_ms = sorted(us / 1000 for us in load.turnarounds_us)
    statuses = [event for event in events if event["event"] == "status"]
    median_ms, late, faults = (
        statistics.median(times_ms),
        *map(statuses[-1].get, ("late", "faults")),
    )
    saved = sum(event["event"] == "queued" for event in events)
    numbers = {event["seq"] for event in events if "seq" in event}
    print(
        f"500 nodes: {len(times_ms)} answers to {load.requests} requests; "
        f"median {median_ms:.1f} ms, 99 % {times_ms[len(times_ms) * 99 // 100]:.1f} ms, "
        f"longest {times_ms[-1]:.1f} ms; "
        f"{late} late, {faults} faults, {ordered} orders passed on, {saved} confirmed; "
        f"{max(numbers) + 1 - len(numbers)} events never reached the host"
    )
    return median_ms < 15 and not late and not faults


def wifi() -> bool:
    """200 nodes fill the channel, with the gateway on USB and then on Wi-Fi as well."""
    fleet, late = make_fleet({}, **UNLIMITED), []
    for has_wifi in (False, True):
        with ExitStack() as stack:
            if has_wifi:
                site = stack.enter_context(Site(fleet, switch_on=False))
                bed, events = site.bed, site.read_lines(stack.enter_context(site.listening()))
            else:
                bed, events = stack.enter_context(Testbed(fleet, switch_on=False)), []
                bed.observer.on_event.append(events.append)
            load = load_gateway(bed, 200)
            bed.run(61)
        times_ms = sorted(us / 1000 for us in load.turnarounds_us)
        status = [event for event in events if event["event"] == "status"][-1]
        readings = sum(event["event"] == "reading" for event in events)
        print(
            f"{'Wi-Fi' if has_wifi else 'USB'}: {len(times_ms)} answers; "
            f"median {statistics.median(times_ms):.1f} ms, longest {times_ms[-1]:.1f} ms; "
            f"{status['late']} late, {status['faults']} faults; "
            f"{readings} of {status['received']} readings arrived live"
        )
        late.append(status["late"])
    return late[1] <= late[0]


def wear() -> bool:
    """How many uplinks a second the event store's flash bears for 25 years."""
    uplinks = 3000
    with Testbed(make_fleet({}, **UNLIMITED), switch_on=False) as bed:
        load, flash = load_gateway(bed, 20), bed.gateway.flash
        flash.erases.clear()
        for number in range(uplinks):
            load.send(number % 20 + 1)
    first_block = (flash.size_bytes - flash.spare_bytes - FILESYSTEM_ADDRESS) // SECTOR_BYTES
    erases = sum(count for block, count in flash.erases.items() if block >= first_block)
    rates_hz = []
    for board in map(load_board, ("lilygo-t3-v161", "heltec-v3")):
        blocks = event_store_bytes(board) / SECTOR_BYTES * (1 - 1 / THINNED_SHARE)
        rates_hz.append(_RATED_ERASES * blocks * uplinks / erases / (25 * YEAR_S))
        print(
            f"{board.mcu.flash_mib} MB: an erase in {uplinks / erases:.0f} uplinks, so "
            f"{_RATED_ERASES:,} of each block in 25 years at {rates_hz[-1]:.1f} uplinks a second"
        )
    return min(rates_hz) > _LARGE_FLEET_HZ


PARTS = {
    part.__name__: part for part in (channels, restarts, long_range, hidden, crowd, wifi, wear)
}

if __name__ == "__main__":
    sys.exit(not all([PARTS[name]() for name in sys.argv[1:] or PARTS]))
