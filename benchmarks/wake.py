"""What a wake costs and how fresh that makes the ordinary fleet, beside the release; and each way
in which a node saves charge. Name parts to run only those: farm, emulator, power, settings,
loss, blips, wear.
"""

from support import emulated, thrift
from support.benchmark_parts import run_parts
from support.fleets import make_fleet
from support.freshness import measured
from support.released import SECOND
from support.wear import RATED_ERASES, worst_erases_in_25_years

HOUR_S, DAY_S = 3600, 86_400
# The ROM's stage of a boot, emulated. A board file has one current for all of the boot, but a trace
# in glenn20/upy-esp32-experiments shows less in this stage.
ROM_WITH_LOG_S, SILENT_ROM_S, TRACED_ROM_A = 0.0267, 0.0059, 0.018


def farm() -> bool:
    print(
        "| Fleet | Code loaded | Delivering wake | With the ROM at 18 mA | Mean age | Of budget |"
    )
    print("|---" * 6 + "|")
    farms = {}
    for name, options in (
        ("ordinary", {}),
        ("history = false", {"history": False}),
        ("with a DS18B20", {"sensors": ("battery", "ds18b20:7"), "count": 4}),
        (f"release {SECOND}", {"release": SECOND, "count": 4}),
    ):
        bed = thrift.farm_testbed(**options)
        farms[name] = each = thrift.farm(bed, 4 * HOUR_S)
        rom_s = ROM_WITH_LOG_S if "release" in options else SILENT_ROM_S
        less_c = rom_s * (bed.fleet.nodes[0].board.figures.boot_current_a - TRACED_ROM_A)
        print(
            f"| {name} | {1e3 * each.wake.loaded_s:.1f} ms | {1e3 * each.wake.charge_c:.2f} mC "
            f"| {1e3 * (each.wake.charge_c - less_c):.2f} mC | {each.mean_age_s:.1f} s "
            f"| {each.budget_share:.0%} |",
            flush=True,
        )
    ordinary, without = farms["ordinary"], farms["history = false"]
    print(f"\n{ordinary.wake.table()}")
    print("Targets: 85 ms, 8.0 mC and 48 s, and at most 3 % more age than without history.")
    return (
        ordinary.wake.loaded_s <= 0.085
        and ordinary.wake.charge_c <= 0.008
        and ordinary.mean_age_s <= min(48, 1.03 * without.mean_age_s)
        and ordinary.budget_share <= 1
    )


def emulator() -> bool:
    """The testbed's own times, with the second release. The tests hold them."""
    print("| Wake, ms awake and in light sleep | Testbed | Emulator |\n|---|---|---|")
    for kind, (awake_ms, asleep_ms) in emulated.wakes_ms().items():
        known = " + ".join(map(str, filter(None, emulated.WAKES[kind])))
        print(f"| {kind} | {awake_ms:.1f} + {asleep_ms:.1f} | {known} |")
    for (is_silent, pages), boot_ms in emulated.cut_boots_ms().items():
        boot = f"boot {'without' if is_silent else 'with'} the ROM's log, {pages} pages of NVS"
        print(f"| {boot} | {boot_ms:.1f} | {emulated.CUT_BOOTS[is_silent, pages]} |")
    return True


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


def settings() -> bool:
    print("| | Period | A setting is confirmed after, mean | Longest of 40 |\n|---|---|---|---|")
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
    print("| Power lost | Times | Booked over metered charge | Its time |\n|---|---|---|---|")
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
    run_parts(farm, emulator, power, settings, loss, blips, wear)
