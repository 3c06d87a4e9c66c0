"""A plan as users of the API see it."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from torpor.files.units import DAY_S
from torpor.fleet import Fleet, costs
from torpor.fleet.link_limits import joining_time_s
from torpor.plan.advice import Advice, advice_for
from torpor.plan.forecast import Forecast
from torpor.plan.waits import LIMITS
from torpor.plan.warnings import PlanWarning, warnings_for
from torpor_core.maths.fixed import ONE

_REGIMES = (
    ("energy-adequate", "channel"),
    ("duty-limited", "duty cycle"),
    ("energy-scarce", "battery"),
)


@dataclass  # not frozen, which would triple the time to make 100,000 of them
class NodePlan:
    """One node's prediction. All of it is calculated from the board file's figures."""

    name: str
    weight: float
    mean_sleep_s: float
    peak_age_s: float  # this and the next are math.inf if it is out of range
    mean_age_s: float
    mean_current_a: float
    budget_current_a: float
    lifetime_days: float  # math.inf if the harvest covers the drain
    target_lifetime_days: float
    limit: str  # one of LIMITS
    delivered_share: float  # of its uplinks
    currents_a: dict[str, float]  # the parts of the mean current
    power_dbm: int = 0
    margin_db: float = 0.0  # at the gateway, at the fleet's power
    feedback_every: int = 0
    orders_within_s: float = math.inf  # the mean time between its answered asks


class Plan:
    """A network's prediction. `x` and `beta` are None under a policy that the firmware lacks.

    `peak_age_s` and `mean_age_s` are weighted means over the nodes in range. `weighted_` marks a
    sum over all nodes, which is endless if one is out of range.
    """

    def __init__(self, fleet: Fleet, forecast: Forecast) -> None:
        self._fleet, self._forecast = fleet, forecast
        flow, pace = forecast.flow, forecast.pace
        nodes, schedule = flow.nodes, pace.schedule
        self.policy, self.timer = forecast.policy, forecast.timer
        self.x: float | None = schedule.x / ONE if schedule else None
        self.beta: float | None = schedule.beta / ONE if schedule else None
        self.exchange_s, self.eps = pace.exchange_s, pace.eps
        self.feedback_every = pace.feedback_every
        self.contended = forecast.contended
        limits = {LIMITS[limit] for limit in np.unique(pace.limit)}
        self.regime = next((name for name, limit in _REGIMES if limit in limits), "energy-adequate")
        self.load = float(flow.traffic.load)
        self.size = int(nodes.count.sum())
        weights = nodes.count * nodes.weight
        self.total_weight = float(weights.sum())
        self.weighted_peak_age_s = float((weights * flow.peak_age_s).sum())
        self.weighted_mean_age_s = float((weights * flow.mean_age_s).sum())
        self.peak_age_s = flow.weighted_mean_s(flow.peak_age_s)
        self.mean_age_s = flow.weighted_mean_s(flow.mean_age_s)
        self.shortest_lifetime_days = float(flow.lifetime_s.min()) / DAY_S
        self.nodes_short_of_target = int(nodes.count[flow.short_lived].sum())
        self.nodes_out_of_range = int(nodes.count[~nodes.in_range].sum())

    @cached_property
    def joining_s(self) -> float:
        """Until nine nodes in ten have been heard, if all are switched on at once."""
        return joining_time_s(self._fleet)

    @cached_property
    def advice(self) -> tuple[Advice, ...]:
        return advice_for(self._fleet, self._forecast)

    @cached_property
    def warnings(self) -> tuple[PlanWarning, ...]:
        return warnings_for(self._fleet, self._forecast)

    @cached_property
    def groups(self) -> tuple[NodePlan, ...]:
        """One for each entry of the fleet file, standing for each of its `count` nodes."""
        flow, groups = self._forecast.flow, self._fleet.groups
        nodes, traffic = flow.nodes, flow.traffic
        parts_a = np.array(list(flow.currents_a.values())).T.tolist()
        columns: list[list[Any]] = [
            [node.name for node in groups],
            nodes.weight.tolist(),
            flow.waits.sleep_s.tolist(),
            flow.peak_age_s.tolist(),
            flow.mean_age_s.tolist(),
            flow.current_a.tolist(),
            [costs.budget_current_a(node) for node in groups],
            (flow.lifetime_s / DAY_S).tolist(),
            (nodes.lifetime_s / DAY_S).tolist(),
            [LIMITS[limit] for limit in self._forecast.pace.limit.tolist()],
            (traffic.deliveries_hz / traffic.sends_hz).tolist(),
            [dict(zip(flow.currents_a, parts, strict=True)) for parts in parts_a],
            (self._fleet.network.power_dbm - nodes.turned_down_db).astype(int).tolist(),
            nodes.margin_db.tolist(),
            flow.waits.feedback_every.astype(int).tolist(),
            flow.answer_gap_s.tolist(),
        ]
        return tuple(map(NodePlan, *columns))

    @cached_property
    def _by_name(self) -> dict[str, NodePlan]:
        return {
            name: plan if name == plan.name else NodePlan(**{**vars(plan), "name": name})
            for node, plan in zip(self._fleet.groups, self.groups, strict=True)
            for name in node.names
        }

    @property
    def nodes(self) -> tuple[NodePlan, ...]:
        """Every node, in the fleet's order."""
        return tuple(self._by_name.values())

    def node(self, name: str) -> NodePlan:
        """Raises KeyError for a name that the fleet lacks."""
        return self._by_name[name]
