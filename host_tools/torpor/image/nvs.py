"""How much of ESP-IDF's key-value store, NVS, a node needs."""

import re

from torpor.fleet.model import Node
from torpor.sensors import sensor_files

STOCK_NVS_BYTES = 0x6000
# Wi-Fi and Bluetooth keep their calibration there. A mention is enough: a wrong guess that way
# costs 8 ms a wake, and the other way a sensor.
_USES_NVS = re.compile(
    r"NVS|\b(?:import|from|__import__)\b.*\b(?:u?bluetooth|aioble|network|(?:aio|_)?espnow)\b"
)


def node_nvs_bytes(node: Node) -> int:
    """Of ESP-IDF's NVS partition, which every boot reads whole. 0 for a node that needs none."""
    sources = sensor_files(node.sensors).values()
    return STOCK_NVS_BYTES if any(map(_USES_NVS.search, sources)) else 0
