"""All that is flashed to a gateway besides code. Types only."""

from typing import NotRequired, TypedDict

from torpor_core.settings import SharedSettings


class WifiSettings(TypedDict):
    ssid: str
    password: str
    collector: tuple[str, int]  # an IPv4 address in numbers, and a port


class GatewaySettings(SharedSettings):
    master_key: bytes
    fleet_nodes: int
    feedback_every: int
    turnaround_us: int
    latest_answer_us: int
    confirms_readings: NotRequired[bool]  # true if it is left out
    wifi: NotRequired[WifiSettings]
