"""The ways in which a node saves charge, by the meter and by what arrives.

benchmarks/wake.py makes longer runs of the same.
"""

from statistics import fmean

import pytest

from support import thrift
from support.fleets import make_fleet
from support.thrift import FARM_NODE, frames_of, run_until, settle
from torpor.testbed.parts.radio_chip import State
from torpor.testbed.runner.device import DEEP_SLEEP_RESET
from torpor.testbed.runner.network import GATEWAY, Testbed
from torpor.testbed.runner.wakes import record_wakes

IMPORT_US = 1400  # in standin/chip_times.py


def farm_node(**network):
    return Testbed(make_fleet(FARM_NODE, **{"timer": "auto"} | network), seed=1)


def test_the_ordinary_fleet_is_fresh_within_its_budget(micropython):
    farm = thrift.farm(thrift.farm_testbed(2), 5000)
    assert farm.mean_age_s <= 48 and farm.budget_share < 1.02
    assert farm.wake.charge_c <= 0.008


def test_the_code_is_loaded_within_85_ms_however_many_checkpoints_were_written(micropython):
    with farm_node() as bed:
        settle(bed, 2)
        device = bed.nodes["n0"]
        wakes, left = record_wakes(device, bed.clock), thrift.save_at_every_wake(device, 30)
        run_until(bed, lambda: not left, 500, 20_000)
    assert device.flash.erases.total() > 4  # so the journal has been all the way round
    assert max(wake.loaded_s for wake in wakes) <= 0.085


def test_no_wake_on_a_clean_link_loads_more_than_a_few_bundles(micropython):
    with farm_node() as bed:
        settle(bed, 4)
        wakes = record_wakes(bed.nodes["n0"], bed.clock)
        bed.run(5000)
    imports = sorted(round(1e6 * wake.work_s["importing"] / IMPORT_US) for wake in wakes)
    # The loader and the wake's own. At worst also those to listen, review, report and save.
    assert imports[0] == 2 and 4 < imports[-1] <= 8


def test_a_near_node_turns_its_transmitter_down_and_rides_out_a_fade():
    fixed = thrift.sf12_link(100, 8, adjust=thrift.at_fixed_power)
    faded = thrift.sf12_link(100, 8, fade_db=10)
    assert faded.charge_c <= 0.6 * fixed.charge_c and faded.delivered_share == 1


@pytest.mark.parametrize(("margin_db", "fade_db"), [(1, 0), (11, 10)])
def test_a_far_node_loses_nothing_by_it(margin_db, fade_db):
    link = thrift.sf12_link(thrift.sf12_distance_m(margin_db), 8, fade_db)
    assert link.delivered_share == 1 and link.power_dbm <= 14


def test_the_first_missed_answer_brings_full_power_back():
    link = thrift.sf12_link(thrift.sf12_distance_m(25), 10, fade_db=22)
    assert 0 < link.lost_in_a_row <= 4 and link.power_dbm > 13


def test_a_node_asks_for_an_answer_seldom_and_settings_still_arrive_within_ten_minutes():
    with farm_node() as bed:
        settle(bed)
        uplinks, answers = frames_of(bed), frames_of(bed, GATEWAY)
        bed.run(2000)
    assert len(answers) < len(uplinks) / 4
    assert max(thrift.order_delays_s(2)[0]) < 600 + 30  # the confirmation follows within seconds


def test_a_busy_channel_costs_a_short_wait_and_a_fresh_sample_but_no_boot():
    with Testbed(make_fleet(FARM_NODE | {"count": 3}, timer="auto"), seed=1) as bed:
        settle(bed)
        device, deliveries = bed.nodes["n0-1"], bed.observer.deliveries["n0-1"]
        run_until(bed, lambda: device.state == "booting", 0.1, 200)
        boots, count, woke_s = device.boots[DEEP_SLEEP_RESET], len(deliveries), bed.now_s
        device.circuit.radio.cad_always_busy = True
        bed.run(0.4)
        device.circuit.radio.cad_always_busy = False
        bed.run(3)
        assert device.boots[DEEP_SLEEP_RESET] == boots
    assert len(deliveries) == count + 1 and deliveries[-1].sampled_s > woke_s + 0.35


def test_on_a_lossy_link_a_missed_answer_is_followed_by_another_try():
    with farm_node() as bed:
        bed.air.loss = 0.3
        settle(bed, 40, step_s=300)
        wakes = record_wakes(bed.nodes["n0"], bed.clock)
        bed.run(6000)
    arrivals_s = [each.delivered_s for each in bed.observer.deliveries["n0"]]
    arrived = [any(0 < at_s - w.start_s < w.duration_s for at_s in arrivals_s) for w in wakes]
    assert fmean(arrived) > 0.88  # one try gives 0.7, and three give 0.97


def test_aloha_sends_without_listening_first_and_has_the_same_cheap_wake(micropython):
    with farm_node(policy="aloha") as bed:
        settle(bed)
        radio, wakes = bed.nodes["n0"].circuit.radio, record_wakes(bed.nodes["n0"], bed.clock)
        sensing_us, radio.cad_always_busy = radio.time_in_us(State.CAD), True
        settle(bed, 30)
        assert radio.time_in_us(State.CAD) == sensing_us
    assert len(wakes) < 20 and min(wake.charge_c for wake in wakes) < 0.0075


@pytest.mark.extended
@pytest.mark.parametrize(("run_s", "blips"), [(3600, 24), (86_400, 2)])
def test_losses_of_power_leave_the_ledger_near_the_meter(run_s, blips):
    node = {"lifetime": "4 years"}
    assert thrift.ledger_over_meter(run_s, blips, node) == pytest.approx((1, 1), abs=0.05)


@pytest.mark.extended
def test_time_is_not_lost_when_the_power_fails_every_few_wakes():
    """Without the share that each checkpoint puts at stake, 8 % would be."""
    assert thrift.ledger_over_meter(900, 60, spread=0.9)[1] == pytest.approx(1, abs=0.05)
