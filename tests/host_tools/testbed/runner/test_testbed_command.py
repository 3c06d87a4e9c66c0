import json

import pytest

from support.scripts import BOTH
from torpor.cli import main

FLEET = """
[network]
region = "EU868"
timer = "auto"
[gateway]
board = "heltec-v3"
[[node]]
name = "[b]$x^$"
board = "heltec-v3"
weight = 2
battery = "2600 mAh"
lifetime = "300 days"
count = 2
"""
CONTRACT = {
    "name",
    "delivered",
    "peak_age_s",
    "mean_age_s",
    "predicted_peak_age_s",
    "mean_current_a",
    "budget_current_a",
    "last_delivered_s",
    "charge_per_wake_c",
    "updated_at_s",
    "values",
}


@pytest.fixture
def run(tmp_path, capsys):
    def run(*words, fleet=FLEET):
        (tmp_path / "fleet.toml").write_text(fleet)
        status = main(["testbed", str(tmp_path / "fleet.toml"), "--duration", "8min", *words])
        return status, *capsys.readouterr()

    return run


def test_a_seed_gives_one_result(run):
    first, again, other = (json.loads(run("--json", "--seed", seed)[1]) for seed in "112")
    assert first == again
    assert first["nodes"] != other["nodes"]
    assert first["warm_up_s"] == 120
    assert all(node.keys() >= CONTRACT and node["delivered"] > 8 for node in first["nodes"])


def test_cpython_runs_the_same_firmware_to_the_same_effect(run, micropython):
    results = [
        json.loads(run("--json", "--interpreter", name)[1]) for name in ("micropython", "cpython")
    ]
    assert [result["interpreter"].split()[0] for result in results] == ["MicroPython", "CPython"]
    # Only MicroPython's bytecode is charged for, so CPython takes the board file's boot time.
    assert results[0]["weighted_peak_age_s"] == pytest.approx(
        results[1]["weighted_peak_age_s"], rel=0.25
    )


def test_names_stay_text_in_table_and_plot(run, tmp_path):
    status, out, _ = run("--duration", "2min", "--plot", str(tmp_path / "run.svg"))
    assert status == 0 and "[b]$x^$-1" in out
    assert "[b]" in (tmp_path / "run.svg").read_text()


def test_a_run_too_short_to_deliver_says_so(run):
    assert json.loads(run("--json", "--duration", "2s")[1])["nodes"][0]["peak_age_s"] is None
    assert "too little" in run("--duration", "2s")[1]


@pytest.mark.parametrize(
    "words",
    [
        ("--duration", "6"),
        ("--warm-up", "1h"),
        ("--plot", "nowhere/a.png"),
        ("--at", "restart-gateway"),
        ("--at", "5:restart-gateway"),
        ("--at", "1h:restart-gateway"),
        ("--at", "5min:restart-gateway:now"),
        ("--at", "5min:flood"),
        ("--at", "5min:power-blip:nobody"),
        ("--at", "5min:no-harvest"),
        ("--temperature", "nan"),
        ("--fading", "-1"),
        ("--loss", "30"),
        ("--loss", "nan"),
        ("--at", "5min:gateway-off"),
        ("--at", "5min:gateway-off:0s"),
        ("--at", "5min:gateway-off:1min:nowhere"),
    ],
)
def test_a_wrong_flag_is_named(run, words):
    status, out, error = run(*words)
    assert (status, out, error.count("\n")) == (1, "", 1)
    assert words[0] in error


def test_a_plot_never_replaces_another_file(run, tmp_path):
    (tmp_path / "photo.png").write_text("mine")
    assert run("--plot", str(tmp_path / "photo.png"))[0] == 1
    assert (tmp_path / "photo.png").read_text() == "mine"


def test_ages_are_weighted_means_and_a_short_run_is_called_so(run):
    fleet = FLEET + FLEET[FLEET.index("[[node]]") :].replace("[b]$x^$", "slow").replace(
        "300", "900"
    )
    fleet = fleet.replace("weight = 2", "weight = 6", 1)
    result = json.loads(run("--json", fleet=fleet)[1])
    ages_s = [node["mean_age_s"] for node in result["nodes"]]
    by_hand_s = (6 * sum(ages_s[:2]) + 2 * sum(ages_s[2:])) / 16
    assert result["mean_age"]["value_s"] == pytest.approx(by_hand_s)
    assert result["mean_age"]["too_short"]
    assert "too short to judge" in " ".join(run(fleet=fleet)[1].split())


