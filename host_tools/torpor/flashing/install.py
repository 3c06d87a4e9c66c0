"""Puts one device on one chip. Every check comes before the first erase."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass

from torpor.errors import TorporError
from torpor.files.output import progress_bar
from torpor.flashing.chip import LINK_ERRORS, Chip, connected, first_line
from torpor.flashing.devices import Device, Label, all_devices
from torpor.flashing.firmware import MIB, Firmware, chip_title
from torpor.flashing.partitions import SECTOR_BYTES, TABLE_OFFSET
from torpor.flashing.ports import PortFinder
from torpor.flashing.state import State, copy_path, read_state, save_copy, with_copy
from torpor.fleet.keys import Keys, ensure_signing_key, open_keys, record_chip
from torpor.image.filesystem import build_filesystem
from torpor_node.boot.flash_map import HISTORY_PARTITION

_SUPERBLOCK_BYTES = 2 * SECTOR_BYTES  # littlefs begins with a pair of blocks
_WAIT_S = 5
_NATIVE_USB_WAIT_S = 60  # long enough to find the buttons


@dataclass(frozen=True, slots=True)
class Options:
    port: str | None
    baud: int
    wait_s: float | None
    erase: bool
    say: Callable[[str], None]


@dataclass(frozen=True, slots=True)
class Flashed:
    node: str | None  # None for a gateway
    board: str
    port: str
    mac: str
    micropython: str | None
    flash_bytes: int
    kept_state: bool
    gateway: str  # the one that it is, or its home


def connect(devices: Sequence[Device], options: Options) -> AbstractContextManager[Chip]:
    """The chip of whichever of these devices' boards is plugged in."""
    mcus = {device.board.mcu for device in devices}
    native_usb = any(mcu.native_usb for mcu in mcus)
    finder = PortFinder(options.port, {usb for mcu in mcus for usb in mcu.usb_ids}, native_usb)
    usual_s = _NATIVE_USB_WAIT_S if native_usb else _WAIT_S
    return connected(finder, usual_s if options.wait_s is None else options.wait_s, options.say)


def install(chip: Chip, device: Device, firmware: Firmware, options: Options) -> Flashed:
    try:
        return _install(chip, device, firmware, options)
    except LINK_ERRORS as error:
        if getattr(error, "filename", None):
            raise  # a file on the host
        if "chip revision" in str(error):
            raise TorporError(
                f"{firmware.source} was built for another revision of this chip; use a stock build"
            ) from None
        raise TorporError(
            f"flashing on {chip.port} broke off ({first_line(error)}). Nothing is lost: check the "
            "cable and run the same command again; if it keeps failing, add --baud 115200"
        ) from None


def _install(chip: Chip, device: Device, firmware: Firmware, options: Options) -> Flashed:
    board, fleet = device.board, device.fleet
    if chip.title != chip_title(board.mcu.chip):
        raise TorporError(
            f"wrong chip: {chip.port} has an {chip.title}, but {device.title} is a {board.name}, "
            f"with an {chip_title(board.mcu.chip)}; plug in that board, or mend {fleet.path}"
        )
    device.check_firmware(firmware)
    flash_bytes = chip.attach_flash(options.baud)
    if flash_bytes < board.mcu.flash_bytes:
        raise TorporError(
            f"the flash on {chip.port} is too small: {flash_bytes / MIB:g} MiB, where a "
            f"{board.name} has {board.mcu.flash_mib}; plug in that board, or mend {fleet.path}"
        )
    firmware = device.partitioned(firmware, flash_bytes)
    area = firmware.table.filesystem(flash_bytes)
    keys = open_keys(fleet)
    label = device.label(keys)
    copy = copy_path(fleet, chip.mac)
    found = None if options.erase else with_copy(read_state(chip, flash_bytes), copy)
    state = found if found and found.label == label else None
    if not (found or options.erase or device.node) and keys.chips.get(chip.mac) == label.address:
        options.say("Its files cannot be read, so it starts afresh but for the events it holds.")
        state = State(label, {})
    if device.node and found and found.has_loader and found.label.network == label.network:
        ensure_signing_key(fleet, seen_in=f"the board on {chip.port}")
    if found and not state:
        options.say(f"Starting afresh: {_difference(found.label, device, keys)}.")
    files = (state.in_filesystem() if state else {}) | device.files()
    content = build_filesystem(files, area.size // SECTOR_BYTES)
    if state and firmware.table.data(HISTORY_PARTITION):  # it follows the filesystem
        content += state.history()
    if state:
        save_copy(copy, state)
    else:
        copy.unlink(missing_ok=True)
    if any(held == label.address and mac != chip.mac for mac, held in keys.chips.items()):
        options.say(f"Another board was {device.title} before. Switch it off, or flash it anew.")

    _write(chip, firmware, area.offset, content, keeps_state=state is not None)
    record_chip(fleet, chip.mac, label.address)
    copy.unlink(missing_ok=True)
    name = device.node.name if device.node else None
    kept_state = bool(state and state.files)
    return Flashed(
        name,
        board.name,
        chip.port,
        chip.mac,
        firmware.version,
        flash_bytes,
        kept_state,
        device.gateway.name,
    )


def _difference(old: Label, device: Device, keys: Keys) -> str:
    new = device.label(keys)
    if old.network != new.network:
        return "this board belonged to another network"
    if old.address == new.address:
        return "the fleet file gives it another battery"
    titles = (each.title for each in all_devices(device.fleet) if each.address(keys) == old.address)
    return f"this board was {next(titles, 'a device that has left the fleet')}"


def _write(chip: Chip, firmware: Firmware, offset: int, content: bytes, keeps_state: bool) -> None:
    """The superblocks go first and come back last, so half a filesystem never mounts."""
    app_offset, head = firmware.table.app.offset, firmware.head
    if keeps_state:  # NVS comes next, with whatever a sensor file has stored there
        head = head[: TABLE_OFFSET + SECTOR_BYTES - firmware.offset]
    with progress_bar("Writing the bootloader" if keeps_state else "Erasing") as show:
        # A new owner gets a blank flash, so that no earlier key stays behind in a free block.
        chip.write(firmware.offset, head, show, erase_all=not keeps_state)
    if not chip.holds(app_offset, firmware.app):
        with progress_bar("Writing MicroPython") as show:
            chip.write(app_offset, firmware.app, show)
    with progress_bar("Writing Torpor") as show:
        if keeps_state:
            chip.erase(offset, _SUPERBLOCK_BYTES)
            chip.erase(offset + _SUPERBLOCK_BYTES, len(content) - _SUPERBLOCK_BYTES)
        runs = _used_runs(content)
        for number, (start, end) in enumerate(runs):
            chip.write(offset + start, content[start:end], lambda _: None)
            show((number + 1) / len(runs))
        if not chip.holds(offset, content):
            raise TorporError(
                f"the flash on {chip.port} does not hold what was written; run this again, "
                "and if it fails again, replace the board"
            )


def _used_runs(filesystem: bytes) -> list[tuple[int, int]]:
    """The start and end of each stretch of blocks that are not blank, the superblocks last."""
    blank = b"\xff" * SECTOR_BYTES
    runs: list[tuple[int, int]] = []
    for start in range(_SUPERBLOCK_BYTES, len(filesystem), SECTOR_BYTES):
        if not filesystem.startswith(blank, start):
            first = runs.pop()[0] if runs and runs[-1][1] == start else start
            runs.append((first, start + SECTOR_BYTES))
    return [*runs, (0, _SUPERBLOCK_BYTES)]
