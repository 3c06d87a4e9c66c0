"""`torpor testbed`"""

import argparse
from pathlib import Path

from torpor.errors import TorporError
from torpor.files.guard import PICTURE, check_output
from torpor.files.output import add_json_flag, console, print_json, progress_bar
from torpor.files.units import parse_quantity
from torpor.fleet import Fleet, load_fleet
from torpor.testbed.runner.conditions import add_condition_flags, parse_conditions
from torpor.testbed.runner.incidents import add_at_flag, parse_incidents
from torpor_core.wire.keying import MAX_ADDRESS


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("fleet", type=Path, help="fleet file (TOML) or node list (CSV)")
    add_run_arguments(parser, duration="6h", plot=None)


def add_run_arguments(parser: argparse.ArgumentParser, duration: str, plot: Path | None) -> None:
    parser.add_argument("--duration", default=duration, help="virtual time (default: %(default)s)")
    parser.add_argument("--warm-up", help="time left out of the figures (default: enough to join)")
    parser.add_argument("--seed", type=int, default=1, help="the same seed gives the same run")
    parser.add_argument("--plot", type=Path, default=plot, metavar="FILE", help="save a picture")
    parser.add_argument(
        "--interpreter",
        choices=("auto", "micropython", "cpython"),
        default="auto",
        help="what runs the firmware (default: MicroPython where there is one)",
    )
    add_at_flag(parser)
    add_condition_flags(parser)
    add_json_flag(parser)


def run(args: argparse.Namespace) -> None:
    run_and_report(load_fleet(args.fleet), args)


def _duration_s(flag: str, text: str) -> float:
    try:
        return parse_quantity(text, "duration")
    except TorporError as error:
        raise TorporError(f"{flag}: {error}") from None


def run_and_report(fleet: Fleet, args: argparse.Namespace) -> None:
    duration_s = _duration_s("--duration", args.duration)
    warm_up_s = _duration_s("--warm-up", args.warm_up) if args.warm_up else None
    if duration_s < 1:
        raise TorporError("--duration must be at least 1 s; try 6h")
    if warm_up_s is not None and not 0 <= warm_up_s < duration_s:
        raise TorporError("--warm-up is part of --duration, so it must be shorter")
    if sum(group.count for group in fleet.groups) > MAX_ADDRESS:
        raise TorporError(
            f"{fleet.path}: a gateway serves at most {MAX_ADDRESS} nodes; "
            "use `torpor simulate` for larger fleets"
        )
    conditions = parse_conditions(args)
    incidents = parse_incidents(args.at, fleet, duration_s)
    check_output("--plot", args.plot, PICTURE, inputs=[fleet.path, args.link])

    from torpor.testbed.runner.experiment import run_experiment
    from torpor.testbed.runner.network import Testbed
    from torpor.testbed.runner.table import print_result

    with Testbed(
        fleet, seed=args.seed, interpreter=args.interpreter, **conditions.options()
    ) as bed:
        if args.interpreter == "auto" and not bed.interpreter.is_micropython:
            console(stderr=True).print("Found no MicroPython, so the firmware runs under CPython.")
        with progress_bar(f"Running the firmware in {bed.interpreter.name}") as advance:
            result = run_experiment(bed, duration_s, warm_up_s, advance, incidents)
    if args.json:
        print_json(result.as_json())
    else:
        print_result(result)
    if args.plot:
        from torpor.testbed.runner.plot import save_plot

        save_plot(result, args.plot)
        console(stderr=args.json).print(f"Saved {args.plot}", soft_wrap=True)
