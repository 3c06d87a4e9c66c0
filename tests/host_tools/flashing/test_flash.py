"""The real esptool, against a stand-in for the chip."""

import io
import itertools
import json
import random
import shutil
from types import SimpleNamespace

import pytest

from support.flash_bench import FILESYSTEM_AT, add_files, area_of, files_on, partitions_on
from support.micropython_bin import MIB, micropython_bin, with_vfs
from support.released import FIXTURES, SECOND, frozen_image
from support.rom_loader import StandInChip, on_pty, on_socket
from torpor.fleet import load_fleet
from torpor.fleet.keys import key_path, open_keys
from torpor.image.program import program_in_slot
from torpor_core.storage.records import wrap_record
from torpor_core.wire.keying import node_key

# One lies within its directory's block, the other in blocks of its own.
STATE = {"state_node.a": b"ledger", "state_roster.a": random.Random(1).randbytes(9000)}
BOARD = "lilygo-t3-s3"
S3 = micropython_bin("esp32s3")
JOURNAL = slice(FILESYSTEM_AT + 4 * 4096, FILESYSTEM_AT + 8 * 4096)
SCRATCH = slice(JOURNAL.stop, JOURNAL.stop + 8 * 4096)
RAW_STATE = random.Random(2).randbytes(5000)


def state_on(chip):
    """The state files, which are there exactly if the journal and the history are."""
    files = {name: data for name, data in files_on(chip.flash).items() if name.startswith("state_")}
    for area in (JOURNAL, area_of(chip.flash, "history")):
        assert chip.flash[area].strip(b"\xff") == (RAW_STATE if files else b"")
    return files


def has_programs(chip):
    starts = (FILESYSTEM_AT + block * 4096 for block in (16, 36))
    return all(program_in_slot(chip.flash[start : start + 20 * 4096]) for start in starts)


@pytest.fixture
def deployed(bench):
    bench.describe(well=BOARD, barn=BOARD)
    chip = bench.new_chip(BOARD)
    assert bench.flash(chip, "--node", "well") == 0
    add_files(chip.flash, STATE)
    for area in (JOURNAL, area_of(chip.flash, "history")):
        chip.flash[area.stop - len(RAW_STATE) : area.stop] = RAW_STATE
    return chip


def test_a_node_gets_no_nvs_and_a_partition_for_its_history(bench, capsys):
    chip = StandInChip("esp32s3", 16)
    assert bench.flash(chip, "--node", "well", "--json", cable=on_socket) == 0
    [flashed] = json.loads(capsys.readouterr().out)["flashed"]
    assert (flashed["mac"], flashed["flash_bytes"]) == ("24:0a:c4:00:00:01", 16 * MIB)
    assert chip.flash.startswith(S3[:0x8000]) and chip.flash.startswith(S3[0x9000:], 0x9000)
    assert partitions_on(chip.flash) == {
        "phy_init": (1, 1, 0xF000, 0x1000),
        "factory": (0, 0, 0x10000, 0x1F0000),
        "vfs": (1, 0x81, 0x200000, 0x1C0000),
        "history": (1, 0x40, 0x3C0000, 0x40000),  # within the 4 MiB of the bootloader's header
    }
    assert "main.py" in files_on(chip.flash) and has_programs(chip)
    assert open_keys(bench.fleet).chips == {"24:0a:c4:00:00:01": 1}


@pytest.mark.parametrize("which", ["--node=well", "--gateway"])
def test_a_gateway_and_a_sensor_file_that_needs_it_keep_nvs_with_its_content(bench, which):
    bench.describe(well=BOARD)
    source = (
        'import esp32\nFIELDS = (("a", "", 0),)\ndef read(): return esp32.NVS("a").get_i32("b")\n'
    )
    (bench.folder / "probe.py").write_text(source)
    bench.path.write_text(bench.path.read_text() + 'sensor = "probe.py"\n')
    chip = bench.new_chip()
    assert bench.flash(chip, which) == 0
    assert partitions_on(chip.flash)["nvs"] == (1, 2, 0x9000, 0x6000)
    chip.flash[0x9000:0x9004] = chip.flash[-4:] = b"mine"  # a gateway's events lie at the end
    assert bench.flash(chip, which) == 0
    assert chip.flash[0x9000:0x9004] == chip.flash[-4:] == b"mine"


def test_a_gateway_whose_files_are_damaged_keeps_its_events_unless_it_is_erased(bench):
    chip = bench.new_chip()
    assert bench.flash(chip, "--gateway") == 0
    chip.flash[-4:], chip.flash[FILESYSTEM_AT : FILESYSTEM_AT + 8192] = b"kept", bytes(8192)
    assert bench.flash(chip, "--gateway") == 0
    assert chip.flash.endswith(b"kept") and "main.py" in files_on(chip.flash)
    assert bench.flash(chip, "--gateway", "--erase") == 0 and not chip.flash.endswith(b"kept")


