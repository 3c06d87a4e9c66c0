"""Simulations as text and as JSON."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from rich.console import Console

from torpor.files.node_output import ROWS_SHOWN, figures_table
from torpor.files.units import DAY_S, format_current, format_duration
from torpor.schedule.ages import TOO_SHORT, Age
from torpor.schedule.policy_names import AGE_TERMS, POLICY_REMARKS
from torpor.simulate.result import Simulation

_MARGIN = "± is half a 95 % confidence interval; a figure without one rests on too little."


def summary_of(result: Simulation) -> dict[str, Any]:
    return {key: value for key, value in vars(result).items() if not key.startswith("_")}


def as_json(summary: Mapping[str, Any]) -> dict[str, Any]:
    return {
        key: value.as_json() if isinstance(value, Age) else None if value == math.inf else value
        for key, value in summary.items()
    }


def _known(age_s: float) -> float | None:
    return None if math.isinf(age_s) else age_s


def show_simulation(screen: Console, result: Simulation) -> None:
    nodes = result.nodes
    rows = [
        (
            node.name,
            f"{node.delivered:,}",
            *(age.cell() for age in ages),
            format_current(node.mean_current_a),
        )
        for node, ages in zip(nodes[:ROWS_SHOWN], result.node_ages(), strict=False)
    ]
    titles = ("Node", "Delivered", "Peak age", "Mean age", "99 % age", "Current")
    screen.print(figures_table(titles, rows, len(nodes) - len(rows)), "", sep="\n")
    screen.print(
        f"Simulated: policy {result.policy}, {result.timer} timer\n"
        f"{result.wakes:,} wakes, {result.sent:,} frames sent, {result.delivered:,} delivered\n"
        "Weighted means:\n"
        f"  mean age {result.mean_age.sentence(_known(result.predicted_mean_age_s))}\n"
        f"  peak age {result.peak_age.sentence(_known(result.predicted_peak_age_s))}\n"
        f"{AGE_TERMS} The 99 % age is exceeded for a hundredth of the time. {_MARGIN}"
    )
    if deaths := [node.died_after_days for node in nodes if node.died_after_days is not None]:
        screen.print(
            f"{len(deaths):,} of {len(nodes):,} batteries ran out, the first after "
            f"{format_duration(min(deaths) * DAY_S)}. Ages count only while a node lives."
        )
    if result.nodes_out_of_range:
        screen.print(
            f"Out of range, and so never heard: {result.nodes_out_of_range:,} of {len(nodes):,} "
            "nodes. `torpor plan` says what would reach them."
        )
    starved = result.unmeasured_nodes > result.nodes_out_of_range
    if starved or (result.mean_age.too_short and result.nodes_out_of_range < len(nodes)):
        screen.print("Some nodes delivered little, so their ages read low; run for longer.")
    if result.policy in POLICY_REMARKS:
        screen.print(POLICY_REMARKS[result.policy])


def show_sweep(screen: Console, runs: Sequence[Mapping[str, Any]]) -> None:
    def doubted(age: Age) -> bool:
        return age.too_short or age.left_out > 0

    keys = [key.removesuffix("_s") for key in runs[0]["settings"]]
    rows = [
        (
            *(
                format_duration(value) if key == "lifetime_s" else str(value)
                for key, value in run["settings"].items()
            ),
            run["peak_age"].cell() + "?" * doubted(run["peak_age"]),
            format_duration(run["predicted_peak_age_s"]),
            run["mean_age"].cell() + "?" * doubted(run["mean_age"]),
            f"{run['dead_nodes']:,}",
        )
        for run in runs
    ]
    screen.print(figures_table((*keys, "Peak age", "Plan", "Mean age", "Died"), rows))
    screen.print(f"Simulated weighted means. {AGE_TERMS} {_MARGIN}")
    if any(doubted(run[age]) for run in runs for age in ("peak_age", "mean_age")):
        screen.print(f"? marks a run {TOO_SHORT}, or one in which some nodes were not heard.")
