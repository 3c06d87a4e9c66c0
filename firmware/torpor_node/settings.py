"""All that is flashed to a node besides code. Types only."""

from typing import Any, NotRequired, TypedDict

from torpor_core.settings import SharedSettings
from torpor_node.battery.settings import BatterySettings
from torpor_node.link.settings import LinkSettings
from torpor_node.sensors.settings import SensorSettings


class WakeSettings(TypedDict):
    weight_ppm: int
    lifetime_s: int
    min_interval_ms: int
    deepest_cut_db: int  # how far below the fleet's power the transmitter can go
    battery: BatterySettings

    boot_na: int  # currents above the sleep current
    awake_na: int
    light_sleep_na: int  # as `awake_na`, on a board that must wait awake
    rx_na: int

    bootloader_us: int  # the parts of a wake that a node cannot time itself
    tail_us: int
    tail_nc: int
    carrier_nc: int  # all that a carrier sense adds
    send_delay_us: int
    blind_us: int
    # Where the state's boot_us, lead_us, sense_nc, uplink_us, feedback_nc and tx_na start.
    expected_costs: tuple[int, int, int, int, int, int]

    overdraft_nc: int  # how far random waits may run ahead of the budget
    longest_uplink_us: int
    watchdog_ms: int


class OptionalSettings(TypedDict):
    history: NotRequired[int]  # the bytes in an open page that leave room for one more reading
    # For each of several, the first included: the settings in which they differ.
    gateways: NotRequired[tuple[dict[str, Any], ...]]
    phase_pins: NotRequired[tuple[int, ...]]
    owner_key: NotRequired[bytes]  # checks updates by radio; without it there are none
    update_keys: NotRequired[tuple[bytes, bytes, bytes]]  # which no gateway's key gives away


class NodeSettings(SharedSettings, LinkSettings, SensorSettings, WakeSettings, OptionalSettings):
    pass
