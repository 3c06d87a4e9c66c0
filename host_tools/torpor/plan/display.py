"""Plans as text and as JSON."""

import math
from collections.abc import Mapping, Sequence
from textwrap import wrap
from typing import Any

from rich.console import Console

from torpor.files.node_output import ROWS_SHOWN, figures_table
from torpor.files.units import DAY_S, format_current, format_duration, format_frequency
from torpor.fleet import Fleet, Node
from torpor.plan.result import GatewayPlan, NodePlan, Plan
from torpor.schedule.policy_names import AGE_TERMS, POLICY_REMARKS

_SUMMARY_KEYS = (
    "policy",
    "timer",
    "regime",
    "x",
    "beta",
    "exchange_s",
    "eps",
    "feedback_every",
    "load",
    "total_weight",
    "weighted_peak_age_s",
    "weighted_mean_age_s",
    "nodes_short_of_target",
    "shortest_lifetime_days",
    "peak_age_s",
    "mean_age_s",
    "nodes_out_of_range",
    "contended",
)
_WARNINGS_OF_A_KIND = 3
_PARTS = {
    "sleep": "Sleep",
    "boot": "Boot",
    "light_sleep": "Light\nsleep",
    "sense": "Read",
    "uplink": "Send",
    "feedback": "Answer",
    "events": "Switches",
    "upkeep": "Upkeep",
}


def _finite(figures: Mapping[str, Any]) -> dict[str, Any]:
    return {key: None if value == math.inf else value for key, value in figures.items()}


def summary_json(plan: Plan) -> dict[str, Any]:
    """What is endless becomes null."""
    return _finite({key: getattr(plan, key) for key in _SUMMARY_KEYS})


def remarks_json(plan: Plan) -> dict[str, Any]:
    return {
        "joining_s": plan.joining_s,
        "gateways": [_finite(vars(gateway)) for gateway in plan.gateways],
        "warnings": [vars(warning) for warning in plan.warnings],
        "advice": [vars(advice) for advice in plan.advice],
    }


def group_label(group: Node) -> str:
    return group.name if group.count == 1 else f"{group.name} ×{group.count:,}"


def _age(age_s: float) -> str:
    return "-" if math.isinf(age_s) else format_duration(age_s)


def _cadence(plan: Plan) -> str:
    cadences = [node.feedback_every for node in plan.groups[:ROWS_SHOWN]]
    least, most = min(cadences), max(cadences)
    if least < most:
        return f"1 in {least}-{most}"
    return {0: "none", 1: "all"}.get(most, f"1 in {most}")


def _node_row(label: str, node: NodePlan) -> tuple[str, ...]:
    return (
        label,
        f"{node.weight:g}",
        _age(node.peak_age_s),
        _age(node.mean_age_s),
        format_current(node.mean_current_a),
        "mains" if node.mains else format_duration(node.lifetime_days * DAY_S),
        node.limit if node.margin_db >= 0 else "out of range",
    )


def _gateway_row(gateway: GatewayPlan) -> tuple[str, ...]:
    return (
        gateway.name,
        format_frequency(gateway.frequency_hz),
        str(gateway.spreading_factor),
        f"{100 * gateway.duty_cycle:g} %" if gateway.duty_cycle < 1 else "none",
        f"{gateway.size:,}",
        f"{100 * gateway.load:.2g} %" if gateway.load < 0.1 else f"{100 * gateway.load:.0f} %",
        _age(gateway.mean_age_s),
    )


def _show_gateways(screen: Console, plan: Plan, shown: Sequence[tuple[str, NodePlan]]) -> None:
    links = [
        (label, node.gateway, f"{node.margin_db:.0f} dB", ", ".join(node.fallback_gateways) or "-")
        for label, node in shown
    ]
    screen.print(figures_table(("Node", "Gateway", "Margin", "Falls back on"), links), "", sep="\n")
    titles = ("Gateway", "Frequency", "SF", "Duty limit", "Nodes", "Channel in use", "Mean age")
    screen.print(figures_table(titles, list(map(_gateway_row, plan.gateways))), "", sep="\n")


