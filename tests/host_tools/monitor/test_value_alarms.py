import sqlite3

import pytest

from support.field_rig import fleet_text
from torpor.fleet import parse_fleet
from torpor.store.roster import save_fleet


def orchard(limits="alarm_below = 2, alarm_above = 30", more=""):
    bud = f'{{ kind = "ds18b20", pin = 7, name = "bud"{", " * bool(limits)}{limits} }}'
    return fleet_text(["tree"], f"sensor = [{bud}{more}]").replace("2 years", "1 year")


def send(rig, *degrees):
    for each in degrees:
        rig.wait(1)
        rig.gateway.reading(1, [each and round(100 * each)])


def messages(rig):
    return [alarm["message"] for alarm in rig.snapshot()["alarms"] if alarm["kind"] == "value"]


def journal(rig):
    rig.settle(1)
    return rig.column("SELECT message FROM journal WHERE kind IN ('alarm', 'cleared')")


@pytest.fixture
def rig(make_rig):
    rig = make_rig(orchard())
    rig.report(1)
    rig.settle(1)
    return rig


def test_an_alarm_begins_beyond_its_limit_and_ends_half_a_degree_inside_it(rig):
    holding = "; it was below 2 °C, and the alarm ends at 2.5 °C"
    for degrees, expected in [
        (2, []),
        (1.99, ["bud is 1.99 °C, below 2 °C"]),
        (2.49, [f"bud is 2.49 °C{holding}"]),
        (None, [f"bud is 2.49 °C{holding}"]),
        (2.5, []),
        (2.1, []),
        (-3, ["bud is -3.00 °C, below 2 °C"]),
        (31, ["bud is 31.00 °C, above 30 °C"]),
        (29.5, []),
    ]:
        send(rig, degrees)
        assert messages(rig) == expected


def test_a_value_that_wavers_at_its_limit_is_one_alarm_across_restarts(rig):
    for _ in range(3):
        send(rig, 1.9, 2.1, 1.8, 2.4)
        rig.settle(1)
        rig.restart_collector()
    send(rig, 3)
    assert journal(rig) == [
        "bud is 1.90 °C, below 2 °C",
        "The value alarm is over: bud is 3.00 °C",
    ]


def test_a_door_that_was_open_for_a_moment(make_rig):
    rig = make_rig(orchard("", ', { kind = "contact", pin = 5, name = "Tür", alarm_above = 0 }'))
    rig.gateway.reading(1, [500, 0])
    rig.settle(1)
    for state in (1, 0):
        rig.gateway.reading(1, [None, state], partial=True)
    assert journal(rig) == ["Tür is open", "The value alarm is over: Tür is closed"]


def test_a_full_disk_delays_an_alarm_and_does_not_lose_it(rig):
    rig.db.set_authorizer(
        lambda action, table, *_: (action, table) == (sqlite3.SQLITE_INSERT, "journal")
    )
    send(rig, 1)
    with pytest.raises(sqlite3.DatabaseError):
        rig.settle(1)
    rig.db.set_authorizer(None)
    assert journal(rig) == ["bud is 1.00 °C, below 2 °C"]


def test_new_limits_hold_at_once_and_not_for_the_past(rig):
    def edit(limits):
        save_fleet(rig.db, parse_fleet(orchard(limits)), rig.keys, rig.network_id)
        rig.restart_collector()

    send(rig, 3, 9, 4)
    rig.settle(1)
    edit("alarm_below = 5")
    assert rig.alarms() == [("value", "tree")]
    edit("")
    assert rig.alarms() == []
    assert journal(rig) == [
        "bud is 4.00 °C, below 5 °C",
        "The value alarm is over: bud is no longer watched",
    ]


def test_status_shows_it_and_retirement_ends_it(rig, torpor):
    send(rig, -1)
    snapshot = rig.snapshot()
    (alarm,), (node,) = snapshot["alarms"], snapshot["nodes"]
    assert [alarm[key] for key in ("field", "side", "limit", "value")] == ["bud", "below", 2, -1]
    assert (node["alarms"], node["values"][0]["alarm"]) == (["value"], "below")
    assert "ALARM tree: bud is -1.00 °C, below 2 °C" in torpor("status", "--db", rig.path)
    torpor("set", "tree", "--db", rig.path, "--retire")
    assert rig.alarms() == []
