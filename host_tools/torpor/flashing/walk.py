"""`flash --all`: a whole fleet, board by board."""

import sys
from collections.abc import Iterator
from pathlib import Path

from torpor.errors import TorporError
from torpor.flashing.devices import Device, all_devices
from torpor.flashing.download import firmware_for
from torpor.flashing.install import Flashed, Options, connect, install
from torpor.fleet import Fleet
from torpor.fleet.keys import Keys, open_keys


def devices_to_flash(fleet: Fleet) -> list[Device]:
    """Those that have no chip yet. Once each has one, all of them, for an update."""
    devices, keys = all_devices(fleet), open_keys(fleet)
    placed = set(keys.chips.values())
    return [device for device in devices if device.address(keys) not in placed] or devices


def walk(
    devices: list[Device], firmware_path: Path | None, options: Options
) -> Iterator[tuple[Device, Flashed]]:
    waiting = list(devices)
    boards = {device.board.name: device.board for device in devices}
    if firmware_path and len({board.mcu.chip for board in boards.values()}) > 1:
        raise TorporError(
            "one --firmware cannot serve boards with different chips; leave it out, "
            "or flash with --node one by one"
        )
    firmwares = {name: firmware_for(board, firmware_path) for name, board in boards.items()}
    while waiting:
        asked = waiting[0]
        options.say(
            f"{len(waiting)} to go. Plug in the {asked.board.name} for {asked.title} "
            "and press Enter (s skips it, q stops)."
        )
        answer = sys.stdin.readline()
        if not answer or answer.strip().lower() == "q":
            return
        if answer.strip().lower() == "s":
            waiting.pop(0)
            continue
        try:
            with connect(waiting, options) as chip:
                device = _device_for(chip.mac, waiting, open_keys(asked.fleet))
                flashed = install(chip, device, firmwares[device.board.name], options)
        except TorporError as error:
            options.say(f"Not flashed: {error}")
        else:
            waiting = [other for other in waiting if other is not device]
            yield device, flashed


def _device_for(mac: str, waiting: list[Device], keys: Keys) -> Device:
    """A chip keeps its name, so boards may come in any order and none is overwritten."""
    for device in all_devices(waiting[0].fleet):
        if device.address(keys) == keys.chips.get(mac):
            for other in waiting:
                if other.address(keys) == device.address(keys):
                    return other
            raise TorporError(f"this board is {device.title} already; plug in the next one")
    if waiting[0].address(keys) in keys.chips.values():
        raise TorporError(
            f"this board is new to the fleet, and {waiting[0].title} has one already; "
            "to replace a board, flash it with --node or --gateway"
        )
    return waiting[0]
