"""What an update will take, calculated from the plan and the board files, with no frame lost."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from torpor.fleet.costs import airtime_s, node_costs
from torpor.fleet.link_limits import join_wait_s
from torpor.fleet.model import Fleet
from torpor.plan import plan_fleet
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
    """The first of `changes` that has a parcel goes before the rest."""
    plan, network, nodes = plan_fleet(fleet), fleet.network, {}
    piece_bytes = fragment_bytes(network)
    uplink_s = airtime_s(network, UPLINK_OVERHEAD_BYTES + REPORT_BYTES // 2)
    for change in changes:
        if change.edition is None:
            continue
        node, planned = change.node, plan.node(change.node.name)
        costs = node_costs(fleet, node, planned.power_dbm)
        whole, rest_bytes = divmod(len(change.parcel), piece_bytes)
        wakes = whole + 1 + _SWITCH_WAKES
        fragments_s = whole * airtime_s(network, FRAMING_BYTES + piece_bytes)
        fragments_s += airtime_s(network, FRAMING_BYTES + rest_bytes)
        blocks = math.ceil(len(change.edition.program) / BLOCK_BYTES)
        install_s = _INSTALL_S + blocks * _INSTALL_S_PER_BLOCK
        wake_c = costs.boot_c + costs.sense_c + costs.feedback_c
        wake_c += costs.uplink_c * uplink_s / costs.uplink_s
        gap_s = planned.mean_sleep_s
        if not plan.contended:
            gap_s = min(gap_s, HURRY_JOIN_WAITS * join_wait_s(costs.uplink_s))
        nodes[node.name] = NodeCost(
            planned.orders_within_s,
            wakes * max(gap_s, uplink_s / network.duty_cycle),
            fragments_s + _SWITCH_WAKES * airtime_s(network, FRAMING_BYTES),
            wakes * uplink_s,
            wakes * wake_c
            + fragments_s * costs.listening_a
            + install_s * node.board.figures.awake_current_a,
        )
    rounds = list(nodes.values())[:1], list(nodes.values())[1:]
    asks_hz = sum(1 / each.orders_within_s for each in plan.nodes)
    duty = network.duty_cycle * PLANNED_PERCENT / 100
    spare_duty = max(duty - asks_hz * airtime_s(network, FRAMING_BYTES), duty / 4)
    return Cost(sum(_round_s(each, spare_duty) for each in rounds if each), nodes)


def _round_s(nodes: Sequence[NodeCost], spare_duty: float) -> float:
    on_air_s = sum(each.gateway_airtime_s for each in nodes)
    return max(each.wait_s + max(each.work_s, on_air_s / spare_duty) for each in nodes)
