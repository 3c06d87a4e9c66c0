import json
from dataclasses import replace
from pathlib import Path

import pytest

from support.fleets import AMPLE, UNLIMITED, make_fleet
from torpor.cli import main
from torpor.files.units import DAY_S
from torpor.plan import plan_fleet
from torpor.simulate import simulate_fleet

EXAMPLE = str(Path(__file__).parents[3] / "examples" / "two-gateways.toml")
NEAR = {"name": "near", "distance": "300 m", "lifetime": "2 years", "count": 18}
FAR = {"name": "far", "position": ["7 km", "0 m"], "lifetime": "2 years", "count": 2}
QUICK = {"name": "quick", "frequency": "868.3 MHz", "spreading_factor": 7}
SLOW = {"name": "slow", "spreading_factor": 12}
HILL = {"name": "hill", "position": ["7 km", "300 m"]}


def auto(*nodes, **network):
    return make_fleet(*nodes, timer="auto", **network)


def test_each_gateways_nodes_fare_as_a_fleet_of_their_own():
    # The far nodes stand between the others in the file, whose order the plan keeps.
    lone = {"name": "lone", "weight": 3}
    plan = plan_fleet(auto(NEAR, FAR, lone, gateway=[SLOW, QUICK]))
    near = plan_fleet(auto(NEAR, lone, frequency="868.3 MHz"))
    far = plan_fleet(auto(FAR, spreading_factor=12))
    alone = near.groups[0], far.groups[0], near.groups[1]
    for node, own in zip(plan.groups, alone, strict=True):
        assert replace(node, gateway="gateway", fallback_gateways=()) == own
    assert [(node.gateway, node.fallback_gateways) for node in plan.groups[:2]] == [
        ("quick", ("slow",)),
        ("slow", ()),
    ]
    assert [(each.size, each.load) for each in plan.gateways] == [(2, far.load), (19, near.load)]
    assert plan.mean_age_s == pytest.approx((21 * near.mean_age_s + 2 * far.mean_age_s) / 23)


def test_the_simulator_agrees_node_by_node():
    fleet = auto(NEAR, FAR, {"name": "lone"}, gateway=[SLOW, QUICK])
    plan, run = plan_fleet(fleet), simulate_fleet(fleet, 20 * DAY_S)
    for planned, simulated in zip(plan.nodes, run.nodes, strict=True):
        assert (simulated.name, simulated.gateway) == (planned.name, planned.gateway)
        assert simulated.mean_age_s == pytest.approx(planned.mean_age_s, rel=0.04)
        assert simulated.mean_current_a == pytest.approx(planned.mean_current_a, rel=0.03)


def test_far_nodes_hear_each_other_if_they_stand_together():
    def ages_s(other_east):
        sides = ({"position": [east, 0], "count": 5, **AMPLE} for east in ("3 km", other_east))
        fleet = make_fleet(*sides, **UNLIMITED)
        return plan_fleet(fleet).peak_age_s, simulate_fleet(fleet, 3000).peak_age.value_s

    together, opposite = ages_s("3 km"), ages_s("-3 km")
    assert together[0] == pytest.approx(together[1], rel=0.05)
    assert min(opposite) > 1.3 * max(together)


def test_an_advised_gateway_gives_the_age_that_was_promised():
    plan = plan_fleet(auto(NEAR, FAR, spreading_factor=12))
    among_the_far, for_the_near = (advice for advice in plan.advice if advice.gateway)
    assert "spreading_factor = 7 for the first" in among_the_far.change
    for advice, first in ((among_the_far, {"spreading_factor": 7}), (for_the_near, {})):
        followed = plan_fleet(auto(NEAR, FAR, gateway=[first, advice.gateway], spreading_factor=12))
        assert followed.mean_age_s == pytest.approx(advice.mean_age_s)
        assert followed.mean_age_s < plan.mean_age_s / 2


def test_a_crowded_channel_is_advised_a_twin():
    [advice] = (
        each
        for each in plan_fleet(auto({"count": 60, **AMPLE}, **UNLIMITED)).advice
        if each.gateway
    )
    halves = {"count": 30, **AMPLE}, {"count": 30, "gateway": "gateway-2", **AMPLE}
    followed = plan_fleet(auto(*halves, gateway=[{}, advice.gateway], **UNLIMITED))
    assert followed.mean_age_s == pytest.approx(advice.mean_age_s)


@pytest.mark.parametrize("spreading_factor", [7, 12])
def test_no_gateway_is_advised_where_one_will_do(spreading_factor):
    advice = plan_fleet(auto(NEAR, spreading_factor=spreading_factor)).advice
    assert not any(each.gateway for each in advice)


def test_no_advice_moves_a_gateway_onto_anothers_channel():
    def changes(other):
        fleet = auto({"gateway": "quick", **AMPLE}, gateway=[QUICK, other])
        return " ".join(each.change for each in plan_fleet(fleet).advice)

    assert 'frequency = "869.525 MHz" for "quick"' in changes({"frequency": "867.1 MHz"})
    assert "869.525" not in changes({"frequency": "869.5 MHz"})


@pytest.mark.parametrize(
    ("nodes", "gateways", "codes"),
    [
        ([NEAR, FAR], [QUICK, HILL], []),
        ([NEAR], [QUICK, HILL], ["unused-gateway"]),
        ([{"distance": "7 km"}], [QUICK, HILL], ["position-unknown", "out-of-range"]),
        ([NEAR | {"count": 500}, FAR | {"count": 500}], [QUICK, HILL], ["slow-join"]),
        (
            [NEAR | {"count": 500}, FAR | {"count": 501}],
            [QUICK, HILL],
            ["too-large-to-flash", "slow-join", "gateway-overfull"],
        ),
        ([NEAR | {"count": 201}], [{"wifi": "farm", "collector": "pi:1"}], ["gateway-overfull"]),
    ],
)
def test_warnings(nodes, gateways, codes):
    assert [each.code for each in plan_fleet(auto(*nodes, gateway=gateways)).warnings] == codes


def test_a_node_out_of_range_is_offered_a_gateway_of_its_own():
    [warning] = plan_fleet(auto(NEAR, {"distance": "4 km"})).warnings
    assert "spreading_factor = 12" in warning.message
    assert 'one more gateway, with frequency = "868.5 MHz"' in warning.message


def test_the_command_names_the_gateways_and_draws_them(tmp_path, capsys):
    assert main(["plan", EXAMPLE, "--json", "--map", str(tmp_path / "map.svg")]) == 0
    plan = json.loads(capsys.readouterr().out, parse_constant=pytest.fail)
    assert [gateway["name"] for gateway in plan["gateways"]] == ["barn", "hill"]
    assert {node["gateway"] for node in plan["nodes"]} == {"barn", "hill"}
    assert plan["warnings"] == []
    assert "hill: 869.525 MHz" in (tmp_path / "map.svg").read_text()
