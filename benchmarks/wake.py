"""What a wake costs and how fresh that makes the ordinary fleet, beside the release; and each way
in which a node saves charge. Name parts to run only those: farm, power, orders, loss, blips, wear.
"""

import sys

from support import thrift
from support.fleets import make_fleet
from support.freshness import measured
from support.wear import RATED_ERASES, worst_erases_in_25_years

HOUR_S, DAY_S = 3600, 86_400


def farm() -> bool:
    """20 of today's nodes, and 8 of the release's on the same channel."""
    print("| Sensors | Firmware | Code loaded | Delivering wake | Mean age | Current of budget |")
    print("|---" * 6 + "|")
    met, tables = True, []
    for sensors, mean_age_s in ((("battery",), 70), (("battery", "ds18b20:7"), 90)):
        today, release = thrift.farm(20 + 8, 2 * HOUR_S, sensors, released=8)
        for name, each in (("today", today), ("release", release)):
            print(
                f"| {', '.join(sensors)} | {name} | {1e3 * each.wake.loaded_s:.1f} ms "
                f"| {1e3 * each.wake.charge_c:.1f} mC | {each.mean_age_s:.0f} s "
                f"| {each.budget_share:.0%} |",
                flush=True,
            )
        met &= today.mean_age_s <= mean_age_s and today.budget_share <= 1
        if len(sensors) == 1:
            met &= today.wake.loaded_s <= 0.110 and today.wake.charge_c <= 0.0115
            tables = [f"Today:\n{today.wake.table()}", f"The release:\n{release.wake.table()}"]
    print("", *tables, sep="\n")
    print("Targets: 110 ms, 11.5 mC and 70 s; 90 s with a DS18B20.")
    return met


def power() -> bool:
    print("| SF12 | Fade | Power | Charge of an uplink | At fixed power | Delivered | At fixed |")
    print("|---" * 7 + "|")
    met, at_margin_m = True, thrift.sf12_distance_m
    cases = [(100, 0), (100, 10), (at_margin_m(25), 0), (at_margin_m(25), 10)]
    cases += [(at_margin_m(25), 20), (at_margin_m(11), 10), (at_margin_m(1), 0)]
    for distance_m, fade_db in cases:
        link = thrift.sf12_link(distance_m, 100, fade_db)
        fixed = thrift.sf12_link(distance_m, 100, fade_db, adjust=thrift.at_fixed_power)
        print(
            f"| {distance_m} m | {fade_db} dB | {link.power_dbm:.0f} dBm "
            f"| {1e3 * link.charge_c:.1f} mC | {1e3 * fixed.charge_c:.1f} mC "
            f"| {link.delivered_share:.0%} | {fixed.delivered_share:.0%} |",
            flush=True,
        )
        met &= distance_m > 100 or link.charge_c <= 0.6 * fixed.charge_c
        met &= fade_db > 10 or link.delivered_share >= fixed.delivered_share
    print("Targets: 60 % of the charge at 100 m; no loss from a fade of 10 dB.")
    return met


def orders() -> bool:
    print("| | Period | An order is confirmed after, mean | Longest of 40 |\n|---|---|---|---|")
    met = True
    for spreading_factor in (7, 12):
        delays_s, period_s = thrift.order_delays_s(40, spreading_factor=spreading_factor)
        print(
            f"| SF{spreading_factor} | {period_s:.0f} s | {sum(delays_s) / len(delays_s):.0f} s "
            f"| {max(delays_s):.0f} s |"
        )
        met &= max(delays_s) <= 1.15 * max(600, 4 * period_s)
    print("Target: 10 minutes or four periods, and the wait for the confirmation.")
    return met


def loss() -> bool:
    auto_s, aloha_s = (
        measured(
            make_fleet(thrift.FARM_NODE | {"count": 4}, timer="auto", policy=policy),
            1500,
            loss=0.3,
            settling_s=3 * HOUR_S,
        ).mean_age_s
        for policy in ("wake-aware", "aloha")
    )
    print(f"Mean age with 30 % loss: auto {auto_s:.0f} s, aloha {aloha_s:.0f} s")
    print("Target: auto is at least 10 % fresher.")
    return auto_s <= 0.9 * aloha_s


def blips() -> bool:
    print("| Power lost | Times | Ledger's charge over the meter's | Its time |\n|---|---|---|---|")
    worst = 0.0
    for name, run_s, count, spread in (
        ("hourly", HOUR_S, 6, 0),
        ("hourly", HOUR_S, 12, 0),
        ("hourly", HOUR_S, 72, 0),
        ("after 6 to 114 minutes", HOUR_S, 72, 0.9),
        ("daily", DAY_S, 4, 0),
        ("after 2 to 46 hours", DAY_S, 4, 0.9),
    ):
        charge, time = (
            ratio - 1 for ratio in thrift.ledger_over_meter(run_s, count, spread=spread)
        )
        print(f"| {name} | {count} | {charge:+.1%} | {time:+.1%} |", flush=True)
        worst = max(worst, abs(charge), abs(time))
    print("Target: within 5 %.")
    return worst <= 0.05


def wear() -> bool:
    erases = worst_erases_in_25_years(480)
    print(f"Most worn block after 25 years: {erases:.0f} erases; target {RATED_ERASES // 10}")
    return erases < RATED_ERASES // 10


if __name__ == "__main__":
    parts = {part.__name__: part for part in (farm, power, orders, loss, blips, wear)}
    missed = []
    for name in sys.argv[1:] or parts:
        print(f"\n{name}\n")
        if not parts[name]():
            missed.append(name)
    sys.exit(f"Missed: {', '.join(missed)}" if missed else 0)
