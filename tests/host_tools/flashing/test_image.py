import json
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import pytest

from support.flash_bench import files_on, partitions_on
from support.micropython_bin import MIB, micropython_bin, with_vfs
from torpor.cli import main
from torpor.fleet.keys import key_path, open_keys
from torpor_core.wire.keying import node_key

RELEASE = "M5STACK_ATOMS3_LITE-20260406-v1.28.0.bin"


@pytest.fixture
def image(bench):
    def image(*words, firmware=None):
        out = bench.folder / "out.bin"
        assert bench.run("image", *words, "--firmware", bench.firmware(firmware), "--out", out) == 0
        return out.read_bytes()

    return image


@pytest.mark.parametrize(
    ("board", "chip", "offset", "size_mib"),
    [("heltec-v3", "esp32s3", 0, 8), ("t-beam-v12", "esp32", 0x1000, 4)],
)
def test_an_image_is_the_whole_flash_from_address_zero(bench, image, board, chip, offset, size_mib):
    bench.describe(well=board)
    firmware = micropython_bin(chip)
    flash = image("--node", "well", firmware=firmware)
    assert len(flash) == size_mib * MIB
    stock = b"\xff" * offset + firmware
    assert flash.startswith(stock[:0x8000]) and flash.startswith(stock[0x9000:], 0x9000)
    assert partitions_on(flash).keys() == {"phy_init", "factory", "vfs", "history"}
    assert "main.py" in files_on(flash)
    with_keys = [bench.folder / "out.bin", *bench.folder.glob("*.programs/*")]
    assert [path.stat().st_mode & 0o777 for path in with_keys] == [0o600] * 2


def test_a_gateways_filesystem_leaves_the_rest_of_the_flash_to_its_events(image):
    flash = image("--gateway", firmware=micropython_bin("esp32s3", partitions=with_vfs(2 * MIB)))
    assert partitions_on(flash)["vfs"] == (1, 0x81, 0x200000, 0xA0000)
    assert "main.py" in files_on(flash)


def test_the_fleet_file_may_still_follow_the_gateway_flag(bench):
    out = bench.folder / "settings"
    assert main(["image", "--gateway", str(bench.path), "--settings-only", f"--out={out}"]) == 0
    assert "master_key" in (out / "torpor_settings.py").read_text()


def test_a_node_gets_its_own_key_only_and_none_is_printed(bench, image, capsys):
    flash = image("--node", "barn", "--json")
    master_key = open_keys(bench.fleet).master_key
    assert node_key(master_key, 2) in flash
    assert master_key not in flash and node_key(master_key, 1) not in flash
    assert json.loads(capsys.readouterr().out) == {
        "node": "barn",
        "gateway": "gateway",
        "board": "heltec-v3",
        "files": [str(bench.folder / "out.bin")],
    }


def test_no_two_images_have_the_same_settings(image):
    first, second = (image("--node", "well") for _ in range(2))
    assert first != second


def test_git_is_told_to_ignore_an_image(bench, image):
    (bench.folder / ".git").mkdir()
    image("--gateway")
    assert "/out.bin" in (bench.folder / ".gitignore").read_text().split()


def test_refusals(bench, capsys):
    firmware, keys = bench.firmware(), open_keys(bench.fleet)
    for name, out, words in (
        ("wel", bench.folder / "out.bin", 'no node "wel"; give one such as "well"'),
        ("well", key_path(bench.fleet), "is an input"),
        ("well", firmware, "is an input"),
        ("well", bench.folder, "not a plain file"),
    ):
        assert bench.run("image", "--node", name, "--firmware", firmware, "--out", out) == 1
        assert words in capsys.readouterr().err
    assert open_keys(bench.fleet) == keys


@pytest.fixture
def site(tmp_path, monkeypatch):
    """A folder that a local server offers as the download site."""
    folder = tmp_path / "site"
    folder.mkdir()
    handler = partial(SimpleHTTPRequestHandler, directory=folder)
    with HTTPServer(("127.0.0.1", 0), handler) as server:
        monkeypatch.setenv("TORPOR_FIRMWARE_URL", f"http://127.0.0.1:{server.server_port}/")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        thread = threading.Thread(target=server.serve_forever, args=(0.01,))
        thread.start()
        yield folder
        server.shutdown()
        thread.join()


def test_a_download_is_checked_then_cached(bench, site, capsys):
    good, cached = micropython_bin("esp32s3"), bench.folder / "cache" / RELEASE

    def build():
        return bench.run("image", "--gateway", "--out", bench.folder / "out.bin")

    assert build() == 1
    assert "404" in (message := capsys.readouterr().err) and "with --firmware" in message

    (site / RELEASE).write_bytes(good[:-100])
    assert build() == 1
    assert "cut off" in capsys.readouterr().err and not cached.exists()

    (site / RELEASE).write_bytes(good)
    assert build() == 0
    cached.write_bytes(good[:100])
    assert build() == 0
    assert cached.read_bytes() == good

    (site / RELEASE).unlink()
    assert build() == 0


def test_a_switch_on_an_esp32_c3_needs_a_micropython_that_can_wake_for_it(bench, capsys):
    bench.describe(well="esp32-c3-rfm95")
    with bench.path.open("a") as file:
        file.write('\nsensor = { kind = "pulses", pin = 1, pull_up = "10 kohm" }\n')
    for version, status in (("1.26.1", 1), ("1.27.0", 0)):
        firmware = bench.firmware(micropython_bin("esp32c3", f"MicroPython v{version} on"))
        out = bench.folder / "out.bin"
        assert bench.run("image", "--node", "well", "--firmware", firmware, "--out", out) == status
    assert "use 1.27 or newer" in " ".join(capsys.readouterr().err.split())
