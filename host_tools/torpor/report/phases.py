"""A run as stretches of one policy and timer, each measured once the nodes have settled."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from torpor.files.units import DAY_S
from torpor.report.deliveries import Deliveries, Floats, Stretches, Window
from torpor.report.ledgers import Spending, measure_spending
from torpor.schedule.ages import Age, weighted_mean
from torpor.schedule.warm_up import default_warm_up_s
from torpor.store.database import Database
from torpor.store.phases import Phase, followed_s, read_phases

AGES = ("peak", "mean", "p99")
_Z_95 = 1.96
_LONGEST_WAIT_SHARE = 0.5  # of a phase, for the last node to follow
_FEWEST_TAIL_GAPS = 10  # with fewer, a 99th percentile comes out low
_CURVE_AGES_S = np.geomspace(0.1, 1e7, 321)
_LEAST_CURVE_SHARE = 1e-4

Row = dict[str, Any]


def age_keys(name: str, age: Age) -> Row:
    return {f"{name}_age_s": age.value_s, f"{name}_age_ci_s": age.margin_s}


def ages_row(ages: Mapping[str, Age]) -> Row:
    row = {key: value for name in AGES for key, value in age_keys(name, ages[name]).items()}
    too_short = ages["peak"].too_short or ages["mean"].too_short
    few_long_gaps = ages["p99"].too_short or ages["p99"].intervals < _FEWEST_TAIL_GAPS
    return row | {"too_short": too_short, "p99_too_short": few_long_gaps}


def ages_of(stretches: Stretches) -> dict[str, Age]:
    sums = stretches.sums()
    return {"peak": sums.peak_age(), "mean": sums.mean_age(), "p99": stretches.p99_age()}


def delivery_row(arrived: int, made: int) -> Row:
    """Agresti and Coull's interval, which stays open when nothing was lost."""
    share = (arrived + _Z_95**2 / 2) / (made + _Z_95**2)
    ci = _Z_95 * math.sqrt(share * (1 - share) / (made + _Z_95**2))
    return {"delivery": arrived / made if made else None, "delivery_ci": ci if made else None}


def overall_ages(weighted: Sequence[tuple[float, Mapping[str, Age]]]) -> Row:
    """A node that delivered too little for an interval is left out of all three, and owned up."""
    unknown = Age(None, None, 0)
    means = {
        name: weighted_mean(
            (weight, ages[name] if ages["peak"].intervals > 1 else unknown)
            for weight, ages in weighted
        )
        for name in AGES
    }
    return ages_row(means) | {"nodes_left_out": means["peak"].left_out}


@dataclass
class PhaseTally:
    """Give it each node, then take its `figures`."""

    phase: Phase
    whole: Window
    measured: Window
    followed_s: Mapping[int, float] | None  # None if no node had to follow
    _nodes: list[Row] = field(default_factory=list)
    _ages: list[tuple[float, dict[str, Age]]] = field(default_factory=list)
    _arrivals: list[tuple[int, int]] = field(default_factory=list)
    _curves: list[tuple[float, Floats]] = field(default_factory=list)

    def add(self, db: Database, node: Row, idle_a: float, deliveries: Deliveries) -> None:
        address, weight, window = node["address"], node["weight"] or 0, self.measured
        stretches, delivered = deliveries.stretches(window), len(deliveries.within(window))
        ages, arrivals = ages_of(stretches), deliveries.arrivals(window)
        since_s = -math.inf if self.followed_s is None else self.followed_s.get(address, math.inf)
        spending = measure_spending(db, address, window, idle_a, ages["peak"])
        if spending.drain_a is None:  # reports may be six hours apart; take one from the warm-up
            longer = Window(min(max(self.whole.start_s, since_s), window.start_s), window.end_s)
            spending = measure_spending(db, address, longer, idle_a, ages["peak"])
        if node["mains"]:
            spending = Spending()
        self._nodes.append(
            {key: node[key] for key in ("name", "address", "weight")}
            | {"followed": since_s <= window.start_s, "delivered": delivered}
            | {"stopped": node["state"] in ("flat", "silent") and node["heard_s"] < window.end_s}
            | ages_row(ages)
            | delivery_row(*arrivals)
            | {
                "drain_a": spending.drain_a,
                "drain_ci_a": spending.drain_ci_a,
                "lifetime_days": spending.lifetime_s and spending.lifetime_s / DAY_S,
                "lifetime_ci_days": spending.lifetime_ci_s and spending.lifetime_ci_s / DAY_S,
                "mains": node["mains"],
            }
        )
        self._ages.append((weight, ages))
        self._arrivals.append(arrivals)
        if weight and ages["peak"].intervals > 1 and ages["mean"].value_s:
            self._curves.append((weight, stretches.share_above(_CURVE_AGES_S)))

    def figures(self) -> Row:
        nodes = self._nodes
        drained = [node for node in nodes if node["drain_a"] is not None]
        ending = [node for node in nodes if node["lifetime_days"]]
        first = min(ending, key=lambda node: node["lifetime_days"], default={})
        count = len(drained)
        return {
            "policy": self.phase.policy,
            "timer": self.phase.timer,
            "start_s": self.whole.start_s,
            "duration_s": self.whole.end_s - self.whole.start_s,
            "warm_up_s": self.measured.start_s - self.whole.start_s,
            "delivered": sum(node["delivered"] for node in nodes),
            **overall_ages(self._ages),
            **delivery_row(*(sum(pair[at] for pair in self._arrivals) for at in (0, 1))),
            "drain_a": sum(node["drain_a"] for node in drained) / count if count else None,
            "drain_ci_a": math.hypot(*(n["drain_ci_a"] for n in drained)) / count
            if count
            else None,
            "nodes_without_drain": sum(bool(n["weight"]) and not n["mains"] for n in nodes) - count,
            "lifetime_days": first.get("lifetime_days"),
            "lifetime_ci_days": first.get("lifetime_ci_days"),
            "age_exceeded": self._curve(),
            "nodes": nodes,
        }

    def _curve(self) -> list[tuple[float, float]]:
        """Ages, and the share of the time that each is exceeded, as a mean by weight."""
        if not self._curves:
            return []
        weights, curves = zip(*self._curves, strict=True)
        shares = np.average(curves, 0, weights)
        shown = (shares > _LEAST_CURVE_SHARE) & (np.append(shares[1:], 0) < 0.99)
        return list(zip(_CURVE_AGES_S[shown].tolist(), shares[shown].tolist(), strict=True))


def phase_tallies(
    db: Database, run: Window, chosen: Window, warm_up_s: float | None, stalest_s: float
) -> list[PhaseTally]:
    """One for each phase that has a part in the `chosen` stretch of the `run`."""
    tallies = []
    for number, phase in enumerate(read_phases(db)):
        start_s = max(phase.start_s, run.start_s) if number else run.start_s
        end_s = min(phase.end_s or run.end_s, run.end_s)
        followed = followed_s(db, phase) if number else None
        wait_s = warm_up_s
        if wait_s is None:
            waits_s = (time_s - start_s for time_s in (followed or {}).values())
            in_time_s = (at for at in waits_s if at <= _LONGEST_WAIT_SHARE * (end_s - start_s))
            wait_s = max([default_warm_up_s(stalest_s, end_s - start_s), *in_time_s])
        whole = Window(max(start_s, chosen.start_s), min(end_s, chosen.end_s))
        if whole.start_s < whole.end_s:
            settled_s = min(max(start_s + wait_s, whole.start_s), whole.end_s)
            tallies.append(PhaseTally(phase, whole, Window(settled_s, whole.end_s), followed))
    return tallies
