import pytest

from support.field_rig import fleet_text
from torpor.store.overrides import read_overrides
from torpor.store.phases import read_phases


def sets(rig):
    return [command for command in rig.gateway.commands if command["command"] == "set"]


def progress(rig):
    return read_overrides(rig.db)[1].progress


def test_a_change_is_carried_and_confirmed(rig, torpor):
    answer = torpor("set", "well", "--db", rig.path, "--weight=2.5", "--lifetime=3 years", "--json")
    assert answer["nodes"][0]["progress"] == "waiting"
    rig.settle()
    assert sets(rig) == [
        {
            "command": "set",
            "node": 1,
            "revision": 1,
            "weight_ppm": 2_500_000,
            "lifetime_s": 94_672_800,
            "retired": False,
            "battery": 0,
        }
    ]
    assert progress(rig) == "queued"
    assert "Not yet confirmed by well: weight 2.5" in torpor("status", "--db", rig.path)
    rig.report(1, revision=1, weight=2.5)
    rig.settle()
    assert progress(rig) == "confirmed"
    rig.wait(86_400)
    rig.restart_collector()
    rig.settle()
    assert len(sets(rig)) == 1


def test_it_is_sent_again_until_confirmed_and_to_a_spare_gateway(rig, torpor):
    rig.settle()
    torpor("set", "well", "--db", rig.path, "--retire")
    rig.spoil = lambda data: data.replace(b'"set"', b'"s?t"')
    rig.settle()
    assert sets(rig) == []
    rig.spoil = lambda data: data
    rig.settle(20)
    assert len(sets(rig)) == 1
    rig.wait(3600)
    rig.settle()
    assert len(sets(rig)) == 2
    rig.report(1, revision=1, weight=0)
    rig.settle()
    rig.gateway.restart()
    rig.settle(20)
    assert [command["retired"] for command in sets(rig)] == [True] * 3


def test_changes_add_up(rig, torpor):
    seen = []
    for flags in ("--weight=3", "--retire", "--new-battery", "--restore", "--reset"):
        torpor("set", "well", "--db", rig.path, flags)
        rig.settle(2)
        seen.append(tuple(sets(rig)[-1][key] for key in ("weight_ppm", "retired", "battery")))
    assert seen == [(3e6, False, 0), (3e6, True, 0), (3e6, True, 1), (3e6, False, 1), (0, False, 1)]
    assert len({command["revision"] for command in sets(rig)}) == 5


def test_a_new_database_does_not_refill_a_battery(rig, torpor):
    rig.report(1, revision=2 * 256 + 255, weight=7, lifetime_s=1000)
    rig.settle()
    torpor("set", "well", "--db", rig.path, "--lifetime=1 year")
    rig.settle()
    (command,) = sets(rig)
    assert (command["battery"], command["weight_ppm"], command["revision"]) == (2, 7e6, 513)


def test_waiting_in_vain_fails_and_keeps_the_change(rig, torpor):
    message = torpor("set", "well", "--db", rig.path, "--weight=2", "--wait=1ms", fails=True)
    assert "No collector" in message
    assert "Not confirmed" in message
    assert progress(rig) == "waiting"


@pytest.mark.parametrize(
    ("words", "hint"),
    [
        (["well", "soyl", "--weight=2"], 'did you mean "soil"'),
        (["well"], "nothing to change"),
        (["well", "--weight=0"], "--weight"),
        (["well", "--weight=nan"], "not a number"),
        (["well", "--lifetime=3"], "no unit"),
        (["well", "--lifetime=0 s"], "--lifetime"),
        (["well", "--lifetime=50 years"], "even asleep"),
        (["well", "--lifetime=6m"], "minutes or months"),
        (["--weight=2"], "name the nodes"),
        (["well", "--policy=aloha"], "whole network"),
        (["well", "--battery-voltage=39 V"], "single-cell"),
        (["well", "soil", "--battery-voltage=3.9 V"], "name one node"),
        (["well", "--weight=2", "--wait=soon"], "--wait"),
    ],
)
def test_mistakes_change_nothing(rig, torpor, words, hint):
    assert hint in torpor("set", *words, "--db", rig.path, fails=True)
    assert read_overrides(rig.db) == {}


def test_a_target_that_has_passed_is_refused(rig, torpor):
    rig.report(1, age_s=100 * 86_400)
    rig.wait(30 * 86_400)
    rig.collector.finish()
    words = ("set", "well", "--db", rig.path, "--lifetime=4 months")
    assert "has run 130 days" in torpor(*words, fails=True)
    torpor(*words, "--new-battery")


def test_a_groups_name_stands_for_its_nodes(make_rig, torpor):
    rig = make_rig(fleet_text(["soil", "well"], "count = 2"))
    answer = torpor("set", "soil", "soil-2", "well-1", "--db", rig.path, "--weight=2", "--json")
    assert [node["name"] for node in answer["nodes"]] == ["soil-1", "soil-2", "well-1"]


def test_a_meter_reading_goes_only_to_the_board_that_was_measured(rig, torpor):
    torpor("set", "well", "--db", rig.path, "--battery-voltage=3,92 V")
    rig.settle()
    rig.report(1, revision=1)
    rig.settle()
    rig.gateway.restart()
    rig.settle(20)
    assert [command.get("battery_mv") for command in sets(rig)] == [3920, None]


FLASHED = {"policy": "wake-aware", "timer": "exponential"}


def test_a_switch_shows_who_has_followed_and_reaches_a_spare_gateway(make_rig, torpor):
    rig = make_rig(fleet_text(["quick", "slow", "old"]))
    rig.gateway.mode = FLASHED
    rig.gateway.event("details", node=2, **FLASHED)
    rig.report(3)
    for _ in range(20):
        rig.gateway.reading(3)
    rig.settle(100)
    assert "hand it to the gateway" in torpor("set", "--db", rig.path, "--policy=aloha")
    rig.settle()
    assert rig.gateway.mode == {"policy": "aloha", "timer": "exponential"}
    rig.gateway.event("details", node=1, **rig.gateway.mode)
    rig.settle(100)
    answer = torpor("set", "--db", rig.path, "--policy=aloha", "--json")
    assert [answer[key] for key in ("followed", "waiting", "unable")] == [
        ["quick"],
        ["slow"],
        ["old"],
    ]
    assert "1 of 3 nodes have followed\nNot yet: slow" in torpor("status", "--db", rig.path)

    rig.gateway.mode = FLASHED
    rig.gateway.restart()
    rig.settle(100)
    assert [command["command"] for command in rig.gateway.commands].count("network") == 2
    assert [phase.policy for phase in read_phases(rig.db)] == ["wake-aware", "aloha"]


def test_a_gateway_with_the_first_firmware_cannot_switch(rig, torpor):
    rig.settle()
    assert "flash it again" in torpor("set", "--db", rig.path, "--timer=auto", fails=True)
