"""The report's plots, each as an SVG picture in a data URL."""

import base64
import io
import math
import warnings
from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from torpor.monitor.history import network_history, node_history
from torpor.store.database import Database
from torpor.store.readings import iso_time

SAWTEETH = 6
_MEASURED, _PREDICTED, _OTHER, _TROUBLE = "#0d8577", "#b86e0a", "#4b66c4", "#c22f3a"
_MUTED, _RULE = "#5f6d6a", "#e3e8e6"
_CONFIDENCE_SIGMAS = 1.96
_STYLE: dict[Any, Any] = {
    "axes.edgecolor": _RULE,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.labelcolor": _MUTED,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "figure.constrained_layout.use": True,
    "font.family": "sans-serif",
    "font.sans-serif": ["Helvetica", "Arial", "DejaVu Sans"],
    "font.size": 9,
    "grid.color": _RULE,
    "legend.frameon": False,
    "svg.fonttype": "none",  # the browser draws the text, so names may be in any script
    "text.parse_math": False,
    "xtick.color": _MUTED,
    "ytick.color": _MUTED,
}

Row = Mapping[str, Any]


def draw_plots(db: Database, report: Row) -> dict[str, str]:
    """A plot with nothing to show is left out."""
    nodes = report["nodes"]
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figures = {
            "ages": _ages(nodes),
            "lifetimes": _lifetimes(nodes, report["alarms"]),
            "sawteeth": _sawteeth(db, nodes),
            "channel": _channel(network_history(db, math.inf)["channel"]),
        }
        return {name: _data_url(figure) for name, figure in figures.items() if figure}


def _data_url(figure: Figure) -> str:
    picture = io.BytesIO()
    figure.savefig(picture, format="svg", metadata={"Date": None, "Creator": None})
    return "data:image/svg+xml;base64," + base64.b64encode(picture.getvalue()).decode()


def _comparison(values: Sequence[float], x_label: str, y_label: str) -> tuple[Figure, Axes]:
    """Logarithmic axes, with the line on which the two agree."""
    figure = Figure(figsize=(5.6, 3.9))
    limits = min(values) / 1.6, max(values) * 1.6
    axes = figure.add_subplot(xscale="log", yscale="log", xlim=limits, ylim=limits)
    axes.set(xlabel=x_label, ylabel=y_label)
    axes.plot(limits, limits, "--", color=_PREDICTED, linewidth=1)
    decades = math.log10(limits[1] / limits[0])
    for axis in (axes.xaxis, axes.yaxis):
        steps = (1, 1.5, 2, 3, 5, 7) if decades < 1.5 else (1, 2, 5) if decades < 3 else (1,)
        axis.set_major_locator(LogLocator(subs=steps))
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axis.set_minor_formatter(NullFormatter())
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
    errors_s = [_CONFIDENCE_SIGMAS * (node["peak_age_error_s"] or 0) for node in nodes]
    figure, axes = _comparison(predicted_s + measured_s, "predicted (s)", "measured (s)")
    axes.errorbar(
        predicted_s,
        measured_s,
        errors_s,
        fmt="o",
        color=_MEASURED,
        ms=4,
        lw=1,
        alpha=_opacity(nodes),
    )
    return figure


def _lifetimes(nodes: Sequence[Row], alarms: Sequence[Row]) -> Figure | None:
    nodes = [
        node for node in nodes if node["projected_lifetime_days"] and node["target_lifetime_days"]
    ]
    if not nodes:
        return None
    short = {alarm["address"] for alarm in alarms if alarm["kind"] == "battery"}
    targets = [node["target_lifetime_days"] for node in nodes]
    projected = [node["projected_lifetime_days"] for node in nodes]
    figure, axes = _comparison(targets + projected, "target (days)", "projected (days)")
    colours = [_TROUBLE if node["address"] in short else _MEASURED for node in nodes]
    errors = [_CONFIDENCE_SIGMAS * node["projected_lifetime_error_days"] for node in nodes]
    axes.errorbar(
        targets, projected, errors, fmt="none", ecolor=_MUTED, lw=1, alpha=_opacity(nodes)
    )
    axes.scatter(targets, projected, s=16, c=colours, alpha=_opacity(nodes), zorder=3)
    return figure


def _moments(rows: Sequence[Row]) -> Any:
    return [datetime.fromisoformat(iso_time(row["time_s"])) for row in rows]


def _time_axis(axes: Axes) -> None:
    locator = AutoDateLocator(minticks=3, maxticks=7)  # type: ignore[no-untyped-call]
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
    axes.set_ylim(bottom=0)
    axes.margins(x=0)
    axes.tick_params(length=0)


def _sawteeth(db: Database, nodes: Sequence[Row]) -> Figure | None:
    """The last readings of the nodes with the highest weights."""
    heard = (node for node in nodes if node["peak_age_s"])
    nodes = sorted(heard, key=lambda node: -(node["weight"] or 0))[:SAWTEETH]
    if not nodes:
        return None
    rows = math.ceil(len(nodes) / 2)
    figure = Figure(figsize=(11.6, 1.8 * rows))
    for place, node in enumerate(nodes, 1):
        readings = node_history(db, node["address"], None)["readings"]
        moments = [moment for moment in _moments(readings) for _ in range(2)][1:]
        teeth = [(row["peak_age_s"] or math.nan, row["delay_s"]) for row in readings]
        ages_s = [age_s for tooth in teeth for age_s in tooth][1:]
        axes = figure.add_subplot(rows, 2, place, title=node["name"], ylabel="age (s)")
        axes.fill_between(moments, ages_s, color=_MEASURED, alpha=0.13, linewidth=0)
        axes.plot(moments, ages_s, color=_MEASURED, linewidth=1)
        predicted_s = [row["predicted_peak_age_s"] or math.nan for row in readings]
        axes.plot(_moments(readings), predicted_s, "--", color=_PREDICTED, linewidth=1)
        _time_axis(axes)
    return figure


def _channel(points: Sequence[Row]) -> Figure | None:
    if len(points) < 2:
        return None
    figure = Figure(figsize=(11.6, 2.2))
    axes = figure.add_subplot(ylabel="%")
    for key, label, colour in (
        ("load", "time on air", _MEASURED),
        ("collision_share", "frames damaged", _OTHER),
    ):
        shares = [100 * point[key] for point in points]
        axes.plot(_moments(points), shares, color=colour, linewidth=1.2, label=label)
    figure.legend(loc="outside upper right", ncols=2)
    _time_axis(axes)
    return figure
