"""A device's flash or settings as files on the host. They hold its key, so they are private."""

import re
from pathlib import Path

from torpor.errors import TorporError
from torpor.files.guard import FLASH_IMAGE, check_output
from torpor.files.private import keep_out_of_git, write_private
from torpor.flashing.devices import LABEL_FILE, Device, whole_flash
from torpor.flashing.download import firmware_for
from torpor.fleet.keys import key_path, open_keys, take_generation
from torpor.image.bundle.source import read_source
from torpor.image.settings import Settings, node_settings, settings_source
from torpor.sensors import sensor_files

_SETTINGS_FILE = "torpor_settings.py"
_ROOT_LAST = """\
# An earlier `torpor flash` may have left parts of the packages in the root, which would hide these.
import sys

sys.path.append(sys.path.pop(0))

"""


def write_image(device: Device, firmware_path: Path | None, out: Path) -> Path:
    if out.exists() and not out.is_file():
        raise TorporError(f"--out: {out} is not a plain file; give a name such as well.bin")
    _make_folder(out.parent)
    check_output(
        "--out", out, FLASH_IMAGE, (device.fleet.path, key_path(device.fleet), firmware_path)
    )
    flash = whole_flash(device, firmware_for(device.board, firmware_path))
    _write_secret(out, flash)
    return out


def write_settings(device: Device, folder: Path) -> list[Path]:
    """What a board needs beside the packages that mip installs or a build freezes."""
    if folder.exists() and not folder.is_dir():
        raise TorporError(f"--out: {folder} is a file; --settings-only needs a folder")
    device.check_frames()
    fleet, node = device.fleet, device.node
    keys = open_keys(fleet)
    settings: Settings
    if node:
        settings = node_settings(fleet, node, keys, take_generation(fleet))
        modules = {
            "main": _ROOT_LAST + read_source("torpor_node.main"),
            **sensor_files(node.sensors),
        }
    else:
        settings = device.gateway_settings()
        modules = {"main": _ROOT_LAST + read_source("torpor_gateway.main")}
    files = {f"{name}.py": source.encode() for name, source in modules.items()}
    files[LABEL_FILE] = device.label(keys).encode()
    if not (folder / _SETTINGS_FILE).exists():
        for name in files:
            if (folder / name).exists():
                raise TorporError(f"--out: {folder} holds a {name} of your own; give a new folder")
    _make_folder(folder)
    _write_secret(folder / _SETTINGS_FILE, settings_source(settings).encode())
    for name, content in files.items():
        (folder / name).write_bytes(content)
    return [folder / name for name in (_SETTINGS_FILE, *files)]


def _make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise TorporError(
            f"--out: cannot make {folder} ({error.strerror}); try elsewhere"
        ) from None


def _write_secret(path: Path, content: bytes) -> None:
    try:
        if any((folder / ".git").exists() for folder in path.resolve().parents):
            keep_out_of_git(path.parent, ["/" + re.sub(r"([][*?\\ ])", r"\\\1", path.name)])
        write_private(path, content)
    except OSError as error:
        raise TorporError(f"--out: cannot write {path} ({error.strerror}); try elsewhere") from None
