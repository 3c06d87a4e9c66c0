"""`torpor energy`: log current, analyse a trace, and calibrate a board from it."""

import argparse
import math
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from torpor.errors import TorporError
from torpor.files.guard import PICTURE, check_output
from torpor.files.output import add_json_flag, console, print_json, running_status
from torpor.files.units import parse_either, parse_quantity, quoted
from torpor.fleet.chemistry import CHEMISTRIES

if TYPE_CHECKING:
    from torpor.energy.analysis import Analysis
    from torpor.energy.instruments.link import SerialInstrument
    from torpor.energy.recorder import Tally
    from torpor.energy.trace import Block
    from torpor.fleet import Fleet, Node

_UNIT_CHOICES = {
    "time": ("s", "ms", "us", "ns", "min", "h", "d"),
    "current": ("A", "mA", "uA", "nA"),
    "voltage": ("V", "mV", "uV"),
    "power": ("W", "mW", "uW", "nW"),
}


def _amount(kind: str) -> Callable[[str], float]:
    def parse(text: str) -> float:
        try:
            value = parse_quantity(text, kind)
        except TorporError as error:
            raise argparse.ArgumentTypeError(str(error)) from None
        if not 1e-12 < value < 1e12:
            raise argparse.ArgumentTypeError(f"{quoted(text)} is zero or out of range")
        return value

    return parse


def _whole(least: int, most: int) -> Callable[[str], int]:
    def number(text: str) -> int:
        if not least <= (value := int(text, 0)) <= most:
            raise argparse.ArgumentTypeError(f"must be from {least} to {most}")
        return value

    return number


def _unit(text: str) -> str:
    return text.replace("\u00b5", "u").replace("\u03bc", "u")


def configure(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(metavar="ACTION", required=True)
    for name, summary, add_arguments in (
        ("log", "record current from an instrument", _configure_log),
        ("analyze", "find charge, sleep floor, wakes and lifetime in a trace", _configure_analyze),
        ("calibrate", "write a board's measured figures beside a fleet file", _configure_calibrate),
    ):
        add_arguments(actions.add_parser(name, help=summary, description=summary))


def run(args: argparse.Namespace) -> None:
    args.action(args)


def _add_trace_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "trace", type=Path, metavar="TRACE", help="CSV, .gz, Parquet, .ppk2, .jls or .oml"
    )
    current = {"type": _amount("current"), "metavar": "CURRENT"}
    add: Callable[..., Any] = parser.add_argument
    add("--sleep-current", **current, help="measured apart, if the trace cannot resolve it")
    add("--threshold", **current, help="between sleep and wake (default: found from the trace)")
    add_json_flag(parser)
    add = parser.add_argument_group("for a table that does not say").add_argument
    for quantity, choices in _UNIT_CHOICES.items():
        add(f"--{quantity}-column", metavar="COLUMN", help="its name, or its number from 1")
        add(f"--{quantity}-unit", type=_unit, choices=choices)
    add("--rate", type=_amount("frequency"), help="of samples that carry no time, such as 1kHz")
    add("--shunt", type=_amount("resistance"), help="for voltages across one, such as 0.1ohm")
    add("--supply", type=_amount("voltage"), help="for a column of power, such as 3.7V")
    add("--date-order", choices=("day-first", "month-first"), help="of dates such as 03/04/2025")
    add(
        "--select",
        metavar="NAME",
        action="append",
        help="the node, entity or field to read; repeat it to choose both a node and a field",
    )


def _analysis(args: argparse.Namespace, read_pins: bool = False) -> "Analysis":
    from torpor.energy.analysis import analyze
    from torpor.energy.formats import open_trace
    from torpor.energy.trace import Hints

    names = [f"{quantity}_{part}" for quantity in _UNIT_CHOICES for part in ("column", "unit")]
    given = {name: getattr(args, name) for name in names}
    given |= {"rate_hz": args.rate, "shunt_ohm": args.shunt, "supply_v": args.supply}
    given["day_first"] = args.date_order and args.date_order == "day-first"
    trace = open_trace(args.trace, Hints(**given, select=args.select, read_pins=read_pins))
    for flag, value in (("--threshold", args.threshold), ("--sleep-current", args.sleep_current)):
        if value and not trace.has_current:
            raise TorporError(
                f"{args.trace} holds no currents, so {flag} has no effect. Leave it out."
            )
    read, samples = trace.blocks, 0

    def counted() -> "Iterator[Block]":
        nonlocal samples
        for block in read():
            samples += len(block)
            show(f"Reading the trace twice; samples so far: {samples:,}")
            yield block

    with running_status() as show:
        trace.blocks = counted
        analysis = analyze(trace, args.threshold)
    trace.blocks = read
    return analysis


