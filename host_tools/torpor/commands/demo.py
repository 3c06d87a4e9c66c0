"""`torpor demo`"""

import argparse
from importlib.resources import files
from pathlib import Path

from torpor.commands.testbed import add_run_arguments, run_and_report
from torpor.fleet import parse_fleet


def configure(parser: argparse.ArgumentParser) -> None:
    add_run_arguments(parser, duration="3h", plot=Path("torpor-demo.png"))
    parser.add_argument("--serve", action="store_true", help="open the live dashboard instead")
    parser.add_argument("--http-port", type=int, metavar="N", help="the dashboard's port")
    parser.add_argument("--no-browser", action="store_true", help="only print its address")


def run(args: argparse.Namespace) -> None:
    fleet = parse_fleet(files("torpor").joinpath("demo.toml").read_text(encoding="utf-8"))
    if args.serve:
        from torpor.collector.virtual import serve_virtual

        serve_virtual(fleet, args.seed, args.http_port, not args.no_browser)
    else:
        run_and_report(fleet, args)
