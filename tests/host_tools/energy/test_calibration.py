from dataclasses import replace

import numpy as np
import pytest

from support.meters import energy_json, energy_refusal, node_current, warning_codes, write_table
from torpor.energy.formats import open_trace
from torpor.energy.formats.log import LogWriter
from torpor.energy.instruments.testbed import meter_stream
from torpor.energy.recorder import record
from torpor.energy.trace import TESTBED_METER, Block, Hints, Instrument
from torpor.fleet import load_fleet, parse_fleet
from torpor.fleet.costs import node_costs
from torpor.testbed.runner.network import Testbed

FLEET = """
[network]
region = "EU868"
[gateway]
board = "heltec-v3"
[[node]]
name = "well"
board = "heltec-v3"
battery = "2600 mAh"
lifetime = "45 days"
"""
PINS = "phase_pins = [6, 7]\n"
TRUE_FIGURES = {
    "sleep_current_a": 61e-6,
    "light_sleep_current_a": 1.3e-3,
    "awake_current_a": 0.036,
    "boot_current_a": 0.081,
    "boot_time_s": 0.33,
    "tx_current_a": 0.064,
    "rx_current_a": 0.009,
    "call_time_s": 55e-6,
}


@pytest.fixture(scope="module")
def bench(tmp_path_factory):
    """The trace of a board that is not as its file says, and that board's true costs."""
    fleet = parse_fleet(FLEET + PINS)
    node = fleet.nodes[0]
    board = node.board.with_figures(**TRUE_FIGURES)
    path = tmp_path_factory.mktemp("bench") / "well.csv.gz"
    with Testbed(fleet, seed=3, true_boards={"well": board}) as testbed:
        tally = record(meter_stream(testbed, node, 420), LogWriter(path, TESTBED_METER))
        assert tally.charge_c == pytest.approx(testbed.nodes["well"].meter.charge_c)
    return path, node_costs(fleet, replace(node, board=board, sleep_current_a=61e-6))


@pytest.fixture
def fleet_path(tmp_path):
    path = tmp_path / "fleet.toml"
    path.write_text(FLEET)
    return path


def assert_true_charges(result, true):
    assert result["wake_charge_c"] == pytest.approx(true.boot_c + true.sense_c, rel=0.03)
    assert result["exchange_charge_c"] == pytest.approx(true.exchange_c(1), rel=0.03)


@pytest.mark.parametrize("pins", ["", PINS])
def test_blind_calibration_reaches_the_fleet(bench, fleet_path, capsys, pins):
    trace, true = bench
    fleet_path.write_text(FLEET + pins)
    result = energy_json(capsys, "calibrate", trace, fleet_path)
    assert_true_charges(result, true)
    assert warning_codes(result) == {"simulated"}

    fleet = load_fleet(fleet_path)
    node = fleet.nodes[0]
    assert node.sleep_current_a == pytest.approx(61e-6, rel=0.01)
    assert node.board.figures.light_sleep_current_a == pytest.approx(1.3e-3, rel=0.03)
    assert node_costs(fleet, node).boot_c == pytest.approx(true.boot_c, rel=0.03)
    assert node.board.provenance_of("boot_time_s").basis == "measured"


def test_through_an_ina219_the_sleep_current_must_be_given(bench, fleet_path, capsys):
    trace, true = bench
    [exact] = open_trace(trace).blocks()
    charge_c = np.append(0, np.cumsum(np.diff(exact.time_s) * exact.current_a[:-1]))
    time_s = np.arange(exact.time_s[0], exact.time_s[-1], 0.005)
    mean_a = np.diff(np.interp(time_s, exact.time_s, charge_c)) / 0.005
    path = fleet_path.with_name("ina.csv")
    writer = LogWriter(path, Instrument("INA219", 1e-4, 3.2, 0.1))
    writer.write(Block(time_s[1:], (mean_a / 1e-4).round() * 1e-4))
    writer.close()

    result = energy_json(capsys, "calibrate", path, fleet_path, "--dry-run")
    assert "sleep_current_a" not in result["figures"]
    assert warning_codes(result) - {"turned-down"} == {"below-resolution"}
    result = energy_json(capsys, "calibrate", path, fleet_path, "--dry-run", "--sleep-current=61uA")
    assert result["figures"]["sleep_current_a"] == pytest.approx(61e-6)
    assert_true_charges(result, true)
    # Too slow to show these two, so they rest on the wakes' lengths, which its samples stretch.
    for name in ("awake_current_a", "call_time_s"):
        assert result["figures"][name] == pytest.approx(TRUE_FIGURES[name], rel=0.1)
    assert not list(fleet_path.parent.glob("*.override.toml"))


