"""Predict a fleet's freshness and lifetime with the gateway's own solver.

>>> plan = plan_fleet(load_fleet("fleet.toml"))
>>> plan.node("well").peak_age_s
"""

from torpor.fleet import Fleet
from torpor.plan.advice import Advice
from torpor.plan.forecast import forecast_fleet
from torpor.plan.forecasts import home_fleets
from torpor.plan.result import GatewayPlan, NodePlan, Plan
from torpor.plan.variations import with_network
from torpor.plan.warnings import PlanWarning
from torpor.schedule.policy_names import POLICIES, TIMERS

__all__ = [
    "POLICIES",
    "Advice",
    "GatewayPlan",
    "NodePlan",
    "Plan",
    "PlanWarning",
    "compare_policies",
    "plan_fleet",
]


def plan_fleet(fleet: Fleet, policy: str | None = None) -> Plan:
    """`policy` is one of POLICIES; the default is the fleet's own."""
    first, *others = (forecast_fleet(view, policy) for _, view in home_fleets(fleet))
    return Plan(fleet, first, others)


def compare_policies(fleet: Fleet) -> list[Plan]:
    """`wake-aware` with each timer, then the other policies with the fleet's."""
    ours = [plan_fleet(with_network(fleet, timer=timer), POLICIES[0]) for timer in TIMERS]
    return ours + [plan_fleet(fleet, policy) for policy in POLICIES[1:]]
