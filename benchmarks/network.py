"""The network at its edges, with the real firmware. Arguments pick parts by name."""

import math
import random
import statistics
import sys

from support.channels import accepted_fleets, joining_times_s
from support.crowd import load_gateway
from support.fleets import AMPLE, UNLIMITED, make_fleet
from support.inspector import Inspector
from torpor.files.units import YEAR_S, format_duration
from torpor.fleet.link_limits import joining_time_s
from torpor.plan import plan_fleet
from torpor.testbed.runner.incidents import parse_incidents, schedule_incidents
from torpor.testbed.runner.network import Testbed

HOUR_S = 3600
_HIDDEN_WITHIN_S = 3600
_HAS_ORDER = 2  # a flag of a feedback
_BOARD_FREE_BLOCKS = 440  # of the 512 in a 4 MB board's filesystem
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


def wear() -> bool:
    """20 nodes fill the channel, and each counter goes to flash."""
    with Testbed(make_fleet({}, **UNLIMITED), switch_on=False) as bed:
        load, erases = load_gateway(bed, 20), bed.gateway.flash.erases
        erases.clear()
        start_s = bed.now_s
        for number in range(4000):
            load.send(number % 20 + 1)
        span_s = bed.now_s - start_s
    in_25_years = erases.total() / span_s * 25 * YEAR_S / _BOARD_FREE_BLOCKS
    print(
        f"{4000 / span_s:.1f} uplinks a second: {erases.total()} erases in {span_s:.0f} s, "
        f"of {len(erases)} blocks. That is {in_25_years:,.0f} a block in 25 years"
    )
    return in_25_years < _RATED_ERASES


PARTS = {part.__name__: part for part in (channels, restarts, long_range, hidden, crowd, wear)}

if __name__ == "__main__":
    sys.exit(not all([PARTS[name]() for name in sys.argv[1:] or PARTS]))
