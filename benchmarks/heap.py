"""The least heap in which node and gateway run without a fault, under desktop MicroPython.

Arguments pick parts by name.
"""

import re
import sys
from collections.abc import Callable

from support.crowd import load_gateway
from support.fleets import make_fleet
from support.heap import NODE_HEAP_KIB, node_complaints, update_complaints
from support.wifi import Site
from torpor.testbed.runner.network import GATEWAY_HEAP_BYTES, Testbed

STEP_KIB = 4
FLEET = make_fleet({}, region="AU915", bandwidth="125 kHz")
# Wi-Fi leaves an ESP32 130 KiB. In the desktop's 64-bit objects, the gateway needs more than that.
WIFI_GATEWAY_HEAP_KIB = 158


def _serves(bed: Testbed, nodes: int) -> bool:
    output = bytearray()
    bed.gateway.on_serial.append(output.extend)
    load_gateway(bed, nodes)
    return b"Error" not in output and not re.search(rb'"faults":[1-9]', output)


def gateway_fits(kib: int) -> bool:
    with Testbed(FLEET, switch_on=False, gateway_heap_bytes=kib * 1024) as bed:
        return _serves(bed, 500)


def wifi_gateway_fits(kib: int) -> bool:
    site = Site(FLEET, switch_on=False, gateway_heap_bytes=kib * 1024)
    with site, site.listening() as link:
        lines = site.read_lines(link)
        return _serves(site.bed, 200) and len(lines) > 200


def node_fits(kib: int) -> bool:
    return not node_complaints(kib)


def update_fits(kib: int) -> bool:
    return not update_complaints(kib)


def meets_target(name: str, fits: Callable[[int], bool], target_kib: int) -> bool:
    kib = target_kib
    while fits(kib):
        kib -= STEP_KIB
    print(f"{name}: first fault at {kib} KiB (target: none at {target_kib} KiB)", flush=True)
    return kib < target_kib


if __name__ == "__main__":
    parts = {
        "node": (node_fits, NODE_HEAP_KIB),
        "update": (update_fits, NODE_HEAP_KIB),
        "gateway": (gateway_fits, GATEWAY_HEAP_BYTES // 1024),
        "wifi": (wifi_gateway_fits, WIFI_GATEWAY_HEAP_KIB),
    }
    sys.exit(not all([meets_target(name, *parts[name]) for name in sys.argv[1:] or parts]))
