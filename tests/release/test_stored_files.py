"""What the release wrote opens whole. Expected values are read from the files without Torpor."""

import contextlib
import gzip
import json
import sqlite3
import struct
from pathlib import Path

import numpy as np
import pytest

from outside import require
from support.public_interface import torpor_json
from support.released import FIRST, SECOND, frozen_image
from torpor.fleet import load_fleet
from torpor.fleet.keys import ensure_signing_key, open_keys
from torpor.image.filesystem import build_filesystem, gateway_files, node_files
from torpor.store.database import open_database
from torpor.testbed.runner.interpreter import find_interpreter
from torpor.testbed.runner.network import GATEWAY, Testbed

DAY_S = 86_400


def test_the_fleet_with_its_own_board_and_override(users_folder):
    fleet = load_fleet("fleet.toml")
    well, kitchen, soil = fleet.nodes[:3]
    assert [node.name for node in fleet.nodes[:4]] == ["well", "Küche", "soil-1", "soil-2"]
    assert (fleet.network.power_dbm, fleet.network.timer) == (12, "exponential")
    assert (well.weight, well.lifetime_s) == (4, 60 * DAY_S)
    assert well.battery_c == pytest.approx(2.6 * 3600)
    assert well.sleep_current_a == pytest.approx(31e-6)
    assert (kitchen.chemistry, kitchen.distance_m, len(kitchen.sensors)) == ("lipo", 400, 3)
    assert soil.harvest_a == pytest.approx(0.5e-3 / 3.7)
    assert soil.board.mcu.chip == "esp32s3"


def test_the_keys_before_and_after_they_gain_a_signing_key(users_folder):
    stored, fleet = json.loads(Path("fleet.keys").read_text()), load_fleet("fleet.toml")
    before = open_keys(fleet)
    ensure_signing_key(fleet)
    for keys in (before, open_keys(fleet)):
        assert keys.master_key.hex() == stored["master_key"]
        assert keys.addresses == stored["addresses"]
    assert open_keys(fleet).signing_key


@pytest.mark.parametrize("write", [False, True])
def test_every_row_of_the_database(users_folder, release, write):
    with contextlib.closing(sqlite3.connect("field.db")) as raw:
        queries = {}
        for (table,) in raw.execute(
            "SELECT name FROM sqlite_master WHERE type = 'table'"
        ).fetchall():
            columns = ", ".join(row[1] for row in raw.execute(f"PRAGMA table_info({table})"))
            query = f"SELECT {columns} FROM {table}"
            queries[query] = set(raw.execute(query))
    assert sum(map(len, queries.values())) == {FIRST: 445, SECOND: 2015}[release]
    with open_database(Path("field.db"), write=write) as db:
        for query, rows in queries.items():
            assert rows <= set(map(tuple, db.execute(query))), query


def test_the_energy_log(users_folder):
    with gzip.open("energy.csv.gz", "rt") as file:
        time_s, current_a, _ = np.loadtxt(file, delimiter=",", skiprows=4, unpack=True)
    analysis = torpor_json("energy analyze energy.csv.gz")
    assert analysis["samples"] == len(time_s)
    charge_c = np.sum(np.diff(time_s) * (current_a[1:] + current_a[:-1]) / 2)
    assert analysis["charge_c"] == pytest.approx(charge_c)


@pytest.mark.parametrize("release", [FIRST])
def test_devices_flashed_anew_keep_their_ledger_and_orders(users_folder):
    require(find_interpreter().is_micropython, "MicroPython's Unix port")
    fleet = load_fleet("fleet.toml")
    keys, events = open_keys(fleet), []

    def flashed(files, folder):
        state = {path.name: path.read_bytes() for path in Path(folder).iterdir()}
        return build_filesystem(files | state, 128)

    images = {
        "well": flashed(node_files(fleet, fleet.nodes[0], keys, 2), "node"),
        GATEWAY: flashed(gateway_files(fleet, keys, 2), "gateway"),
    }
    with Testbed(fleet, keys, filesystems=images) as bed:
        bed.observer.on_event.append(events.append)
        bed.run(300)

    def reports(address):
        return [each for each in events if each["event"] == "report" and each["node"] == address]

    saved = Path("node/state_node.a").read_bytes()
    remaining_nc, age_ms = struct.unpack_from("<qq", saved, 1 + 11 + 8)
    first = reports(1)[0]
    assert first["remaining_mc"] == pytest.approx(remaining_nc / 1e6, rel=1e-3)
    assert first["age_s"] >= age_ms // 1000
    assert first["weight"] == pytest.approx(7)
    # The gateway still had this order to deliver.
    assert reports(2)[-1]["weight"] == pytest.approx(5)


@pytest.mark.parametrize("release", [SECOND])
@pytest.mark.parametrize("folder", ["flashed", "used"])
@pytest.mark.parametrize("frozen", [["well", "meter"], ["well", "meter", GATEWAY]])
def test_frozen_images_deliver_beside_todays_devices(users_folder, micropython, folder, frozen):
    fleet = load_fleet("fleet.toml")
    images = {name: frozen_image(folder, name) for name in frozen}
    with Testbed(fleet, open_keys(fleet), filesystems=images) as bed:
        bed.run(240)
        bed.raise_if_crashed()
    assert not bed.observer.unexplained
    assert all(len(bed.observer.deliveries[name]) >= 3 for name in ("well", "meter", "soil-1"))
