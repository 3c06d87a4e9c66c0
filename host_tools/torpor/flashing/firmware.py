"""A MicroPython .bin (bootloader, partition table, application), checked against a board."""

import io
import logging
import re
import struct
from dataclasses import dataclass, field, replace
from pathlib import Path

from esptool.bin_image import ESP32FirmwareImage
from esptool.targets import CHIP_DEFS
from esptool.util import FatalError

from torpor.boards import Board
from torpor.errors import TorporError
from torpor.flashing.partitions import (
    ENTRY_MAGIC,
    SECTOR_BYTES,
    TABLE_BYTES,
    TABLE_OFFSET,
    Partition,
    PartitionTable,
    parse_table,
)

OLDEST_VERSION = (1, 23, 0)
MAX_FIRMWARE_BYTES = 32 << 20
MIB = 1 << 20
_LEAST_FILESYSTEM_BYTES = 256 << 10
_IMAGE_MAGIC = b"\xe9"
_HEADER_BYTES = 24
_DESCRIPTOR_MAGIC = struct.pack("<I", 0xABCD5432)
_DESCRIPTOR_AT = 32
# Release builds leave the descriptor's version and name empty, so the REPL's banner is read.
_BANNER = re.compile(rb"MicroPython (?:\(with v2\.0 preview\) )?v(\d{1,3})\.(\d{1,3})\.?(\d{0,3})")
_DESCRIBED_VERSION = re.compile(rb"v?(\d{1,3})\.(\d{1,3})\.?(\d{0,3})")
_TESTING_BUILD = re.compile(rb"Generic ESP32(S3 module with ESP32| module with SPIRAM)")
_OCTAL_PSRAM_PINS = range(33, 38)
_log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class Firmware:
    source: str
    offset: int
    head: bytes = field(repr=False)  # from `offset` up to the application
    app: bytes = field(repr=False)
    table: PartitionTable
    version: str | None
    header_flash_bytes: int  # the bootloader stops on a smaller flash

    def filesystem(self, flash_bytes: int) -> Partition:
        """Where the filesystem goes on a flash of this size, if everything fits."""
        area = self.table.filesystem(flash_bytes)
        needed = max(self.table.end, self.header_flash_bytes, area.offset + _LEAST_FILESYSTEM_BYTES)
        if needed > flash_bytes:
            raise TorporError(
                f"{self.source} needs {needed / MIB:g} MiB of flash, and the board's "
                f"{flash_bytes / MIB:g} MiB is too small; use MicroPython 1.26 or newer, "
                "which fits any size from 4 MiB"
            )
        return area

    def with_table(self, table: PartitionTable) -> "Firmware":
        start = TABLE_OFFSET - self.offset
        head = self.head[:start] + table.encode() + self.head[start + TABLE_BYTES :]
        return replace(self, head=head, table=table)


def chip_title(chip: str) -> str:
    return str(CHIP_DEFS[chip].CHIP_NAME)


def read_firmware(path: Path, board: Board) -> Firmware:
    try:
        with path.open("rb") as file:
            content = file.read(MAX_FIRMWARE_BYTES + 1)
    except OSError as error:
        raise TorporError(f"{path}: {error.strerror}; check the path after --firmware") from None
    return parse_firmware(content, str(path), board)


def parse_firmware(content: bytes, source: str, board: Board) -> Firmware:
    try:
        return _parse(content, source, board)
    except TorporError as fault:
        raise TorporError(
            f"{source}: {fault}; use a current {board.mcu.firmware} .bin from micropython.org"
        ) from None


