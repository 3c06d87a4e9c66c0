"""`torpor update` as a user has it: flashed files, the key file, a collector and its database."""

import json
import shutil

import pytest

from support.update_farm import Farm
from torpor.fleet import load_fleet
from torpor.fleet.keys import open_keys
from torpor.fleet.signing import OPEN_SIGNING_KEY
from torpor.store.transfers import read_transfers, save_progress

pytestmark = pytest.mark.usefixtures("micropython")

FLEET = """
[network]
region = "EU868"
timer = "auto"
[[node]]
name = "n"
count = 2
board = "heltec-v3"
battery = "2600 mAh"
lifetime = "1 year"
sensor = ["sensor.py"]
"""
SENSOR = 'FIELDS = (("{name}", "", 0),)\n\ndef read():\n    return ({value},)\n'


def write_sensor(path, name, value):
    path.with_name("sensor.py").write_text(SENSOR.format(name=name, value=value))


@pytest.fixture
def farm(tmp_path):
    path = tmp_path / "farm.toml"
    path.write_text(FLEET)
    write_sensor(path, "depth", 1)
    with Farm(path) as farm:
        yield farm


def test_a_new_sensor_file_arrives_and_flashing_may_follow_and_precede(farm):
    assert farm.progress(status=1) == ["refused"] * 2  # not heard yet
    farm.collect(300)
    assert farm.progress() == ["current"] * 2
    flashed = [node["version"] for node in farm.status()]

    write_sensor(farm.path, "level", 2)
    assert farm.progress("--dry-run") == ["needed"] * 2
    assert [node["update"] for node in farm.status()] == [None] * 2
    started = farm.update()
    assert all(305 < node["bytes"] < 1000 and 0 < node["charge_c"] < 1 for node in started)
    for _ in range(40):
        farm.collect(60)
        if farm.progress() == ["current"] * 2:  # asking again must not start it again
            break
    assert farm.latest() == [("level", 2)] * 2
    for node, before in zip(farm.status(), flashed, strict=True):
        assert node["version"] > before and node["update"]["progress"] == "updated"

    write_sensor(farm.path, "level", 3)
    farm.flash("n-1")
    farm.collect(200)
    assert farm.progress("--dry-run") == ["current", "needed"]
    write_sensor(farm.path, "level", 4)
    assert farm.progress("--node", "n-1", "--wait", "0.1 s", status=1) == ["waiting"]
    farm.collect(1200)
    assert farm.latest() == [("level", 4), ("level", 2)]


def test_cancels_failures_and_refusals_are_told(farm, torpor):
    farm.collect(300)
    write_sensor(farm.path, "level", 2)
    farm.update()
    seen_by_collector = read_transfers(farm.db)[1]
    assert farm.progress("--cancel") == ["cancelled"] * 2
    seen_by_collector.progress = "fetching"
    save_progress(farm.db, seen_by_collector)
    farm.collect(900)
    assert farm.latest() == [("depth", 1)] * 2

    def refusal():
        return farm.update("--dry-run", status=1)[0]["reason"]

    farm.path.write_text(FLEET.replace("heltec-v3", "lilygo-t3-s3"))
    assert "would cut it off" in refusal()
    farm.path.write_text(FLEET)
    write_sensor(farm.path, "level", '__import__("esp32").NVS("a").get_i32("b")')
    assert "uses NVS" in refusal()
    keys_path = farm.path.with_suffix(".keys")
    stored = json.loads(keys_path.read_text())
    keys_path.write_text(json.dumps(stored | {"signing_key": OPEN_SIGNING_KEY.hex()}))
    assert "another signing key" in refusal()
    shutil.rmtree(farm.path.with_suffix(".keys.programs"))
    assert "no copy of what it runs" in refusal()
    words = ("update", farm.path, "--db", farm.db_path)
    assert 'no node "x"' in torpor(*words, "--node", "x", fails=True)
    farm.path.with_suffix(".keys").unlink()
    assert "is missing" in torpor(*words, fails=True)
    open_keys(load_fleet(farm.path))
    assert "holds network" in torpor(*words, fails=True)


def test_an_update_that_silences_its_first_node_reaches_no_other_however_often_it_is_run(farm):
    farm.collect(300)
    write_sensor(farm.path, "depth", '__import__("machine").deepsleep()')
    farm.update("--node", "n-1", "--node", "n-2")
    farm.collect(600)
    assert farm.progress("--cancel") == ["fetching", "cancelled"]
    farm.path.write_text(FLEET + "weight = 2\n")
    assert farm.progress(status=1) == ["refused", "waiting"]
    farm.bed.nodes["n-2"].power_off()  # only to save the test's time
    farm.collect(7500)
    assert farm.finish(0) == [
        "failed, it has not been heard since it got the whole update",
        "cancelled, a node that went before it has failed",
    ]
    assert farm.progress(status=1) == ["failed", "cancelled"]
    assert farm.progress("--again", "--dry-run") == ["needed"] * 2
    write_sensor(farm.path, "depth", 2)
    assert farm.progress() == ["waiting"] * 2


def test_both_rehearsals_update_virtual_nodes(tmp_path, torpor):
    first, second, db = tmp_path / "a.toml", tmp_path / "b.toml", tmp_path / "a.db"
    sensor = '{ kind = "chip-temperature", name = "case" }'
    first.write_text(FLEET.replace('"sensor.py"', sensor).replace("count = 2", ""))
    second.write_text(first.read_text().replace("case", "box"))
    words = ("testbed", first, "--duration=20min", "--at", f"5min:update:{second}", "--json")
    (node,) = torpor(*words)["nodes"]
    assert 300 < node["updated_at_s"] < 1200 and list(node["values"]) == ["box"]

    collect = ("collect", first, "--virtual", "--db", db, "--duration")
    torpor(*collect, "5min")
    assert "takes about" in torpor("update", second, "--db", db)
    torpor(*collect, "15min")
    (node,) = torpor("update", second, "--db", db, "--json")["nodes"]
    assert node["progress"] == "current" and node["version"] > 1
    assert torpor("status", "--db", db, "--json")["alarms"] == []
