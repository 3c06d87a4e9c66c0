"""What a plan says besides its figures."""

import json
import math
from dataclasses import replace

import pytest

from support.fleets import AMPLE, UNLIMITED, make_fleet
from torpor.cli import main
from torpor.fleet import load_fleet
from torpor.plan import plan_fleet
from torpor.simulate import simulate_fleet

YEAR = {"lifetime": "1 year"}
PANEL = {"harvest": "0.5 mW", **YEAR}
SLOW = {"spreading_factor": 12, "frequency": "868.1 MHz"}
CROWD = {"count": 10, **AMPLE}


@pytest.mark.parametrize(
    ("nodes", "network", "codes"),
    [
        ([{"count": 20, **YEAR}], {"timer": "auto"}, []),
        ([{}, {"distance": "12 km"}], {}, ["out-of-range"]),
        ([{"distance": "3 km"}], {}, ["weak-link"]),
        ([{"distance": "3 km"}], {"spreading_factor": 12}, []),
        ([{"count": 60, **YEAR}], SLOW, ["slow-join"]),
        ([{}, {"weight": 4}], {}, ["weight-has-no-effect"]),
        ([CROWD, {**CROWD, "weight": 4}], UNLIMITED, []),
        ([CROWD], {**UNLIMITED, "gateway": "lilygo-t3-v161"}, ["gateway-flash-wear"]),
        ([YEAR], {"policy": "paper"}, ["short-lifetime"]),
        ([PANEL], {}, []),
        ([{**PANEL, "board": "xiao-s3-wio"}], {}, ["harvest-unchecked"]),
        ([{**PANEL, "chemistry": "li-socl2"}], {}, ["harvest-unchecked"]),
        ([{**PANEL, "chemistry": "lifepo4"}], {}, ["harvest-counts-late"]),
        ([{"harvest": "500 mW"}], {}, ["fills-channel"]),
        ([{"harvest": "500 mW", "min_interval": "30 s"}], {}, []),
        ([{**CROWD, "distance": "3 km"}], UNLIMITED, ["weak-link", "hidden-nodes"]),
    ],
)
def test_a_fleet_gets_its_warnings_and_no_others(nodes, network, codes):
    warnings = plan_fleet(make_fleet(*nodes, **network)).warnings
    assert [warning.code for warning in warnings] == codes


def test_range_ends_where_the_link_budget_does():
    # 14 dBm sent, -123 dBm needed; 31.2 dB for the first metre, and 30 dB for each decade.
    reach_m = 10 ** ((14 + 123 - 31.2) / 30)
    fleet = make_fleet(*({"distance": f"{share * reach_m:.0f} m"} for share in (0.99, 1.01)))
    plan, run = plan_fleet(fleet), simulate_fleet(fleet, 86_400)
    near, far = plan.nodes
    assert (plan.peak_age_s, far.peak_age_s) == (near.peak_age_s, math.inf)
    assert [node.delivered > 0 for node in run.nodes] == [True, False]
    assert "spreading_factor = 11 reaches that far" in plan.warnings[0].message


def test_advice_gives_the_age_of_the_changed_fleet():
    advice = plan_fleet(make_fleet({"count": 20, **YEAR})).advice
    ages_s = {each.change: each.mean_age_s for each in advice}
    changed = plan_fleet(make_fleet({"count": 20, **YEAR}, timer="auto"))
    assert ages_s['timer = "auto"'] == pytest.approx(changed.mean_age_s)
    assert not any("timer" in each.change for each in changed.advice)


def test_the_json_is_strict_with_a_node_out_of_range(tmp_path, capsys):
    path = tmp_path / "nodes.csv"
    path.write_text("name,board,battery,lifetime,distance\nfar,heltec-v3,2 Ah,1 year,12 km\n")
    assert main(["plan", str(path), "--compare", "--json"]) == 0
    plan = json.loads(capsys.readouterr().out, parse_constant=pytest.fail)
    [warning] = plan["warnings"]
    assert (warning["code"], plan["mean_age_s"]) == ("out-of-range", None)
    assert '"far"' in warning["message"]
    assert main(["simulate", str(path), "--json"]) == 0
    run = json.loads(capsys.readouterr().out, parse_constant=pytest.fail)
    assert (run["delivered"], run["nodes_out_of_range"]) == (0, 1)


def test_a_new_fleet_file_uses_auto_and_draws_no_warning(tmp_path):
    assert main(["init", str(tmp_path / "fleet.toml")]) == 0
    plan = plan_fleet(load_fleet(tmp_path / "fleet.toml"))
    assert (plan.timer, plan.warnings) == ("auto", ())


def test_advice_for_a_long_list_is_that_for_the_same_nodes_as_a_group():
    group = make_fleet({"count": 200, "lifetime": "60 days"}, spreading_factor=9)
    listed = replace(group, groups=group.nodes)
    expected = [(each.change, each.mean_age_s) for each in plan_fleet(group).advice]
    assert [(each.change, each.mean_age_s) for each in plan_fleet(listed).advice] == [
        (change, pytest.approx(age_s, rel=0.02)) for change, age_s in expected
    ]
