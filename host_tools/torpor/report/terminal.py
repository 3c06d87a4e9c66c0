"""The report as text."""

from collections.abc import Mapping
from typing import Any

from rich.console import Console
from rich.text import Text

from torpor.monitor.terminal import (
    UNKNOWN,
    days_text,
    duration_text,
    network_text,
    node_table,
    print_alarms,
    print_table,
)


def deviation_text(node: Mapping[str, Any]) -> str:
    """Of the measured peak age from the predicted one, with its standard error."""
    predicted_s, error_s = node["predicted_peak_age_s"], node["peak_age_error_s"]
    if not predicted_s or error_s is None:
        return UNKNOWN
    percent = round(100 * (node["peak_age_s"] / predicted_s - 1))
    return f"{percent:+d} ± {100 * error_s / predicted_s:.0f} %"


def print_report(screen: Console, report: Mapping[str, Any]) -> None:
    screen.print(
        f"{network_text(report['network'])}: {duration_text(report['duration_s'])} "
        f"after a warm-up of {duration_text(report['warm_up_s'])}\n",
        style="bold",
    )
    table = node_table(
        "readings", "mean\npeak", "predicted\npeak", "off by", "mean\nage", "projected\nlife",
        "target\nlife",
    )  # fmt: skip
    for node in report["nodes"]:
        table.add_row(
            Text(node["name"]),
            f"{node['delivered']:,}",
            duration_text(node["peak_age_s"]),
            duration_text(node["predicted_peak_age_s"]),
            deviation_text(node),
            duration_text(node["mean_age_s"]),
            days_text(node["projected_lifetime_days"]),
            days_text(node["target_lifetime_days"]),
        )
    print_table(screen, table)
    screen.print(
        f"\nSum of weighted peak ages: {duration_text(report['weighted_peak_age_s'])}, "
        f"against {duration_text(report['predicted_weighted_peak_age_s'])} predicted."
    )
    if report["gaps"]:
        screen.print(f"Ages leave out the gaps ({report['gaps']:,}) in the gateway's events.")
    if not report["duration_s"]:
        screen.print("Nothing is stored beyond the warm-up; collect for longer, or cut --warm-up.")
    print_alarms(screen, report["alarms"])
