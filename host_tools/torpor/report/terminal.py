"""The report as text."""

from collections.abc import Iterator, Sequence

from rich.console import Console
from rich.text import Text

from torpor.monitor.terminal import node_table, print_alarms, print_table
from torpor.monitor.wording import (
    batteries_text,
    days_text,
    duration_text,
    life_text,
    listed,
)
from torpor.report import wording
from torpor.report.wording import DELIVERY, FIGURES, MEAN, P99, PEAK, Row


def print_report(screen: Console, report: Row) -> None:
    phases = report["phases"]
    extent = f"after a warm-up of {duration_text(report['warm_up_s'])}"
    extent = f"in {len(phases)} phases" if len(phases) > 1 else extent
    length_s = sum(phase["duration_s"] for phase in phases) if phases[1:] else report["duration_s"]
    screen.print(
        f"{wording.report_title(report)}: {duration_text(length_s)} {extent}\n", style="bold"
    )
    if len(phases) > 1:
        _print_phases(screen, phases)
    else:
        _print_whole(screen, report)
    totals = (
        wording.readings_text(report),
        *_series_lines(report),
        batteries_text(report["batteries"]),
    )
    for line in (*totals, wording.LEGEND, *wording.remarks(report)):
        screen.print(line, soft_wrap=True)
    print_alarms(screen, report["alarms"])


def _series_lines(report: Row) -> Iterator[str]:
    incomplete = [node for node in report["nodes"] if (node["complete_share"] or 1) < 1]
    incomplete.sort(key=lambda node: node["complete_share"])
    if incomplete:
        yield f"Not complete: {listed(list(map(wording.series_text, incomplete)))}"
    for gateway in report["gateways"] if len(report["gateways"]) > 1 else ():
        heard = (node for node in report["nodes"] if node["state"] not in ("waiting", "removed"))
        names = [node["name"] for node in heard if node["gateway"] == gateway["name"]]
        yield f"Gateway {gateway['name']} hears {listed(names) or 'no node'}"


def _print_phases(screen: Console, phases: Sequence[Row]) -> None:
    names = wording.phase_names(phases)
    for figures in (FIGURES[:3], FIGURES[3:]):  # two tables fit 80 columns
        table = node_table("phase", *(figure.title.lower() for figure in figures))
        for node in zip(*(phase["nodes"] for phase in phases), strict=True):
            for name, row in zip(names, node, strict=True):
                table.add_row(Text(row["name"]), name, *(figure.text(row) for figure in figures))
        print_table(screen, table)
        screen.print()
    table = node_table(*names)
    table.columns[0].header = "All nodes, by weight"
    for title, cells in wording.side_by_side(phases):
        table.add_row(title, *cells)
    print_table(screen, table)
    screen.print()


def _print_whole(screen: Console, report: Row) -> None:
    table = node_table(
        "readings", "mean\npeak", "predicted\npeak", "mean\nage", "projected\nlife", "target\nlife"
    )
    for node in report["nodes"]:
        table.add_row(
            Text(node["name"]),
            f"{node['readings']:,}",
            PEAK.text(node),
            duration_text(node["predicted_peak_age_s"]),
            MEAN.text(node),
            life_text(node),
            days_text(node["target_lifetime_days"]),
        )
    print_table(screen, table)
    delivery = "".join(f" Delivery {DELIVERY.text(phase)}." for phase in report["phases"])
    screen.print(
        f"\nBy weight: mean peak age {PEAK.text(report)} "
        f"(predicted {duration_text(report['predicted_peak_age_s'])}), "
        f"mean age {MEAN.text(report)}, 99th percentile {P99.text(report)}.{delivery}"
    )
