"""The report's figures as text, for the terminal and the page alike."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from torpor.files.units import DAY_S, format_current, format_duration
from torpor.monitor.wording import UNKNOWN, duration_text, listed, network_text, share_text
from torpor.schedule.ages import TOO_SHORT

Row = Mapping[str, Any]


@dataclass(frozen=True)
class Figure:
    title: str
    key: str
    ci_key: str
    format: Callable[[float], str]
    doubt_key: str = ""  # true in a row whose run is too short for this figure

    def text(self, row: Row) -> str:
        """With half its 95 % interval, and a star if that cannot be trusted."""
        value, ci = row[self.key], row[self.ci_key]
        if value is None:
            return "mains" if row.get("mains") and self in (DRAIN, LIFETIME) else UNKNOWN
        doubt = "*" if row.get(self.doubt_key) else ""
        if ci is None or not value:
            return self.format(value) + doubt
        if self.key == "delivery":
            return f"{self.format(value)} ±{100 * ci:.1f}"
        return f"{self.format(value)} ±{math.ceil(100 * ci / abs(value))} %{doubt}"


PEAK = Figure("Mean peak age", "peak_age_s", "peak_age_ci_s", format_duration, "too_short")
MEAN = Figure("Mean age", "mean_age_s", "mean_age_ci_s", format_duration, "too_short")
P99 = Figure("99th percentile", "p99_age_s", "p99_age_ci_s", format_duration, "p99_too_short")
DELIVERY = Figure("Delivery", "delivery", "delivery_ci", lambda share: f"{100 * share:.1f} %")
DRAIN = Figure("Drain", "drain_a", "drain_ci_a", format_current)
LIFETIME = Figure(
    "Lifetime", "lifetime_days", "lifetime_ci_days", lambda days: format_duration(days * DAY_S)
)
FIGURES = PEAK, MEAN, P99, DELIVERY, DRAIN, LIFETIME
LEGEND = f"Each ± is half a 95 % confidence interval. A * means {TOO_SHORT}."


def readings_text(report: Row) -> str:
    whole = report["history"]["text"]
    if report["readings"] == report["history"]["stored"]:
        return str(whole)
    return f"{whole}; {report['readings']:,} of them lie between --from and --to"


def series_text(node: Row) -> str:
    waiting = node["waiting_readings"]
    share = share_text(node["complete_share"])
    return f"{node['name']} {share}" + f" ({waiting:,} to come)" * bool(waiting)


def report_title(report: Row) -> str:
    policies = dict.fromkeys(phase["policy"] for phase in report["phases"])
    policy = " / ".join(policies) or report["network"]["policy"]
    return network_text({**report["network"], "policy": policy})


def phase_names(phases: Sequence[Row]) -> list[str]:
    """With the timer where it differs, and a number where the same comes twice."""
    timers = {phase["timer"] for phase in phases}
    names = [phase["policy"] + f", {phase['timer']}" * (len(timers) > 1) for phase in phases]
    if len(set(names)) == len(names):
        return names
    return [f"{number}. {name}" for number, name in enumerate(names, 1)]


def deviation_text(node: Row) -> str:
    """Of the measured peak age from the predicted one."""
    predicted_s, ci_s = node["predicted_peak_age_s"], node["peak_age_ci_s"]
    if not predicted_s or ci_s is None:
        return UNKNOWN
    percent = round(100 * (node["peak_age_s"] / predicted_s - 1))
    return f"{percent:+d} ±{math.ceil(100 * ci_s / predicted_s)} %"


def _change_text(figure: Figure, phase: Row, first: Row) -> str:
    rows = phase, first
    if phase is first:
        return ""
    if not all(row[figure.key] and row[figure.ci_key] is not None for row in rows):
        return UNKNOWN
    ratio = phase[figure.key] / first[figure.key]
    ci = ratio * math.hypot(*(row[figure.ci_key] / row[figure.key] for row in rows))
    doubt = "*" if any(row[figure.doubt_key] for row in rows) else ""
    return f"{round(100 * (ratio - 1)):+d} ±{math.ceil(100 * ci)} %{doubt}"


def side_by_side(phases: Sequence[Row]) -> list[tuple[str, list[str]]]:
    """The overall figures: a title, and a cell for each phase."""
    lengths_s = [phase["duration_s"] - phase["warm_up_s"] for phase in phases]
    lines = [
        ("Timer", [phase["timer"] for phase in phases]),
        ("Warm-up", [duration_text(phase["warm_up_s"]) for phase in phases]),
        ("Measured over", list(map(duration_text, lengths_s))),
        ("Deliveries", [f"{phase['delivered']:,}" for phase in phases]),
    ]
    titles = {DRAIN: "Mean drain", LIFETIME: "Shortest lifetime"}
    for figure in FIGURES:
        lines.append((titles.get(figure, figure.title), list(map(figure.text, phases))))
        if figure in (PEAK, MEAN):
            changes = [_change_text(figure, phase, phases[0]) for phase in phases]
            lines.append(("  against the first", changes))
    return lines


def remarks(report: Row) -> list[str]:
    """Every reason to doubt the figures."""
    found, phases = [], report["phases"]
    for name, phase in zip(phase_names(phases), phases, strict=True):
        about = f"Under {name}" if len(phases) > 1 else "In this run"
        nodes = [node for node in phase["nodes"] if node["weight"]]
        heard = [node for node in nodes if node["peak_age_ci_s"] is not None]
        stopped = [node["name"] for node in heard if node["stopped"]]
        for names, problem in (
            (
                [node["name"] for node in nodes if node["peak_age_ci_s"] is None],
                "too little came for the means from",
            ),
            (stopped, "the ages include the time since these nodes fell silent (see --to):"),
            (
                [node["name"] for node in heard if not node["followed"]],
                "the switch came late or never to",
            ),
        ):
            if names:
                found.append(f"{about}, {problem} {listed(names)}.")
        undrained = [node for node in heard if node["drain_a"] is None and not node["mains"]]
        if len(phases) > 1 and (count := len(undrained)):
            found.append(f"{about}, {count:,} of the nodes reported too seldom to show a drain.")
        if phase["too_short"] and not stopped and phase["duration_s"] > phase["warm_up_s"]:
            found.append(f"{about}, the ages are {TOO_SHORT}; collect for longer.")
    if report["gaps"]:
        found.append(f"Ages leave out the gaps ({report['gaps']:,}) in the gateway's events.")
    if not report["duration_s"]:
        found.append("Nothing is stored beyond the warm-up; collect for longer, or cut --warm-up.")
    return found
