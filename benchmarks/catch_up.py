"""What keeping every reading costs, and how nodes change gateways, with the real firmware.

Name parts to run only those: clean, outage, nights, fail_over.
TORPOR_SITE picks channels by a word of their name.
"""

import os
import sys
from statistics import fmean
from typing import Any

from support.benchmark_parts import run_parts
from support.fleets import make_fleet
from support.inspector import Inspector
from torpor.testbed.runner.network import Testbed
from torpor_core.wire.late import unpack_late

HOUR_S = 3600
FARM_NODE = {"lifetime": "2 years"}
# Name, nodes, hours to settle, and the network's keys.
SITES: tuple[tuple[str, int, int, dict[str, Any]], ...] = (
    ("SF7, 10 %", 20, 1, {}),
    ("SF7, 1 %", 8, 1, {"frequency": "868.1 MHz"}),
    ("SF12 at 5 km, 10 %", 8, 4, {"spreading_factor": 12}),
    ("SF12 at 5 km, 1 %", 8, 6, {"spreading_factor": 12, "frequency": "868.1 MHz"}),
)
SITES = tuple(site for site in SITES if os.environ.get("TORPOR_SITE", "") in site[0])
TWO_GATEWAYS = [
    {"name": "barn", "frequency": "869.525 MHz"},
    {"name": "hill", "frequency": "868.1 MHz", "spreading_factor": 9},
]


def site_bed(count: int, network: dict[str, Any], history: bool) -> Testbed:
    far = {"distance": "5 km"} if "spreading_factor" in network else {}
    node = FARM_NODE | far | {"count": count}
    return Testbed(make_fleet(node, timer="auto", history=history, **network), seed=1)


def mean_age_s(bed: Testbed, start_s: float) -> float:
    return fmean(bed.observer.ages(name, start_s, bed.now_s).mean_age_s for name in bed.nodes)


def clean() -> bool:
    print("| Channel | Mean age without history | With |\n|---|---|---|")
    met = True
    for name, count, settling_h, network in SITES:
        ages_s = []
        for history in (False, True):
            with site_bed(count, network, history) as bed:
                bed.run(3 * settling_h * HOUR_S)
                start_s = bed.now_s
                bed.run(3 * settling_h * HOUR_S)
                ages_s.append(mean_age_s(bed, start_s))
        print(f"| {name} | {ages_s[0]:.1f} s | {ages_s[1] / ages_s[0] - 1:+.1%} |", flush=True)
        met &= count < 20 or ages_s[1] <= 1.03 * ages_s[0]
    print("Target: at most 3 % more for the ordinary fleet.")
    return met


def outage() -> bool:
    print("| Channel | 12 hours are made up in | Mean age meanwhile | Without history |")
    print("|---|---|---|---|")
    met = True
    for name, count, settling_h, network in SITES:
        with site_bed(count, network, True) as bed:
            inspector, waiting = Inspector(bed), dict.fromkeys(bed.keys.addresses.values(), 1)
            back_s = (settling_h + 12) * HOUR_S

            def note(event: dict[str, Any], bed: Testbed = bed, waiting: Any = waiting) -> None:
                if event["event"] == "late" and waiting[event["node"]]:
                    waiting[event["node"]] = unpack_late(bytes.fromhex(event["packed"])).waiting

            bed.run(settling_h * HOUR_S)
            bed.switch_off(bed.gateway, 12 * HOUR_S)
            bed.run(12 * HOUR_S)
            bed.observer.on_event.append(note)
            while any(waiting.values()) and bed.now_s < back_s + 48 * HOUR_S:
                bed.run(300)
            took_s = bed.now_s - back_s
            # By then every node has been heard again, so the outage's own age is over.
            start_s = back_s + 5 * bed.observer.ages(next(iter(bed.nodes)), 0, back_s).peak_age_s
            with_s, breaches = mean_age_s(bed, start_s), inspector.conclude()
        with site_bed(count, network, False) as bed:
            bed.run(settling_h * HOUR_S)
            bed.switch_off(bed.gateway, 12 * HOUR_S)
            bed.run(12 * HOUR_S + took_s)
            without_s = mean_age_s(bed, start_s)
        print(
            f"| {name} | {took_s / HOUR_S:.1f} h | {with_s:.1f} s | {without_s:.1f} s |", *breaches
        )
        sys.stdout.flush()
        met &= not breaches and (
            count < 20 or (took_s <= 6 * HOUR_S and with_s <= 1.15 * without_s)
        )
    print("Targets for the ordinary fleet: within 6 h, and at most 15 % older.")
    return met


def nights() -> bool:
    """A battery that gives the ordinary pace for six days, run until it is empty."""
    print("| Gateways | Last frame, of the target |\n|---|---|")
    node, days, met = {"battery": "21.4 mAh", "lifetime": "6 days"}, 6, True
    for name, gateway, off_h in (
        ("One, off for 12 hours each night", "heltec-v3", 12),
        ("Two, both off after the first 12 hours", TWO_GATEWAYS, 1000),
    ):
        with Testbed(make_fleet(node, timer="auto", gateway=gateway), seed=1) as bed:
            frames_s: list[float] = []
            bed.air.on_transmission.append(
                lambda frame, frames_s=frames_s: (
                    frame.sender == "n0" and frames_s.append(frame.end_us / 1e6)
                )
            )
            for _ in range(days + 1):
                bed.run(12 * HOUR_S)
                for device in bed.gateways.values():
                    bed.switch_off(device, off_h * HOUR_S)
                bed.run(12 * HOUR_S)
        life = frames_s[-1] / (days * 24 * HOUR_S)
        print(f"| {name} | {life:.1%} |", flush=True)
        met &= life >= 1
    print("Target: 100 %.")
    return met


def fail_over() -> bool:
    fleet = make_fleet(FARM_NODE | {"count": 20}, timer="auto", gateway=TWO_GATEWAYS)
    with Testbed(fleet, seed=1) as bed:
        bed.run(HOUR_S)
        bed.switch_off(bed.gateway, 6 * HOUR_S)
        took_s = []
        for gateway, limit_s in (("hill", 6 * HOUR_S), ("barn", 12 * HOUR_S)):
            start_s, moved = bed.now_s, []
            while bed.now_s < start_s + limit_s and (gateway == "hill" or len(moved) < 20):
                bed.run(60)
                count = sum(each == gateway for each in bed.observer.gateway_of.values())
                moved += [bed.now_s - start_s] * (count - len(moved))
            took_s.append(moved + [float("inf")] * (20 - len(moved)))
        bed.raise_if_crashed()
    away_s, home_s = took_s
    print(f"At the second gateway: 19 of 20 after {away_s[18] / 60:.0f} min, ", end="")
    print(
        f"all after {away_s[19] / 60:.0f} min. All home {home_s[19] / 60:.0f} min after its return."
    )
    print("Targets: 95 % within an hour, and all home within 6 h.")
    return away_s[18] <= HOUR_S and home_s[19] <= 6 * HOUR_S


if __name__ == "__main__":
    run_parts(clean, outage, nights, fail_over)
