import pytest

from support.fleets import make_fleet
from torpor.testbed.runner.device import POWER_ON_RESET
from torpor.testbed.runner.incidents import parse_incidents, schedule_incidents
from torpor.testbed.runner.network import Testbed


def rehearse(bed, *texts):
    schedule_incidents(bed, parse_incidents(texts, bed.fleet, None))


@pytest.mark.parametrize(
    ("event", "starts"),
    [
        ("power-blip", [2, 2, 2]),
        ("power-blip:a:b", [2, 2, 1]),
        ("power-blip:a:b-2", [1, 2, 1]),
    ],
)
def test_a_blip_reaches_all_nodes_a_group_or_one(event, starts):
    with Testbed(make_fleet({"name": "a:b", "count": 2}, {})) as bed:
        rehearse(bed, f"20s:{event}")
        bed.run(25)
        assert [node.boots[POWER_ON_RESET] for node in bed.nodes.values()] == starts


@pytest.mark.parametrize(("event", "joins"), [("restart-gateway", 1), ("replace-gateway", 2)])
def test_only_a_replaced_gateway_has_forgotten_its_nodes(event, joins, micropython):
    with Testbed(make_fleet({"lifetime": "200 days"})) as bed:
        names = []
        bed.observer.on_event.append(lambda event: names.append(event["event"]))
        rehearse(bed, f"200s:{event}")
        bed.run(900)
    assert (names.count("boot"), names.count("join")) == (2, joins)


def test_a_gateway_is_off_until_the_last_of_its_outages_ends():
    gateways = [{"name": "barn"}, {"name": "hill", "frequency": "868.1 MHz"}]
    with Testbed(make_fleet({}, gateway=gateways)) as bed:
        rehearse(bed, "1s:gateway-off:3s:barn", "2s:gateway-off:4s:barn", "3s:restart-gateway")
        off = []
        for _ in range(3):
            bed.run(2.5)
            off.append([each.state == "off" for each in bed.gateways.values()])
        assert off == [[True, False], [True, False], [False, False]]
        assert [each.boots[POWER_ON_RESET] for each in bed.gateways.values()] == [2, 2]


def test_a_panel_gives_until_it_fails_and_nothing_after():
    with Testbed(make_fleet({"count": 2, "harvest": "1 mA"}), switch_on=False) as bed:
        for node in bed.nodes.values():
            node.battery.replace(0, 0, share=0.5)
        rehearse(bed, "1d:no-harvest:n0-1")
        bed.run(3 * 86_400)
        gained_c = [node.battery.remaining_c(0, bed.now_s) - 4680 for node in bed.nodes.values()]
    assert gained_c == pytest.approx([86.4, 3 * 86.4], abs=35)  # less what the cells leak
