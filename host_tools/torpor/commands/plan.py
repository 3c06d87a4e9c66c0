"""`torpor plan`: freshness and lifetime, before any board is bought."""

import argparse
from pathlib import Path

from torpor.files.guard import PICTURE, check_outputs
from torpor.files.output import add_json_flag, console
from torpor.schedule.policy_names import POLICIES, TIMERS


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("fleet", type=Path, help="a fleet file, or a CSV of nodes")
    parser.add_argument("--policy", choices=POLICIES, help="default: the fleet's")
    parser.add_argument("--timer", choices=TIMERS, help="default: the fleet's")
    parser.add_argument("--compare", action="store_true", help="set all policies side by side")
    parser.add_argument(
        "--plot", type=Path, metavar="FILE", help="draw freshness against lifetime (png, svg, pdf)"
    )
    parser.add_argument(
        "--map", type=Path, metavar="FILE", help="draw gateways, nodes and range (png, svg, pdf)"
    )
    add_json_flag(parser)


def run(args: argparse.Namespace) -> None:
    from torpor.files.node_output import print_json_with_nodes
    from torpor.fleet import load_fleet
    from torpor.plan import compare_policies, display, plan_fleet
    from torpor.plan.variations import with_network

    check_outputs([("--plot", args.plot, PICTURE), ("--map", args.map, PICTURE)], [args.fleet])
    fleet = with_network(load_fleet(args.fleet), timer=args.timer)
    plan = plan_fleet(fleet, args.policy)
    others = compare_policies(fleet) if args.compare else []
    if args.plot:
        from torpor.plan.plot import save_plot

        save_plot(fleet, plan, args.plot)
        console(stderr=True).print(f"Saved {args.plot}")
    if args.map:
        from torpor.plan.site_map import save_map

        save_map(fleet, plan, args.map)
        console(stderr=True).print(f"Saved {args.map}")
    if args.json:
        summary = display.summary_json(plan) | display.remarks_json(plan)
        if others:
            summary["compare"] = [display.summary_json(other) for other in others]
        print_json_with_nodes(summary, map(vars, plan.nodes))
        return
    display.show_plan(console(), fleet, plan)
    if others:
        display.show_comparison(console(), others)
