"""Whether every reading reaches the database once and with its true time, through each outage.

The real firmware and the real collector run on the testbed. Nodes are those of the ordinary fleet
with an analog probe, and their sleep clocks are up to 5 % off and follow the weather.

Name parts to run only those: no_host, no_gateway, week, dead_gateway, bad_link. The last replays
the record that TORPOR_LINK names, from two hours before its longest outage, or else loses 40 % of
all frames at random.
"""

import os
import sys
from pathlib import Path
from typing import Any

from support.fleets import make_fleet
from support.series_trial import PROBE, Trial
from torpor.testbed.medium.recorded_link import read_link
from torpor.testbed.medium.weather import Weather

HOUR_S = 3600
DAY_S = 24 * HOUR_S
TARGET_SHARE = 0.999
CLOCK_RATIOS = (1.05, 0.95, 1.0)
TWO_GATEWAYS = [
    {"name": "barn", "frequency": "869.525 MHz"},
    {"name": "hill", "frequency": "868.1 MHz"},
]


def start(nodes: int, network: dict[str, Any] | None = None, **options: Any) -> Trial:
    fleet = make_fleet(
        PROBE | {"lifetime": "2 years", "count": nodes}, timer="auto", **network or {}
    )
    trial = Trial(fleet, weather=Weather(15), **options)
    for number, node in enumerate(trial.bed.nodes.values()):
        node.sleep_clock_ratio = CLOCK_RATIOS[number % len(CLOCK_RATIOS)]
    trial.collect(HOUR_S)
    return trial


def judge(title: str, trial: Trial, catch_up_s: float) -> bool:
    until_s = trial.bed.now_s
    trial.collect(catch_up_s)
    result = trial.verdict(until_s)
    print(
        f"| {title} | {result.taken:,} | {result.late:,} | {result.once / result.taken:.2%} | "
        f"{result.missing} | {result.doubled + result.invented} | {result.misdated} | "
        f"{result.worst_error_s:.1f} s |",
        flush=True,
    )
    return bool(result.once >= TARGET_SHARE * result.taken and not result.invented)


def no_host() -> bool:
    with start(int(os.environ.get("TORPOR_NODES", 20))) as trial:
        trial.link.stay_away(1.5 * DAY_S)
        trial.bed.switch_off(trial.bed.gateway, 60)
        trial.link.stay_away(1.5 * DAY_S)
        title = f"{len(trial.bed.nodes)} nodes, 3 days with no host, a restart in the middle"
        return judge(title, trial, HOUR_S)


def without_gateway(title: str, nodes: int, outage_s: float, catch_up_s: float) -> bool:
    with start(nodes) as trial:
        trial.bed.switch_off(trial.bed.gateway, outage_s)
        trial.link.stay_away(outage_s)
        return judge(title, trial, catch_up_s)


def no_gateway() -> bool:
    return without_gateway("20 nodes, 12 h with no gateway", 20, 12 * HOUR_S, 6 * HOUR_S)


def week() -> bool:
    return without_gateway("1 node, 7 days with no gateway", 1, 7 * DAY_S, 2 * DAY_S)


def dead_gateway() -> bool:
    with start(4, {"gateway": TWO_GATEWAYS}) as trial:
        trial.bed.switch_off(trial.bed.gateway, 4 * HOUR_S)
        trial.collect(10 * HOUR_S)
        return judge("4 nodes, one of two gateways dead for 4 h", trial, HOUR_S)


def bad_link() -> bool:
    title, options = "40 % of frames lost", dict[str, Any](loss=0.4)
    if path := os.environ.get("TORPOR_LINK"):
        link = read_link(Path(path))
        start_s, length_s = link.longest_outage_s
        title = f"{Path(path).name}, down for {length_s / HOUR_S:.1f} h"
        options = {"link": link.from_s(start_s - 2 * HOUR_S)}
    with start(3, **options) as trial:
        trial.collect(DAY_S)
        return judge(f"3 nodes, 25 h of {title}", trial, 12 * HOUR_S)


PARTS = {each.__name__: each for each in (bad_link, dead_gateway, week, no_gateway, no_host)}


def main(names: list[str]) -> int:
    print("| Case | Taken | Late | Right | Missing | Doubled | Misdated | Largest error |")
    print("|---|---|---|---|---|---|---|---|")
    met = [PARTS[name]() for name in names or PARTS]
    print(f"Target: {TARGET_SHARE:.1%} stored once, within 2 s plus 1 % of their lateness.")
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
