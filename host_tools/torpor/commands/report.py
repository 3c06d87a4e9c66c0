"""`torpor report`: a run's phases side by side, measured against predicted, and its readings."""

import argparse
from pathlib import Path

from torpor.commands.status import add_db_argument
from torpor.files.guard import PICTURE, Kind, check_outputs, csv_kind
from torpor.files.output import add_json_flag, console, print_json

_FILES = {
    "html": (
        "write one self-contained page with the readings and plots",
        Kind("a Torpor report", rb"<!doctype html>", b"<title>Torpor report"),
    ),
    "csv": (
        "write a row for each node",
        csv_kind("a report's table of nodes", ("name", "address", "state", "weight", "delivered")),
    ),
    "phases": (
        "write a row for each node in each phase, as CSV",
        csv_kind("a report's table of phases", ("phase", "policy", "timer", "start_s")),
    ),
    "plot": ("draw the phases side by side, as .png, .svg or .pdf", PICTURE),
    "readings": (
        "write every reading as CSV",
        csv_kind("a report's table of readings", ("id", "node", "sampled", "received", "field")),
    ),
}


def configure(parser: argparse.ArgumentParser) -> None:
    add_db_argument(parser)
    parser.add_argument(
        "--warm-up",
        metavar="DURATION",
        help="leave this much of the start of each phase out (default: enough to join or follow)",
    )
    times = 'such as 6h into the run, "2 days ago" or "2026-03-01 14:00"'
    parser.add_argument("--from", dest="start", metavar="TIME", help=f"begin here, {times}")
    parser.add_argument("--to", dest="end", metavar="TIME", help="end here")
    for name, (summary, _) in _FILES.items():
        parser.add_argument(f"--{name}", metavar="FILE", type=Path, help=summary)
    add_json_flag(parser)


def run(args: argparse.Namespace) -> None:
    from torpor.export.progress import patient_progress
    from torpor.files.units import parse_quantity
    from torpor.fleet.fields import located
    from torpor.report.csv_files import write_nodes, write_phases, write_readings
    from torpor.report.figures import build_report, run_window
    from torpor.report.terminal import print_report
    from torpor.report.times import choose_window
    from torpor.store.database import open_database

    with located("--warm-up"):
        warm_up_s = None if args.warm_up is None else parse_quantity(args.warm_up, "duration")
    outputs = [(f"--{name}", getattr(args, name), kind) for name, (_, kind) in _FILES.items()]
    check_outputs(outputs, [args.db])
    with open_database(args.db) as db:
        window = choose_window(args.start, args.end, run_window(db))
        with patient_progress("Measuring the ages") as progress:
            report = build_report(db, warm_up_s, window, progress)
        if args.plot:
            from torpor.report.phase_plots import save_phases

            save_phases(report, args.plot)
        if args.html:
            from torpor.report.page import render_page

            with patient_progress("Drawing the readings") as progress:
                args.html.write_text(render_page(db, report, window, progress), encoding="utf-8")
        if args.csv:
            with args.csv.open("w", encoding="utf-8", newline="") as file:
                write_nodes(file, report["nodes"])
        if args.phases:
            with args.phases.open("w", encoding="utf-8", newline="") as file:
                write_phases(file, report["phases"])
        if args.readings:
            with (
                args.readings.open("w", encoding="utf-8", newline="") as file,
                patient_progress("Writing the readings") as progress,
            ):
                write_readings(file, db, window, progress)
    if args.json:
        print_json(report)
        return
    print_report(console(), report)
    for path in filter(None, (getattr(args, flag) for flag in _FILES)):
        console().print(f"Wrote {path}", soft_wrap=True)
