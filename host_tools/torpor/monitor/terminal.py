"""A snapshot as text, which fits a terminal of 80 columns."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from rich.console import Console
from rich.table import Column, Table
from rich.text import Text

from torpor.files.units import format_duration
from torpor.monitor.wording import (
    NOT_KNOWN_YET,
    UNKNOWN,
    batteries_text,
    clock_text,
    days_text,
    duration_text,
    life_text,
    listed,
    network_text,
    override_text,
    share_text,
    switch_lines,
    value_text,
)

__all__ = [
    "UNKNOWN", "batteries_text", "days_text", "duration_text", "life_text", "listed",
    "network_text", "node_table", "override_text", "print_alarms", "print_status", "print_table",
    "share_text", "switch_lines",
]  # fmt: skip

_PIPE_WIDTH = 1000
_ALARMED = "bold red"
_STATE_STYLES = {"ok": "green", "silent": _ALARMED, "flat": _ALARMED, "offline": _ALARMED}
_GAP = "  "

Row = Mapping[str, Any]


def print_status(screen: Console, snapshot: Row, details: bool = False) -> None:
    """With `details`, also each node's ages and lifetimes, and each gateway's schedule."""
    nodes, gateways = snapshot["nodes"], snapshot["gateways"]
    several = len(gateways) > 1
    title = f"{network_text(snapshot['network'])} at {clock_text(snapshot['time_s'])}"
    screen.print(title, style="bold", end="\n\n")
    for line in _node_lines(nodes, several, screen.width):
        screen.print(line)
    if details:
        screen.print("", _details_table(nodes))
    if several:
        screen.print("", _gateway_table(gateways))
    screen.print()
    for text in _summary(snapshot):
        screen.print(text)
    for gateway in gateways if details else ():
        for text in _gateway_details(gateway, several):
            screen.print(text)
    for text in _under_way(snapshot):
        screen.print(text, style="yellow")
    print_alarms(screen, snapshot["alarms"])


def print_alarms(screen: Console, alarms: list[dict[str, Any]]) -> None:
    for alarm in alarms:
        about = f"{alarm['node']}: " if alarm["node"] else ""
        screen.print(f"ALARM {about}{alarm['message']}", style=_ALARMED)
    if not alarms:
        screen.print("No alarms.", style="green")


def node_table(*titles: str) -> Table:
    """A column of names, then these columns of figures."""
    figures = (Column(title, justify="right", no_wrap=True) for title in titles)
    names = Column("node", overflow="fold")
    return Table(names, *figures, box=None, pad_edge=False, collapse_padding=True)


def print_table(screen: Console, table: Table) -> None:
    """Into a pipe, each node keeps to one line, for grep."""
    if not screen.is_terminal:
        screen.width = _PIPE_WIDTH
    screen.print(table)


def _node_lines(nodes: Sequence[Row], with_gateway: bool, width: int) -> Iterator[Text]:
    """The readings stand beside the other columns if each fits there, and otherwise below."""
    columns = {
        "node": [Text(node["name"]) for node in nodes],
        "state": [_state_cell(node) for node in nodes],
        "age": [Text(duration_text(node["age_s"])) for node in nodes],
        "battery": [_battery_cell(node) for node in nodes],
    }
    if with_gateway:
        columns["gateway"] = [Text(node["gateway"]) for node in nodes]
    if any(node["history"]["share"] not in (None, 1) for node in nodes):
        columns["complete"] = [Text(share_text(node["history"]["share"])) for node in nodes]
    if any((node["version"] or 0) > 1 for node in nodes):
        columns["version"] = [Text(str(node["version"] or UNKNOWN)) for node in nodes]
    rows = [[Text(title, "bold") for title in columns], *zip(*columns.values(), strict=True)]
    widths = [max(cell.cell_len for cell in column) for column in zip(*rows, strict=True)]
    readings = [[Text("reading", "bold")], *(_reading_cells(node) for node in nodes)]
    indent = sum(widths) + len(_GAP) * len(widths)
    beside = indent + max(cell.cell_len for cells in readings for cell in cells) <= width
    if not beside:
        indent, readings[0] = len(_GAP), []

    for cells, values in zip(rows, readings, strict=True):
        line = Text()
        for cell, room in zip(cells, widths, strict=True):
            line += Text.assemble(cell, " " * (room - cell.cell_len), _GAP)
        for place, value in enumerate(values):
            if place and line.cell_len + 1 + value.cell_len <= width:
                line += " "
            elif place or not beside:
                line.rstrip()
                yield line
                line = Text(" " * indent)
            line += value
        line.rstrip()
        yield line


def _state_cell(described: Row) -> Text:
    return Text(described["state"], _STATE_STYLES.get(described["state"], "dim"))


def _battery_cell(node: Row) -> Text:
    percent = node["battery_percent"]
    text = "mains" if node["mains"] else UNKNOWN if percent is None else f"{percent:.0f} %"
    return Text(text, _ALARMED * ("battery" in node["alarms"]))


def _reading_cells(node: Row) -> list[Text]:
    cells = []
    for field in node["values"]:
        value = value_text(*(field[key] for key in ("value", "role", "decimals", "unit")))
        comma = "," * (field is not node["values"][-1])
        named = f"{field['label'] or field['name']} {value}", _ALARMED * bool(field["alarm"])
        cells.append(Text.assemble(named, comma))
    return cells or ([Text("held", "dim")] if node["history"]["held"] else [])


def _details_table(nodes: Sequence[Row]) -> Table:
    table = node_table("mean peak\nage", "predicted\npeak age", "projected\nlife", "target\nlife")
    for node in nodes:
        table.add_row(
            Text(node["name"]),
            _age_text(node["recent_peak_age"]),
            duration_text(node["predicted_peak_age_s"]),
            Text(life_text(node), "red" * ("battery" in node["alarms"])),
            days_text(node["target_lifetime_days"]),
        )
    return table


def _age_text(age: Row) -> str:
    if not age["value_s"] or age["margin_s"] is None or age["margin_s"] > age["value_s"]:
        return duration_text(age["value_s"]) + " ±?" * bool(age["value_s"])
    percent = math.ceil(100 * age["margin_s"] / age["value_s"])
    return f"{format_duration(age['value_s'])} ±{percent} %"


def _gateway_table(gateways: Sequence[Row]) -> Table:
    titles = ("gateway", "state", "nodes", "channel", "busy", "link")
    table = Table(*(Column(title, overflow="fold") for title in titles), box=None, pad_edge=False)
    for gateway in gateways:
        channel = gateway["channel"]
        table.add_row(
            Text(gateway["name"]),
            _state_cell(gateway),
            f"{gateway['nodes']:,}",
            f"{gateway['frequency_hz'] / 1e6:.6g} MHz SF{gateway['spreading_factor']}",
            f"{100 * channel['load']:.1f} %" if channel else UNKNOWN,
            Text(gateway["port"] or UNKNOWN),
        )
    return table


def _summary(snapshot: Row) -> Iterator[str]:
    yield snapshot["history"]["text"]
    if snapshot["gaps"]:
        lost = snapshot["lost_events"]
        yield f"Gaps: {snapshot['gaps']:,}, with {lost:,} events known to be lost"
    age = snapshot["ages"]["mean"]
    yield f"Mean age: {NOT_KNOWN_YET if age['value_s'] is None else age['text']}"
    if snapshot["batteries"]["total"]:
        yield batteries_text(snapshot["batteries"])


def _gateway_details(gateway: Row, named: bool) -> Iterator[str]:
    whose = f" of {gateway['name']}" * named
    if channel := gateway["channel"]:
        yield (
            f"Channel{whose}, last {format_duration(channel['span_s'])}: {channel['load']:.1%} "
            f"busy, {channel['received']:,} frames received, {channel['damaged']:,} damaged "
            f"({channel['collision_share']:.1%}), {channel['rejected']:,} rejected"
        )
    if schedule := gateway["schedule"]:
        every = schedule["feedback_every"]
        yield (
            f"Schedule{whose} for {schedule['nodes']} nodes: x = {schedule['x']:.4g}, "
            f"beta = {schedule['beta']:.4g}, T = {format_duration(schedule['exchange_us'] / 1e6)}, "
            f"answers for {'any uplink' if every == 1 else f'1 uplink in {every}'}"
        )


def _under_way(snapshot: Row) -> Iterator[str]:
    switch = snapshot["switch"]
    if switch and (switch["waiting"] or switch["unable"] or not switch["gateway"]):
        yield from switch_lines(switch)
    behind = [f"{n['name']} ({w:,})" for n in snapshot["nodes"] if (w := n["history"]["waiting"])]
    if behind:
        yield f"Catching up, with the readings still to come: {listed(behind)}"
    for gateway in snapshot["gateways"]:
        if gateway["waiting_events"]:
            yield f"Fetching from {gateway['name']}: {gateway['waiting_events']:,} events to go"
    for node in snapshot["nodes"]:
        override = node["override"]
        if override and override["progress"] != "confirmed":
            change = f"{override_text(override)} ({override['progress']})"
            yield f"Not yet confirmed by {node['name']}: {change}"
        if (update := node["update"]) and update["progress"] != "updated":
            yield f"Update of {node['name']}: {update['text']}"
