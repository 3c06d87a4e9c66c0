"""What arrives over the cable is mounted by MicroPython's own littlefs and run in the testbed."""

import json
import shutil
import tomllib
from pathlib import Path

import pytest
from mpremote import mip

import outside
from support.flash_bench import FILESYSTEM_AT, area_of
from support.micropython_bin import micropython_bin
from torpor.boards import board_names
from torpor.flashing.devices import find_device
from torpor.fleet import load_fleet
from torpor.fleet.keys import open_keys
from torpor.image.filesystem import build_filesystem
from torpor.testbed.runner.interpreter import find_interpreter
from torpor.testbed.runner.network import GATEWAY, Testbed
from torpor_core._moved import MOVED

ROOT = Path(__file__).parents[3]


def booted(bench, filesystems, **options):
    outside.require(find_interpreter("auto").is_micropython, "MicroPython")
    return Testbed(bench.fleet, open_keys(bench.fleet), filesystems=filesystems, **options)


def flashed(bench, chip, *words):
    assert bench.flash(chip, *words) == 0
    return bytes(chip.flash[area_of(chip.flash)])


def run_until_delivered(bed, name, count=2):
    wanted, deadline_s = len(bed.observer.deliveries[name]) + count, bed.now_s + 600
    while len(bed.observer.deliveries[name]) < wanted:
        assert bed.now_s < deadline_s, f"{name} does not deliver"
        bed.run(2)
        bed.raise_if_crashed()
    assert not bed.observer.unexplained


@pytest.mark.parametrize("board", board_names())
def test_a_flashed_node_joins_and_delivers(bench, board):
    bench.describe(well=board)
    with booted(bench, {"well": flashed(bench, bench.new_chip(board), "--node", "well")}) as bed:
        run_until_delivered(bed, "well")


def test_a_new_node_joins_a_gateway_that_was_flashed_before_it(bench):
    gateway = flashed(bench, bench.new_chip(), "--gateway")
    bench.describe(newcomer="heltec-v3")
    newcomer = flashed(bench, bench.new_chip(), "--node", "newcomer")
    with booted(bench, {GATEWAY: gateway, "newcomer": newcomer}) as bed:
        run_until_delivered(bed, "newcomer")


@pytest.mark.parametrize(("words", "cold_starts"), [((), 2), (("--erase",), 1)])
def test_a_node_flashed_again_is_accepted_under_a_new_session(bench, words, cold_starts):
    bench.describe(well="heltec-v3")
    chip, events, frames = bench.new_chip(), [], []
    with booted(bench, {"well": flashed(bench, chip, "--node", "well")}) as bed:
        well = bed.nodes["well"]
        well.hardware_seed = 1  # the worst case: the same "random" numbers at every start
        bed.observer.on_event.append(events.append)
        bed.air.on_transmission.append(lambda sent: frames.append((sent.sender, sent.payload)))
        run_until_delivered(bed, "well", 5)
        well.power_off()
        chip.flash[area_of(chip.flash)] = well.flash.path.read_bytes()
        well.flash.path.write_bytes(flashed(bench, chip, "--node", "well", *words))
        well.power_on()
        run_until_delivered(bed, "well", 5)
    assert [event["event"] for event in events].count("join") == 2
    assert [e["cold_starts"] for e in events if e["event"] == "report"][-1] == cold_starts
    uplinks = [payload for sender, payload in frames if sender == "well"]
    assert len(set(uplinks)) == len(uplinks)


