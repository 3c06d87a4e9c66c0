"""A testbed run as a table for the terminal."""

import math
from collections import defaultdict
from collections.abc import Iterator

from rich import box
from rich.table import Table

from torpor.files.output import console
from torpor.files.units import format_current, format_duration
from torpor.schedule.ages import LEAST_INTERVALS
from torpor.testbed.runner.experiment import NodeResult, Result
from torpor.testbed.runner.incidents import Incident

_HEADINGS = ("readings", "mean age", "predicted", "current", "budget")
_MOST_NAMED = 3


def _row(result: Result, node: NodeResult) -> list[str]:
    planned_s, is_mains = node.predicted_mean_age_s, result.plan.node(node.name).mains
    return [
        str(node.delivered),
        result.age_sums[node.name].mean_age().cell(),
        format_duration(planned_s) if math.isfinite(planned_s) else "-",
        format_current(node.mean_current_a),
        "mains" if is_mains else format_current(node.budget_current_a),
    ]


def _listed(names: list[str]) -> str:
    others = len(names) - _MOST_NAMED
    return ", ".join(names[:_MOST_NAMED]) + (f" and {others} more" if others > 0 else "")


def _ages(result: Result) -> Iterator[str]:
    plan, mean, peak = result.plan, result.mean_age, result.peak_age
    if mean.value_s is None:
        yield "The nodes delivered too little to tell: run longer, or check their distance."
        return
    for label, age, planned_s in (("Mean", mean, plan.mean_age_s), ("Peak", peak, plan.peak_age_s)):
        yield f"{label} age: {age.sentence(planned_s if math.isfinite(planned_s) else None)}."
    yield (
        "Age is how old a node's newest reading is at the gateway: on average, and just before "
        "the next arrives. Both are means over the nodes by weight; ± is a 95 % interval."
    )
    if mean.too_short or peak.too_short:
        slowest_s = max(filter(math.isfinite, (g.peak_age_s for g in plan.groups)), default=0)
        enough_s = max(result.warm_up_s + 6 * LEAST_INTERVALS * slowest_s, 2 * result.duration_s)
        yield f"For a firmer figure, try --duration {math.ceil(enough_s / 3600)}h."


def _aftermath(result: Result, incident: Incident) -> str:
    waits_s, end_s = [], incident.time_s + incident.lasts_s
    if end_s >= result.duration_s:
        return f"{incident.event} at {format_duration(incident.time_s)} lasted to the end."
    for deliveries in result.deliveries.values():
        later_s = (each.delivered_s for each in deliveries if each.sampled_s > end_s)
        waits_s.append(next(later_s, math.inf) - end_s)
    heard = [wait_s for wait_s in waits_s if math.isfinite(wait_s)]
    if not heard:
        outcome = "no node has delivered since"
    else:
        who = (
            "every node" if len(heard) == len(waits_s) else f"{len(heard)} of {len(waits_s)} nodes"
        )
        span = format_duration(max(heard))
        within = f"{span} of its end" if incident.lasts_s else f"the next {span}"
        outcome = f"{who} delivered within {within}"
    return f"{incident.event} at {format_duration(incident.time_s)}: {outcome}."


def _remarks(result: Result) -> Iterator[str]:
    for incident in result.incidents:
        yield _aftermath(result, incident)
    if unheard := [node.name for node in result.nodes if node.last_delivered_s is None]:
        yield f"Never heard: {_listed(unheard)}. `torpor plan` says why that may be."
    faults = defaultdict(list)
    for node in result.nodes:
        if node.died_at_s is not None:
            yield f"The battery of {node.name} ran out after {format_duration(node.died_at_s)}."
        if node.updated_at_s is not None:
            yield f"{node.name} ran its new program from {format_duration(node.updated_at_s)} on."
        for fault in node.sensor_faults:
            faults[fault].append(node.name)
    for fault, names in faults.items():
        yield f"A sensor of {_listed(names)} failed. {fault}."


def print_result(result: Result) -> None:
    screen = console()
    several = len(result.gateways) > 1
    gateways = f"{len(result.gateways)} gateways" if several else "a gateway"
    screen.print(
        f"{len(result.nodes)} {'nodes' if result.nodes[1:] else 'node'} and {gateways} ran their "
        f"firmware in {result.interpreter} on virtual boards "
        f"for {format_duration(result.duration_s)} (seed {result.seed}). "
        f"The figures leave out the first {format_duration(result.warm_up_s)}."
    )
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 0, 0, 1))
    table.add_column("node", overflow="fold")
    if several:
        table.add_column("gateway", overflow="fold")
    is_weighted = len({node.weight for node in result.nodes}) > 1
    for heading in (*["weight"] * is_weighted, *_HEADINGS):
        table.add_column(heading, justify="right", no_wrap=True)
    for node in result.nodes:
        optional = [node.gateway or "-"] * several + [f"{node.weight:g}"] * is_weighted
        table.add_row(node.name, *optional, *_row(result, node))
    screen.print()
    screen.print(table)
    screen.print()
    for line in (*_ages(result), *_remarks(result)):
        screen.print(line)
