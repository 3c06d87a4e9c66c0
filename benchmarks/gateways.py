"""What a second gateway gives 18 near and 2 far nodes: the firmware beside plan and simulator."""

import sys
from statistics import fmean

from support.fleets import make_fleet
from torpor.files.units import DAY_S
from torpor.fleet import Fleet
from torpor.plan import plan_fleet
from torpor.simulate import simulate_fleet
from torpor.testbed.runner.network import Testbed

SETTLING_S = 3 * 3600
NEAR = {"name": "near", "count": 18, "lifetime": "2 years", "distance": "300 m"}
FAR = {"name": "far", "count": 2, "lifetime": "2 years", "distance": "7 km"}
PLACED = {"name": "far", "count": 2, "lifetime": "2 years", "position": ["7 km", "0 m"]}
BARN = {"name": "barn", "frequency": "868.3 MHz"}
SLOW = {"name": "slow", "spreading_factor": 12}
HILL = {"name": "hill", "position": ["6.7 km", "0 m"], "wifi": "farm", "collector": "10.0.0.2:7447"}
# Each fleet, the hours for which it is measured, and the mean age that it must keep.
CASES = {
    "one gateway at SF12": (make_fleet(NEAR, FAR, timer="auto", spreading_factor=12), 12, None),
    "near nodes alone": (make_fleet(NEAR, timer="auto"), 4, None),
    "a second for the far": (make_fleet(NEAR, FAR, timer="auto", gateway=[BARN, SLOW]), 6, 100),
    "a second beside the far": (
        make_fleet(NEAR, PLACED, timer="auto", gateway=[BARN, HILL]),
        4,
        55,
    ),
}
NEAR_TOLERANCE = 0.05


def firmware_ages_s(fleet: Fleet, hours: float) -> list[float]:
    with Testbed(fleet, seed=1) as bed:
        bed.run(SETTLING_S + 3600 * hours)
        bed.raise_if_crashed()
        return [bed.observer.ages(name, SETTLING_S, bed.now_s).mean_age_s for name in bed.nodes]


def main(words: list[str]) -> int:
    """Only the cases whose names hold one of `words`, if any are given."""
    print("| Mean age | Near | Far | All | Plan | Simulator | Target |\n" + "|---" * 7 + "|")
    met, near_s = True, {}
    for name, (fleet, hours, target_s) in CASES.items():
        if words and not any(word in name for word in words):
            continue
        ages_s = firmware_ages_s(fleet, hours)
        near_s[name], far_s = fmean(ages_s[:18]), fmean(ages_s[18:] or [0])
        simulated_s = simulate_fleet(fleet, 30 * DAY_S, 1).mean_age.value_s
        figures = near_s[name], far_s, fmean(ages_s), plan_fleet(fleet).mean_age_s, simulated_s
        cells = (f"{age_s:.1f} s" if age_s else "" for age_s in (*figures, target_s))
        print(f"| {name} | {' | '.join(cells)} |", flush=True)
        met &= target_s is None or fmean(ages_s) <= target_s
    if {"near nodes alone", "a second for the far"} <= near_s.keys():
        excess = near_s["a second for the far"] / near_s["near nodes alone"] - 1
        print(
            f"\nNear nodes over a fleet of their own: {excess:+.1%} (target {NEAR_TOLERANCE:.0%})"
        )
        met &= excess <= NEAR_TOLERANCE
    return not met


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
