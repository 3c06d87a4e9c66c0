"""The gateway or one node, and what goes into its flash."""

import difflib
import json
from dataclasses import asdict, dataclass

from torpor.boards import Board
from torpor.errors import TorporError
from torpor.files.units import quoted
from torpor.flashing.firmware import Firmware
from torpor.flashing.partitions import SECTOR_BYTES
from torpor.fleet import Fleet, Node
from torpor.fleet.keys import (
    GATEWAY_ADDRESS,
    Keys,
    check_size,
    ensure_signing_key,
    open_keys,
    take_generation,
)
from torpor.fleet.network import check_frame_length
from torpor.image.filesystem import (
    build_filesystem,
    gateway_files,
    node_files,
    node_nvs_bytes,
    node_program,
)
from torpor.update.archive import Edition, FolderArchive, reach_of
from torpor_core.wire.keying import network_id

LABEL_FILE = "torpor.json"
_LABEL_VERSION = 1


@dataclass(frozen=True, slots=True)
class Label:
    """Says whose state files lie beside it. Only the host reads it."""

    network: str
    address: int
    battery: str

    def encode(self) -> bytes:
        return json.dumps({"version": _LABEL_VERSION, **asdict(self)}).encode()

    @staticmethod
    def decode(content: bytes) -> "Label | None":
        try:
            stored = json.loads(content)
            if stored["version"] > _LABEL_VERSION:
                raise TorporError("a newer Torpor flashed this board; upgrade, or use --erase")
            return Label(str(stored["network"]), int(stored["address"]), str(stored["battery"]))
        except (ValueError, TypeError, KeyError, OverflowError, RecursionError):
            return None


@dataclass(frozen=True, slots=True)
class Device:
    fleet: Fleet
    node: Node | None  # None for the gateway

    @property
    def board(self) -> Board:
        return self.node.board if self.node else self.fleet.gateway

    @property
    def title(self) -> str:
        return f"node {quoted(self.node.name)}" if self.node else "the gateway"

    def address(self, keys: Keys) -> int:
        return keys.addresses[self.node.name] if self.node else GATEWAY_ADDRESS

    def label(self, keys: Keys) -> Label:
        battery = f"{self.node.battery_c:.6g} C {self.node.chemistry}" if self.node else ""
        return Label(network_id(keys.master_key).hex(), self.address(keys), battery)

    def check_frames(self) -> None:
        sensors = self.node.sensors if self.node else ()
        try:
            check_frame_length(self.fleet.network, sum(each.max_bytes for each in sensors), True)
        except TorporError as error:
            raise TorporError(f"{self.fleet.path}: {self.title}: {error}") from None

    def check_firmware(self, firmware: Firmware) -> None:
        has_switch = self.node and any(sensor.switch for sensor in self.node.sensors)
        version = tuple(map(int, firmware.version.split("."))) if firmware.version else None
        if has_switch and self.board.mcu.chip == "esp32c3" and version and version < (1, 27):
            raise TorporError(
                f"{firmware.source}: MicroPython {firmware.version} cannot wake an ESP32-C3 by a "
                f"pin, which {self.title} needs; use 1.27 or newer"
            )

    def files(self) -> dict[str, bytes]:
        """Code, settings and label. Each call takes a new generation."""
        self.check_frames()
        keys = ensure_signing_key(self.fleet) if self.node else open_keys(self.fleet)
        generation = take_generation(self.fleet)
        if self.node:
            files = node_files(self.fleet, self.node, keys, generation)
            program = node_program(self.fleet, self.node, keys, generation)
            edition = Edition(program, reach_of(self.fleet, self.node), node_nvs_bytes(self.node))
            FolderArchive(self.fleet).save(self.address(keys), generation, edition)
        else:
            files = gateway_files(self.fleet, keys, generation)
        return files | {LABEL_FILE: self.label(keys).encode()}


def all_devices(fleet: Fleet) -> list[Device]:
    check_size(fleet)
    return [Device(fleet, node) for node in (None, *fleet.nodes)]


def find_device(fleet: Fleet, name: str | None) -> Device:
    """The node of this name; for None, the gateway."""
    devices = {device.node and device.node.name: device for device in all_devices(fleet)}
    if name in devices:
        return devices[name]
    names = [node.name for node in fleet.nodes]
    likely = difflib.get_close_matches(str(name), names, n=5, cutoff=0.4) or names[:5]
    raise TorporError(
        f"{fleet.path} has no node {quoted(name)}; give one such as "
        f"{', '.join(map(quoted, likely))}, or use --gateway"
    )


def whole_flash(device: Device, firmware: Firmware) -> bytes:
    """From address 0 to the end of the board's flash."""
    device.check_firmware(firmware)
    flash_bytes = device.board.mcu.flash_bytes
    area = firmware.filesystem(flash_bytes)
    flash = bytearray(b"\xff" * flash_bytes)
    for offset, content in (
        (firmware.offset, firmware.head + firmware.app),
        (area.offset, build_filesystem(device.files(), area.size // SECTOR_BYTES)),
    ):
        flash[offset : offset + len(content)] = content
    return bytes(flash)
