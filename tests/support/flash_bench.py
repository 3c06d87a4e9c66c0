"""A fleet file in a folder, and the commands that a user would type there."""

import hashlib
import struct

from littlefs import LittleFS, UserContext

from support.micropython_bin import micropython_bin
from support.rom_loader import StandInChip, on_pty
from torpor.boards import load_board
from torpor.cli import main
from torpor.fleet import load_fleet
from torpor.image.filesystem import LITTLEFS_OPTIONS

FILESYSTEM_AT = 0x200000


class Bench:
    def __init__(self, folder):
        self.folder = folder
        self.path = folder / "fleet.toml"
        self._chips = 0
        self.describe(well="heltec-v3", barn="heltec-v3")

    def describe(self, battery="2600 mAh", weight=1, **boards):
        self.path.write_text(
            "".join(
                f'[[node]]\nname = "{name}"\nboard = "{board}"\nweight = {weight}\n'
                f'battery = "{battery}"\nlifetime = "2 days"\n'
                for name, board in boards.items()
            )
        )
        self.fleet = load_fleet(self.path)

    def new_chip(self, board="heltec-v3"):
        mcu = load_board(board).mcu
        self._chips += 1
        return StandInChip(mcu.chip, mcu.flash_mib, mac=0x24_0A_C4_00_00_00 + self._chips)

    def firmware(self, content=None):
        path = self.folder / "micropython.bin"
        path.write_bytes(micropython_bin("esp32s3") if content is None else content)
        return path

    def run(self, command, *words):
        return main([command, str(self.path), *map(str, words)])

    def flash(self, chip, *words, firmware=None, cable=on_pty):
        path = self.firmware(micropython_bin(chip.chip) if firmware is None else firmware)
        with cable(chip) as link:
            return self.run("flash", "--port", link.port, "--firmware", path, "--wait=0s", *words)


def partitions_on(flash):
    """By label: type, subtype, offset and size. Fails unless the table's checksum is right."""
    table = bytes(flash[0x8000:0x8C00])
    rows, _, rest = table.partition(b"\xeb\xeb" + b"\xff" * 14)
    assert rest[:16] == hashlib.md5(rows).digest() and not rest[16:].strip(b"\xff")
    found = struct.iter_unpack("<2xBBII16s4x", rows)
    return {label.rstrip(b"\0").decode(): tuple(place) for *place, label in found}


def area_of(flash, label="vfs"):
    """Without a row, the filesystem has the rest of the flash."""
    *_, start, size = partitions_on(flash).get(label, (FILESYSTEM_AT, len(flash) - FILESYSTEM_AT))
    return slice(start, start + size)


def _mounted(flash):
    area = bytearray(flash[area_of(flash)])
    context = UserContext(buffer=area)
    filesystem = LittleFS(context, mount=False, block_count=len(area) // 4096, **LITTLEFS_OPTIONS)
    filesystem.mount()
    return filesystem, area


def files_on(flash):
    """The files by path. Fails unless the filesystem fills its partition."""
    filesystem, _ = _mounted(flash)
    files = {}
    for folder, _, names in filesystem.walk("/"):
        for path in (f"{folder}/{name}".lstrip("/") for name in names):
            with filesystem.open(path, "rb") as file:
                files[path] = file.read()
    return files


def add_files(flash, files):
    filesystem, area = _mounted(flash)
    for name, content in files.items():
        with filesystem.open(name, "wb") as file:
            file.write(content)
    flash[area_of(flash)] = area
