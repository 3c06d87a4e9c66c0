"""A gateway or one node, and what goes into its flash."""

import difflib
import json
from dataclasses import asdict, dataclass, replace

from torpor.boards import Board
from torpor.errors import TorporError
from torpor.files.units import quoted
from torpor.flashing.firmware import Firmware
from torpor.flashing.partitions import SECTOR_BYTES
from torpor.flashing.wifi import ask_for_wifi
from torpor.fleet import Fleet, Gateway, Node
from torpor.fleet.gateway_flash import GATEWAY_FILESYSTEM_BYTES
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
    compiled,
    gateway_sources,
    node_files,
    node_program,
)
from torpor.image.nvs import node_nvs_bytes
from torpor.image.settings import gateway_settings
from torpor.update.archive import Edition, FolderArchive, archive_path
from torpor_core.wire.keying import MAX_ADDRESS, network_id
from torpor_gateway.settings import GatewaySettings
from torpor_node.boot.flash_map import END_BLOCK, HISTORY_BLOCKS, HISTORY_PARTITION

_HISTORY_BYTES = HISTORY_BLOCKS * SECTOR_BYTES
_LEAST_NODE_BYTES = (END_BLOCK + 8) * SECTOR_BYTES + _HISTORY_BYTES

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
    node: Node | None  # None for a gateway
    gateway_index: int = 0

    @property
    def gateway(self) -> Gateway:
        """The one that it is, or its home."""
        fleet = self.fleet
        return fleet.gateways_of(self.node)[0] if self.node else fleet.gateways[self.gateway_index]

    @property
    def board(self) -> Board:
        return self.node.board if self.node else self.gateway.board

    @property
    def title(self) -> str:
        if self.node:
            return f"node {quoted(self.node.name)}"
        is_alone = len(self.fleet.gateways) == 1
        return "the gateway" if is_alone else f"gateway {quoted(self.gateway.name)}"

    def address(self, keys: Keys) -> int:
        """Further gateways have numbers above any node's, for the key file's list of chips."""
        if self.node:
            return keys.addresses[self.node.name]
        place = list(keys.gateways).index(self.gateway.name) if keys.gateways else 0
        return MAX_ADDRESS + place if place else GATEWAY_ADDRESS

    def label(self, keys: Keys) -> Label:
        battery = ""
        if node := self.node:
            battery = "mains" if node.mains else f"{node.battery_c:.6g} C {node.chemistry}"
        return Label(network_id(keys.master_key).hex(), self.address(keys), battery)

    def check_frames(self) -> None:
        sensors = self.node.sensors if self.node else ()
        try:
            for gateway in self.fleet.gateways_of(self.node) if self.node else (self.gateway,):
                check_frame_length(gateway.network, sum(each.max_bytes for each in sensors), True)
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

    def partitioned(self, firmware: Firmware, flash_bytes: int) -> Firmware:
        """With the partition table that this device needs. The filesystem starts where it did."""
        table, area = firmware.table, firmware.filesystem(flash_bytes)
        if not self.node:  # it keeps its events in the flash behind the last partition
            size = min(area.size, GATEWAY_FILESYSTEM_BYTES)
            return firmware.with_table(table.with_filesystem(replace(area, size=size)))
        # The bootloader stops at a partition that ends beyond the size in its own header.
        area = replace(area, size=min(area.size, firmware.header_flash_bytes - area.offset))
        if area.size < _LEAST_NODE_BYTES:
            raise TorporError(
                f"{firmware.source} leaves a node {max(area.size, 0) >> 10} KiB for its files, "
                f"and it needs {_LEAST_NODE_BYTES >> 10}; use a stock build"
            )
        table = table if node_nvs_bytes(self.node) else table.without("nvs")
        return firmware.with_table(table.with_filesystem(area, HISTORY_PARTITION, _HISTORY_BYTES))

    def gateway_settings(self) -> GatewaySettings:
        """Asks for the Wi-Fi password, if one is needed. Each call takes a new generation."""
        fleet, gateway = self.fleet, self.gateway
        wifi = ask_for_wifi(gateway)
        keys, served = open_keys(fleet).for_gateway(gateway), fleet.seen_from(gateway, True)
        settings = gateway_settings(served, keys, take_generation(fleet))
        if wifi:
            settings["wifi"] = wifi
        return settings

    def files(self) -> dict[str, bytes]:
        """Code, settings and label. Each call takes a new generation."""
        self.check_frames()
        fleet, node = self.fleet, self.node
        keys, archive = open_keys(fleet), FolderArchive(fleet)
        if node and not keys.signing_key:
            seen_in = str(archive_path(fleet)) if archive.holds_any_of(keys) else ""
            keys = ensure_signing_key(fleet, seen_in=seen_in)
        if node:
            generation = take_generation(fleet)
            files = node_files(fleet, node, keys, generation)
            program = node_program(fleet, node, keys, generation)
            archive.save(
                self.address(keys), generation, Edition.flashed(program, fleet, node, keys)
            )
        else:
            served = fleet.seen_from(self.gateway)
            files = compiled(gateway_sources(served, self.gateway_settings()))
        return files | {LABEL_FILE: self.label(keys).encode()}


def all_devices(fleet: Fleet) -> list[Device]:
    check_size(fleet)
    gateways = [Device(fleet, None, gateway.index) for gateway in fleet.gateways]
    return gateways + [Device(fleet, node) for node in fleet.nodes]


def find_device(fleet: Fleet, name: str | None, gateway: str | None = None) -> Device:
    """The node of this name; for None, that gateway, or the only one."""
    check_size(fleet)
    if name is None:
        if not gateway and len(fleet.gateways) > 1:
            names = [each.name for each in fleet.gateways]
            raise TorporError(
                f"--gateway: {fleet.path} has several; name one of {', '.join(map(quoted, names))}"
            )
        return Device(fleet, None, fleet.gateway_named(gateway).index if gateway else 0)
    names = [node.name for node in fleet.nodes]
    if name in names:
        return Device(fleet, fleet.nodes[names.index(name)])
    likely = difflib.get_close_matches(name, names, n=5, cutoff=0.4) or names[:5]
    raise TorporError(
        f"{fleet.path} has no node {quoted(name)}; give one such as "
        f"{', '.join(map(quoted, likely))}, or use --gateway"
    )


def whole_flash(device: Device, firmware: Firmware) -> bytes:
    """From address 0 to the end of the board's flash."""
    device.check_firmware(firmware)
    flash_bytes = device.board.mcu.flash_bytes
    firmware = device.partitioned(firmware, flash_bytes)
    area = firmware.table.filesystem(flash_bytes)
    flash = bytearray(b"\xff" * flash_bytes)
    for offset, content in (
        (firmware.offset, firmware.head + firmware.app),
        (area.offset, build_filesystem(device.files(), area.size // SECTOR_BYTES)),
    ):
        flash[offset : offset + len(content)] = content
    return bytes(flash)
