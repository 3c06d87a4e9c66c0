"""A plan as users of the API see it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from torpor.files.units import DAY_S
from torpor.fleet import Fleet, Gateway, costs
from torpor.fleet.link_limits import joining_time_s
from torpor.plan.advice import Advice, advice_for
from torpor.plan.flow import Flow
from torpor.plan.forecast import Forecast
from torpor.plan.forecasts import Forecasts, Part
from torpor.plan.outages import host_outage_s, node_outage_s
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
    target_lifetime_days: float  # this and the last are math.inf on mains
    limit: str  # one of LIMITS
    delivered_share: float  # of its uplinks
    currents_a: dict[str, float]  # the parts of the mean current
    power_dbm: int = 0
    margin_db: float = 0.0  # at the gateway, at the fleet's power
    feedback_every: int = 0
    orders_within_s: float = math.inf  # the mean time between its answered asks
    gateway: str = ""  # its home, for which all of this holds
    fallback_gateways: tuple[str, ...] = ()  # in the order in which it tries them
    mains: bool = False
    gateway_outage_s: float = 0.0  # how long it keeps every reading while no gateway answers


@dataclass(frozen=True)
class GatewayPlan:
    """One gateway's channel, with the nodes whose home it is. The defaults are for no nodes."""

    name: str
    frequency_hz: int
    spreading_factor: int
    power_dbm: int
    duty_cycle: float
    position_m: tuple[float, float]
    size: int = 0
    load: float = 0.0
    peak_age_s: float = math.inf
    mean_age_s: float = math.inf
    joining_s: float = 0.0
    host_outage_s: float = math.inf  # how long it keeps every reading while no collector runs
    regime: str | None = None
    contended: bool = False
    feedback_every: int = 0
    x: float | None = None
    beta: float | None = None
    exchange_s: float | None = None
    eps: float | None = None


def _regime(limit: NDArray[np.intp]) -> str:
    limits = {LIMITS[each] for each in np.unique(limit)}
    return next((name for name, each in _REGIMES if each in limits), "energy-adequate")


def _gateway_plan(gateway: Gateway, part: Part | None) -> GatewayPlan:
    network = gateway.network
    idle = GatewayPlan(
        gateway.name,
        network.frequency_hz,
        network.spreading_factor,
        network.power_dbm,
        network.duty_cycle,
        gateway.position_m,
    )
    if part is None:
        return idle
    flow, pace = part.forecast.flow, part.forecast.pace
    return replace(
        idle,
        size=int(flow.nodes.count.sum()),
        load=float(flow.traffic.load),
        peak_age_s=flow.weighted_mean_s(flow.peak_age_s),
        mean_age_s=flow.weighted_mean_s(flow.mean_age_s),
        joining_s=joining_time_s(part.fleet),
        host_outage_s=host_outage_s(part),
        regime=_regime(pace.limit),
        contended=part.forecast.contended,
        feedback_every=pace.feedback_every,
        x=pace.schedule.x / ONE if pace.schedule else None,
        beta=pace.schedule.beta / ONE if pace.schedule else None,
        exchange_s=pace.exchange_s,
        eps=pace.eps,
    )


class Plan:
    """A fleet's prediction. `x` and `beta` are None under a policy that the firmware lacks.

    `peak_age_s` and `mean_age_s` are weighted means over the nodes in range. `weighted_` marks a
    sum over all nodes, which is endless if one is out of range. What describes a channel, such as
    `load`, is that of the first gateway with nodes; `gateways` has it for each.
    """

    def __init__(self, fleet: Fleet, forecast: Forecast, others: Sequence[Forecast] = ()) -> None:
        """There is a forecast for each gateway that is home to a node."""
        self._fleet, self._forecast, self._others = fleet, forecast, others
        self._whole = whole = Forecasts(fleet, (forecast, *others))
        parts = {part.gateway.index: part for part in whole.parts}
        self.gateways = tuple(_gateway_plan(each, parts.get(each.index)) for each in fleet.gateways)
        first = next(gateway for gateway in self.gateways if gateway.size)
        self.policy, self.timer = forecast.policy, forecast.timer
        self.x, self.beta, self.load = first.x, first.beta, first.load
        self.exchange_s, self.eps = forecast.pace.exchange_s, forecast.pace.eps
        self.feedback_every, self.contended = first.feedback_every, first.contended
        self.regime = _regime(whole.column(lambda each: each.pace.limit))
        self.size = int(whole.count.sum())
        self.total_weight = float(whole.weights.sum())
        self.weighted_peak_age_s = float((whole.weights * whole.peak_age_s).sum())
        self.weighted_mean_age_s = float((whole.weights * whole.mean_age_s).sum())
        self.peak_age_s = whole.weighted_mean_s(whole.peak_age_s)
        self.mean_age_s = whole.weighted_mean_s(whole.mean_age_s)
        self._lifetime_s = whole.column(lambda each: each.flow.lifetime_s)
        self.shortest_lifetime_days = float(self._lifetime_s.min()) / DAY_S
        short_lived = whole.column(lambda each: each.flow.short_lived)
        self.nodes_short_of_target = int(whole.count[short_lived].sum())
        self.nodes_out_of_range = int(whole.count[~whole.in_range].sum())

    @property
    def joining_s(self) -> float:
        """Until nine nodes in ten have been heard, if all are switched on at once."""
        return max(gateway.joining_s for gateway in self.gateways)

    @cached_property
    def advice(self) -> tuple[Advice, ...]:
        return advice_for(self._fleet, self._forecast, self._others)

    @cached_property
    def warnings(self) -> tuple[PlanWarning, ...]:
        return warnings_for(self._fleet, self._forecast, self._others)

    @cached_property
    def groups(self) -> tuple[NodePlan, ...]:
        """One for each entry of the fleet file, standing for each of its `count` nodes."""
        whole, groups = self._whole, self._fleet.groups
        gateways = self._fleet.gateways_of_groups
        uses = whole.parts[0].forecast.flow.currents_a.keys()
        currents_a = whole.column(lambda each: np.array(list(each.flow.currents_a.values())).T)
        power_dbm = whole.joined(
            part.gateway.network.power_dbm - part.forecast.flow.nodes.turned_down_db
            for part in whole.parts
        )

        def listed(of: Callable[[Flow], NDArray[Any]]) -> list[Any]:
            return list(whole.column(lambda each: of(each.flow)).tolist())

        columns: list[list[Any]] = [
            [node.name for node in groups],
            listed(lambda flow: flow.nodes.weight),
            listed(lambda flow: flow.waits.sleep_s),
            whole.peak_age_s.tolist(),
            whole.mean_age_s.tolist(),
            listed(lambda flow: flow.current_a),
            [costs.budget_current_a(node) for node in groups],
            (self._lifetime_s / DAY_S).tolist(),
            [math.inf if node.mains else node.lifetime_s / DAY_S for node in groups],
            [LIMITS[limit] for limit in whole.column(lambda each: each.pace.limit).tolist()],
            listed(lambda flow: flow.traffic.deliveries_hz / flow.traffic.sends_hz),
            [dict(zip(uses, row, strict=True)) for row in currents_a.tolist()],
            power_dbm.astype(int).tolist(),
            listed(lambda flow: flow.nodes.margin_db),
            listed(lambda flow: flow.waits.feedback_every.astype(int)),
            listed(lambda flow: flow.answer_gap_s),
            [each[0].name for each in gateways],
            [tuple(other.name for other in each[1:]) for each in gateways],
            [node.mains for node in groups],
            whole.joined(map(node_outage_s, whole.parts)).tolist(),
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
