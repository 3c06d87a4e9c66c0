"""A calibration as JSON and for the terminal."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.table import Table

from torpor.boards.figures import file_key, unit_of
from torpor.energy.calibration import Calibration
from torpor.energy.fitting import Kind
from torpor.energy.report import format_charge, print_findings
from torpor.files.units import format_current, format_duration
from torpor.fleet.costs import node_costs


def as_json(calibration: Calibration, path: Path | None) -> dict[str, Any]:
    costs = node_costs(calibration.fleet, calibration.after)
    return {
        "board": calibration.after.board.name,
        "override": path and str(path),
        "sleep_current_a": calibration.after.sleep_current_a,
        "boot_charge_c": costs.boot_c,
        "wake_charge_c": costs.boot_c + costs.sense_c,
        "exchange_charge_c": costs.exchange_c(1),
        "figures": calibration.figures,
        "wakes": [
            {
                **asdict(charge.kind),
                "count": charge.count,
                "measured_charge_c": charge.measured_c,
                "calibrated_charge_c": charge.after_c,
            }
            for charge in calibration.charges
        ],
        "warnings": [asdict(finding) for finding in calibration.findings],
    }


def _describe(kind: Kind) -> str:
    work = "uplink, answer" if kind.listened else "uplink" if kind.sent else "busy channel"
    work += " again" * kind.listened_before
    return f"boot, {work}" if kind.booted else work


def _table(first: str, *others: str) -> Table:
    table = Table(first, box=None, pad_edge=False)
    for heading in others:
        table.add_column(heading, justify="right")
    return table


def print_calibration(screen: Console, calibration: Calibration, path: Path | None) -> None:
    figures = _table("Figure", "Was", "Now")
    for name, value in calibration.figures.items():
        show = format_current if unit_of(name) == "A" else format_duration
        was = getattr(calibration.before.board.figures, name)
        figures.add_row(file_key(name), show(was), show(value))
    wakes = _table("Kind of wake", "Seen", "Measured", "Was", "Now")
    for charge in calibration.charges:
        charges = map(format_charge, (charge.measured_c, charge.before_c, charge.after_c))
        wakes.add_row(_describe(charge.kind), str(charge.count), *charges)
    screen.print(figures, "", wakes, "")
    print_findings(screen, calibration.findings)
    if path is None:
        screen.print("Nothing was written.")
    else:
        screen.print(
            f"Wrote {path}. plan, testbed and flash use it for every "
            f"{calibration.after.board.name} in that folder's fleets; flash the nodes again.",
            soft_wrap=True,
        )
