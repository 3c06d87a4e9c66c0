import ast
from pathlib import Path

import numpy as np
import pytest

import outside
from support.ledger_model import make_node
from torpor.fleet.chemistry import CHEMISTRIES, battery_settings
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
    settings = battery_settings(make_node(chemistry=chemistry))
    assert ast.literal_eval(repr(settings)) == settings
    assert "." not in repr(settings)