def test_a_node_of_the_first_release_keeps_its_ledger_through_two_flashings(bench):
    fixtures = ROOT / "tests/release/fixtures"
    for name in ("fleet.toml", "fleet.keys", "level.py", "own-board.toml"):
        shutil.copy(fixtures / name, bench.folder)
    bench.fleet = load_fleet(bench.path)
    chip, reports = bench.new_chip(), []
    files = {path.name: path.read_bytes() for path in (fixtures / "node").iterdir()}
    files["torpor.json"] = find_device(bench.fleet, "well").label(open_keys(bench.fleet)).encode()
    chip.flash[:FILESYSTEM_AT] = micropython_bin("esp32s3").ljust(FILESYSTEM_AT, b"\xff")
    chip.flash[FILESYSTEM_AT:] = build_filesystem(files, 1536)
    for _ in range(2):
        with booted(bench, {"well": flashed(bench, chip, "--node", "well")}) as bed:
            for name in bed.nodes.keys() - {"well"}:
                bed.nodes[name].power_off()
            events = []
            bed.observer.on_event.append(events.append)
            run_until_delivered(bed, "well", 1)
            bed.run(2)
            reports += [event for event in events if event["event"] == "report"][-1:]
            chip.flash[area_of(chip.flash)] = bed.nodes["well"].flash.path.read_bytes()
    assert [report["cold_starts"] for report in reports] == [2, 3]
    # The release's checkpoint holds 9,347,548 mC of 9,360,000 after 7,203 s, and a weight of 7.
    # Flashing is a power loss, for which a node books up to half an hour: 3,250 mC of its budget.
    assert 9_346_000 < reports[0]["remaining_mc"] < 9_347_548
    assert 0 < reports[0]["remaining_mc"] - reports[1]["remaining_mc"] < 3250 + 1000
    assert 7203 < reports[0]["age_s"] < 7250
    assert 0 < reports[1]["age_s"] - reports[0]["age_s"] < 1800 + 50
    assert reports[1]["weight"] == 7


def device_modules():
    paths = (*ROOT.glob("firmware/torpor_*/**/*.py"), *ROOT.glob("ap_gateway/torpor_*/**/*.py"))
    return {Path(*path.relative_to(ROOT).parts[1:]).as_posix(): path for path in paths}


def test_package_json_lists_every_device_module():
    package = json.loads((ROOT / "package.json").read_text())
    left_out = ("main.py", "_finder.py", "_forward.py")
    wanted = {name: path for name, path in device_modules().items() if path.name not in left_out}
    forward = device_modules()["torpor_core/_forward.py"]
    wanted |= {name.replace(".", "/") + ".py": forward for name in MOVED}
    listed = {name: ROOT / source for name, source in package["urls"]}
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert (listed, package["version"]) == (wanted, version), "run tools/update_package_json.py"


def test_the_manifest_freezes_every_device_module():
    frozen = set()

    def package(name, base_path):
        frozen.update((ROOT / base_path / name).rglob("*.py"))

    exec((ROOT / "manifest.py").read_text(), {"package": package, "include": lambda _: None})
    assert frozen == set(device_modules().values())


class FilesAsBoard(dict):
    """The part of mpremote's transport that its mip uses."""

    def fs_exists(self, path):
        return True

    def fs_writefile(self, path, data, **_):
        self[path.lstrip("/")] = data


def test_a_mip_install_over_what_a_flashing_left_delivers(bench):
    bench.describe(well="heltec-v3")
    filesystems = {}
    for name, words in ((GATEWAY, ["--gateway"]), ("well", ["--node", "well"])):
        board, folder = FilesAsBoard(), bench.folder / name
        board["torpor_core/bring_up.mpy"] = board["torpor_node/review.mpy"] = b"stale"
        mip._install_package(board, str(ROOT / "package.json"), None, "/lib", None, False)
        assert bench.run("image", *words, "--settings-only", "--out", folder) == 0
        assert (folder / "torpor_settings.py").stat().st_mode & 0o777 == 0o600
        board.update({path.name: path.read_bytes() for path in folder.iterdir()})
        filesystems[name] = build_filesystem(board, 512)
    # Compiling takes room: 136 KiB of a chip's 174 in 32-bit objects, and this in the desktop's.
    with booted(bench, filesystems, gateway_heap_bytes=214_000) as bed:
        run_until_delivered(bed, "well")
