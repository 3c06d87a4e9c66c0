"""`torpor set`: change nodes or the network's policy. The collector tells the gateway."""

import argparse
import time
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

from torpor.commands.status import add_db_argument
from torpor.errors import TorporError
from torpor.files.output import add_json_flag, console, print_json
from torpor.schedule.policy_names import FIRMWARE_POLICIES, TIMERS

if TYPE_CHECKING:
    from torpor.store.database import Database
    from torpor.store.overrides import Change

_POLL_PAUSE_S = 0.25
_WEIGHTS = (1e-6, 1e6)
_CELL_V = (2.4, 4.6)
_PROGRESS = {
    "waiting": "saved; the collector will hand it to the gateway",
    "queued": "the gateway has it; the node takes it with its next answer",
    "confirmed": "confirmed by the node",
}


class Outcome(NamedTuple):
    done: bool
    result: dict[str, Any]
    lines: list[str]


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("nodes", metavar="NODE", nargs="*", help="the name of a node or of a group")
    add_db_argument(parser)
    parser.add_argument("--weight", help="how much its freshness matters")
    parser.add_argument("--lifetime", help="its target, counted from the battery's first day")
    duty = parser.add_mutually_exclusive_group()
    duty.add_argument("--retire", action="store_true", help="check in only about once a day")
    duty.add_argument("--restore", action="store_true", help="bring a retired node back")
    parser.add_argument("--new-battery", action="store_true", help="a full one has been fitted")
    parser.add_argument(
        "--battery-voltage", metavar="VOLTS", help='calibrate by a meter, such as "3.92 V"'
    )
    parser.add_argument("--reset", action="store_true", help="use the flashed weight and lifetime")
    parser.add_argument("--wait", metavar="DURATION", help="fail unless it is confirmed by then")
    add_json_flag(parser)
    network = parser.add_argument_group("the whole network", "Name no node with these.")
    network.add_argument("--policy", type=str.lower, choices=FIRMWARE_POLICIES)
    network.add_argument("--timer", type=str.lower, choices=TIMERS)


def _change(args: argparse.Namespace) -> "Change | None":
    """None for a switch of the whole network."""
    from torpor.files.units import Notation, parse_quantity
    from torpor.fleet.fields import as_number, located
    from torpor.fleet.nodes import as_lifetime_s
    from torpor.store.overrides import Change

    weight = lifetime_s = battery_v = None
    if args.weight is not None:
        with located("--weight"):
            weight = as_number(args.weight, *_WEIGHTS, Notation.USUAL)
    if args.lifetime is not None:
        with located("--lifetime"):
            lifetime_s = as_lifetime_s(args.lifetime)
    if args.battery_voltage is not None:
        with located("--battery-voltage"):
            battery_v = parse_quantity(args.battery_voltage, "voltage")
            if not _CELL_V[0] < battery_v < _CELL_V[1]:
                raise TorporError(
                    f"give the voltage of a single-cell battery, {_CELL_V[0]} to {_CELL_V[1]} V"
                )
    retired = args.retire if args.retire or args.restore else None
    change = Change(weight, lifetime_s, retired, args.new_battery, args.reset, battery_v)
    if args.policy or args.timer:
        if args.nodes or change != Change():
            raise TorporError(
                "--policy and --timer are for the whole network; give them with no node, and "
                "change nodes with a command of their own"
            )
        return None
    if change == Change():
        raise TorporError(
            "nothing to change; give --weight, --lifetime, --retire, --restore, --new-battery, "
            "--battery-voltage or --reset for nodes, or --policy or --timer for the network"
        )
    if not args.nodes:
        raise TorporError("name the nodes to change, or their group; `torpor status` lists them")
    return change


def _await(look: Callable[[], Outcome], give_up_s: float) -> Outcome:
    while not (outcome := look()).done and time.monotonic() < give_up_s:
        time.sleep(_POLL_PAUSE_S)
    return outcome


def _change_outcome(db: "Database", addresses: list[int], new_battery: bool) -> Outcome:
    from torpor.monitor.terminal import override_text
    from torpor.store.overrides import read_overrides

    overrides = list(map(read_overrides(db).__getitem__, addresses))
    lines = [
        f"{each.name} ({override_text(each.summary())}{', new battery' * new_battery}): "
        + _PROGRESS[each.progress]
        for each in overrides
    ]
    nodes = [{"name": each.name, **each.summary()} for each in overrides]
    return Outcome(all(each.confirmed for each in overrides), {"nodes": nodes}, lines)


def _switch_outcome(db: "Database") -> Outcome:
    from torpor.monitor.terminal import switch_lines
    from torpor.store.phases import switch_progress

    switch = switch_progress(db)
    if switch is None:
        raise TorporError("the fleet file's policy or timer has changed, which undoes this switch")
    stages = {"followed": "confirmed", "waiting": "queued" if switch["gateway"] else "waiting"}
    nodes = [
        {"name": name, "progress": stages.get(stage, stage)}
        for stage in ("followed", "waiting", "unable")
        for name in switch[stage]
    ]
    done = switch["gateway"] and not (switch["waiting"] or switch["unable"])
    return Outcome(done, switch | {"nodes": nodes}, switch_lines(switch))


def run(args: argparse.Namespace) -> int:
    from torpor.files.units import parse_quantity
    from torpor.fleet.fields import located
    from torpor.monitor.snapshot import collector_state, network_time_s
    from torpor.store.database import open_database
    from torpor.store.overrides import request_change
    from torpor.store.phases import request_switch

    change = _change(args)
    with located("--wait"):
        give_up_s = time.monotonic() + parse_quantity(args.wait or "0 s", "duration")
    with open_database(args.db, write=True) as db:
        now_s = network_time_s(db)
        if change:
            addresses = request_change(db, args.nodes, change, now_s)
            look = partial(_change_outcome, db, addresses, change.new_battery)
        else:
            request_switch(db, args.policy, args.timer)
            look = partial(_switch_outcome, db)
        collector = collector_state(db)
        if not (collector and collector["running"]):
            console(stderr=True).print("No collector is running; the change waits for one.")
        outcome = _await(look, give_up_s)
    if args.json:
        print_json(outcome.result)
    else:
        console().print("\n".join(outcome.lines), soft_wrap=True)
    if args.wait and not outcome.done:
        console(stderr=True).print("Not confirmed yet. The change stays on its way.")
        return 1
    return 0