def show_plan(screen: Console, fleet: Fleet, plan: Plan) -> None:
    shown = list(zip(map(group_label, fleet.groups[:ROWS_SHOWN]), plan.groups, strict=False))
    titles = ("Node", "Weight", "Peak age", "Mean age", "Current", "Lifetime", "Limit")
    rows = [_node_row(label, node) for label, node in shown]
    screen.print(figures_table(titles, rows, len(fleet.groups) - len(shown)))
    parts = [part for part in _PARTS if any(node.currents_a[part] for _, node in shown)]
    shares = [
        (
            label,
            *(f"{100 * node.currents_a[part] / node.mean_current_a:.0f} %" for part in parts),
            f"{node.power_dbm} dBm",
        )
        for label, node in shown
    ]
    titles_of_parts = ("Charge", *(_PARTS[part] for part in parts), "Power")
    screen.print("", figures_table(titles_of_parts, shares), "", sep="\n")
    if len(plan.gateways) > 1:
        _show_gateways(screen, plan, shown)
    _show_summary(screen, plan)
    if plan.advice:
        screen.print("\nEach of these alone would bring the mean age down:")
        for advice in plan.advice:
            lines = wrap(advice.message, screen.width, initial_indent="- ", subsequent_indent="  ")
            screen.print(*lines, sep="\n")
    _show_warnings(screen, plan)


def _show_warnings(screen: Console, plan: Plan) -> None:
    for code in dict.fromkeys(warning.code for warning in plan.warnings):
        messages = [warning.message for warning in plan.warnings if warning.code == code]
        for message in messages[:_WARNINGS_OF_A_KIND]:
            screen.print(f"\nWarning ({code}): {message}")
        if (more := len(messages) - _WARNINGS_OF_A_KIND) > 0:
            screen.print(f"--json gives {more} more of this kind, at other gateways.")


def _show_summary(screen: Console, plan: Plan) -> None:
    if plan.nodes_out_of_range < plan.size:
        whose = " of the nodes in range" if plan.nodes_out_of_range else ""
        screen.print(
            f"Weighted means{whose}: mean age {format_duration(plan.mean_age_s)}, "
            f"peak age {format_duration(plan.peak_age_s)}\n{AGE_TERMS}"
        )
    screen.print(
        f"Policy {plan.policy}, {plan.timer} timer. "
        f"Frames that ask for an answer: {_cadence(plan)}."
    )
    if len(plan.gateways) == 1:
        screen.print(f"The channel is in use {100 * plan.load:.3g} % of the time.")
    delays_s = [node.orders_within_s for node in plan.groups if math.isfinite(node.orders_within_s)]
    if delays_s:
        screen.print(
            f"Joining takes about {format_duration(plan.joining_s)}, "
            f"and a setting from `torpor set` about {format_duration(max(delays_s))}."
        )
    _show_outages(screen, plan)
    screen.print("Calculated from the board files; `torpor boards` says how well those are known.")


def _show_outages(screen: Console, plan: Plan) -> None:
    node_s = min(node.gateway_outage_s for node in plan.groups)
    gateway_s = min(gateway.host_outage_s for gateway in plan.gateways)
    if node_s:
        screen.print(f"With no gateway, nodes keep every reading for {format_duration(node_s)}.")
    else:
        screen.print("Nodes keep no history, so a reading that no gateway hears is lost.")
    if math.isfinite(gateway_s):
        screen.print(
            f"With no collector, a gateway keeps every reading for {format_duration(gateway_s)}."
        )


def show_comparison(screen: Console, plans: Sequence[Plan]) -> None:
    titles = ("Policy", "Timer", "Peak age", "Mean age", "First\nempty", "Miss\ntarget", "Answers")
    rows = [
        (
            plan.policy,
            plan.timer,
            _age(plan.peak_age_s),
            _age(plan.mean_age_s),
            format_duration(plan.shortest_lifetime_days * DAY_S).replace("for ever", "never"),
            f"{plan.nodes_short_of_target:,}",
            _cadence(plan),
        )
        for plan in plans
    ]
    screen.print("", figures_table(titles, rows), *POLICY_REMARKS.values(), sep="\n")