def _configure_analyze(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--battery", help="give the lifetime on this battery, such as 2600mAh")
    parser.add_argument("--chemistry", choices=CHEMISTRIES, default="li-ion", help="(li-ion)")
    parser.add_argument("--plot", type=Path, metavar="FILE", help="draw a .png, .svg or .pdf")
    _add_trace_arguments(parser)
    parser.set_defaults(action=_analyze)


def _battery_c(args: argparse.Namespace) -> float | None:
    if args.battery is None:
        return None
    try:
        amount, kind = parse_either(args.battery, ("charge", "energy"))
    except TorporError as error:
        raise TorporError(f"--battery: {error}") from None
    if not 1e-6 < amount < 1e9:
        raise TorporError(f"--battery: {quoted(args.battery)} is zero or out of range")
    return amount if kind == "charge" else amount / CHEMISTRIES[args.chemistry].nominal_v


def _analyze(args: argparse.Namespace) -> None:
    from torpor.energy.report import as_json, make_report, print_report

    battery_c = _battery_c(args)
    check_output("--plot", args.plot, PICTURE, [args.trace])
    report = make_report(_analysis(args), args.chemistry, battery_c, args.sleep_current)
    if args.plot:
        from torpor.energy.plot import save_plot

        save_plot(report, args.plot)
    if args.json:
        print_json(as_json(report))
    else:
        print_report(console(), report)


def _configure_calibrate(parser: argparse.ArgumentParser) -> None:
    _add_trace_arguments(parser)
    parser.add_argument("fleet", type=Path, metavar="FLEET", help="the node's fleet file")
    parser.add_argument("--node", metavar="NAME", help="the node measured, if there are several")
    parser.add_argument("--dry-run", action="store_true", help="show the figures and write nothing")
    parser.set_defaults(action=_calibrate)


def _chosen_node(fleet: "Fleet", name: str | None) -> "Node":
    for node in fleet.nodes:
        if node.name == name or (name is None and len(fleet.nodes) == 1):
            return node
    names = ", ".join(quoted(node.name) for node in fleet.nodes[:10])
    problem = "has several nodes" if name is None else f"has no node {quoted(name)}"
    raise TorporError(f"{fleet.path} {problem}. Give --node with a name such as {names}.")


def _calibrate(args: argparse.Namespace) -> None:
    from torpor.energy.calibration import calibrate, save_override
    from torpor.energy.calibration_report import as_json, print_calibration
    from torpor.fleet import load_fleet

    fleet = load_fleet(args.fleet)
    node = _chosen_node(fleet, args.node)
    calibration = calibrate(_analysis(args, read_pins=True), fleet, node, args.sleep_current)
    path = None if args.dry_run else save_override(calibration, args.fleet.parent, args.trace)
    if args.json:
        print_json(as_json(calibration, path))
    else:
        print_calibration(console(), calibration, path)


def _configure_log(parser: argparse.ArgumentParser) -> None:
    sources = parser.add_subparsers(metavar="SOURCE", required=True)

    def source(name: str, summary: str, action: Callable[..., None]) -> argparse.ArgumentParser:
        sub = sources.add_parser(name, help=summary, description=summary)
        sub.add_argument("--out", type=Path, required=True, help="a .csv or .csv.gz file")
        sub.add_argument("--force", action="store_true", help="replace an earlier log of that name")
        sub.add_argument(
            "--duration", type=_amount("duration"), default=math.inf, help="default: until Ctrl-C"
        )
        add_json_flag(sub)
        sub.set_defaults(action=action)
        return sub

    port_help = "a serial port or USB serial number"
    ppk2 = source("ppk2", "a Nordic Power Profiler Kit II", _log_ppk2)
    ppk2.add_argument("--port", help=f"{port_help} (default: find it)")
    power = ppk2.add_mutually_exclusive_group(required=True)
    power.add_argument("--supply", type=_amount("voltage"), help="power the node, as in 3.7V")
    power.add_argument("--voltage", type=_amount("voltage"), help="of the node's own supply")
    ppk2.add_argument(
        "--rate", type=_amount("frequency"), default=100e3, help="average down to this (100kHz)"
    )

    ina = source("ina", "an INA219, INA226 or INA228 on a second MicroPython board", _log_ina)
    ina.add_argument("--port", required=True, help=port_help)
    ina.add_argument("--chip", required=True, choices=("ina219", "ina226", "ina228"))
    ina.add_argument("--shunt", required=True, type=_amount("resistance"), help="such as 0.1ohm")
    for line in ("--sda", "--scl"):
        ina.add_argument(line, required=True, type=_whole(0, 255), metavar="GPIO")
    ina.add_argument("--address", type=_whole(0x40, 0x4F), default=0x40, help="on I2C (0x40)")

    meter = source("serial", "any meter that prints a current on each line", _log_serial)
    meter.add_argument("--port", required=True, help=port_help)
    meter.add_argument("--baud", type=_whole(50, 12_000_000), default=115_200, help="(115200)")
    meter.add_argument(
        "--current-unit", type=_unit, choices=_UNIT_CHOICES["current"], help="if it prints none"
    )
    meter.add_argument(
        "--field", type=_whole(1, 64), metavar="N", help="which of a line's numbers is the current"
    )

    testbed = source("testbed", "a virtual node's meter", _log_testbed)
    testbed.add_argument("fleet", type=Path, metavar="FLEET")
    testbed.add_argument("--node", metavar="NAME", help="the node to measure, if there are several")
    testbed.add_argument("--seed", type=int, default=0)


def _log_ppk2(args: argparse.Namespace) -> None:
    from torpor.energy.instruments.ppk2 import Ppk2

    _log_instrument(args, Ppk2(args.supply or args.voltage, args.supply is not None, args.rate))


def _log_ina(args: argparse.Namespace) -> None:
    from torpor.energy.instruments.ina import Ina

    _log_instrument(args, Ina(args.chip, args.shunt, args.sda, args.scl, args.address))


def _log_serial(args: argparse.Namespace) -> None:
    from torpor.energy.instruments.meter import SerialMeter

    _log_instrument(args, SerialMeter(args.baud, args.current_unit, args.field))


def _log_instrument(args: argparse.Namespace, meter: "SerialInstrument") -> None:
    from torpor.energy.formats.log import LogWriter
    from torpor.energy.recorder import record

    writer = LogWriter(args.out, meter.instrument, args.force)
    source = meter.stream(args.port, args.duration, lambda text: console(stderr=True).print(text))
    tally = record(source, writer, lambda: meter.lost_samples)
    _print_tally(args, tally, meter.lost_samples, meter.outages)


def _log_testbed(args: argparse.Namespace) -> None:
    from torpor.energy.formats.log import LogWriter
    from torpor.energy.instruments.testbed import meter_stream
    from torpor.energy.recorder import record
    from torpor.energy.trace import TESTBED_METER
    from torpor.fleet import load_fleet
    from torpor.testbed.runner.network import Testbed

    fleet = load_fleet(args.fleet)
    node = _chosen_node(fleet, args.node)
    writer = LogWriter(args.out, TESTBED_METER, args.force)
    with Testbed(fleet, seed=args.seed) as testbed:
        _print_tally(args, record(meter_stream(testbed, node, args.duration), writer), 0, 0)


def _print_tally(args: argparse.Namespace, tally: "Tally", lost: int, outages: int) -> None:
    if args.json:
        print_json(
            {
                "file": str(args.out),
                "samples": tally.samples,
                "duration_s": tally.duration_s,
                "charge_c": tally.charge_c,
                "mean_current_a": tally.mean_a,
                "peak_current_a": tally.peak_a,
                "lost_samples": lost,
                "outages": outages,
            }
        )
        return
    console().print(f"Wrote {args.out}: {tally}.", soft_wrap=True)
    if lost or outages:
        console().print(f"Lost samples: {lost:,}. Outages: {outages}. The log marks both as gaps.")
