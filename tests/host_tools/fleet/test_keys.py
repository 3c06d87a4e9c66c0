import json
import shutil
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest

import outside
from torpor.boards import board_names
from torpor.cli import main
from torpor.errors import TorporError
from torpor.fleet import load_fleet
from torpor.fleet.keys import ensure_signing_key, key_path, open_keys, seeded_keys, take_generation
from torpor.fleet.signing import OPEN_SIGNING_KEY, sign


@pytest.fixture
def fleet_of(tmp_path):
    def fleet_of(*names, count=""):
        rows = "".join(f"{name},heltec-v3,2 Ah,1 year,{count}\n" for name in names)
        (tmp_path / "farm.csv").write_text("name,board,battery,lifetime,count\n" + rows)
        return load_fleet(tmp_path / "farm.csv")

    return fleet_of


def test_addresses_stay_and_are_never_reused(fleet_of):
    first = open_keys(fleet_of("a", "b"))
    second = open_keys(fleet_of("c", "a"))
    assert second.master_key == first.master_key
    assert second.addresses == {"a": 1, "b": 2, "c": 3}
    assert repr(first.master_key) not in repr(first)


def test_addresses_run_out_clearly(fleet_of):
    with pytest.raises(TorporError, match="1,001 nodes, and one gateway has addresses for 1,000"):
        seeded_keys(fleet_of("a", count=1001), 0)
    assert open_keys(fleet_of("a", count=1000)).addresses["a-1000"] == 1000
    with pytest.raises(TorporError, match="only 0 of 1,000 are left"):
        open_keys(fleet_of("b"))


def test_concurrent_commands_share_a_key_and_no_generation(fleet_of):
    fleet = fleet_of("a")
    with ThreadPoolExecutor(6) as pool:
        keys = list(pool.map(lambda _: open_keys(fleet).master_key, range(6)))
        generations = list(pool.map(lambda _: take_generation(fleet), range(12)))
    assert len(set(keys)) == 1
    assert len(set(generations)) == 12


def test_a_signing_key_is_made_once_and_changes_nothing_else(fleet_of):
    fleet = fleet_of("a")
    before = open_keys(fleet)
    assert json.loads(key_path(fleet).read_text())["version"] == 1
    with ThreadPoolExecutor(4) as pool:
        made = pool.map(lambda _: ensure_signing_key(fleet), range(4))
        (signing_key,) = {keys.signing_key for keys in made}
    assert open_keys(fleet) == replace(before, signing_key=signing_key) != before
    take_generation(fleet)
    assert open_keys(fleet_of("a", "b")).signing_key == signing_key
    assert json.loads(key_path(fleet).read_text())["version"] == 2
    assert repr(signing_key) not in repr(open_keys(fleet))


def test_a_changed_digit_of_the_signing_key_is_refused_and_signs_nothing(fleet_of):
    fleet = fleet_of("a")
    open_keys(fleet)
    stored, digits = json.loads(key_path(fleet).read_text()), OPEN_SIGNING_KEY.hex()
    for place in (0, 100, 255, 256, 511):
        damaged = digits[:place] + "e" + digits[place + 1 :]
        key_path(fleet).write_text(json.dumps(stored | {"version": 2, "signing_key": damaged}))
        with pytest.raises(TorporError, match="signing_key is damaged"):
            open_keys(fleet)
        with pytest.raises(TorporError, match="nothing was signed"):
            sign(bytes.fromhex(damaged), b"message")


def test_each_gateway_has_a_key_of_its_own_that_stays_with_its_name(tmp_path, caplog):
    def keys_of(*names):
        tables = "".join(
            f'[[gateway]]\nname = "{name}"\nfrequency = "{867.1 + place / 2} MHz"\n'
            for place, name in enumerate(names)
        )
        node = 'name = "a"\nboard = "heltec-v3"\nbattery = "2 Ah"\nlifetime = "1 year"\n'
        (tmp_path / "farm.toml").write_text(f"{tables}[[node]]\n{node}")
        fleet = load_fleet(tmp_path / "farm.toml")
        return [open_keys(fleet).for_gateway(each).master_key for each in fleet.gateways]

    (first,) = keys_of("any")
    barn, hill = keys_of("barn", "hill")
    assert barn == first != hill
    assert keys_of("hill", "barn") == [hill, barn] and keys_of("hill") == [hill]
    assert json.loads((tmp_path / "farm.keys").read_text())["version"] == 3
    assert not caplog.text
    assert keys_of("shed", "hill")[0] not in (barn, hill)
    assert 'new name for "barn"' in caplog.text


def test_a_restored_backup_repeats_no_generation(fleet_of, monkeypatch):
    fleet = fleet_of("a")
    open_keys(fleet)
    backup = key_path(fleet).read_bytes()
    used = [take_generation(fleet) for _ in range(3)]
    key_path(fleet).write_bytes(backup)
    tomorrow = time.time() + 86_400
    monkeypatch.setattr(time, "time", lambda: tomorrow)
    assert take_generation(fleet) > max(used)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"version": 4}, "newer Torpor"),
        ({"version": 2}, "damaged"),
        ({"version": 2, "signing_key": "no hex"}, "damaged"),
        ({"version": 3, "gateways": {"barn": "abcd"}}, "damaged"),
        ({"master_key": "abcd"}, "damaged"),
        ({"addresses": {"a": 1, "b": 1}}, "damaged"),
        ({"generation": None}, "damaged"),
    ],
)
def test_a_key_file_that_cannot_be_used_is_left_alone(fleet_of, change, words):
    fleet = fleet_of("a")
    secret = open_keys(fleet).master_key.hex()
    path = key_path(fleet)
    text = json.dumps(json.loads(path.read_text()) | change)
    path.write_text(text)
    with pytest.raises(TorporError, match=words) as caught:
        take_generation(fleet)
    assert secret not in str(caught.value)
    assert path.read_text() == text


def test_seeded_keys_depend_on_the_seed_alone_and_write_nothing(fleet_of):
    fleet = fleet_of("a")
    assert seeded_keys(fleet, 1) == seeded_keys(fleet, 1) != seeded_keys(fleet, 2)
    assert not key_path(fleet).exists()


@pytest.mark.parametrize("board", board_names())
def test_init_writes_a_fleet_that_loads_and_private_keys(tmp_path, capsys, board):
    assert main(["init", str(tmp_path / "farm"), "--board", board, "--region", "japan"]) == 0
    fleet = load_fleet(tmp_path / "farm" / "fleet.toml")
    assert (fleet.network.region, fleet.nodes[0].board.name) == ("Japan", board)
    assert key_path(fleet).stat().st_mode & 0o777 == 0o600
    assert open_keys(fleet).master_key.hex() not in str(capsys.readouterr())


def test_init_overwrites_nothing(tmp_path, capsys):
    (tmp_path / "fleet.toml").write_text("mine")
    assert main(["init", str(tmp_path)]) == 1
    assert "exists already" in capsys.readouterr().err
    assert (tmp_path / "fleet.toml").read_text() == "mine"


def test_git_does_not_see_the_keys(tmp_path):
    outside.require(shutil.which("git"), "git")
    (tmp_path / ".gitignore").write_text("notes")
    (tmp_path / "notes").touch()
    main(["init", str(tmp_path)])
    subprocess.run(["git", "init", "-q"], cwd=tmp_path, check=True)
    seen = subprocess.check_output(["git", "ls-files", "-o", "--exclude-standard"], cwd=tmp_path)
    assert seen.split() == [b".gitignore", b"fleet.toml"]