def test_a_node_of_the_second_release_keeps_its_journal_and_what_waits_in_its_scratch(bench):
    shutil.copytree(FIXTURES[SECOND], bench.folder, dirs_exist_ok=True)
    chip = bench.new_chip()
    chip.flash[:] = S3.ljust(FILESYSTEM_AT, b"\xff") + frozen_image("used", "well")
    page = bytes(8) + wrap_record(1, (8 * 77).to_bytes(4, "little") + bytes(488))  # of block 77
    scratch = RAW_STATE.ljust(77 % 8 * 4096, b"\xff") + page  # behind what an update has left
    chip.flash[SCRATCH.start : SCRATCH.start + len(scratch)] = scratch
    journal = chip.flash[JOURNAL]
    chip.pull_cable_at = 7  # with the new table written, and the old filesystem still there
    assert bench.flash(chip, "--node", "well") == 1
    assert "history" in partitions_on(chip.flash)
    assert bench.flash(chip, "--node", "well") == 0
    assert chip.flash[JOURNAL] == journal and journal.strip(b"\xff")
    assert (
        chip.flash[area_of(chip.flash, "history")].rstrip(b"\xff")
        == b"\xff" * (77 % 64 * 4096) + page
    )


@pytest.mark.parametrize("witness", ["programs", "board", "none"])
def test_a_key_file_without_its_signing_key_makes_no_second_one_unasked(
    bench, deployed, capsys, caplog, witness
):
    path = key_path(bench.fleet)
    stored = json.loads(path.read_text()) | {"version": 1}
    first_key = stored.pop("signing_key")
    path.write_text(json.dumps(stored))
    if witness != "programs":
        shutil.rmtree(f"{path}.programs")
    chip = deployed if witness == "board" else bench.new_chip(BOARD)
    changes, flags = chip.changes, []
    caplog.clear()
    if witness != "none":
        assert bench.flash(chip, "--node", "barn") == 1
        assert "has no signing_key" in capsys.readouterr().err and chip.changes == changes
        assert not open_keys(bench.fleet).signing_key
        flags = ["--new-signing-key"]
    assert bench.flash(chip, "--node", "barn", *flags) == 0
    assert "Made a signing key" in caplog.text
    assert open_keys(bench.fleet).signing_key.hex() not in ("", first_key)


def test_each_gateway_gets_its_own_key_and_the_password_goes_only_into_its_flash(
    bench, monkeypatch, capsys
):
    bench.path.write_text(
        '[[gateway]]\nname = "barn"\nfrequency = "868.3 MHz"\n[[gateway]]\nname = "hill"\n'
        'wifi = "farmhouse"\ncollector = "192.0.2.1:7447"\n' + bench.path.read_text()
    )
    fleet, barn, hill = load_fleet(bench.path), bench.new_chip(), bench.new_chip()
    monkeypatch.setattr("sys.stdin", io.StringIO())
    for words, complaint in (([], 'name one of "barn", "hill"'), (["hill"], "needs the password")):
        assert bench.flash(hill, "--gateway", *words) == 1
        assert complaint in capsys.readouterr().err and not hill.changes
    monkeypatch.setattr("sys.stdin", io.StringIO("open sesame\n"))
    assert bench.flash(hill, "--gateway", "hill") == bench.flash(barn, "--gateway", "barn") == 0
    keys = open_keys(fleet)
    own, other = (keys.for_gateway(each).master_key for each in reversed(fleet.gateways))
    code = b"".join(files_on(hill.flash).values())
    assert own in code and other not in code and node_key(other, 1) not in code
    assert b"open sesame" in code and b"open sesame" not in barn.flash
    assert "open sesame" not in str(capsys.readouterr())
    assert not any(b"open sesame" in path.read_bytes() for path in bench.folder.glob("fleet*"))
    assert len(set(keys.chips.values())) == 2


def test_an_update_keeps_the_state_and_reads_little(bench, deployed):
    before = deployed.flash[:]
    bench.describe(well=BOARD, weight=7)
    assert bench.flash(deployed, "--node", "well") == 0
    assert state_on(deployed) == STATE
    assert deployed.flash != before
    assert deployed.bytes_read < 100_000
    assert not list(bench.folder.glob("*.state"))


def test_an_update_follows_the_state_to_a_new_layout(bench, deployed):
    old_release = micropython_bin("esp32s3", "MicroPython v1.25.0", with_vfs(MIB))
    assert bench.flash(deployed, "--node", "well", firmware=old_release) == 0
    assert state_on(deployed) == STATE
    assert bench.flash(deployed, "--node", "well") == 0
    assert state_on(deployed) == STATE


@pytest.mark.parametrize("change", ["--erase", "name", "network", "battery"])
def test_state_goes_to_no_other_owner(bench, deployed, change, capsys):
    if change == "network":
        key_path(bench.fleet).unlink()
    if change == "battery":
        bench.describe(well=BOARD, battery="3400 mAh")
    words = {"--erase": ["well", "--erase"], "name": ["barn"]}.get(change, ["well"])
    assert bench.flash(deployed, "--node", *words) == 0
    assert state_on(deployed) == {}
    assert STATE["state_roster.a"][:100] not in deployed.flash
    assert ("Starting afresh" in capsys.readouterr().err) == (change != "--erase")


