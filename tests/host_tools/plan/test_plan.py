import json
import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from support.fleets import AMPLE, REGIMES, UNLIMITED, make_fleet
from torpor.cli import main
from torpor.errors import TorporError
from torpor.files.units import YEAR_S
from torpor.fleet import costs
from torpor.plan import POLICIES, TIMERS, plan_fleet

EXAMPLE = str(Path(__file__).parents[3] / "examples" / "fleet.toml")


@pytest.mark.parametrize(
    ("timer", "mean"), [("exponential", 1), ("jittered", 0.507), ("auto", 0.5)]
)
def test_a_lone_node_waits_until_its_spare_current_has_bought_a_wake(timer, mean):
    fleet = make_fleet({"lifetime": "3 years"}, timer=timer)
    [node], [planned] = fleet.nodes, plan_fleet(fleet).nodes
    cost = costs.node_costs(fleet, node, planned.power_dbm)
    wake_c = cost.boot_c + cost.sense_c + cost.exchange_c(planned.feedback_every)
    wake_c += cost.review_c / 32 + cost.report_c / 100  # a report in six hours
    spare_a = 0.98 * 9360 / (3 * YEAR_S) - 24e-6 - costs.self_discharge_a(node)
    assert planned.peak_age_s == pytest.approx(wake_c / spare_a, rel=0.02)
    assert planned.mean_age_s == pytest.approx(mean * planned.peak_age_s, rel=0.01)


@pytest.mark.parametrize("timer", TIMERS)
def test_the_paper_policy_pays_for_the_exchange_alone(timer):
    fleet = make_fleet({"lifetime": "3 years"}, policy="paper", timer=timer)
    exchange_c = costs.node_costs(fleet, fleet.nodes[0]).exchange_c(1)
    expected_s = exchange_c / (9360 / (3 * YEAR_S))
    assert plan_fleet(fleet).peak_age_s == pytest.approx(expected_s, rel=0.02)


@pytest.mark.parametrize("regime", REGIMES)
@pytest.mark.parametrize("policy", ["wake-aware", "fixed-rate", "aloha"])
def test_policies_that_pay_for_wakes_keep_every_budget(regime, policy):
    for node in plan_fleet(REGIMES[regime](), policy).nodes:
        assert node.mean_current_a <= node.budget_current_a
        assert node.lifetime_days >= node.target_lifetime_days


def test_the_paper_policy_dies_early_on_an_esp32():
    plan = plan_fleet(make_fleet({"count": 20, "lifetime": "2 years"}), "paper")
    assert plan.nodes_short_of_target == 20
    assert plan.node("n0-20").lifetime_days < 365


@pytest.mark.parametrize(
    ("node", "network", "limit", "regime"),
    [
        ({}, {}, "battery", "energy-scarce"),
        (AMPLE, {"frequency": "868.1 MHz"}, "duty cycle", "duty-limited"),
        (AMPLE, {**UNLIMITED}, "channel", "energy-adequate"),
    ],
)
def test_the_plan_names_what_limits_a_node(node, network, limit, regime):
    plan = plan_fleet(make_fleet({"count": 5, **node}, **network))
    assert (plan.node("n0-1").limit, plan.regime) == (limit, regime)


def test_four_times_the_weight_halves_the_sleep():
    light, heavy = plan_fleet(REGIMES["crowded, energy-adequate"]()).groups
    assert light.mean_sleep_s == pytest.approx(2 * heavy.mean_sleep_s, abs=0.002)  # whole ms


def test_a_long_list_plans_like_the_groups_that_it_repeats():
    kinds = ({"count": 500, "weight": 1 + i, "lifetime": f"{200 + 150 * i} days"} for i in range(4))
    fleet = make_fleet(*kinds)
    wobble = np.random.default_rng(0).uniform(0.98, 1.02, 2000)
    rows = (replace(n, weight=n.weight * f) for n, f in zip(fleet.nodes, wobble, strict=True))
    listed = plan_fleet(replace(fleet, groups=tuple(rows)))
    expected_s = plan_fleet(fleet).weighted_peak_age_s
    assert listed.weighted_peak_age_s == pytest.approx(expected_s, rel=0.005)
    assert listed.nodes_short_of_target == 0


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize("count", [1, 1_000_000])
def test_extreme_fleets_get_finite_ages(policy, count):
    for node in ({"lifetime": "1 s", "weight": 1e6}, {"lifetime": "4.87 years", "weight": 1e-6}):
        plan = plan_fleet(make_fleet({"count": count, **node}), policy)
        assert 0 < plan.weighted_mean_age_s <= plan.weighted_peak_age_s < math.inf


