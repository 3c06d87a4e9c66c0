"""Phases and their figures, against sawteeth worked out by hand and against known laws."""

import csv
import math

import numpy as np
import pytest
from pytest import approx

from support.field_rig import START_S
from torpor.report.deliveries import Stretches
from torpor.report.phases import ages_of

HOUR_S = 3600


def stretches(gaps_s):
    return Stretches(gaps_s, gaps_s, np.ones(len(gaps_s), bool))


def test_the_99th_percentile_counts_time_and_not_readings():
    # Of 1,000 s, the last 10 s of the long tooth are the stalest hundredth.
    teeth = stretches(np.array([100.0] + [10.0] * 90))
    assert teeth.p99_age().value_s == approx(90)
    assert teeth.p99_age().too_short


@pytest.mark.parametrize(
    ("draw", "count", "true_s"),
    [
        (lambda rng, n: rng.exponential(1, n), 1500, {"peak": 1, "mean": 1, "p99": math.log(100)}),
        # The time above a is (1.1 - a)² / 0.4 in each second.
        (
            lambda rng, n: rng.uniform(0.9, 1.1, n),
            100,
            {"peak": 1, "mean": (1 + 0.2**2 / 12) / 2, "p99": 1.1 - math.sqrt(0.004)},
        ),
    ],
)
def test_intervals_hold_the_truth_about_19_times_in_20(draw, count, true_s):
    rng = np.random.default_rng(1)
    runs = [ages_of(stretches(draw(rng, count))) for _ in range(400)]
    for name, value_s in true_s.items():
        held = [abs(run[name].value_s - value_s) <= run[name].margin_s for run in runs]
        assert 0.89 < np.mean(held) < 0.99, name


@pytest.fixture
def two_phases(rig):
    """An hour of a reading every 20 s at 1 mA, then one of a reading every 60 s at 0.2 mA.

    Every tenth frame of the second is lost, and `soil` never follows.
    """
    gateway, remaining_mc = rig.gateway, 9_000_000
    for policy, gap_s, drain_ma in (("paper", 20, 1), ("aloha", 60, 0.2)):
        mode = {"policy": policy, "timer": "auto"}
        gateway.event("network", **mode)
        gateway.event("details", node=1, **mode)
        for number in range(HOUR_S // gap_s):
            if number * gap_s % 600 == 0:
                rig.report(1, age_s=round(rig.elapsed_s), remaining_mc=remaining_mc)
            gateway.reading(1, delay_ms=0)
            gateway.totals["received"] += policy == "aloha" and number % 9 == 8
            rig.wait(gap_s)
            remaining_mc -= round(drain_ma * gap_s)
    gateway.mode = mode
    rig.settle(1)
    rig.collector.finish()
    return rig


def test_phases_stand_side_by_side(two_phases, torpor, tmp_path):
    words = ("report", "--db", two_phases.path, "--warm-up=9.5min")
    paper, aloha = torpor(*words, "--json")["phases"]
    for phase, policy, start_s, gap_s, drain_a in (
        (paper, "paper", 0, 20, 1e-3),
        (aloha, "aloha", HOUR_S, 60, 2e-4),
    ):
        assert (phase["policy"], phase["timer"]) == (policy, "auto")
        assert phase["start_s"] == approx(START_S + start_s, abs=0.01, rel=0)
        assert phase["duration_s"] == approx(HOUR_S, abs=2)
        assert (phase["peak_age_s"], phase["drain_a"]) == approx((gap_s, drain_a))
        assert phase["mean_age_s"] == approx(gap_s / 2, rel=0.01)
        assert phase["nodes_left_out"] == 1
    assert (paper["delivery"], aloha["delivery"]) == approx((1, 0.9), abs=0.01)
    assert [node["followed"] for node in aloha["nodes"]] == [True, False]

    table, page = tmp_path / "phases.csv", tmp_path / "report.html"
    printed = torpor(*words, "--phases", table, "--html", page, "--plot", tmp_path / "a.svg")
    assert "paper / aloha" in printed
    assert "too little came for the means from soil" in printed
    assert page.read_text().count("<img") == 7
    with table.open(newline="") as file:
        assert [row["policy"] for row in csv.DictReader(file)] == ["paper"] * 2 + ["aloha"] * 2


@pytest.mark.parametrize(
    ("flags", "minutes"),
    [
        (["--from=30min", "--to=80min"], {"paper": 30, "aloha": 20}),
        (["--from=15 min ago"], {"aloha": 15}),
        (["--to=2027-01-15 08:45Z"], {"paper": 45}),
        ([f"--from={START_S + 5400}"], {"aloha": 30}),
    ],
)
def test_from_and_to(two_phases, torpor, flags, minutes):
    phases = torpor("report", "--db", two_phases.path, *flags, "--json")["phases"]
    assert {phase["policy"]: round(phase["duration_s"] / 60) for phase in phases} == minutes


def test_a_node_that_has_stopped_is_named_as_the_cause_of_old_data(rig, torpor):
    rig.gateway.schedule(nodes=2)
    rig.report(1)
    for _ in range(30):
        rig.gateway.reading(1)
        rig.wait(50)
    rig.wait(5 * HOUR_S)
    rig.settle(1)
    rig.collector.finish()
    printed = torpor("report", "--db", rig.path, "--warm-up=0s")
    assert "fell silent (see --to): well" in printed
    assert "collect for longer" not in printed


def test_times_that_make_no_window(two_phases, torpor):
    for flags, hint in (
        (["--from=soon"], "is no time"),
        (["--from=1h", "--to=30min"], "must lie before"),
        (["--from=3 days"], "miss the run"),
    ):
        assert hint in torpor("report", "--db", two_phases.path, *flags, fails=True)
