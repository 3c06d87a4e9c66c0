"""Writes the fixtures and interface.json of a release. Run it once for each release:

    PYTHONPATH=<the release's four source folders>:tests python tests/release/record.py FOLDER

FOLDER holds the release's fleet.toml, its sensor file and problem.csv. Commit what it then holds,
and never change it.
"""

import contextlib
import gzip
import json
import sys
import tempfile
from importlib.resources import files
from pathlib import Path

from support import public_interface as interface
from torpor.boards import load_board, write_override
from torpor.flashing.devices import all_devices
from torpor.fleet import load_fleet
from torpor.fleet.keys import open_keys
from torpor.image.filesystem import BLOCK_BYTES, build_filesystem
from torpor.testbed.runner.network import GATEWAY, Testbed
from torpor_gateway.host.lines import encode_line

PACKAGES = ("torpor", "torpor_boards", "torpor_core", "torpor_gateway", "torpor_node")
FILESYSTEM_AT = 0x200000  # what lies before it is MicroPython's own


def modules():
    for package in PACKAGES:
        root = Path(str(files(package)))
        for path in sorted(root.rglob("*.py")):
            yield ".".join((package, *path.relative_to(root).with_suffix("").parts)).removesuffix(
                ".__init__"
            )


def save_image(folder, name, image):
    Path(folder).mkdir(exist_ok=True)
    Path(folder, f"{name.strip('()')}.bin.gz").write_bytes(gzip.compress(image, mtime=0))


def flash_devices(fleet):
    """As `torpor flash` does, which also fills the key file and the archive of programs."""
    images = {}
    for device in all_devices(fleet):
        name = device.node.name if device.node else GATEWAY
        blocks = (device.board.mcu.flash_bytes - FILESYSTEM_AT) // BLOCK_BYTES
        images[name] = build_filesystem(device.files(), blocks)
    return images


def run_devices(fleet):
    """Two hours, and then a setting that the well confirms and one that its neighbour misses."""
    images = flash_devices(fleet)
    with Testbed(fleet, open_keys(fleet), filesystems=images) as bed:
        bed.run(2 * 3600)
        bed.nodes["Küche"].power_off()
        for node, weight_ppm in ((1, 7_000_000), (2, 5_000_000)):
            order = {"node": node, "revision": 3, "weight_ppm": weight_ppm, "lifetime_s": 5_000_000}
            bed.gateway.send_serial(encode_line(json.dumps({"command": "set", **order})))
            bed.run(900)
        for device in (bed.gateway, bed.nodes["well"], bed.nodes["meter"]):
            save_image("flashed", device.name, images[device.name])
            save_image("used", device.name, device.flash.path.read_bytes())


def write_fixtures():
    write_override(Path(), load_board("heltec-v3"), {"sleep_current_a": 31e-6}, "a meter")
    Path("own-board.toml").write_text((files("torpor_boards") / "xiao-s3-wio.toml").read_text())
    run_devices(load_fleet("fleet.toml"))
    interface.torpor_json("collect fleet.toml --virtual --db field.db --duration 40min")
    interface.torpor_json("set well --db field.db --weight 2 --lifetime 50d")
    interface.torpor_json("collect fleet.toml --virtual --db field.db --duration 20min")
    interface.torpor_json("set Küche --db field.db --retire")
    interface.torpor_json(
        "energy log testbed fleet.toml --node well --duration 5min --out energy.csv.gz"
    )


def main(folder):
    with contextlib.chdir(folder):
        write_fixtures()
    with tempfile.TemporaryDirectory() as scratch, interface.in_copy_of(folder, scratch):
        described = {
            "modules": list(modules()),
            "commands": interface.commands(),
            "python": interface.python_api(),
            "routes": interface.routes(),
            "mqtt": interface.mqtt(),
            "json": {
                words: interface.shape(interface.torpor_json(words))
                for words in interface.JSON_COMMANDS
            },
        }
    lines = [
        f"{json.dumps(part)}: {{\n"
        + ",\n".join(f"  {json.dumps(k)}: {json.dumps(v)}" for k, v in entries.items())
        + "\n}"
        if isinstance(entries, dict)
        else f"{json.dumps(part)}: {json.dumps(entries, indent=2)}"
        for part, entries in described.items()
    ]
    (folder / "interface.json").write_text("{" + ",\n".join(lines) + "}\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve())