def test_a_nodes_last_reading_and_its_wakes_charge_are_given(run):
    node = json.loads(run("--json")[1])["nodes"][0]
    assert node["values"] == {"battery": pytest.approx(4.15, abs=0.15)}
    assert 400 < node["last_delivered_s"] < 480
    assert 0.003 < node["charge_per_wake_c"] < 0.03  # airtime alone takes 2 mC
    assert node["updated_at_s"] is None


def test_a_sensors_exception_is_shown(run, tmp_path):
    source = 'FIELDS = (("level", "m", 2),)\ndef read():\n    return {}["depth"]\n'
    (tmp_path / "level.py").write_text(source)
    out = run("--duration", "3min", fleet=FLEET + 'sensor = ["level.py"]')[1]
    assert "level: read() raised KeyError" in " ".join(out.split())


def test_a_sensor_that_hangs_is_named(run, tmp_path):
    source = 'import time\nFIELDS = (("level", "m", 2),)\ndef read():\n    time.sleep(600)\n'
    (tmp_path / "level.py").write_text(source)
    out = run("--duration", "5min", fleet=FLEET + 'sensor = ["level.py"]')[1]
    assert "failed. level: " in " ".join(out.split())


def test_a_node_out_of_range_is_named_and_has_no_age(run, tmp_path):
    fleet = FLEET + 'distance = "12 km"'
    assert "Never heard" in run("--plot", str(tmp_path / "run.png"), fleet=fleet)[1]
    node = json.loads(run("--json", fleet=fleet)[1])["nodes"][0]
    assert node["predicted_peak_age_s"] is node["values"] is node["last_delivered_s"] is None


def test_cold_lowers_the_battery_reading_and_fading_reaches_a_node_just_out_of_range(run):
    def node(*words, **options):
        return json.loads(run("--json", "--duration", "5min", *words, **options)[1])["nodes"][0]

    cold, mild = node("--temperature", "-20"), node()
    assert mild["values"]["battery"] - cold["values"]["battery"] == pytest.approx(0.2, abs=0.05)
    fleet = FLEET.replace("count = 2", "count = 3") + 'distance = "4.2 km"'
    for fading, heard in (("0", False), ("8", True)):
        result = json.loads(run("--json", "--duration", "5min", "--fading", fading, fleet=fleet)[1])
        assert bool(result["gateway"]["received"]) is heard


def test_nothing_arrives_while_the_link_is_down_or_the_gateway_is_off(run, tmp_path):
    (tmp_path / "link.csv").write_text("unix_s,counter\n0,1\n200,2\n1000,6\n")
    for words in (("--link", str(tmp_path / "link.csv")), ("--at", "5min:gateway-off:1h")):
        nodes = json.loads(run("--json", "--duration", "8min", *words)[1])["nodes"]
        assert all(200 < node["last_delivered_s"] < 301 for node in nodes)
    assert "Never heard" in run("--duration", "2min", "--loss", "100%")[1]


def test_late_readings_make_no_node_look_fresher(run):
    words = ("--json", "--duration", "12min", "--warm-up", "3min", "--at", "3min:gateway-off:4min")
    node = json.loads(run(*words, fleet=FLEET.replace("count = 2", ""))[1])["nodes"][0]
    assert node["last_delivered_s"] > 660
    assert node["mean_age_s"] > 240**2 / 2 / 540  # what the outage alone adds


def test_each_node_is_heard_by_the_gateway_in_its_range(run):
    hill = '[[gateway]]\nname = "hill"\nfrequency = "868.1 MHz"\nposition = ["9 km", "0 m"]\n'
    fleet = FLEET.replace("[gateway]", '[[gateway]]\nname = "barn"').replace("count = 2", "")
    far = (
        fleet[fleet.index("[[node]]") :].replace("[b]$x^$", "far") + 'position = ["9 km", "90 m"]\n'
    )
    nodes = json.loads(run("--json", "--duration", "2min", fleet=fleet + far + hill)[1])["nodes"]
    assert [node["gateway"] for node in nodes] == ["barn", "hill"]


@BOTH
def test_the_demo_delivers_and_saves_a_plot(interpreter, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["demo", "--duration", "6min", "--json", "--interpreter", interpreter]) == 0
    nodes = json.loads(capsys.readouterr().out)["nodes"]
    assert len(nodes) == 10 and sum(node["delivered"] > 0 for node in nodes) >= 8
    assert (tmp_path / "torpor-demo.png").read_bytes().startswith(b"\x89PNG")
