"""The readings themselves, for the report's page: a plot and a table for each kind of field."""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from datetime import UTC
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from torpor.dashboard.readings.charts import LINK, Chart, Series, read_series
from torpor.dashboard.readings.summaries import Summaries
from torpor.monitor.series import Floats
from torpor.monitor.wording import UNKNOWN, value_text
from torpor.report.deliveries import Window
from torpor.report.style import SERIES_COLOURS, data_url, styled, time_axis
from torpor.sensors import CONTACT, COUNTER, MEASUREMENT
from torpor.store.database import Database
from torpor.store.readings import iso_time

_STRETCHES = 360
_GAP_SPACINGS = 12  # as in the dashboard's series.js
_OWN_FIELDS = ("chip_temperature", "battery")  # come after what a node is there for
_MOST_PLOTS = 24
_TITLES = {
    MEASUREMENT: ("Least", "Mean", "Greatest", "Last"),
    COUNTER: ("Amount", "Total"),
    CONTACT: ("Last opened, about", "Last"),
}


@dataclass(frozen=True)
class Section:
    title: str
    remark: str
    plot: str | None  # a data URL
    titles: Sequence[str]
    rows: list[
        tuple[str, str | None, list[tuple[str, str]]]
    ]  # node, colour, cells with their times


def reading_sections(
    db: Database,
    nodes: Sequence[Mapping[str, Any]],
    window: Window,
    progress: Callable[[float], None],
) -> list[Section]:
    names = {node["address"]: node["name"] for node in nodes}
    by_weight = [node["address"] for node in sorted(nodes, key=lambda node: -(node["weight"] or 0))]
    chart = Chart(window.start_s, max(window.end_s, window.start_s + 1), _STRETCHES, UTC)
    kinds = defaultdict(list)
    with closing(
        Summaries(Path(db.execute("PRAGMA database_list").fetchone()["file"]))
    ) as summaries:
        for share in summaries.catch_up(db):
            progress(0.9 * share)
        for done, address in enumerate(by_weight, 1):
            for series in read_series(db, summaries, [address], chart):
                if (field := series.field).role != LINK:
                    kinds[field.label or field.name, field.unit, field.role].append(series)
            progress(0.9 + 0.1 * done / len(nodes))
    ordered = sorted(
        kinds.values(), key=lambda kind: (kind[0].field.name in _OWN_FIELDS, -len(kind))
    )
    with styled():
        return [_section(kind, names, chart, at < _MOST_PLOTS) for at, kind in enumerate(ordered)]


def _section(kind: list[Series], names: Mapping[int, str], chart: Chart, plot: bool) -> Section:
    field, read = kind[0].field, [series for series in kind if len(series.slots)]
    drawn = dict(zip((series.address for series in read), SERIES_COLOURS * plot, strict=False))
    remark = {
        MEASUREMENT: "The line is the mean, and the band reaches from the least to the greatest.",
        COUNTER: f"The amount by {chart.amounts_by}.",
        CONTACT: "Dark: open. Pale: closed.",
    }[field.role]
    if len(read) > len(drawn):
        remark += f" The {len(drawn)} nodes with the highest weights are drawn."
    name = field.label or field.name.replace("_", " ").capitalize()
    return Section(
        f"{name} ({field.unit})" if field.unit else name,
        remark if drawn else "",
        data_url(_figure(read[: len(drawn)], chart)) if drawn else None,
        ("Failed", *_TITLES[field.role]),
        [(names[series.address], drawn.get(series.address), _cells(series)) for series in kind],
    )


def _cells(series: Series) -> list[tuple[str, str]]:
    field, stretches = series.field, series.stretches

    def cell(value: float, time_s: float | None = None) -> tuple[str, str]:
        when = "" if time_s is None else iso_time(time_s, "minutes").replace("T", " ")[:-1]
        return value_text(value, field.role, field.decimals, field.unit), when

    failed = f"{int(series.failed.readings.sum()):,}", ""
    if not len(stretches.last):
        return [failed, *[(UNKNOWN, "")] * len(_TITLES[field.role])]
    last = cell(stretches.last[-1], stretches.last_s[-1])
    if field.role == COUNTER:
        return [failed, cell(series.amounts.sum()), last]
    if field.role == CONTACT:
        opened_s = stretches.greatest_s[stretches.greatest > 0]
        return [failed, (cell(1, opened_s[-1])[1] if len(opened_s) else "never", ""), last]
    low, high = stretches.least.argmin(), stretches.greatest.argmax()
    return [
        failed,
        cell(stretches.least[low], stretches.least_s[low]),
        cell(stretches.total.sum() / stretches.readings.sum()),
        cell(stretches.greatest[high], stretches.greatest_s[high]),
        last,
    ]


def _moments(time_s: Floats) -> Any:
    return (time_s * 1000).astype("datetime64[ms]")


def _runs(series: Series) -> list[slice]:
    """Nothing is drawn across an outage."""
    stretches = series.stretches
    spacings_s = np.diff(series.middle_s) / stretches.readings[:-1]
    longest_s = _GAP_SPACINGS * np.median(spacings_s) if len(spacings_s) else math.inf
    ends = np.flatnonzero(stretches.first_s[1:] - stretches.last_s[:-1] > longest_s) + 1
    return [slice(*run) for run in pairwise([0, *ends, len(stretches.last)])]


def _draw_measurement(axes: Axes, series: Series, colour: str) -> None:
    moments, stretches = _moments(series.middle_s), series.stretches
    for run in _runs(series):
        band = stretches.least[run], stretches.greatest[run]
        axes.fill_between(moments[run], *band, color=colour, alpha=0.25, linewidth=0.6)
        marker = "." if run.stop - run.start == 1 else ""
        axes.plot(moments[run], series.mean[run], color=colour, linewidth=1, marker=marker)


def _draw_contact(axes: Axes, series: Series, colour: str, lane: int) -> None:
    """Each stretch, and then the pause until the next in the state in which it ended."""
    stretches = series.stretches
    for run in _runs(series):
        edges_s = np.column_stack([stretches.first_s[run], stretches.last_s[run]]).ravel()
        within = (stretches.least[run] + stretches.greatest[run]) / 2
        openness = np.column_stack([within, stretches.last[run]]).ravel()[:-1]
        starts = np.flatnonzero(np.diff(openness, prepend=-1))
        moments = _moments(np.append(edges_s[starts], edges_s[-1]))
        shades = [(colour, 0.12 + 0.88 * each) for each in openness[starts]]
        axes.broken_barh(
            list(zip(moments, np.diff(moments), strict=False)), (-lane, 0.7), facecolors=shades
        )


def _figure(kind: Sequence[Series], chart: Chart) -> Figure:
    role = kind[0].field.role
    figure = Figure(figsize=(11.6, 0.7 + 0.35 * len(kind) if role == CONTACT else 2.6))
    axes = figure.add_subplot()
    for place, (series, colour) in enumerate(zip(kind, SERIES_COLOURS, strict=False)):
        if role == COUNTER:
            width_s = 0.85 * np.diff(series.edges_s)[series.slots] / len(kind)
            lefts = _moments(series.edges_s[series.slots] + place * width_s)
            widths = (width_s * 1000).astype("timedelta64[ms]")
            axes.bar(lefts, series.amounts, widths, align="edge", color=colour)
        elif role == CONTACT:
            _draw_contact(axes, series, colour, place)
            axes.set_yticks([])
        else:
            _draw_measurement(axes, series, colour)
    axes.set_xlim(*_moments(np.array([chart.start_s, chart.end_s])))
    time_axis(axes)
    return figure
