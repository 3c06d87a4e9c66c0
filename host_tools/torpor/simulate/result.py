"""A simulation's result as users of the API see it."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from torpor.files.units import DAY_S
from torpor.fleet import Fleet
from torpor.plan.forecasts import Forecasts
from torpor.schedule.ages import Age
from torpor.schedule.formulas import Floats
from torpor.simulate.scenario import FleetScenario
from torpor.simulate.statistics import Measures


@dataclass(frozen=True)
class SimulatedNode:
    """`_ci_s` is half a 95 % confidence interval. An age is None if too little was delivered."""

    name: str
    sent: int
    delivered: int
    peak_age_s: float | None
    peak_age_ci_s: float | None
    mean_age_s: float | None
    mean_age_ci_s: float | None
    p99_age_s: float | None
    p99_age_ci_s: float | None
    predicted_peak_age_s: float  # math.inf if it is out of range
    mean_current_a: float
    died_after_days: float | None
    gateway: str = ""


def _listed(values: Floats) -> list[float | None]:
    return [None if math.isnan(value) else value for value in values.tolist()]


class Simulation:
    """Ages count from a node's first delivery to its last, and currents while it lives."""

    def __init__(
        self,
        fleet: Fleet,
        scenario: FleetScenario,
        measures: Measures,
        others: Sequence[FleetScenario] = (),
    ) -> None:
        """There is a scenario for each gateway that is home to a node; `measures` covers all."""
        forecast = scenario.forecast
        whole = Forecasts(fleet, (each.forecast for each in (scenario, *others)))
        self._fleet, self._whole, self._measures = fleet, whole, measures
        self.policy, self.timer = forecast.policy, forecast.timer
        self.feedback_every = forecast.pace.feedback_every
        self.wakes = measures.wakes
        self.sent, self.delivered = int(measures.sent.sum()), int(measures.delivered.sum())
        self.dead_nodes = int(measures.died.sum())
        self.unmeasured_nodes = int((measures.delivered < 2).sum())
        self.total_weight = float(measures.weight.sum())
        self.weighted_peak_age_s, self.weighted_peak_age_ci_s = measures.weighted(
            measures.peak_age_s
        )
        self.weighted_mean_age_s, self.weighted_mean_age_ci_s = measures.weighted(
            measures.mean_age_s
        )
        self.predicted_weighted_peak_age_s = float(np.sum(whole.weights * whole.peak_age_s))
        self.nodes_out_of_range = int(whole.count[~whole.in_range].sum())
        self.peak_age = measures.mean(measures.peak_age_s)
        self.mean_age = measures.mean(measures.mean_age_s)
        self.predicted_peak_age_s = whole.weighted_mean_s(whole.peak_age_s)
        self.predicted_mean_age_s = whole.weighted_mean_s(whole.mean_age_s)

    def node_ages(self) -> Iterator[tuple[Age, Age, Age]]:
        """Each node's peak, mean and 99th-percentile age."""
        measures = self._measures
        ages = measures.peak_age_s, measures.mean_age_s, measures.p99_age_s
        return zip(*map(measures.ages, ages), strict=True)

    @cached_property
    def nodes(self) -> tuple[SimulatedNode, ...]:
        """Every node, in the fleet's order."""
        measures, counts = self._measures, self._whole.count.astype(np.intp)
        ages = measures.peak_age_s, measures.mean_age_s, measures.p99_age_s
        names = {gateway.index: gateway.name for gateway in self._fleet.gateways}
        columns: list[list[Any]] = [
            [name for group in self._fleet.groups for name in group.names],
            measures.sent.astype(int).tolist(),
            measures.delivered.astype(int).tolist(),
            *(_listed(part) for age in ages for part in (age.value, age.margin)),
            np.repeat(self._whole.peak_age_s, counts).tolist(),
            measures.mean_current_a.tolist(),
            _listed(np.where(measures.died, measures.alive_s / DAY_S, np.nan)),
            [names[home] for home in np.repeat(self._whole.homes, counts).tolist()],
        ]
        return tuple(map(SimulatedNode, *columns))
