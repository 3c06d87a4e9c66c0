"""The closed loop in the firmware as it is flashed. benchmarks/lifetime.py has the full runs."""

import pytest

from support.cells import UNTUNED
from support.ledger_model import dearer_board
from torpor.fleet import parse_fleet
from torpor.testbed.runner.network import Testbed

HOUR_S = 3600


def fleet_with(battery, lifetime, more=""):
    return parse_fleet(
        '[network]\nregion = "EU868"\n[gateway]\nboard = "heltec-v3"\n[[node]]\n'
        f'name = "n"\nboard = "heltec-v3"\nbattery = "{battery}"\nlifetime = "{lifetime}"\n{more}'
    )


def reports_of(bed):
    reports = []
    bed.observer.on_event.append(lambda event: event["event"] == "report" and reports.append(event))
    return reports


def test_a_battery_lasts_until_its_target_and_little_longer():
    with Testbed(fleet_with("3 mAh", "8 hours")) as bed:
        node = bed.nodes["n"]
        bed.run(8 * HOUR_S)
        assert 0 < node.battery.remaining_c(node.meter.charge_c, bed.now_s) < 0.05 * 10.8
        bed.run(2 * HOUR_S)
    assert 8 * HOUR_S < bed.observer.deliveries["n"][-1].delivered_s < 9 * HOUR_S


@pytest.mark.extended
def test_the_voltage_saves_a_board_that_draws_more_than_its_file():
    fleet = fleet_with("2.5 mAh", "8 hours")
    with Testbed(fleet, true_boards={"n": dearer_board(fleet.nodes[0], 1.25)}) as bed:
        battery = bed.nodes["n"].battery
        battery.curve_v = UNTUNED["Sony VTC6"]
        battery.replace(0, 0)
        bed.run(8 * HOUR_S)
    assert bed.observer.deliveries["n"][-1].delivered_s > 0.95 * 8 * HOUR_S


@pytest.mark.extended
def test_a_node_slows_down_when_its_panel_gives_nothing():
    with Testbed(fleet_with("2.5 mAh", "8 hours", 'harvest = "3 mW"')) as bed:
        bed.nodes["n"].battery.harvest_a = 0
        bed.run(9 * HOUR_S)
    assert bed.observer.deliveries["n"][-1].delivered_s > 0.95 * 8 * HOUR_S


def test_a_flat_battery_stops_radio_and_flash_until_it_has_recovered():
    with Testbed(fleet_with("200 mAh", "60 days")) as bed:
        node, sent = bed.nodes["n"], []
        bed.air.on_transmission.append(lambda each: each.sender == "n" and sent.append(each))

        def activity_at(volts):
            node.circuit.battery_v = lambda: volts
            sent.clear()
            flash = node.flash.path.read_bytes() if node.flash.path.is_file() else None
            bed.run(3 * HOUR_S)
            return bool(sent) or (flash is not None and flash != node.flash.path.read_bytes())

        assert [activity_at(v) for v in (4.15, 3.0, 3.4, 3.9)] == [True, False, False, True]


@pytest.mark.extended
def test_a_new_battery_starts_a_new_lifetime_and_a_power_cut_does_not():
    with Testbed(fleet_with("3 mAh", "12 hours")) as bed:
        node, reports = bed.nodes["n"], reports_of(bed)
        bed.run(7 * HOUR_S)
        node.power_off()
        node.power_on()
        bed.run(HOUR_S / 2)
        assert reports[-1]["age_s"] > 6 * HOUR_S
        assert reports[-1]["remaining_mc"] < 0.5 * 10_800

        node.power_off()
        node.battery.replace(node.meter.charge_c, bed.now_s)
        node.power_on()
        bed.run(HOUR_S / 2)
        assert reports[-1]["age_s"] < HOUR_S
        assert reports[-1]["remaining_mc"] > 0.9 * 10_800
