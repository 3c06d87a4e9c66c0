"""A fleet's steady state under one policy."""

from dataclasses import dataclass

from torpor.errors import TorporError
from torpor.files.units import quoted
from torpor.fleet import Fleet
from torpor.plan.baseline_pace import baseline_pace
from torpor.plan.columns import Columns, fleet_columns
from torpor.plan.flow import Flow, settle_flow
from torpor.plan.pace import Pace, firmware_pace, timing_of
from torpor.plan.traffic import Medium
from torpor.schedule.policy_names import FIRMWARE_POLICIES, POLICIES
from torpor_core.wire.modes import CONTENDED, mode_of
from torpor_gateway.schedule.contention import is_contended


@dataclass(frozen=True)
class Forecast:
    policy: str
    timer: str
    contended: bool
    pace: Pace
    flow: Flow


def forecast_fleet(fleet: Fleet, policy: str | None, loss: float = 0.0) -> Forecast:
    """`loss` is the chance that a receiver misses a frame, whatever else is on the air."""
    network = fleet.network
    policy = policy or network.policy
    if policy not in POLICIES:
        raise TorporError(
            f"policy: {quoted(policy)} is not known; use one of {', '.join(POLICIES)}"
        )
    timer, medium = network.timer, Medium.of(fleet, loss)
    if policy == "aloha" or (timer == "auto" and policy not in FIRMWARE_POLICIES):
        timer = "jittered"
    if policy in FIRMWARE_POLICIES:
        nodes, pace, contended = _as_firmware(fleet, policy, timer, medium)
    else:
        nodes, contended = fleet_columns(fleet, policy, turned_down=False), False
        pace = baseline_pace(policy, nodes, medium, timer == "jittered", network.feedback_every)
    medium = medium.under(policy, pace.feedback_every)
    flow = settle_flow(policy, nodes, pace.waits, medium, pace.experience)
    return Forecast(policy, timer, contended, pace, flow)


def _as_firmware(
    fleet: Fleet, policy: str, timer: str, medium: Medium
) -> tuple[Columns, Pace, bool]:
    """Nodes turn their transmitters down, unless the channel is contended or the link lossy."""
    mode, least_every = mode_of(policy, timer), fleet.network.feedback_every
    nodes = fleet_columns(fleet, policy, turned_down=policy != "paper")
    pace = firmware_pace(nodes, medium, mode, least_every)
    assert pace.schedule is not None
    uplink_us = timing_of(nodes, medium, pace.waits.sleep_s).uplink_us
    contended = is_contended(pace.schedule, mode, False, uplink_us)
    raised = nodes.turned_down_db.any() and (contended or not pace.turns_down)
    if raised:
        nodes = fleet_columns(fleet, policy, turned_down=False)
    if raised or contended:
        pace = firmware_pace(nodes, medium, mode | CONTENDED * contended, least_every)
    return nodes, pace, contended
