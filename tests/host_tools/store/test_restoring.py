"""A restored backup undoes nothing on the nodes."""

import shutil
import sqlite3
from contextlib import closing

import pytest

from support.field_rig import fleet_text
from torpor.store.database import open_database
from torpor.store.overrides import read_overrides

LATER = {"revision": 0x102, "weight": 2, "lifetime_s": 94_672_800}


@pytest.fixture(params=["backup", "copy"])
def back_up(request, rig, torpor, tmp_path):
    """Returns a function that restores it."""

    def make():
        path = tmp_path / "saved" / rig.path.name
        if request.param == "backup":
            (tmp_path / "fleet.toml").write_text(fleet_text())
            torpor("backup", tmp_path / "fleet.toml", "--db", rig.path, "--out", path.parent)
        else:
            path.parent.mkdir()
            with closing(sqlite3.connect(path)) as copy:
                rig.db.backup(copy)

        def restore():
            rig.path = shutil.copy(path, tmp_path / "restored.db")
            rig.db = rig.enter_context(open_database(rig.path, write=True))
            rig.gateway.commands.clear()
            rig.restart_collector()

        return restore

    return make


def commands(rig, kind):
    return [each for each in rig.gateway.commands if each["command"] == kind]


def lose_the_host(rig, torpor, back_up):
    rig.report(1)
    rig.gateway.reading(1)
    rig.settle()
    torpor("set", "well", "--db", rig.path, "--weight=2")
    rig.settle()
    rig.report(1, revision=1, weight=2)
    rig.settle()
    restore = back_up()
    torpor("set", "well", "--db", rig.path, "--new-battery", "--lifetime=3 years")
    rig.settle()
    rig.report(1, **LATER)
    rig.settle()
    return restore


@pytest.mark.parametrize("gateway_restarts", [False, True])
def test_what_a_node_reports_as_later_stands(rig, torpor, back_up, gateway_restarts):
    restore = lose_the_host(rig, torpor, back_up)
    if gateway_restarts:
        rig.gateway.restart()
    restore()
    for _ in range(2):
        rig.settle(30)
        rig.wait(3 * 3600)
    rig.report(1, **LATER)
    rig.settle(30)
    assert {each["revision"] for each in commands(rig, "set")} <= {0x102}
    override = read_overrides(rig.db)[1]
    assert (override.weight, override.lifetime_s, override.confirmed) == (2, 94_672_800, True)


@pytest.mark.parametrize("back_up", ["backup"], indirect=True)
def test_a_change_made_before_the_node_is_heard_goes_on_top(rig, torpor, back_up):
    restore = lose_the_host(rig, torpor, back_up)
    rig.gateway.restart()
    restore()
    torpor("set", "well", "--db", rig.path, "--weight=5")
    rig.settle(30)
    rig.restart_collector()
    rig.settle(30)
    assert commands(rig, "set") == []
    rig.report(1, **LATER)
    rig.settle(30)
    (sent,) = commands(rig, "set")
    assert [sent[key] for key in ("revision", "battery", "lifetime_s", "weight_ppm")] == [
        0x103, 1, 94_672_800, 5_000_000,
    ]  # fmt: skip


def test_a_backup_that_has_missed_nothing_goes_on_at_once(rig, torpor, back_up):
    rig.report(1)
    rig.gateway.reading(1)
    rig.settle()
    back_up()()
    torpor("set", "well", "--db", rig.path, "--weight=5")
    rig.settle()
    assert len(commands(rig, "set")) == 1


def test_a_later_switch_of_policy_stands(rig, torpor, back_up):
    rig.gateway.mode = {"policy": "wake-aware", "timer": "exponential"}
    rig.settle()
    torpor("set", "--db", rig.path, "--policy=aloha")
    rig.settle()
    restore = back_up()
    torpor("set", "--db", rig.path, "--policy=wake-aware")
    rig.settle()
    restore()
    rig.settle(60)
    assert commands(rig, "network") == []
    assert torpor("status", "--db", rig.path, "--json")["switch"]["policy"] == "wake-aware"