def _parse(content: bytes, source: str, board: Board) -> Firmware:
    if len(content) > MAX_FIRMWARE_BYTES:
        raise TorporError(f"it is over {MAX_FIRMWARE_BYTES // MIB} MiB, so it is no firmware image")
    content = content.removeprefix(b"\xff" * 0x1000)  # an ESP32 image merged from address 0
    _check_start(content, board)
    offset = board.mcu.firmware_offset
    table_at = TABLE_OFFSET - offset
    if len(content) < table_at + TABLE_BYTES:
        raise TorporError("it is cut off before its partition table")
    if not content.startswith(ENTRY_MAGIC, table_at):
        raise TorporError(f"flashed at {offset:#x}, it has no partition table at {TABLE_OFFSET:#x}")
    _check_image(content[:table_at], "bootloader")
    table = parse_table(content[table_at : table_at + TABLE_BYTES])
    _check_filesystem_entry(table)
    # Whatever follows the application's partition, such as another device's files, is dropped.
    app = content[table.app.offset - offset : table.app.end - offset]
    _check_image(app, "application")
    _check_start(app, board, whole=False)
    version = _version(app, source)
    if b"with Octal-SPIRAM" in app and board.used_pins.keys() & _OCTAL_PSRAM_PINS:
        raise TorporError(f"this SPIRAM_OCT build takes GPIO 33 to 37, which {board.name} needs")
    boot_is_known = (
        board.mcu.psram_test_s and board.provenance_of("boot_time_s").basis == "measured"
    )
    if board.mcu.psram_mib and not boot_is_known and _TESTING_BUILD.search(app):
        _log.warning(
            "%s tests this board's PSRAM at every wake, which can take half a second that no plan "
            "counts; %s",
            source,
            "let `torpor selftest` time it"
            if board.mcu.psram_test_s
            else f"use the {board.mcu.firmware} build",
        )
    head = content[: table.app.offset - offset]
    return Firmware(source, offset, head, app, table, version, MIB << (content[3] >> 4))


def _check_start(content: bytes, board: Board, whole: bool = True) -> None:
    if content.startswith(b"UF2\n"):
        raise TorporError("it is a .uf2 file, not an ESP32 firmware image")
    if not content.startswith(_IMAGE_MAGIC):
        raise TorporError("it is not an ESP32 firmware image")
    if len(content) < _HEADER_BYTES:
        raise TorporError("it is cut off within its header")
    chip_id = int.from_bytes(content[12:14], "little")
    if chip_id != CHIP_DEFS[board.mcu.chip].IMAGE_CHIP_ID:
        names = {getattr(rom, "IMAGE_CHIP_ID", None): rom.CHIP_NAME for rom in CHIP_DEFS.values()}
        raise TorporError(
            f"it is an image for another chip ({names.get(chip_id, 'unknown')}), "
            f"and {board.name} has an {chip_title(board.mcu.chip)}"
        )
    if whole and content.startswith(_DESCRIPTOR_MAGIC, _DESCRIPTOR_AT):
        raise TorporError("it is an application alone (.app-bin), without a bootloader")


def _check_image(content: bytes, part: str) -> None:
    try:
        image = ESP32FirmwareImage(io.BytesIO(content))  # every ESP32 shares this layout
    except (FatalError, RuntimeError, TypeError, struct.error):  # TypeError: no checksum byte
        raise TorporError(f"its {part} is cut off or damaged") from None
    if image.append_digest and len(image.stored_digest) < len(image.calc_digest):
        raise TorporError(f"its {part} is cut off")
    if image.checksum != image.calculate_checksum() or (
        image.append_digest and image.stored_digest != image.calc_digest
    ):
        raise TorporError(f"its {part} is damaged: the checksum is wrong")


def _check_filesystem_entry(table: PartitionTable) -> None:
    area = table.data("vfs")
    if area is None and table.data("ffat"):
        raise TorporError("it keeps its files on FAT, which a power cut can ruin")
    if area and (area.size < _LEAST_FILESYSTEM_BYTES or area.size % SECTOR_BYTES):
        raise TorporError(f"its vfs partition of {area.size} bytes is too small or not aligned")
    if table.end % SECTOR_BYTES:
        raise TorporError("its last partition does not end on a sector")


def _version(app: bytes, source: str) -> str | None:
    descriptor = app[_DESCRIPTOR_AT : _DESCRIPTOR_AT + 80]
    found = _BANNER.search(app)
    if not found and b"micropython" in descriptor[48:].lower():
        found = _DESCRIBED_VERSION.match(descriptor[16:48])
    if not found:
        if b"micropython" not in app.lower():
            raise TorporError("it is firmware, but not MicroPython")
        _log.warning("%s does not state its version; Torpor needs %s", source, _oldest())
        return None
    version = tuple(int(part or 0) for part in found.groups())
    text = ".".join(map(str, version))
    if version < OLDEST_VERSION:
        raise TorporError(f"MicroPython {text} is too old, as Torpor needs {_oldest()}")
    return text


def _oldest() -> str:
    return f"{OLDEST_VERSION[0]}.{OLDEST_VERSION[1]} or newer"
