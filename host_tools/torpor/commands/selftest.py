"""`torpor selftest`: check a real board and measure its timing."""

import argparse
from dataclasses import asdict
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING

from torpor.errors import TorporError
from torpor.files.output import add_json_flag, console, print_json

if TYPE_CHECKING:
    from torpor.boards import Board
    from torpor.fleet import Fleet, Network, Node
    from torpor.fleet.model import Gateway
    from torpor.selftest.procedure import Outcome
    from torpor.sensors import Sensor

_PATIENCE_S = 30.0
_LEAST_BATTERY_V, _MOST_BATTERY_V = 1.5, 5.5
_STYLES = {"ok": "green", "warning": "yellow", "failed": "red"}


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "fleet", nargs="?", type=Path, metavar="FLEET", help="take board and channel from this file"
    )
    parser.add_argument("--board", help="a board's name or file; needed unless FLEET has only one")
    parser.add_argument(
        "--node", metavar="NAME", help="this node's board and sensors (default: as flashed)"
    )
    parser.add_argument(
        "--gateway",
        nargs="?",
        const="",
        metavar="NAME",
        help="check a flashed gateway: its flash, its Wi-Fi and its way to the collector",
    )
    parser.add_argument("--port", help="serial port or USB serial number (default: find it)")
    parser.add_argument(
        "--transmit",
        action="store_true",
        help="send one weak frame to try CAD_LBT; fit the antenna",
    )
    parser.add_argument(
        "--battery",
        metavar="VOLTS",
        help="your meter's reading, such as 3.92V: corrects the divider",
    )
    parser.add_argument("--no-save", action="store_true", help="write no override file")
    add_json_flag(parser)


def run(args: argparse.Namespace) -> int:
    from contextlib import closing

    from torpor.boards import write_override
    from torpor.flashing.ports import PortFinder
    from torpor.fleet import load_fleet
    from torpor.selftest.procedure import Extras, run_selftest
    from torpor.selftest.repl import Repl
    from torpor.sensors import sensor_files

    folder = args.fleet.parent if args.fleet else Path()
    fleet = load_fleet(args.fleet) if args.fleet else None
    gateway = _flashed_gateway(args, fleet)
    board, network, node = (
        (gateway[0].board, gateway[0].network, None) if gateway else _choose(args, fleet, folder)
    )
    extras = Extras(
        args.transmit,
        _battery_v(args.battery, board),
        node.sensors if node else (),
        lambda label: _sensors_by_label(fleet, board, label),
        gateway,
    )
    sensor_files(extras.sensors)  # which refuses an import that would fail
    finder = PortFinder(args.port, board.mcu.usb_ids, board.mcu.native_usb)
    say = console(stderr=True).print
    with closing(Repl(finder, board.mcu.native_usb, _PATIENCE_S, say)) as repl:
        outcome = run_selftest(repl, board, network, extras)
    saved = None
    if outcome.passed and not args.no_save:
        source = f"torpor selftest, {date.today()}"
        saved = write_override(folder, board, outcome.figures, source, outcome.keys)
    if args.json:
        override = str(saved) if saved else None
        print_json(
            {"board": board.name, "passed": outcome.passed, **asdict(outcome), "override": override}
        )
    else:
        _show(board, outcome, saved)
    return 0 if outcome.passed else 1


def _flashed_gateway(
    args: argparse.Namespace, fleet: "Fleet | None"
) -> "tuple[Gateway, bytes] | None":
    from torpor.fleet.keys import key_path, open_keys

    if args.gateway is None:
        return None
    if not fleet or args.node or args.board or args.battery:
        raise TorporError(
            "--gateway needs a fleet file before it; leave out --node, --board and --battery"
        )
    if not args.gateway and len(fleet.gateways) > 1:
        names = ", ".join(each.name for each in fleet.gateways)
        raise TorporError(f"--gateway: {args.fleet} has several; name one of {names}")
    gateway = fleet.gateway_named(args.gateway) if args.gateway else fleet.gateways[0]
    if not key_path(fleet).exists():
        raise TorporError(f"{key_path(fleet)} is missing; run `torpor flash --gateway` first")
    return gateway, open_keys(fleet).for_gateway(gateway).master_key


