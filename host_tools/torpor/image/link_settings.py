"""The protocol's settings: the gateway's, and that part of a node's."""

from torpor.fleet.costs import LEAST_TURNAROUND_S, WINDOW_S, node_costs
from torpor.fleet.keys import Keys
from torpor.fleet.link_limits import join_wait_s, longest_backoff_s
from torpor.fleet.model import Fleet, Node
from torpor.image.shared_settings import micro, shared_settings
from torpor_core.wire.keying import address_check, group_key, node_key
from torpor_gateway.settings import GatewaySettings
from torpor_node.link.settings import LinkSettings

_WINDOW_MARGIN_S = 0.008  # the gateway sends nothing that would begin this close to the end


def link_settings(fleet: Fleet, node: Node, keys: Keys) -> LinkSettings:
    """Holds the node's own key, never the master key."""
    address = keys.addresses[node.name]
    join_s = join_wait_s(node_costs(fleet, node).uplink_s)
    return {
        "sender": address.to_bytes(2, "big") + bytes([address_check(keys.master_key, address)]),
        "key": node_key(keys.master_key, address),
        "group_key": group_key(keys.master_key),
        "power_dbm": fleet.network.power_dbm,
        "reading_bytes": sum(sensor.max_bytes for sensor in node.sensors),
        "window_us": micro(WINDOW_S + fleet.network.energy_sense_s),
        "join_ms": round(1000 * join_s),
        "backoff_ms": round(1000 * longest_backoff_s(fleet.network)),
    }


def gateway_settings(fleet: Fleet, keys: Keys, generation: int) -> GatewaySettings:
    network = fleet.network
    return {
        **shared_settings(network, fleet.gateway, generation),
        "master_key": keys.master_key,
        "fleet_nodes": sum(group.count for group in fleet.groups),
        "feedback_every": network.feedback_every,
        "turnaround_us": micro(LEAST_TURNAROUND_S),
        "latest_answer_us": micro(WINDOW_S - _WINDOW_MARGIN_S),
    }
