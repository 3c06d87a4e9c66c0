"""One collector and one database for several gateways."""

import pytest

from support.field_rig import Wire, fleet_text
from support.scripted_gateway import ScriptedGateway
from torpor.fleet import parse_fleet
from torpor.fleet.keys import seeded_keys
from torpor.store.phases import read_phases
from torpor.store.roster import save_fleet

GATEWAYS = """[[gateway]]
name = "barn"
frequency = "868.3 MHz"
[[gateway]]
name = "hill"
frequency = "869.525 MHz"
"""
FLEET = fleet_text().replace('[gateway]\nboard = "heltec-v3"\n', GATEWAYS)
FLASHED = {"policy": "wake-aware", "timer": "exponential"}


@pytest.fixture
def rig(make_rig):
    rig = make_rig(FLEET, store=True)
    rig.barn, rig.hill = rig.gateways.values()
    rig.settle()
    return rig


def heard_by(rig):
    return [node["gateway"] for node in rig.snapshot()["nodes"]]


def test_a_node_is_followed_from_one_to_the_other(rig):
    for gateway, x in ((rig.barn, 0.5), (rig.hill, 0.25)):
        gateway.schedule(x=x, beta=1e6)
    for node, gateway in ((1, rig.barn), (2, rig.hill)):
        gateway.report(node, layout=rig.layout, budget_hz=0.001)
        gateway.reading(node)
    assert heard_by(rig) == ["barn", "hill"]
    well, soil = (node["mean_sleep_s"] for node in rig.snapshot()["nodes"])
    assert soil != well

    rig.hill.restart()
    rig.barn.reading(2, [4000])
    rig.hill.event("silent", node=2)
    snapshot = rig.snapshot()
    assert heard_by(rig) == ["barn", "barn"]
    assert snapshot["nodes"][1]["mean_sleep_s"] == well
    assert [each["restarts"] for each in snapshot["gateways"]] == [0, 1]
    assert rig.column("SELECT scheduled FROM nodes") == [1, 1]
    assert snapshot["gaps"] == 0


def test_events_that_were_held_up_do_not_undo_later_ones(rig):
    rig.others[0].connected = False
    rig.hill.reading(1, [4000])
    rig.wait(30)
    rig.barn.reading(1, [3900])
    rig.settle()
    rig.others[0].connected = True
    rig.settle()
    assert rig.column("SELECT value FROM measurements ORDER BY sampled_s") == [4, 3.9]
    assert rig.snapshot()["nodes"][0]["values"][0]["value"] == 3.9
    assert heard_by(rig)[0] == "barn"


def test_settings_and_switches_reach_every_gateway_also_one_that_was_away(rig, torpor):
    rig.barn.mode = rig.hill.mode = FLASHED
    rig.settle(100)
    rig.others[0].connected = False
    torpor("set", "well", "--db", rig.path, "--weight=2")
    torpor("set", "--db", rig.path, "--policy=aloha")
    rig.settle(100)
    assert [each["connected"] for each in rig.db.execute("SELECT * FROM gateways")] == [1, 0]
    rig.restart_collector()
    rig.others[0].connected = True
    rig.settle(100)
    for gateway in (rig.barn, rig.hill):
        assert gateway.mode["policy"] == "aloha"
        assert {each["revision"] for each in gateway.commands if "revision" in each} == {1}
    assert [phase.policy for phase in read_phases(rig.db)] == ["wake-aware", "aloha"]


def test_a_strangers_gateway_does_not_stop_the_others(rig, caplog):
    stranger = ScriptedGateway("0badc0de")
    rig.others.append(Wire(rig, stranger))
    rig.restart_collector()
    stranger.reading(1, layout=rig.layout)
    rig.hill.reading(2)
    rig.settle()
    assert rig.column("SELECT node FROM measurements") == ["soil"]
    assert caplog.text.count("belongs to network 0badc0de") == 1


def test_a_second_board_with_one_key_waits_until_the_first_has_gone(rig, caplog):
    twin = ScriptedGateway(rig.hill.network, store="0badc0de")
    rig.others.append(Wire(rig, twin))
    rig.restart_collector()
    rig.hill.status()
    twin.reading(1, layout=rig.layout)
    rig.settle(30)
    assert caplog.text.count("with the same key") == 1
    assert rig.column("SELECT count(*) FROM boots") == [2]
    rig.others[0].connected = False
    for _ in range(2):
        rig.settle()
    assert rig.column("SELECT node FROM measurements") == ["well"]


def test_a_gateway_that_is_added_leaves_the_first_its_history(make_rig):
    rig = make_rig()
    rig.gateway.reading(1)
    rig.settle()
    fleet = parse_fleet(FLEET)
    save_fleet(rig.db, fleet, seeded_keys(fleet, 0), rig.network_id)
    states = [(each["name"], each["state"]) for each in rig.snapshot()["gateways"]]
    assert states == [("barn", "ok"), ("hill", "waiting")]