def _battery_v(text: str | None, board: "Board") -> float | None:
    from torpor.files.units import parse_quantity

    if text is None:
        return None
    if not board.battery or board.battery.adc is None:
        raise TorporError(f"--battery: {board.name} has no divider to correct; leave it out")
    try:
        volts = parse_quantity(text, "voltage")
    except TorporError as error:
        raise TorporError(f"--battery: {error}") from None
    if not _LEAST_BATTERY_V <= volts <= _MOST_BATTERY_V:
        raise TorporError(f"--battery: {volts:g} V is not a battery that this board can run on")
    return volts


def _sensors_by_label(fleet: "Fleet | None", board: "Board", label: bytes) -> tuple["Sensor", ...]:
    from torpor.flashing.devices import Label, all_devices
    from torpor.fleet.keys import key_path, open_keys

    if not fleet or not key_path(fleet).exists():
        return ()
    keys, found = open_keys(fleet), Label.decode(label)
    for device in all_devices(fleet):
        if device.node and device.board == board and device.label(keys) == found:
            return device.node.sensors
    return ()


def _choose(
    args: argparse.Namespace, fleet: "Fleet | None", folder: Path
) -> tuple["Board", "Network", "Node | None"]:
    from torpor.boards import board_names, load_board
    from torpor.flashing.devices import find_device
    from torpor.fleet.network import parse_network

    if args.node and (args.board or not args.fleet):
        raise TorporError(
            "--node needs a fleet file, and names the board itself; leave out --board"
        )
    if args.transmit and not args.fleet:
        raise TorporError("--transmit needs a fleet file, for the rules of your region")
    if not fleet:
        if not args.board:
            names = ", ".join(board_names())
            raise TorporError(f"give a fleet file, or --board with one of {names}")
        return load_board(args.board, folder), parse_network({}), None
    if args.node:
        device = find_device(fleet, args.node)
        return device.board, fleet.network, device.node
    boards = {board.name: board for board in (fleet.gateway, *(g.board for g in fleet.groups))}
    if args.board:
        return boards.get(args.board) or load_board(args.board, folder), fleet.network, None
    if len(boards) > 1:
        raise TorporError(
            f"{args.fleet} has {', '.join(boards)}; choose one with --board or --node"
        )
    return fleet.gateway, fleet.network, None


def _show(board: "Board", outcome: "Outcome", saved: Path | None) -> None:
    from rich.table import Column, Table
    from rich.text import Text

    from torpor.boards.figures import file_key
    from torpor.files.units import format_duration

    screen = console()
    checks = Table(Column(no_wrap=True), Column(no_wrap=True), "", box=None, show_header=False)
    for check in outcome.checks:
        verdict = Text(check.verdict, _STYLES[check.verdict])
        checks.add_row(Text(check.name), verdict, Text(check.detail))
    screen.print(checks)
    if not outcome.passed:
        only_sensors = outcome.checks[-1].name.startswith("sensor ")
        failed = "A sensor failed" if only_sensors else f"This board failed as a {board.name}"
        if any(check.name == "flashing" for check in outcome.checks):
            failed = "The gateway failed"
        screen.print(f"\n{failed}. Nothing was saved.")
        return
    figures = Table("", *(Column(t, justify="right") for t in ("measured", "before")), box=None)
    for figure, value in outcome.figures.items():
        before = getattr(board.figures, figure)
        shown = "" if before is None else format_duration(before)
        figures.add_row(file_key(figure), format_duration(value), shown)
    screen.print("", figures, "", sep="\n")
    screen.print(f"Passed. Saved in {saved}; flash the board to use it." if saved else "Passed.")
