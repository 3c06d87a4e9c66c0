from random import Random

import numpy as np
import pytest

from support.meters import energy_json, write_table
from torpor.energy.discharge import estimate_discharge
from torpor.fleet import parse_fleet
from torpor.fleet.chemistry import CHEMISTRIES
from torpor.testbed.parts.battery import Battery

LIFE_S = 30 * 86_400
TIME_S = np.linspace(0, LIFE_S, 300)


def logged_v(chemistry, seed):
    """A cell of the testbed, whose curve is not the assumed one, run flat at a steady load."""
    [node] = parse_fleet(
        '[network]\nregion = "EU868"\n[gateway]\nboard = "heltec-v3"\n[[node]]\nname = "a"\n'
        f'board = "heltec-v3"\nbattery = "1 Ah"\nlifetime = "30 days"\nchemistry = "{chemistry}"'
    ).nodes
    battery = Battery(node, Random(seed))
    return np.array([battery.voltage_v(3560 * at / LIFE_S, at, 0.05) for at in TIME_S])


@pytest.mark.parametrize("chemistry", ["li-ion", "lipo"])
def test_the_interval_holds_the_lifetime_and_narrows_as_the_log_grows(chemistry):
    volts, widths_s = logged_v(chemistry, 1), []
    for rows in (75, 225, 290):
        found = estimate_discharge(TIME_S[:rows], volts[:rows], CHEMISTRIES[chemistry])
        low_s, high_s = found.range_s
        assert LIFE_S / 3 < low_s < LIFE_S < high_s < 2.5 * LIFE_S
        widths_s.append(high_s - low_s)
    assert widths_s[-1] < widths_s[0] / 2


@pytest.mark.parametrize(
    ("chemistry", "volts", "obstacle"),
    [
        ("lifepo4", np.linspace(3.33, 3.28, 300), "flat"),
        ("li-ion", np.linspace(3.9, 3.89, 300), "log for longer"),
        ("li-ion", np.tile(np.linspace(4.1, 3.6, 150), 2), "charged or replaced"),
        ("li-ion", np.linspace(8.2, 7.4, 300), "one charged cell"),
    ],
)
def test_no_lifetime_is_made_up(chemistry, volts, obstacle):
    found = estimate_discharge(TIME_S, volts, CHEMISTRIES[chemistry])
    assert found.lifetime_s is None and obstacle in found.obstacle


def test_a_dip_is_not_the_end_but_a_lasting_fall_is():
    volts = np.where(TIME_S < 0.8 * LIFE_S, 3.3, 2.0)
    volts[100] = 2.5
    found = estimate_discharge(TIME_S, volts, CHEMISTRIES["lifepo4"])
    assert (found.lifetime_s, found.range_s) == (pytest.approx(0.8 * LIFE_S, rel=0.01), None)


def test_a_table_of_voltages(tmp_path, capsys):
    columns = TIME_S[:200] / 3600, 1000 * logged_v("lipo", 2)[:200]
    path = write_table(tmp_path / "cell.csv", "hours,battery_mV", *columns)
    result = energy_json(capsys, "analyze", path, "--chemistry", "lipo")
    assert result["mean_current_a"] is None
    assert result["discharge"]["lifetime_low_days"] < 30 < result["discharge"]["lifetime_high_days"]


@pytest.mark.parametrize("dip_days", [1, 8])
def test_a_battery_that_runs_on_was_not_flat_at_its_dip(tmp_path, capsys, dip_days):
    days = np.arange(365.0)
    volts = 4.15 - 0.003 * days  # 3.1 V after 350 days
    volts[30 : 30 + dip_days] = 2.8
    path = write_table(tmp_path / "cell.csv", "days,battery_V", days, volts)
    discharge = energy_json(capsys, "analyze", path)["discharge"]
    assert discharge["lifetime_days"] == pytest.approx(350, abs=1)
    assert "ran on after a dip" in discharge["remark"]


def test_a_battery_that_was_replaced_was_flat():
    volts = np.tile(np.r_[np.linspace(4.1, 3.1, 100), [2.9] * 50], 2)
    found = estimate_discharge(TIME_S, volts, CHEMISTRIES["li-ion"])
    assert found.lifetime_s == pytest.approx(LIFE_S / 3, rel=0.02)
