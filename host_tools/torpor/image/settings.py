"""What is flashed to a device besides code: plain literals, so that a wake parses nothing."""

from collections.abc import Sequence
from dataclasses import replace

from torpor.boards.amplifier import power_range_dbm
from torpor.boards.radio_timing import sense_time_s
from torpor.fleet.chemistry import battery_settings
from torpor.fleet.costs import TAIL_CALLS, airtime_s, node_costs
from torpor.fleet.keys import Keys
from torpor.fleet.link_limits import longest_frame_bytes
from torpor.fleet.model import Fleet, Gateway, Node
from torpor.fleet.signing import public_key
from torpor.image.link_settings import gateway_settings, link_settings
from torpor.image.sensor_settings import node_sensor_settings
from torpor.image.shared_settings import micro, nano, shared_settings
from torpor.sensors import sensor_board, sensor_costs
from torpor_core.wire.sizes import REPORT_BYTES, UPLINK_OVERHEAD_BYTES
from torpor_gateway.settings import GatewaySettings
from torpor_node.history.sizes import PAGE_BYTES, RECORD_HEAD_BYTES
from torpor_node.settings import NodeSettings, OptionalSettings

__all__ = ["Settings", "gateway_settings", "node_settings", "settings_source"]

Settings = NodeSettings | GatewaySettings

_OVERDRAFT_WAKES = 128  # how far random waits may run ahead of the budget
_EARLY_WAKE_S = 0.25  # a boot may be quicker than the node reckons, and refill that much less


def node_settings(
    fleet: Fleet, node: Node, keys: Keys, generation: int, former: Sequence[Gateway] = ()
) -> NodeSettings:
    """`former` gateways come last on the node's list, so that an update cannot strand it."""
    gateways = (*fleet.gateways_of(node), *former)
    choices = [_settings_at(gateway, fleet, node, keys, generation) for gateway in gateways]
    settings = choices[0]
    if len(choices) > 1:
        watchdog_ms = max(choice["watchdog_ms"] for choice in choices)  # it is set before the rest
        plain = [dict(choice, watchdog_ms=watchdog_ms) for choice in choices]
        differing = [key for key in plain[0] if any(each[key] != plain[0][key] for each in plain)]
        settings["watchdog_ms"] = watchdog_ms
        settings["gateways"] = tuple({key: each[key] for key in differing} for each in plain)
    return settings


def _settings_at(
    gateway: Gateway, fleet: Fleet, node: Node, keys: Keys, generation: int
) -> NodeSettings:
    fleet = replace(fleet, network=gateway.network, gateway=gateway.board, listed_gateways=())
    network, board, figures = fleet.network, node.board, node.board.figures
    costs = node_costs(fleet, node)
    reading_bytes = sum(sensor.max_bytes for sensor in node.sensors)
    # With one byte more, a first report also shows that the node reads tagged parts.
    longest_bytes = UPLINK_OVERHEAD_BYTES + REPORT_BYTES + reading_bytes
    longest_bytes += longest_bytes < longest_frame_bytes(network)
    longest_uplink_s = airtime_s(network, longest_bytes)
    longest_cycle_s = (
        sensor_costs(node.sensors).awake_s + longest_uplink_s + airtime_s(network, 255)
    )
    asleep_a = node.sleep_current_a - sensor_costs(node.sensors).steady_current_a
    awake_a = figures.awake_current_a - asleep_a
    waiting_a = max(board.waiting_current_a - asleep_a, 1e-9)
    tail_s = TAIL_CALLS * figures.call_time_s
    least_dbm = min(power_range_dbm(radio.chip)[0] for radio in board.radios)
    optional: OptionalSettings = {}
    if fleet.history:
        optional["history"] = PAGE_BYTES - RECORD_HEAD_BYTES - reading_bytes
    if node.phase_pins:
        optional["phase_pins"] = node.phase_pins
    if keys.signing_key:
        optional["owner_key"] = public_key(keys.signing_key)
        optional["update_keys"] = keys.update_keys(keys.addresses[node.name])
    return {
        **shared_settings(network, sensor_board(board, node.sensors, node.phase_pins), generation),
        **link_settings(fleet, node, keys.for_gateway(gateway)),
        **node_sensor_settings(node),
        **optional,
        "weight_ppm": max(micro(node.weight), 1),
        "lifetime_s": max(round(node.lifetime_s), 1),
        "min_interval_ms": round(1000 * node.min_interval_s),
        "deepest_cut_db": network.power_dbm - least_dbm,
        "battery": battery_settings(node),
        "boot_na": nano(figures.boot_current_a - asleep_a),
        "awake_na": nano(awake_a),
        "light_sleep_na": nano(waiting_a),
        "rx_na": nano(figures.rx_current_a),
        "bootloader_us": micro(figures.bootloader_time_s),
        "tail_us": micro(tail_s),
        "tail_nc": nano(tail_s * awake_a),
        "carrier_nc": nano(sense_time_s(board, network) * (waiting_a + figures.rx_current_a)),
        "send_delay_us": micro(costs.send_delay_s),
        "blind_us": micro(costs.blind_s),
        "expected_costs": (
            micro(figures.boot_time_s),
            micro(costs.sample_s),
            nano(costs.sense_c),
            micro(costs.uplink_s),
            nano(costs.feedback_c),
            nano(board.tx_current_a(network.power_dbm)),
        ),
        "overdraft_nc": _OVERDRAFT_WAKES * nano(costs.boot_c + costs.sense_c + costs.exchange_c(1)),
        "longest_uplink_us": micro(longest_uplink_s + _EARLY_WAKE_S * network.duty_cycle),
        "watchdog_ms": round(1000 * (8 + 2 * longest_cycle_s)),
    }


def settings_source(settings: Settings) -> str:
    """The text of torpor_settings.py. It holds a secret key."""
    return f"SETTINGS = {settings!r}\n"