def test_the_fleet_must_be_the_nodes_own(bench, fleet_path, capsys):
    fleet_path.write_text(FLEET.replace("[gateway]", "spreading_factor = 9\n[gateway]"))
    assert "0 ordinary uplinks" in energy_refusal(capsys, "calibrate", bench[0], fleet_path)


def test_a_node_without_its_gateway_calibrates_nothing(fleet_path, capsys):
    fleet, trace = load_fleet(fleet_path), fleet_path.with_name("alone.csv")
    with Testbed(fleet, switch_on=False) as testbed:
        testbed.nodes["well"].power_on()
        record(meter_stream(testbed, fleet.nodes[0], 1500), LogWriter(trace, TESTBED_METER))
    assert "with the gateway running" in energy_refusal(capsys, "calibrate", trace, fleet_path)


def test_a_sleep_current_in_the_fleet_file_is_pointed_out(bench, fleet_path, capsys):
    fleet_path.write_text(FLEET + 'sleep_current = "30 uA"')
    result = energy_json(capsys, "calibrate", bench[0], fleet_path, "--dry-run")
    assert warning_codes(result) == {"simulated", "fleet-sleep-current"}


def test_a_node_that_was_fed_by_usb_calibrates_nothing(fleet_path, capsys):
    time_s = np.arange(0, 90, 0.05)
    columns = time_s, node_current(time_s, awake_a=2e-3)
    trace = write_table(fleet_path.with_name("usb.csv"), "time_s,current_A", *columns)
    assert "Unplug its USB cable" in energy_refusal(capsys, "calibrate", trace, fleet_path)
    assert not list(fleet_path.parent.glob("*.override.toml"))


def test_logging_one_of_several_testbed_nodes(fleet_path, capsys):
    fleet_path.write_text(FLEET + "count = 2")
    words = (
        "log",
        "testbed",
        fleet_path,
        "--duration",
        "30s",
        "--out",
        fleet_path.with_name("a.csv"),
    )
    assert '--node with a name such as "well-1"' in energy_refusal(capsys, *words)
    logged = energy_json(capsys, *words, "--node", "well-2")
    read = energy_json(capsys, "analyze", logged["file"])
    assert read["charge_c"] == pytest.approx(logged["charge_c"]) and read["charge_c"] > 0.02
    assert "--force" in energy_refusal(capsys, *words, "--node", "well-2")


def test_dozing_within_a_wake_does_not_divide_it(bench, capsys):
    """The phase pin rises once in each wake. A nap of under 25 ms looks like a doze."""
    blocks = list(open_trace(bench[0], Hints(read_pins=True)).blocks())
    high = np.concatenate([block.pins for block in blocks]) & 1
    edges_s = np.concatenate([block.time_s for block in blocks])[1:][high[1:] != high[:-1]]
    rises = 1 + np.count_nonzero(np.diff(edges_s)[1::2] > 0.025)
    wakes = energy_json(capsys, "analyze", bench[0])["wakes"]
    # In a long nap the node also wakes for under 5 ms, to feed its watchdog.
    assert sum(wake["duration_s"] > 0.01 for wake in wakes) == pytest.approx(rises, abs=1)


def test_a_recording_with_no_uplink_at_full_power_says_so(bench, fleet_path, capsys):
    [exact] = open_trace(bench[0]).blocks()
    late, path = exact.time_s > 100, fleet_path.with_name("late.csv")
    writer = LogWriter(path, TESTBED_METER)
    writer.write(Block(exact.time_s[late], exact.current_a[late]))
    writer.close()
    result = energy_json(capsys, "calibrate", path, fleet_path, "--dry-run")
    assert warning_codes(result) == {"simulated", "turned-down"}
    assert result["figures"]["tx_current_a"] == pytest.approx(0.064, rel=0.03)


def test_a_sensor_that_parts_each_wake_is_refused(bench, fleet_path, capsys):
    fleet_path.write_text(
        FLEET + 'sensor = [{ kind = "adc", pin = 4, power = 5, warm_up = "30 s" }]'
    )
    assert "parts each wake" in energy_refusal(capsys, "calibrate", bench[0], fleet_path)
