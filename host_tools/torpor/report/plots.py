"""The report's plots, each as an SVG picture in a data URL."""

import math
from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from torpor.monitor.history import Window, network_history, node_history
from torpor.report.phase_plots import exceeded_figure, nodes_figure, overall_figure
from torpor.report.style import (
    MEASURED,
    MUTED,
    OTHER,
    PREDICTED,
    TROUBLE,
    data_url,
    label_plainly,
    styled,
    time_axis,
)
from torpor.report.wording import phase_names
from torpor.store.database import Database
from torpor.store.readings import iso_time

SAWTEETH = 6
_CONFIDENCE_SIGMAS = 1.96

Row = Mapping[str, Any]


def draw_plots(db: Database, report: Row) -> dict[str, str]:
    """A plot with nothing to show is left out."""
    nodes = report["nodes"]
    window = Window(report["start_s"], report["start_s"] + max(report["duration_s"], 60))
    phases = report["phases"]
    with styled():
        figures = {
            "ages": _ages(nodes),
            "lifetimes": _lifetimes(nodes, report["alarms"]),
            "sawteeth": _sawteeth(db, nodes, window),
        }
        for gateway in report["gateways"]:
            points = network_history(db, math.inf, window, gateway["id"])["channel"]
            figures[f"channel-{gateway['id']}"] = _channel(points, phases)
        if len(phases) > 1:
            figures["phases"] = overall_figure(phases)
            figures["exceeded"] = exceeded_figure(phases)
            figures["nodes"] = nodes_figure(phases)
        return {name: data_url(figure) for name, figure in figures.items() if figure}


def _comparison(values: Sequence[float], x_label: str, y_label: str) -> tuple[Figure, Axes]:
    """Logarithmic axes, with the line on which the two agree."""
    figure = Figure(figsize=(5.6, 3.9))
    limits = min(values) / 1.6, max(values) * 1.6
    axes = figure.add_subplot(xscale="log", yscale="log", xlim=limits, ylim=limits)
    axes.set(xlabel=x_label, ylabel=y_label)
    axes.plot(limits, limits, "--", color=PREDICTED, linewidth=1)
    decades = math.log10(limits[1] / limits[0])
    for axis in (axes.xaxis, axes.yaxis):
        label_plainly(axis, decades)
    axes.tick_params(which="both", length=0)
    return figure, axes


def _opacity(nodes: Sequence[Row]) -> float:
    return 0.85 if len(nodes) < 50 else 0.25


def _ages(nodes: Sequence[Row]) -> Figure | None:
    nodes = [node for node in nodes if node["peak_age_s"] and node["predicted_peak_age_s"]]
    if not nodes:
        return None
    predicted_s = [node["predicted_peak_age_s"] for node in nodes]
    measured_s = [node["peak_age_s"] for node in nodes]
    errors_s = [node["peak_age_ci_s"] or 0 for node in nodes]
    figure, axes = _comparison(predicted_s + measured_s, "predicted (s)", "measured (s)")
    axes.errorbar(
        predicted_s,
        measured_s,
        errors_s,
        fmt="o",
        color=MEASURED,
        ms=4,
        lw=1,
        alpha=_opacity(nodes),
    )
    return figure


def _life_days(node: Row) -> float:
    return float(node["measured_lifetime_days"] or node["projected_lifetime_days"] or 0)


def _lifetimes(nodes: Sequence[Row], alarms: Sequence[Row]) -> Figure | None:
    nodes = [node for node in nodes if _life_days(node) and node["target_lifetime_days"]]
    if not nodes:
        return None
    short = {alarm["address"] for alarm in alarms if alarm["kind"] == "battery"}
    targets = [node["target_lifetime_days"] for node in nodes]
    projected = list(map(_life_days, nodes))
    figure, axes = _comparison(
        targets + projected, "target (days)", "projected, or lived if flat (days)"
    )
    colours = [TROUBLE if node["address"] in short else MEASURED for node in nodes]
    errors = [_CONFIDENCE_SIGMAS * (node["projected_lifetime_error_days"] or 0) for node in nodes]
    axes.errorbar(targets, projected, errors, fmt="none", ecolor=MUTED, lw=1, alpha=_opacity(nodes))
    axes.scatter(targets, projected, s=16, c=colours, alpha=_opacity(nodes), zorder=3)
    return figure


def _moments(rows: Sequence[Row]) -> Any:
    return [datetime.fromisoformat(iso_time(row["time_s"])) for row in rows]


def _sawteeth(db: Database, nodes: Sequence[Row], window: Window) -> Figure | None:
    """The last readings of the nodes with the highest weights."""
    heard = (node for node in nodes if node["peak_age_s"])
    nodes = sorted(heard, key=lambda node: -(node["weight"] or 0))[:SAWTEETH]
    if not nodes:
        return None
    rows = math.ceil(len(nodes) / 2)
    figure = Figure(figsize=(11.6, 1.8 * rows))
    for place, node in enumerate(nodes, 1):
        readings = node_history(db, node["address"], None, Window(None, window.to_s))["readings"]
        moments = [moment for moment in _moments(readings) for _ in range(2)][1:]
        teeth = [(row["peak_age_s"] or math.nan, row["delay_s"]) for row in readings]
        ages_s = [age_s for tooth in teeth for age_s in tooth][1:]
        axes = figure.add_subplot(rows, 2, place, title=node["name"], ylabel="age (s)")
        axes.fill_between(moments, ages_s, color=MEASURED, alpha=0.13, linewidth=0)
        axes.plot(moments, ages_s, color=MEASURED, linewidth=1)
        predicted_s = [row["predicted_peak_age_s"] or math.nan for row in readings]
        axes.plot(_moments(readings), predicted_s, "--", color=PREDICTED, linewidth=1)
        axes.set_ylim(bottom=0)
        time_axis(axes)
    return figure


def _channel(points: Sequence[Row], phases: Sequence[Row]) -> Figure | None:
    if len(points) < 2:
        return None
    figure = Figure(figsize=(11.6, 2.2))
    axes = figure.add_subplot(ylabel="%")
    for key, label, colour in (
        ("load", "time on air", MEASURED),
        ("collision_share", "frames damaged", OTHER),
    ):
        shares = [100 * point[key] for point in points]
        axes.plot(_moments(points), shares, color=colour, linewidth=1.2, label=label)
    if len(phases) > 1:
        starts = [{"time_s": max(phase["start_s"], points[0]["time_s"])} for phase in phases]
        for name, start in zip(phase_names(phases), _moments(starts), strict=True):
            axes.axvline(start, color=MUTED, linewidth=0.8)
            axes.text(start, 1.02, name, transform=axes.get_xaxis_transform(), color=MUTED)
    figure.legend(loc="outside upper right", ncols=2)
    axes.set_ylim(bottom=0)
    time_axis(axes)
    return figure
