"""Released nodes are in the field, and so are released gateways."""

import pytest

from support.released import FIRST, SECOND, mixed_testbed
from torpor.testbed.runner.network import GATEWAY

FLEET = """
[network]
region = "EU868"
timer = "auto"
[[node]]
name = "old"
board = "heltec-v3"
battery = "2600 mAh"
lifetime = "100 days"
[[node]]
name = "new"
board = "lilygo-t3-v161"
battery = "2600 mAh"
lifetime = "50 days"
"""


@pytest.mark.parametrize("release", [FIRST, SECOND])
@pytest.mark.parametrize(
    "released", [{"old"}, {"old", GATEWAY}], ids=["new gateway", "old gateway"]
)
def test_old_and_new_nodes_join_and_deliver_also_after_the_gateway_restarts(released, release):
    with mixed_testbed(FLEET, released, release=release) as bed:
        bed.run(600)
        bed.gateway.press_reset()
        bed.run(1200)
        bed.raise_if_crashed()
        has_no_loader = b"torpor_settings.mpy" in bed.nodes["old"].flash.path.read_bytes()[:8192]
        assert has_no_loader == (release == FIRST)
    assert not bed.observer.unexplained
    for deliveries in bed.observer.deliveries.values():
        assert sum(each.delivered_s < 600 for each in deliveries) >= 8
        assert sum(each.delivered_s > 1200 for each in deliveries) >= 8
