"""A meter's total goes on over a board that is replaced or erased."""

import pytest

from support.field_rig import fleet_text, layouts_of
from torpor.fleet import parse_fleet
from torpor.store.roster import save_fleet

METER = """sensor = [
  { kind = "pulses", pin = 6, name = "water", unit = "m³", scale = 0.001, offset = 4 },
]
"""
FLEET = fleet_text(["meter"], METER).replace("2 years", "1 year")
TOTALS = "SELECT value FROM measurements ORDER BY sampled_s"


@pytest.fixture
def rig(make_rig):
    return make_rig(FLEET)


def send(rig, *totals):
    for total in totals:
        rig.gateway.reading(1, [total])
        rig.wait(600)
    rig.settle(1)


def edit(rig, old, new):
    fleet = parse_fleet(FLEET.replace(old, new))
    save_fleet(rig.db, fleet, rig.keys, rig.network_id)
    rig.gateway.layouts = layouts_of(fleet, rig.keys)


def test_it_goes_on_from_the_last_total(rig):
    send(rig, 4000, 4076, None)
    rig.restart_collector()
    send(rig, 4000, 4010, 4010, 4003)
    assert rig.column(TOTALS) == [4, 4.076, None, 4.076, 4.086, 4.086, 4.089]
    assert rig.column("SELECT message FROM journal WHERE kind = 'total'") == [
        f"Counts water from zero again; its total goes on from {total} m³"
        for total in (4.076, 4.086)
    ]


def test_a_new_board_that_has_already_counted_more_than_the_old(rig):
    rig.wait(10)
    rig.report(1, age_s=5)
    send(rig, 4000, 4002)
    rig.report(1, age_s=5)
    send(rig, 4003, 4004)
    assert rig.column(TOTALS) == [4, 4.002, 4.005, 4.006]


@pytest.mark.parametrize("news", [{"cold_starts": 2}, {"revision": 257}])
def test_a_new_battery_is_no_new_board(rig, news):
    rig.report(1, age_s=500_000)
    send(rig, 4002)
    rig.report(1, age_s=5, **news)
    send(rig, 4003)
    assert rig.column(TOTALS) == [4.002, 4.003]


def test_a_new_board_with_the_dials_reading_as_its_offset(rig):
    send(rig, 4076)
    edit(rig, "offset = 4", "offset = 4.08")
    send(rig, 4080, 4081)
    assert rig.column(TOTALS) == [4.076, 4.08, 4.081]


def test_it_outlasts_a_rename_and_a_corrected_offset(rig):
    send(rig, 4076, 4010)
    edit(rig, "water", "tap")
    send(rig, 4011)
    edit(rig, "offset = 4", "offset = 3")
    send(rig, 3011)
    assert rig.column(TOTALS) == [4.076, 4.086, 4.087, 3.087]
