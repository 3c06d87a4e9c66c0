"""Today's host serves the frozen nodes and gateway of 7d7e607, and updates the nodes by radio."""

import shutil
from types import SimpleNamespace

import pytest

from support.released import FIXTURES, SECOND, frozen_image
from support.update_farm import Farm
from support.updates import chosen_program
from torpor.fleet import load_fleet
from torpor.fleet.keys import open_keys
from torpor.image.filesystem import node_program
from torpor.store.transfers import read_transfers
from torpor.testbed.runner.network import GATEWAY
from torpor.update.archive import FolderArchive
from torpor.update.changes import change_for

pytestmark = pytest.mark.usefixtures("micropython")


@pytest.fixture
def fleet_path(tmp_path, monkeypatch):
    """Versions follow from the key file alone, as if the clock stood before the recording."""
    for module in ("fleet.keys", "collector.update_orders"):
        monkeypatch.setattr(f"torpor.{module}.time", SimpleNamespace(time=lambda: 0))
    shutil.copytree(FIXTURES[SECOND], tmp_path, dirs_exist_ok=True)
    return tmp_path / "fleet.toml"


def frozen_farm(path, name, **testbed):
    head, *nodes = path.read_text().split("[[node]]")
    path.write_text(head + "[[node]]" + next(node for node in nodes if f'"{name}"' in node))
    return Farm(path, {each: frozen_image("used", each) for each in (GATEWAY, name)}, **testbed)


def slow_down(farm, name, lifetime):
    """A slower node needs fewer wakes for an update, and so the test less time."""
    farm.collect(120)
    farm.torpor("set", name, "--lifetime", lifetime, "--weight", 3)
    farm.collect(600)


def update_to_today(farm, name):
    (before,) = farm.status()
    farm.update()
    assert farm.finish(9 * 3600) == ["updated"], farm.bed.nodes[name].errors()
    (after,), fleet = farm.status(), load_fleet(farm.path)
    today = node_program(fleet, fleet.nodes[0], open_keys(fleet), after["version"])
    assert chosen_program(farm.bed.nodes[name].flash) == today
    assert farm.progress() == ["current"]
    assert not farm.bed.nodes[name].errors()
    return before, after


@pytest.mark.long
def test_a_frozen_node_gets_todays_code_keeps_its_state_and_takes_the_next_update(fleet_path):
    with frozen_farm(fleet_path, "well") as farm:
        slow_down(farm, "well", "2 years")
        before, after = update_to_today(farm, "well")
        assert after["weight"] == before["weight"] == 3 and after["target_lifetime_days"] > 700
        assert 0 < before["battery_percent"] - after["battery_percent"] < 0.3
        assert {field for (field,) in farm.db.execute("SELECT field FROM measurements")} == {
            "battery"
        }
        fleet_path.write_text(fleet_path.read_text() + 'sensor = "chip-temperature"\n')
        update_to_today(farm, "well")


def test_an_update_that_was_cancelled_halfway_can_go_on_from_there(fleet_path):
    with frozen_farm(fleet_path, "well") as farm:
        farm.collect(60)
        (whole,) = farm.update()
        fleet, first = load_fleet(fleet_path), read_transfers(farm.db)[1].step.generation
        keys, archive = open_keys(fleet), FolderArchive(fleet)
        rest = change_for(fleet, fleet.nodes[0], keys, archive, first, first + 1000)
        assert 0 < len(rest.parcel) < whole["bytes"] - 1000


@pytest.mark.extended
def test_so_does_one_with_a_counter_in_a_heap_like_a_real_chips(fleet_path):
    with frozen_farm(fleet_path, "meter", node_heap_bytes=144 * 1024) as farm:
        slow_down(farm, "meter", "75 days")
        update_to_today(farm, "meter")
        transfer = read_transfers(farm.db)[5]
        assert transfer.step.end - transfer.step.start > 25_000  # which 7d7e607 cannot install


def test_every_released_program_has_a_way_whose_first_parcel_its_installer_survives(fleet_path):
    fleet = load_fleet(fleet_path)
    keys, archive = open_keys(fleet), FolderArchive(fleet)
    for node in (fleet.nodes[1], fleet.nodes[-1]):  # those with the most code
        (path,) = fleet_path.parent.glob(f"*.programs/{keys.addresses[node.name]}-*")
        running = int(path.name.partition("-")[2])
        change = change_for(fleet, node, keys, archive, running, running + 1000)
        assert not change.refusal
        assert len(change.legs[0].parcel) < 5000  # the counter's fails above, in 128 KiB
        assert all(len(leg.parcel) <= 32_768 for leg in change.legs)
