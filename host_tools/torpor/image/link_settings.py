"""The protocol's settings: the gateway's, and that part of a node's."""

import ipaddress
import socket

from torpor.errors import TorporError
from torpor.files.units import quoted
from torpor.fleet.costs import LEAST_TURNAROUND_S, WINDOW_S, node_costs
from torpor.fleet.keys import Keys
from torpor.fleet.link_limits import join_wait_s, longest_backoff_s
from torpor.fleet.model import Fleet, Node
from torpor.image.shared_settings import micro, shared_settings
from torpor_core.wire.keying import address_check, group_key, node_key
from torpor_gateway.settings import GatewaySettings, WifiSettings
from torpor_node.link.settings import LinkSettings

LATEST_ANSWER_S = WINDOW_S - 0.008  # the gateway sends nothing that would begin closer to the end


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
        **shared_settings(network, fleet.gateway, generation),  # type: ignore[typeddict-item]
        "master_key": keys.master_key,
        "fleet_nodes": sum(group.count for group in fleet.groups),
        "feedback_every": network.feedback_every,
        "turnaround_us": micro(LEAST_TURNAROUND_S),
        "latest_answer_us": micro(LATEST_ANSWER_S),
        "confirms_readings": fleet.history,
    }


def wifi_settings(ssid: str, password: str, collector: tuple[str, int]) -> WifiSettings:
    """An empty password is that of an open network. No message may show the password."""
    length = len(password.encode())
    is_raw_key = length == 64 and all(each in "0123456789abcdefABCDEF" for each in password)
    if password and not (8 <= length <= 63 or is_raw_key):
        raise TorporError(
            f"the password of the Wi-Fi network {quoted(ssid)} must have 8 to 63 characters, and "
            f"this one has {length}; type it again, or give none for an open network"
        )
    host, port = collector
    return {"ssid": ssid, "password": password, "collector": (_numeric_address(host), port)}


def _numeric_address(host: str) -> str:
    """A gateway that looked a name up would be deaf for seconds, so that is done here."""
    cure = 'give the collector a fixed IPv4 address, and write it like "192.168.1.20:7447"'
    try:
        return str(ipaddress.IPv4Address(host))
    except ValueError:
        pass
    try:
        address = socket.gethostbyname(host)
    except (OSError, UnicodeError):
        raise TorporError(f"collector: cannot find {quoted(host)}; {cure}") from None
    if ipaddress.IPv4Address(address).is_loopback:
        raise TorporError(
            f"collector: on this computer {quoted(host)} stands for {address}, which no gateway "
            f"can reach; {cure}"
        )
    return address
