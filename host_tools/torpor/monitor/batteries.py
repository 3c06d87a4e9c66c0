"""How each battery stands against its target. No I/O."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from sqlite3 import Row
from typing import Any

from torpor.files.units import DAY_S, format_duration
from torpor.monitor.alarms import battery_shortfall, projected_lifetime_s

VERDICTS = ("on_target", "short", "flat", "unknown")
_EMPTY_SHARE = 0.1  # of the capacity: the battery account is no surer than this
_CLEAR_MISS = 0.8  # of the target, for a lifetime that is only planned
_EVENED_OUT = 0.98  # of the target: a node makes up so little by itself
_NEAR_MISS = 0.95  # of the target: further below it, no error excuses a projection
_WIDEST_ERROR = 0.15  # of the target, for a projection that counts
_SIGMAS = 2


@dataclass(frozen=True, slots=True)
class Battery:
    node: Row  # of the table `nodes`
    report: Mapping[str, Any] | None
    heard_s: float | None
    as_planned: bool  # the policy is the fleet file's

    @property
    def lived_s(self) -> float | None:
        """Its age when the node was last heard."""
        report = self.report
        if report is None:
            return None
        return float(report["age_s"] + max((self.heard_s or 0) - report["time_s"], 0))

    def looks_empty(self, last_volts: float | None) -> bool:
        """When the node was last heard, by its voltage or else by its battery account."""
        node, report = self.node, self.report
        if report is None or self.lived_s is None or node["mains"]:
            return False
        millivolts = 1000 * last_volts if last_volts else report["battery_mv"]
        if node["low_mv"] and node["low_mv"] / 2 < millivolts <= node["low_mv"]:
            return True
        drain_a = report["drain_a"]
        if drain_a is None and node["planned_lifetime_s"]:
            drain_a = node["battery_c"] / node["planned_lifetime_s"]
        left_c = report["remaining_mc"] / 1000 - (drain_a or 0) * (self.lived_s - report["age_s"])
        return bool(left_c <= _EMPTY_SHARE * (node["battery_c"] or 0))

    def alarm(self, flat: bool) -> str | None:
        node, report = self.node, self.report
        if report is None or self.lived_s is None or node["mains"]:
            return None
        target = format_duration(report["lifetime_s"])
        if flat:
            verdict = "short of" if self.lived_s < report["lifetime_s"] else "which meets"
            return (
                f"Ran flat after {format_duration(self.lived_s)}, {verdict} the target of {target}"
            )
        if shortfall := battery_shortfall(report, node["idle_current_a"]):
            return shortfall
        # Until the node has shown its drain, the plan is the best that is known.
        planned_s = node["planned_lifetime_s"]
        plan_holds = self.as_planned and report["lifetime_s"] == round(node["lifetime_s"])
        projected_s = projected_lifetime_s(report)[0]
        if report["drain_a"] is not None and not projected_s:
            return None
        if plan_holds and planned_s:
            end_s = max(planned_s, projected_s or 0)
            if end_s < _CLEAR_MISS * report["lifetime_s"]:
                end = format_duration(end_s)
                return f"By the plan, its battery ends after {end}, short of the target of {target}"
        return None

    def verdict(self, state: str, alarmed: bool) -> str | None:
        """One of VERDICTS; None for a node that has no target to meet."""
        report, lived_s = self.report, self.lived_s
        if state in ("retired", "removed") or self.node["mains"]:
            return None
        if report is None or lived_s is None:
            return "unknown"
        target_s = report["lifetime_s"]
        if lived_s >= target_s:
            return "on_target"
        if state == "flat" or alarmed:
            return "flat" if state == "flat" else "short"
        if state != "ok" or report["drain_a"] is None:
            return "unknown"
        end_s, error_s = projected_lifetime_s(report)
        if end_s is None or error_s is None or end_s - _SIGMAS * error_s >= target_s:
            return "on_target"
        near = end_s >= max(_EVENED_OUT * target_s - _SIGMAS * error_s, _NEAR_MISS * target_s)
        return "on_target" if near and error_s <= _WIDEST_ERROR * target_s else "unknown"

    def figures(self, flat: bool) -> dict[str, Any]:
        node, report = self.node, self.report
        percent = fitted_s = projected_s = error_s = None
        if report:
            fitted_s = report["time_s"] - report["age_s"]
            if not flat:
                projected_s, error_s = projected_lifetime_s(report)
            if node["battery_c"]:
                percent = min(max(report["remaining_mc"] / 10 / node["battery_c"], 0), 100)
        figures = {
            "battery_percent": 0.0 if flat else percent,
            "battery_v": report["battery_mv"] / 1000 if report and report["battery_mv"] else None,
            "battery_fitted_s": fitted_s,
            "drain_a": report and report["drain_a"],
            "target_lifetime_days": _days((report or node)["lifetime_s"]),
            "projected_lifetime_days": _days(projected_s),
            "projected_lifetime_error_days": _days(error_s),
            "lived_days": _days(self.lived_s),
            "measured_lifetime_days": _days(self.lived_s) if flat else None,
        }
        return dict.fromkeys(figures) if node["mains"] else figures


def _days(seconds: float | None) -> float | None:
    return seconds and seconds / DAY_S


def count_verdicts(nodes: Iterable[Mapping[str, Any]]) -> dict[str, int]:
    counts = Counter(node["battery_verdict"] for node in nodes)
    known = {verdict: counts[verdict] for verdict in VERDICTS}
    return known | {"total": sum(known.values())}
