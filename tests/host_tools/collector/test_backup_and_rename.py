import shutil
from pathlib import Path

import pytest

from support.field_rig import Rig, fleet_text
from torpor.collector.running import gateway_network
from torpor.fleet import load_fleet
from torpor.fleet.keys import open_keys, record_chip
from torpor.store.database import open_database
from torpor.store.roster import save_fleet

FIXTURES = Path(__file__).parents[2] / "release" / "fixtures"
FLEET = "# my farm\r\n" + fleet_text(["well", "soil"]).replace('"soil"', "'soil' # wet\ncount = 2")


@pytest.fixture
def site(tmp_path, monkeypatch):
    """The current folder, with a real network's fleet file, keys and database."""
    monkeypatch.chdir(tmp_path)
    Path("fleet.toml").write_bytes(FLEET.encode())
    fleet = load_fleet("fleet.toml")
    with Rig(Path("field.db"), FLEET) as rig:
        for node in (1, 2, 3):
            rig.gateway.reading(node, [3000 + node])
        rig.settle(1)
        rig.db.execute("DELETE FROM meta WHERE key = 'network'")
        save_fleet(rig.db, fleet, open_keys(fleet), gateway_network(open_keys(fleet)))


def addresses():
    fleet = load_fleet("fleet.toml")
    return {node.name: open_keys(fleet).addresses[node.name] for node in fleet.nodes}


def stored():
    with open_database(Path("field.db")) as db:
        return dict(
            db.execute("SELECT node, round(1000 * value - 3000) FROM measurements").fetchall()
        )


def test_a_rename_changes_the_name_and_nothing_else(site, torpor):
    torpor("rename", "fleet.toml", "well", 'Küche "alt"', "--db", "field.db")
    torpor("rename", "fleet.toml", "soil", "bed", "--db", "field.db")
    expected = FLEET.replace('"well"', r'"Küche \"alt\""').replace("'soil'", '"bed"')
    assert Path("fleet.toml").read_bytes() == expected.encode()
    assert addresses() == stored() == {'Küche "alt"': 1, "bed-1": 2, "bed-2": 3}
    assert "renamed already" in torpor("rename", "fleet.toml", "soil", "bed", fails=True)
    torpor("rename", "fleet.toml", "bed", "soil", "--db", "field.db")
    assert addresses() == stored() == {'Küche "alt"': 1, "soil-1": 2, "soil-2": 3}


def test_the_fleet_file_may_have_been_edited_first(site, torpor):
    Path("fleet.toml").write_text(FLEET.replace("well", "pump"))
    assert addresses()["pump"] == 4
    torpor("rename", "fleet.toml", "well", "pump")
    assert addresses()["pump"] == 1


@pytest.mark.parametrize(
    ("old", "new", "hint"),
    [
        ("well", "soil-1", "as well"),
        ("wel", "pump", "neither"),
        ("soil-1", "bed", "yourself"),
        ("well", "", "name"),
    ],
)
def test_a_rename_that_cannot_be_changes_nothing(site, torpor, old, new, hint):
    before = [Path(name).read_bytes() for name in ("fleet.toml", "fleet.keys")]
    assert hint in torpor("rename", "fleet.toml", old, new, "--db", "field.db", fails=True)
    assert [Path(name).read_bytes() for name in ("fleet.toml", "fleet.keys")] == before


def test_two_boards_do_not_swap_their_histories(site, torpor):
    Path("fleet.toml").write_text(FLEET.replace("well", "pump"))
    for mac, address in (("aa", 1), ("bb", addresses()["pump"])):
        record_chip(load_fleet("fleet.toml"), mac, address)
    assert "another board" in torpor("rename", "fleet.toml", "well", "pump", fails=True)


def test_a_backup_holds_all_that_the_fleet_needs(site, torpor):
    Path("my sensors").mkdir()
    shutil.copy(FIXTURES / "level.py", "my sensors")
    for name in ("own-board.toml", "heltec-v3.override.toml"):
        shutil.copy(FIXTURES / name, name)
    Path("more.csv").write_text(
        "name,board,battery,lifetime,sensor\n"
        "tank,own-board.toml,2600 mAh,1 year,my sensors/level.py\n"
    )
    Path("fleet.toml").write_text('node_list = "more.csv"\n' + FLEET)
    Path("fleet.keys.programs").mkdir()
    Path("fleet.keys.programs/1").write_bytes(b"program")
    Path("unrelated.py").touch()
    answer = torpor("backup", "fleet.toml", "--db", "field.db", "--out", "copy", "--json")
    assert (answer["readings"], answer["warnings"]) == (3, [])
    assert "unrelated.py" not in answer["files"]
    assert load_fleet("copy/fleet.toml").groups == load_fleet("fleet.toml").groups
    for name in ("fleet.keys", "fleet.keys.programs/1"):
        assert Path("copy", name).read_bytes() == Path(name).read_bytes()
    assert Path("copy").stat().st_mode & 0o077 == 0
    assert "exists" in torpor(
        "backup", "fleet.toml", "--db", "field.db", "--out", "copy", fails=True
    )


def test_a_backup_without_the_right_keys_is_refused(site, torpor):
    words = ("backup", "fleet.toml", "--db", "field.db", "--out", "copy")
    Path("fleet.keys").unlink()
    assert "is missing" in torpor(*words, fails=True)
    addresses()
    assert "other keys" in torpor(*words, fails=True)
    assert not list(Path().glob("*copy*"))