def test_a_cable_pulled_at_any_step_loses_nothing(bench, deployed, capsys, monkeypatch):
    """Each new try gets one step further, and starts from what the last one left."""
    monkeypatch.setattr("esptool.reset.time", SimpleNamespace(sleep=lambda _: None))
    for step in itertools.count(1):
        deployed.pull_cable_at = deployed.changes + step
        if bench.flash(deployed, "--node", "well") == 0:
            break
        assert "run the same command again" in capsys.readouterr().err
        if b"littlefs" in deployed.flash[FILESYSTEM_AT:][:8192]:  # what may mount must be whole
            assert has_programs(deployed)
    assert step > 8
    assert state_on(deployed) == STATE


def test_a_first_flash_that_broke_off_is_completed(bench):
    chip = bench.new_chip()
    chip.pull_cable_at = 6
    assert bench.flash(chip, "--node", "well") == 1
    assert chip.flash[0x10000] == 0xE9 and not chip.flash.startswith(S3[0x10000:], 0x10000)
    assert bench.flash(chip, "--node", "well") == 0
    assert chip.flash.startswith(S3[0x10000:], 0x10000) and "main.py" in files_on(chip.flash)


def test_newer_state_on_the_board_beats_the_copy_of_a_failed_update(bench, deployed):
    deployed.pull_cable_at = deployed.changes + 1
    assert bench.flash(deployed, "--node", "well") == 1
    add_files(deployed.flash, {"state_node.a": b"later"})
    assert bench.flash(deployed, "--node", "well") == 0
    assert state_on(deployed)["state_node.a"] == b"later"


def test_a_cable_pulled_while_the_state_is_read_erases_nothing(bench, deployed):
    deployed.pull_cable_after_reading = deployed.bytes_read + 8000
    changes = deployed.changes
    assert bench.flash(deployed, "--node", "well") == 1
    assert deployed.changes == changes


@pytest.mark.parametrize("address", [0x10000, 0x300000])
def test_a_faulty_flash_is_not_called_verified(bench, address):
    chip = bench.new_chip()
    chip.stuck_byte = address
    assert bench.flash(chip, "--node", "well") == 1
    assert open_keys(bench.fleet).chips == {}


@pytest.mark.parametrize(
    ("words", "chip", "firmware"),
    [
        ("another chip", ("esp32s3", 8), micropython_bin("esp32")),
        ("cut off", ("esp32s3", 8), S3[:-999]),
        ("too old", ("esp32s3", 8), micropython_bin("esp32s3", "MicroPython v1.19.1")),
        ("wrong chip", ("esp32", 8), S3),
        ("too small: 4 MiB", ("esp32s3", 4), S3),
        ("needs 16 MiB", ("esp32s3", 8), micropython_bin("esp32s3", partitions=with_vfs(14 * MIB))),
        ("needs 16 MiB", ("esp32s3", 8), micropython_bin("esp32s3", flash_mib=16)),
        (
            "leaves a node 256",
            ("esp32s3", 8),
            micropython_bin("esp32s3", partitions=with_vfs(1 << 18)),
        ),
        ("another revision", ("esp32s3", 8), micropython_bin("esp32s3", min_revision=300)),
        ("flash encryption", ("esp32s3", 8, 1, True), S3),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refused_before_anything_is_erased(bench, capsys, words, chip, firmware):
    chip = StandInChip(*chip)
    assert bench.flash(chip, "--node", "well", firmware=firmware) == 1
    output = capsys.readouterr()
    assert words in output.err.splitlines()[-1] and not output.out
    assert chip.changes == 0


class Hands(io.StringIO):
    """At each prompt, plugs in the next chip and presses Enter, or types the next answer."""

    def __init__(self, cable, steps):
        self._cable, self._steps = cable, iter(steps)

    def readline(self):
        step = next(self._steps, "")
        if isinstance(step, str):
            return step
        self._cable.chip = step
        return "\n"


def test_all_walks_the_fleet_and_remembers_each_chip(bench, monkeypatch, capsys):
    first, second, third, stranger = (bench.new_chip() for _ in range(4))

    def walk(*steps):
        with on_pty(None) as cable:
            monkeypatch.setattr("sys.stdin", Hands(cable, steps))
            bench.run("flash", "--all", "--json", "--port", cable.port, "--firmware", firmware)
        output = capsys.readouterr()
        result = json.loads(output.out)
        done = [(each["node"], int(each["mac"][-2:])) for each in result["flashed"]]
        return done, result["left"], output.err

    firmware = bench.firmware()
    done, left, remarks = walk(first, first, "s\n", second)
    assert (done, left) == ([(None, 1), ("barn", 2)], 1)
    assert "this board is the gateway already" in remarks
    assert walk(third)[:2] == ([("well", 3)], 0)
    # Now each has its chip, so a walk is an update, in any order.
    assert walk(stranger, second, third, "q\n")[:2] == ([("barn", 2), ("well", 3)], 1)
    assert stranger.changes == 0
