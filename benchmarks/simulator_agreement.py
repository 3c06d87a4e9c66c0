"""The firmware on the testbed against plan and simulator, on the same fleets."""

import sys

from support.fleets import REGIMES, make_fleet
from support.freshness import measured, planned, simulated
from torpor.fleet.costs import budget_current_a
from torpor.plan import plan_fleet

# Neither prediction counts the late readings that follow collisions.
QUIET_TOLERANCE, BUSY_TOLERANCE = 0.07, 0.15
BUSY_LOAD = 0.5
FARM = {"count": 20, "lifetime": "2 years"}
FEW = {"count": 4, "lifetime": "2 years"}
# The deliveries that bring sampling noise to about 2 %, and the seconds in which a network
# gets over the reports, missed answers and dear first wakes of its start.
CASES = {
    "farm, auto": (make_fleet(FARM, timer="auto"), 800, 7200),
    "farm, aloha": (make_fleet(FARM, policy="aloha"), 800, 7200),
    "farm, exponential": (make_fleet(FARM), 5000, 0),
    "DS18B20, auto": (make_fleet({**FEW, "sensor": "ds18b20:7"}, timer="auto"), 200, 0),
    "SX1276, auto": (make_fleet({"count": 4, "board": "lilygo-t3-v161"}, timer="auto"), 300, 0),
    "SF12 at 5 km, auto": (
        make_fleet({**FEW, "distance": "5 km"}, timer="auto", spreading_factor=12),
        300,
        0,
    ),
    "1 % duty, jittered": (REGIMES["quiet, energy-adequate"](timer="jittered"), 600, 900),
    "crowded and battery-limited, auto": (
        REGIMES["crowded, energy-scarce"](timer="auto"),
        2000,
        400,
    ),
    "full, auto": (REGIMES["crowded, energy-adequate"](timer="auto"), 2000, 300),
    "full, exponential": (REGIMES["crowded, energy-adequate"](), 3000, 0),
}


def main(words: list[str]) -> int:
    """Only the cases whose names hold one of `words`, if any are given."""
    print("The firmware's peak age, mean age and current, in % over each prediction\n")
    print("| Fleet | Nodes | Load | Mean age | Plan | Simulator | Highest current of budget |")
    print("|---" * 7 + "|")
    missed = []
    for name, (fleet, deliveries, settling_s) in CASES.items():
        if words and not any(word in name for word in words):
            continue
        firmware, plan = measured(fleet, deliveries, settling_s=settling_s), plan_fleet(fleet)
        excesses = [firmware.over(predicted(fleet)) for predicted in (planned, simulated)]
        cells = " | ".join(", ".join(f"{100 * each:+.1f}" for each in row) for row in excesses)
        pairs = zip(firmware.currents_a, fleet.nodes, strict=True)
        hungriest = max(current_a / budget_current_a(node) for current_a, node in pairs)
        print(
            f"| {name} | {plan.size} | {plan.load:.0%} | {firmware.mean_age_s:.3g} s | {cells} "
            f"| {hungriest:.0%} |",
            flush=True,
        )
        tolerance = BUSY_TOLERANCE if plan.load > BUSY_LOAD else QUIET_TOLERANCE
        if max(abs(each) for row in excesses for each in row) > tolerance:
            missed.append(name)
    print(
        f"\nMore than {QUIET_TOLERANCE:.0%} apart, or {BUSY_TOLERANCE:.0%} on a busy channel: "
        + ("; ".join(missed) or "none")
    )
    return bool(missed)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
