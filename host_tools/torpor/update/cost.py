"""What an update will take, calculated from the plan and the board files, with no frame lost."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from torpor.fleet.costs import airtime_s, node_costs
from torpor.fleet.link_limits import join_wait_s
from torpor.fleet.model import Fleet, Network
from torpor.plan import NodePlan, Plan, plan_fleet
from torpor.update.changes import FRAMING_BYTES, Change, fragment_bytes
from torpor_core.radio.duty import PLANNED_PERCENT
from torpor_core.wire.sizes import REPORT_BYTES, UPLINK_OVERHEAD_BYTES
from torpor_core.wire.update_format import HURRY_JOIN_WAITS
from torpor_node.boot.flash_map import BLOCK_BYTES

_SWITCH_WAKES = 5  # the offer, the new program's joining, its trial, and the report of it
_INSTALL_S_PER_BLOCK = 0.12  # erasing, patching and hashing
_INSTALL_S = 0.6  # the signature, checkpoints and the new program's first start


@dataclass(frozen=True, slots=True)
class NodeCost:
    wait_s: float  # until it asks for feedback, at most
    work_s: float
    gateway_airtime_s: float
    node_airtime_s: float
    charge_c: float


@dataclass(frozen=True, slots=True)
class Cost:
    duration_s: float
    nodes: dict[str, NodeCost]  # by name

    @property
    def gateway_airtime_s(self) -> float:
        return sum(each.gateway_airtime_s for each in self.nodes.values())


def update_cost(fleet: Fleet, changes: Sequence[Change]) -> Cost:
    """The first of each kind goes alone, and then all gateways serve the rest side by side."""
    plan = plan_fleet(fleet)
    views = {gateway.name: fleet.seen_from(gateway) for gateway in fleet.gateways}
    contended = {gateway.name: gateway.contended for gateway in plan.gateways}
    spare_duty = {name: _spare_duty(view.network, plan, name) for name, view in views.items()}
    nodes, kinds, alone_s = {}, set(), 0.0
    rest: dict[str, list[NodeCost]] = defaultdict(list)
    for change in (change for change in changes if change.legs):
        planned = plan.node(change.node.name)
        home = planned.gateway
        cost = nodes[planned.name] = _node_cost(views[home], change, planned, contended[home])
        if change.kind in kinds:
            rest[home].append(cost)
        else:
            alone_s += _round_s([cost], spare_duty[home])
        kinds.add(change.kind)
    rest_s = max((_round_s(costs, spare_duty[home]) for home, costs in rest.items()), default=0)
    return Cost(alone_s + rest_s, nodes)


def _node_cost(fleet: Fleet, change: Change, planned: NodePlan, contended: bool) -> NodeCost:
    network, node = fleet.network, change.node
    costs = node_costs(fleet, node, planned.power_dbm)
    uplink_s = airtime_s(network, UPLINK_OVERHEAD_BYTES + REPORT_BYTES // 2)
    piece_bytes, switch_wakes = fragment_bytes(network), _SWITCH_WAKES * len(change.legs)
    whole, rest_bytes = divmod(len(change.parcel), piece_bytes)
    wakes = whole + 1 + switch_wakes
    fragments_s = whole * airtime_s(network, FRAMING_BYTES + piece_bytes)
    fragments_s += airtime_s(network, FRAMING_BYTES + rest_bytes)
    install_s = sum(
        _INSTALL_S + math.ceil(len(leg.edition.program) / BLOCK_BYTES) * _INSTALL_S_PER_BLOCK
        for leg in change.legs
    )
    wake_c = costs.boot_c + costs.sense_c + costs.feedback_c
    wake_c += costs.uplink_c * uplink_s / costs.uplink_s
    gap_s = planned.mean_sleep_s
    if not contended:
        gap_s = min(gap_s, HURRY_JOIN_WAITS * join_wait_s(costs.uplink_s))
    return NodeCost(
        planned.orders_within_s,
        wakes * max(gap_s, uplink_s / network.duty_cycle),
        fragments_s + switch_wakes * airtime_s(network, FRAMING_BYTES),
        wakes * uplink_s,
        wakes * wake_c
        + fragments_s * costs.listening_a
        + install_s * node.board.figures.awake_current_a,
    )


def _spare_duty(network: Network, plan: Plan, gateway: str) -> float:
    asks_hz = sum(1 / each.orders_within_s for each in plan.nodes if each.gateway == gateway)
    duty = network.duty_cycle * PLANNED_PERCENT / 100
    return max(duty - asks_hz * airtime_s(network, FRAMING_BYTES), duty / 4)


def _round_s(nodes: Sequence[NodeCost], spare_duty: float) -> float:
    on_air_s = sum(each.gateway_airtime_s for each in nodes)
    return max(each.wait_s + max(each.work_s, on_air_s / spare_duty) for each in nodes)
