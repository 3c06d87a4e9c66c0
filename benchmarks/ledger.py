"""The limits of the closed loop: the node's ledger on the testbed's battery, in many situations.

No interpreter and no radio take part, so this is quick. benchmarks/lifetime.py runs the firmware.
"""

from typing import Any

import numpy as np

from support.cells import TUNED, UNTUNED
from support.ledger_model import cold_start, make_node, run_down, seasons
from torpor.fleet.model import Node

SEEDS = 20
FAILURE_TIMES = (0, 0.1, 0.3, 0.5, 0.7, 0.9)

SITUATIONS: dict[str, dict[str, Any]] = {
    "right board file": {},
    "currents +25 %": {"dearer": 1.25},
    "currents +60 %": {"dearer": 1.6},
    "currents -25 %": {"dearer": 0.75},
    "half full at the start": {"share": 0.5},
    "reading 5 % high": {"adc_gain": 1.05},
    "reading 5 % low": {"adc_gain": 0.95},
    "the same, with a multimeter": {"adc_gain": 0.95, "metered": True},
    "first quarter 0.1 V low": {"weather": cold_start(-2.5)},
    "first quarter 0.2 V low": {"weather": cold_start(-20)},
    "two years' seasons": {"weather": seasons(2, 0.6)},
    "the same, currents +25 %": {"weather": seasons(2, 0.6), "dearer": 1.25},
}


def show(label: str, node: Node, truths: list[dict[str, Any]], seeds: int = SEEDS) -> None:
    outcomes = [
        run_down(node, 1000 * number + seed, **truth)
        for number, truth in enumerate(truths, 1)
        for seed in range(seeds)
    ]
    least, median = np.percentile([outcome.life for outcome in outcomes], (0, 50))
    usual, most = np.percentile([outcome.unspent for outcome in outcomes], (50, 100))
    stale = np.mean([outcome.staleness for outcome in outcomes])
    short = sum(outcome.life < 0.95 for outcome in outcomes)
    wasteful = sum(outcome.unspent >= 0.08 for outcome in outcomes)
    print(
        f"{label:48} life {least:6.1%} / {median:6.1%}, unspent {usual:5.1%} / {most:5.1%}, "
        f"age over plan {stale:.2f}; of {len(outcomes)}, {short} short and {wasteful} wasteful",
        flush=True,
    )


def main() -> None:
    print("Simulated life over target (least / median), unspent at the target (median / most)")
    print("A run is short below 95 % of the target, and wasteful with 8 % unspent.")
    node = make_node()
    for label, truth in SITUATIONS.items():
        for group, curves in (("tuned", TUNED), ("untuned", UNTUNED)):
            show(f"{label}, {group}", node, [truth | {"curve_v": c} for c in curves.values()])
    for name, curve_v in UNTUNED.items():
        for label in ("currents +25 %", "reading 5 % low"):
            show(f"{name}, {label}", node, [SITUATIONS[label] | {"curve_v": curve_v}])
    for chemistry in ("li-ion", "lipo"):
        show(f"right board file, the testbed's {chemistry}", make_node(chemistry=chemistry), [{}])
    untuned = [{"curve_v": curve_v, "dearer": 1.25} for curve_v in UNTUNED.values()]
    show("+25 %, sleep half the budget, untuned", make_node(lifetime="22 days"), untuned)
    show("+25 %, 2600 mAh for 2 years, untuned", make_node("2600 mAh", "2 years"), untuned, 1)
    show("+25 %, lifepo4", make_node(chemistry="lifepo4"), [{"dearer": 1.25}])

    for chemistry in ("li-ion", "lipo", "lifepo4"):
        for harvest_ua in (15, 50, 200, 1000):  # the battery itself gives 102 uA
            solar = make_node("100 mAh", "40 days", chemistry=chemistry, harvest=f"{harvest_ua} uA")
            show(f"{chemistry}, harvest of {harvest_ua} uA", solar, [{}], 2)
            show("  the panel fails", solar, [{"panel_fails_at": at} for at in FAILURE_TIMES], 1)


if __name__ == "__main__":
    main()
