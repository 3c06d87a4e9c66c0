from dataclasses import replace

import pytest

from support.fleets import make_fleet
from torpor.errors import TorporError
from torpor.fleet import load_fleet, parse_fleet

BARN = {"name": "barn", "frequency": "868.3 MHz"}
HILL = {"name": "hill", "spreading_factor": 11, "position": ["6 km", "0 m"]}
ON_WIFI = {"wifi": "farmhouse", "collector": "192.168.1.20:7447"}


def lists(fleet):
    return [[gateway.name for gateway in fleet.gateways_of(node)] for node in fleet.groups]


def test_each_gateway_has_the_rules_of_its_own_band():
    fleet = make_fleet({}, gateway=[BARN, HILL | ON_WIFI], power="20 dBm", spreading_factor=8)
    barn, hill = (gateway.network for gateway in fleet.gateways)
    assert (barn.spreading_factor, barn.duty_cycle, barn.power_dbm) == (8, 0.01, 14)
    assert (hill.spreading_factor, hill.duty_cycle, hill.power_dbm) == (11, 0.1, 20)
    assert fleet.network == barn
    assert [gateway.collector for gateway in fleet.gateways] == [None, ("192.168.1.20", 7447)]


def test_a_gateways_frequency_brings_its_bands_frame_limit():
    # Japan allows frames of 4 s up to 922.3 MHz, and of 400 ms above.
    high = {"frequency": "923 MHz"}
    make_fleet({}, gateway=[{"spreading_factor": 11}, high], region="Japan")
    with pytest.raises(TorporError, match=r"gateway 2, spreading_factor: .* dwell time"):
        make_fleet({}, gateway=[{}, high | {"spreading_factor": 11}], region="Japan")


def test_a_changed_policy_reaches_every_gateway():
    fleet = make_fleet({}, gateway=[BARN, HILL])
    changed = replace(fleet, network=replace(fleet.network, policy="aloha"))
    assert [gateway.network.policy for gateway in changed.gateways] == ["aloha", "aloha"]


def test_a_node_prefers_the_quickest_gateway_with_10_db_to_spare():
    # Just under its band's limit, at 12.3 dBm, SF7 has 10 dB to spare to 1.37 km and reaches 2.95.
    slow = {"name": "slow", "spreading_factor": 12}
    nodes = [{"distance": f"{km} km"} for km in (1.35, 1.4, 3, 7, 20)]
    assert lists(make_fleet(*nodes, gateway=[slow, BARN])) == [
        ["barn", "slow"],
        ["slow", "barn"],
        ["slow"],
        ["slow"],
        ["slow"],
    ]


def test_of_equal_gateways_the_nearest_three_are_listed():
    row = [
        {"name": f"g{at}", "frequency": f"{867.1 + at / 5:.1f} MHz", "position": [0, f"-{at} km"]}
        for at in range(4)
    ]
    fleet = make_fleet({"position": ["0 m", "-2.1 km"]}, gateway=row)
    assert lists(fleet) == [["g2", "g3", "g1"]]


def test_a_named_gateway_comes_first_and_gives_a_distance_its_direction():
    fleet = make_fleet(
        {"gateway": "Hill"}, {"distance": "7 km", "gateway": "hill"}, gateway=[BARN, HILL]
    )
    assert lists(fleet) == [["hill", "barn"], ["hill"]]
    assert fleet.groups[1].position_m == pytest.approx((7000, 0))


def test_a_gateway_sees_its_own_nodes_from_where_it_stands():
    fleet = make_fleet(
        {"distance": "300 m"}, {"position": ["6.3 km", "400 m"]}, gateway=[BARN, HILL]
    )
    hill = fleet.gateway_named("hill")
    seen = fleet.seen_from(hill)
    assert seen.network == hill.network
    assert [(gateway.name, gateway.index) for gateway in seen.gateways] == [("hill", 1)]
    assert [(node.name, node.distance_m) for node in seen.nodes] == [("n1", 500)]
    # With no position, a node may be on the far side of the origin.
    assert [node.distance_m for node in fleet.seen_from(hill, visitors=True).nodes] == [6300, 500]


@pytest.mark.parametrize(
    ("gateways", "node", "message"),
    [
        ([HILL, {"name": "b"}], {}, 'gateway "b", frequency: .* overlaps that of "hill"'),
        ([BARN, HILL | {"frequency": "868.4 MHz"}], {}, 'overlaps .* such as "869.525 MHz"'),
        ([BARN, HILL | {"name": "Barn"}], {}, "used twice"),
        ([BARN, HILL | {"name": "a:b"}], {}, "colon"),
        ([BARN] * 17, {}, "limit of 16"),
        ([BARN, HILL | {"frequency": "915 MHz"}], {}, '"hill", frequency: .* EU868'),
        ([BARN, HILL | {"frequency": "864 MHz"}], {}, '"hill", spreading_factor: .* duty cycle'),
        ([BARN, HILL | {"wifi": "farm"}], {}, "collector: missing"),
        ([BARN, HILL | {"collector": "pi:1"}], {}, "wifi: missing"),
        ([BARN, HILL | ON_WIFI | {"collector": "pi"}], {}, 'collector: "pi" is no address'),
        ([BARN, HILL | ON_WIFI | {"wifi": "é" * 17}], {}, "wifi: .* 32 bytes"),
        ([BARN, HILL | {"password": "x"}], {}, "holds a password"),
        ([BARN, HILL | {"position": [52.1, 4.3]}], {}, "position: .* has no unit"),
        ([BARN, HILL], {"position": "6 km"}, "position: .* east and north"),
        ([BARN, HILL], {"position": [0, 0], "distance": "1 m"}, "keep one"),
        ([BARN, HILL], {"gateway": "hil"}, "gateway: .* use one of barn, hill"),
    ],
)
def test_mistakes(gateways, node, message):
    with pytest.raises(TorporError, match=message):
        make_fleet(node, gateway=gateways)


def test_history_is_on_unless_switched_off():
    assert make_fleet({}).history
    assert not make_fleet({}, history=False).history
    with pytest.raises(TorporError, match=r"\[network\] history: .* without quotes"):
        make_fleet({}, history="false")


def test_a_node_list_gives_positions_gateways_and_mains(tmp_path):
    (tmp_path / "nodes.csv").write_text(
        "name;board;battery;position;gateway\n"
        "a;heltec-v3;Mains;6,3 km, -200 m;\nb;heltec-v3;mains;;hill\n"
    )
    fleet = parse_fleet(
        'node_list = "nodes.csv"\n[[gateway]]\nfrequency = "868.1 MHz"\n[[gateway]]\nname = "hill"',
        tmp_path,
    )
    assert [(node.position_m, node.gateway, node.mains) for node in fleet.nodes] == [
        ((6300, -200), None, True),
        (None, "hill", True),
    ]


@pytest.mark.parametrize("column", ["position", "gateway", "positions"])
def test_a_list_for_one_gateway_may_keep_notes_under_these_names(tmp_path, column):
    path = tmp_path / "nodes.csv"
    path.write_text(f"name,board,battery,lifetime,{column}\na,heltec-v3,2 Ah,1 year,north field\n")
    assert load_fleet(path).nodes[0].distance_m == 100