def test_an_unknown_policy_is_refused():
    with pytest.raises(TorporError, match="wake-aware"):
        plan_fleet(make_fleet({}), "best")


def test_the_command_compares_and_plots(tmp_path, capsys):
    assert main(["plan", EXAMPLE, "--compare", "--plot", str(tmp_path / "a.png"), "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert {other["policy"] for other in result["compare"]} == set(POLICIES)
    weighted_s = sum(node["weight"] * node["peak_age_s"] for node in result["nodes"])
    assert result["weighted_peak_age_s"] == pytest.approx(weighted_s)
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


def test_names_stay_text_and_an_endless_life_is_null(tmp_path, capsys):
    path = tmp_path / "nodes.csv"
    path.write_text("name,board,battery,lifetime,harvest\n[red]a,heltec-v3,1 Ah,1 year,0.9 A\n")
    main(["plan", str(path), "--compare"])
    assert "[red]a" in capsys.readouterr().out
    main(["plan", str(path), "--json"])
    assert json.loads(capsys.readouterr().out)["nodes"][0]["lifetime_days"] is None


def test_the_lifetime_counts_self_discharge():
    # Li-ion loses 1 % of its 2600 mAh a month, which is 35.6 µA.
    [node] = plan_fleet(make_fleet({"lifetime": "2 years"})).nodes
    assert node.lifetime_days == pytest.approx(2.6 / (node.mean_current_a + 35.6e-6) / 24, rel=1e-3)


def test_a_mains_node_has_no_lifetime_and_leaves_the_channel_to_others(tmp_path, capsys):
    path = tmp_path / "nodes.csv"
    path.write_text("name,board,battery\npump,heltec-v3,mains\n")
    main(["plan", str(path), "--json"])
    plan = json.loads(capsys.readouterr().out)
    [node] = plan["nodes"]
    assert (node["lifetime_days"], node["target_lifetime_days"]) == (None, None)
    assert (node["limit"], node["mean_sleep_s"], plan["warnings"]) == ("min_interval", 30, [])


def test_a_mains_node_keeps_the_duty_limit():
    fleet = make_fleet({"battery": "mains"}, frequency="868.1 MHz", spreading_factor=12)
    [node] = plan_fleet(fleet).nodes
    assert node.limit == "duty cycle"
    assert 0.007 < costs.node_costs(fleet, fleet.nodes[0]).uplink_s / node.peak_age_s < 0.01


def test_a_panel_buys_readings_and_no_lifetime():
    # Both are planned to end with the 2 % reserve, and 0.37 mW at 3.7 V is 100 µA.
    plain, fed = plan_fleet(make_fleet({}, {"harvest": "0.37 mW"}, timer="auto")).nodes
    assert fed.mean_current_a - plain.mean_current_a == pytest.approx(100e-6, rel=0.05)
    assert fed.lifetime_days == pytest.approx(100 / 0.98, rel=0.01)


def test_a_busy_counter_costs_readings_and_no_lifetime():
    meters = ({"sensor": [{"kind": "pulses", "pin": 6, "per_day": rate}]} for rate in (0, 2000))
    quiet, busy = plan_fleet(make_fleet(*meters, timer="auto")).nodes
    assert busy.peak_age_s > 1.1 * quiet.peak_age_s
    assert busy.lifetime_days == pytest.approx(quiet.lifetime_days, rel=0.01)


def test_a_setting_reaches_an_ordinary_node_in_about_ten_minutes():
    [node] = plan_fleet(make_fleet({"lifetime": "1 year"}, timer="auto")).nodes
    assert node.orders_within_s == pytest.approx(600, rel=0.1)
