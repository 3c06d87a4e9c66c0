"""The firmware on the testbed against the plan: quiet and crowded, in both regimes."""

import math
import sys

from support.fleets import REGIMES
from support.freshness import measure

DELIVERIES = 6000
TOLERANCE = 0.05


def main() -> int:
    print("| Fleet | Nodes | Load | Deliveries | Peak age against the plan | Highest current |")
    print("|---|---|---|---|---|---|")
    missed = False
    for name, make in REGIMES.items():
        result = measure(make(), DELIVERIES)
        plan, nodes = result.plan, result.nodes
        deviation = result.weighted_peak_age_s / plan.weighted_peak_age_s - 1
        error_s = math.hypot(*(node.weight * node.peak_age_error_s for node in nodes))
        hungriest = max(nodes, key=lambda node: node.mean_current_a / node.budget_current_a)
        print(
            f"| {name} | {len(nodes)} | {plan.load:.0%} | {sum(n.delivered for n in nodes)} "
            f"| {deviation:+.1%} ± {error_s / plan.weighted_peak_age_s:.1%} "
            f"| {hungriest.mean_current_a / hungriest.budget_current_a:.0%} of its budget, "
            f"over {hungriest.delivered} deliveries |",
            flush=True,
        )
        missed |= abs(deviation) > TOLERANCE
    print(f"Target: within {TOLERANCE:.0%} of the plan.")
    return missed


if __name__ == "__main__":
    sys.exit(main())
