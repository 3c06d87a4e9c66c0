import pytest

from support.fleets import make_fleet
from torpor.fleet.gateway_flash import event_store_bytes
from torpor.plan import plan_fleet
from torpor_gateway.host.events import READING_EVENT, log_event
from torpor_gateway.host.store import Store


class Flash:
    block_bytes = 4096

    def __init__(self, size_bytes):
        self.blocks, self.content = size_bytes // 4096, bytearray(b"\xff" * size_bytes)

    def read(self, address, size):
        return bytes(self.content[address : address + size])

    def write(self, address, content):
        self.content[address : address + len(content)] = content

    def erase(self, address):
        self.write(address, b"\xff" * 4096)


class Log:
    def __init__(self, size_bytes):
        self.store = Store(Flash(size_bytes), b"farm", b"0000")

    def add(self, kind, time_ms, body):
        self.store.add(kind, time_ms, body, b"0000boot")


def test_a_gateways_store_holds_the_readings_of_the_planned_outage():
    fleet = make_fleet({"count": 20, "lifetime": "1 year"}, gateway="lilygo-t3-v161", timer="auto")
    plan, log, held = plan_fleet(fleet), Log(event_store_bytes(fleet.gateway)), 0
    while log.store.main.first == 0:
        log_event(log, READING_EVENT, 0, (1, 1, held, 1, 0, -80, 9), b"\x80\x3d")
        held += 1
    planned = 20 * plan.gateways[0].host_outage_s / plan.peak_age_s
    assert 0.96 * held < planned < held  # reports take the rest


@pytest.mark.parametrize("network", [{"history": False}, {"policy": "paper"}])
def test_without_history_a_node_bridges_no_outage(network):
    assert plan_fleet(make_fleet({})).nodes[0].gateway_outage_s > 86_400
    assert plan_fleet(make_fleet({}, **network)).nodes[0].gateway_outage_s == 0
