import ast
from pathlib import Path

import numpy as np
import pytest

import outside
from support.fleets import make_fleet
from torpor.fleet.chemistry import CHEMISTRIES, battery_settings
from torpor.testbed.runner.network import Testbed
from torpor_node.battery.gauge import least_share, most_share

TRACES = Path(__file__).parents[4] / "shared" / "traces"


def published_discharge(name):
    """Volts and the share of the charge that is left, down to 3 V."""
    path = TRACES / name
    outside.require(path.exists(), str(path))
    if path.suffix == ".csv":  # the load is not recorded, and is taken as steady
        volts = np.loadtxt(path, delimiter=",", skiprows=1, usecols=1)
        return volts, np.linspace(1, 0, len(volts))
    volts, amperes = np.loadtxt(path, skiprows=9, usecols=(6, 7), unpack=True)
    drawn = np.cumsum(amperes[: np.argmax(volts < 3)])
    return volts[: len(drawn)], 1 - drawn / drawn[-1]


@pytest.mark.parametrize("name", ["heltec_v3_lipo_discharge.csv", "iotlab_battery_rundown.oml"])
def test_a_real_discharge_stays_in_the_range_that_its_voltage_gives(name):
    for volts, share in zip(*published_discharge(name), strict=True):
        reading_mv = round(volts * 1000)
        assert least_share(reading_mv) - 20 <= share * 1000 <= most_share(reading_mv) + 20


@pytest.mark.parametrize("chemistry", CHEMISTRIES)
def test_settings_are_literals(chemistry):
    settings = battery_settings(make_fleet({"chemistry": chemistry}).nodes[0])
    assert ast.literal_eval(repr(settings)) == settings
    assert "." not in repr(settings)


def test_a_node_is_told_of_its_self_discharge():
    # 1 % of 2600 mAh in a month of 730.5 hours.
    [node] = make_fleet({}).nodes
    assert battery_settings(node)["self_discharge_na"] == pytest.approx(35_592, abs=1)


def test_a_mains_node_sends_whatever_its_empty_battery_pin_reads():
    fleet = make_fleet({"battery": "mains", "min_interval": "1 min"}, timer="auto")
    with Testbed(fleet, seed=1) as bed:
        bed.nodes["n0"].battery.voltage_v = lambda *_: 2.8  # below a Li-ion battery's cut-off
        bed.run(600)
        assert 9 <= len(bed.observer.deliveries["n0"]) <= 12
