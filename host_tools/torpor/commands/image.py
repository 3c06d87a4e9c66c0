"""`torpor image`: a device's whole flash as a file, or its settings alone."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from torpor.errors import TorporError
from torpor.files.output import add_json_flag, console, print_json

if TYPE_CHECKING:
    from torpor.fleet import Fleet


def add_device_arguments(parser: argparse.ArgumentParser) -> "argparse._MutuallyExclusiveGroup":
    parser.add_argument("fleet", metavar="FLEET", nargs="?", help="a fleet file or CSV node list")
    parser.add_argument(
        "--firmware", metavar="BIN", type=Path, help="a MicroPython .bin (default: download it)"
    )
    parser.add_argument(
        "--new-signing-key",
        action="store_true",
        help="make one, because the key file that had one is lost",
    )
    which = parser.add_mutually_exclusive_group(required=True)
    which.add_argument("--node", metavar="NAME", help="the node of this name")
    which.add_argument(
        "--gateway", metavar="NAME", nargs="?", const="", help="the gateway, or that of this name"
    )
    return which


def fleet_to_flash(args: argparse.Namespace) -> "Fleet":
    from torpor.fleet import load_fleet
    from torpor.fleet.keys import ensure_signing_key

    if args.fleet is None:  # `--gateway fleet.toml`
        args.fleet, args.gateway = args.gateway, ""
    if not args.fleet:
        raise TorporError("FLEET is missing; give a fleet file, such as fleet.toml")
    fleet = load_fleet(Path(args.fleet))
    if args.new_signing_key:
        ensure_signing_key(fleet)
    return fleet


def configure(parser: argparse.ArgumentParser) -> None:
    add_device_arguments(parser)
    parser.add_argument("--out", metavar="FILE", type=Path, required=True, help="where to write")
    parser.add_argument(
        "--settings-only",
        action="store_true",
        help="for mip and frozen builds: write main.py and the settings into the folder --out",
    )
    add_json_flag(parser)


def run(args: argparse.Namespace) -> None:
    from torpor.flashing.devices import find_device
    from torpor.flashing.export import write_image, write_settings

    device = find_device(fleet_to_flash(args), args.node, args.gateway)
    if args.settings_only:
        paths, usage = write_settings(device, args.out), "Copy them to the board's root."
    else:
        paths, usage = [write_image(device, args.firmware, args.out)], "Flash it at address 0."
    if args.json:
        names = {"node": args.node, "gateway": device.gateway.name, "board": device.board.name}
        print_json(names | {"files": list(map(str, paths))})
        return
    has_password = not device.node and device.gateway.wifi
    secrets = "A secret key and the Wi-Fi password are" if has_password else "A secret key is"
    console().print(
        f"Wrote {', '.join(map(str, paths))} for {device.title} ({device.board.name}, "
        f"{device.fleet.network.region}).\n{usage} "
        f"{secrets} inside, so do not share it.",
        soft_wrap=True,
    )
