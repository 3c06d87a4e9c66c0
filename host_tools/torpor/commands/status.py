"""`torpor status`: the dashboard's figures in a terminal."""

import argparse
from pathlib import Path

from torpor.files.output import add_json_flag, console, print_json


def add_db_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--db", metavar="FILE", type=Path, required=True, help="the database of `torpor collect`"
    )


def configure(parser: argparse.ArgumentParser) -> None:
    add_db_argument(parser)
    parser.add_argument(
        "--details", action="store_true", help="add ages, lifetimes, the channel and its schedule"
    )
    add_json_flag(parser)


def run(args: argparse.Namespace) -> None:
    from torpor.monitor.snapshot import take_snapshot
    from torpor.monitor.terminal import print_status
    from torpor.store.database import open_database

    with open_database(args.db) as db:
        snapshot = take_snapshot(db)
    if args.json:
        print_json(snapshot)
    else:
        print_status(console(), snapshot, args.details)
