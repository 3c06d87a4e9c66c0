"""`torpor flash`: write MicroPython, code, settings and key to a board."""

import argparse
from dataclasses import asdict
from typing import TYPE_CHECKING

from torpor.commands.image import add_device_arguments, fleet_to_flash
from torpor.errors import TorporError
from torpor.files.output import add_json_flag, console, print_json
from torpor.files.units import parse_quantity

if TYPE_CHECKING:
    from torpor.flashing.devices import Device
    from torpor.flashing.install import Flashed

_BAUDS = (115_200, 230_400, 460_800, 921_600)


def configure(parser: argparse.ArgumentParser) -> None:
    which = add_device_arguments(parser)
    which.add_argument("--all", action="store_true", help="the whole fleet, board by board")
    parser.add_argument("--port", help="a serial port or USB serial number (default: find it)")
    parser.add_argument(
        "--erase",
        action="store_true",
        help="drop the board's battery account and other saved state",
    )
    parser.add_argument("--baud", type=int, choices=_BAUDS, default=460_800, help="default: 460800")
    parser.add_argument(
        "--wait", metavar="TIME", help="how long to wait for the board (5s; 60s on native USB)"
    )
    add_json_flag(parser)


def run(args: argparse.Namespace) -> int:
    from torpor.flashing.devices import find_device
    from torpor.flashing.download import firmware_for
    from torpor.flashing.install import Options, connect, install
    from torpor.flashing.walk import devices_to_flash, walk

    try:
        wait_s = None if args.wait is None else parse_quantity(args.wait, "duration")
    except TorporError as error:
        raise TorporError(f"--wait: {error}") from None
    fleet = fleet_to_flash(args)
    remarks = console(stderr=True)
    options = Options(
        args.port, args.baud, wait_s, args.erase, lambda text: remarks.print(text, soft_wrap=True)
    )
    done = []
    if args.all:
        devices = devices_to_flash(fleet)
        for device, flashed in walk(devices, args.firmware, options):
            done.append(flashed)
            _announce(device, flashed, to_stderr=args.json)
    else:
        devices = [device := find_device(fleet, args.node, args.gateway)]
        firmware = firmware_for(device.board, args.firmware)
        with connect(devices, options) as chip:
            done.append(install(chip, device, firmware, options))
        _announce(device, done[0], to_stderr=args.json)
    left = len(devices) - len(done)
    if left:
        options.say(f"{left} not flashed. Run this again to go on.")
    if args.json:
        print_json({"flashed": [asdict(flashed) for flashed in done], "left": left})
    return 1 if left else 0


def _announce(device: "Device", flashed: "Flashed", to_stderr: bool) -> None:
    network = device.gateway.network
    console(stderr=to_stderr).print(
        f"Flashed and verified {device.title} on {flashed.port} (chip {flashed.mac}), "
        f"{'keeping its saved state' if flashed.kept_state else 'starting afresh'}.\n"
        f"It sends on {network.frequency_hz / 1e6:.9g} MHz, by the rules of {network.region}.",
        soft_wrap=True,
    )
