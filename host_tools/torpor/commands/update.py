"""`torpor update`: give running nodes what the fleet file and this Torpor say they should run."""

from __future__ import annotations

import argparse
import time
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rich.table import Table

from torpor.commands.status import add_db_argument
from torpor.files.output import add_json_flag, console, print_json, running_status
from torpor.files.units import format_duration, parse_quantity, quoted
from torpor.update.rollout import UNDER_WAY, UPDATED

if TYPE_CHECKING:
    from torpor.collector.update_orders import Survey, UpdateOrders
    from torpor.fleet import Fleet
    from torpor.store.database import Database
    from torpor.update.cost import Cost

_POLL_PAUSE_S = 0.25
_CURRENT, _NEEDED, _REFUSED = "current", "needed", "refused"


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("fleet", metavar="FLEET", type=Path, help="a fleet file or CSV node list")
    add_db_argument(parser)
    parser.add_argument(
        "--node",
        action="append",
        default=[],
        metavar="NAME",
        help="only this node or group; repeatable, and the first goes first",
    )
    action = parser.add_mutually_exclusive_group()
    action.add_argument("--wait", metavar="TIME", help="fail unless all are updated by then")
    action.add_argument("--dry-run", action="store_true", help="say what it would take, and stop")
    action.add_argument("--cancel", action="store_true", help="stop the updates under way")
    parser.add_argument(
        "--again", action="store_true", help="send it although a node fell silent after getting it"
    )
    add_json_flag(parser)


def run(args: argparse.Namespace) -> int:
    from torpor.collector.update_orders import Survey, UpdateOrders
    from torpor.fleet import load_fleet
    from torpor.fleet.fields import located
    from torpor.monitor.snapshot import collector_state
    from torpor.store.database import open_database
    from torpor.update.cost import update_cost

    with located("--wait"):
        wait_s = parse_quantity(args.wait or "0 s", "duration")
    fleet, remarks = load_fleet(args.fleet), console(stderr=True)
    with open_database(args.db, write=not args.dry_run) as db:
        orders = UpdateOrders(db, fleet, args.node)
        if args.cancel:
            orders.cancel()
            survey = Survey(0, [], orders.nodes)
        else:
            survey = orders.survey(args.dry_run, args.again)
        cost = update_cost(fleet, survey.changes)
        if cost.nodes:
            console(stderr=args.json).print(_cost_text(fleet, cost), soft_wrap=True)
        if not args.dry_run:
            orders.start(survey)
        rows = _rows(db, orders, survey, cost, args.dry_run)
        if _count(rows, *UNDER_WAY) and not (collector_state(db) or {}).get("running"):
            remarks.print("No collector is running; the update waits for one.")
        give_up_s = time.monotonic() + wait_s
        with running_status() as show:
            while _count(rows, *UNDER_WAY) and time.monotonic() < give_up_s:
                show(f"{_count(rows, UPDATED)} updated, {_count(rows, *UNDER_WAY)} under way")
                time.sleep(_POLL_PAUSE_S)
                rows = _rows(db, orders, survey, cost, False)
    if args.json:
        totals = {"duration_s": cost.duration_s, "gateway_airtime_s": cost.gateway_airtime_s}
        print_json({"nodes": rows, **totals})
    else:
        _print_rows(rows)
    if _count(rows, *UNDER_WAY):
        ending = "Not done yet, but it goes on." if args.wait else "The collector does the rest."
        remarks.print(f"{ending} `torpor status` shows the progress.")
    if survey.silenced:
        remarks.print(
            f"Nothing was sent: node {quoted(survey.silenced)} has not been heard since it got "
            "this code, and the next might be lost too. Mend the code, or if that node is silent "
            "for another reason, add --again.",
            soft_wrap=True,
        )
    done = _count(rows, UPDATED, _CURRENT) == len(rows)
    return int(bool(_count(rows, _REFUSED) or survey.silenced or (args.wait and not done)))


def _count(rows: list[dict[str, Any]], *progress: str) -> int:
    return sum(row["progress"] in progress for row in rows)


def _rows(
    db: Database, orders: UpdateOrders, survey: Survey, cost: Cost, dry_run: bool
) -> list[dict[str, Any]]:
    from torpor.monitor.updates import version_of
    from torpor.store.details import latest_details
    from torpor.store.transfers import read_transfers

    details, transfers = latest_details(db), read_transfers(db)
    changes = {change.node.name: change for change in survey.changes}
    rows = []
    for node in sorted(orders.nodes, key=orders.address):
        address, change = orders.address(node), changes.get(node.name)
        size, progress, percent, reason = 0, _CURRENT, 0, ""
        if change and change.refusal:
            progress, reason = _REFUSED, change.refusal
        elif change and change.parcel and dry_run:
            size, progress = len(change.parcel), _NEEDED
        elif (not change or change.parcel) and (sent := transfers.get(address)):
            size, percent = len(sent.parcel), sent.percent
            progress, reason = sent.progress, sent.reason
        elif not change:
            continue  # nothing to cancel
        price = cost.nodes.get(node.name)
        rows.append(
            {
                "name": node.name,
                "bytes": size,
                "progress": progress,
                "percent": percent,
                "reason": reason,
                "version": version_of(details.get(address, {})),
                "charge_c": price and price.charge_c,
                "airtime_s": price and price.node_airtime_s,
            }
        )
    return rows


def _cost_text(fleet: Fleet, cost: Cost) -> str:
    share = max(
        cost.nodes[node.name].charge_c / node.battery_c
        for node in fleet.nodes
        if node.name in cost.nodes
    )
    first, *rest = cost.nodes
    who = f"{first} and then {len(rest)} more" if rest else first
    return (
        f"Updating {who} takes about {format_duration(cost.duration_s)}, "
        f"{format_duration(cost.gateway_airtime_s)} of the gateway's airtime, and up to "
        f"{100 * share:.1g} % of a battery (calculated, with no frame lost)."
    )


def _print_rows(rows: list[dict[str, Any]]) -> None:
    if not rows:
        console().print("No update is under way.")
        return
    table = Table("Node", "Version", "Bytes", "Progress", box=None)
    for row in rows:
        progress = row["progress"] + f" {row['percent']} %" * (0 < row["percent"] < 100)
        text = ": ".join(filter(None, (progress, row["reason"])))
        table.add_row(row["name"], str(row["version"] or ""), str(row["bytes"] or ""), text)
    console().print(table)
