"""Predict a fleet's freshness and lifetime with the gateway's own solver.

>>> plan = plan_fleet(load_fleet("fleet.toml"))
>>> plan.node("well").peak_age_s
"""

from torpor.fleet import Fleet
from torpor.plan.forecast import forecast_fleet
from torpor.plan.result import NodePlan, Plan
from torpor.policy_names import POLICIES

__all__ = ["POLICIES", "NodePlan", "Plan", "plan_fleet"]


def plan_fleet(fleet: Fleet, policy: str | None = None) -> Plan:
    """`policy` is one of POLICIES; the default is the fleet's own."""
    return Plan(fleet, forecast_fleet(fleet, policy))
