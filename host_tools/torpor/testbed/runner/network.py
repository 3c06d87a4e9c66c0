"""A whole network of virtual boards."""

import math
import tempfile
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from random import Random
from typing import Self

from torpor.boards import Board
from torpor.files.units import format_duration
from torpor.fleet.gateway_flash import event_store_bytes
from torpor.fleet.keys import Keys, seeded_keys
from torpor.fleet.model import Fleet, Gateway, Node, Position
from torpor.image.filesystem import (
    build_filesystem,
    compiled,
    gateway_sources,
    node_sources,
)
from torpor.image.nvs import node_nvs_bytes
from torpor.image.settings import Settings, gateway_settings, node_settings
from torpor.sensors.costs import sensor_costs
from torpor.testbed.medium.air import Air
from torpor.testbed.medium.clock import Clock
from torpor.testbed.medium.fading import Fading
from torpor.testbed.medium.recorded_link import RecordedLink
from torpor.testbed.medium.weather import Weather
from torpor.testbed.parts.battery import Battery
from torpor.testbed.parts.flash import Flash, Partition
from torpor.testbed.runner.device import Device
from torpor.testbed.runner.errors import FirmwareCrash
from torpor.testbed.runner.interpreter import WorkerPool, find_interpreter
from torpor.testbed.runner.observer import Observer
from torpor.testbed.runner.timing import GATEWAY_HEAP, NODE_HEAP, Timing
from torpor.testbed.sensors.fitting import wire_sensors
from torpor_node.boot.flash_map import BLOCK_BYTES, HISTORY_BLOCKS, HISTORY_PARTITION

GATEWAY = "(gateway)"  # the first gateway's name among the devices
GATEWAY_HEAP_BYTES = 178_000  # an emulated ESP32's. The desktop's objects are larger than its
_FILESYSTEM_BLOCKS = 64  # far fewer than a board has, so that big fleets fit the host's disk
_SWITCH_ON_WITHIN_S = 10


def device_name(gateway: Gateway) -> str:
    return f"(gateway {gateway.name})" if gateway.index else GATEWAY


def _node_partitions(node: Node, stock: list[Partition]) -> list[Partition]:
    """As `torpor flash` changes the table."""
    nvs, *others, filesystem = stock
    history = filesystem._replace(
        subtype=0x40,
        address=filesystem.address + filesystem.size,
        size=HISTORY_BLOCKS * BLOCK_BYTES,
        label=HISTORY_PARTITION,
    )
    rows = (nvs._replace(size=node_nvs_bytes(node)), *others, filesystem, history)
    return [row for row in rows if row.size]


class Testbed:
    """Runs a fleet's firmware in virtual time. The same arguments give the same run.

        with Testbed(fleet, seed=1) as bed:
            bed.run(3600)
            bed.observer.ages("well", 600, bed.now_s), bed.nodes["well"].meter.charge_c

    `bed.gateways` go by their names in the fleet file, and `bed.gateway` is the first. Its serial
    port is `on_serial` and `send_serial`. The events of all come parsed through
    `bed.observer.on_event`. `bed.clock.call_at` schedules anything else.

    The mappings go by device name (GATEWAY for the first gateway, `device_name` for any):
        filesystems   ready-made littlefs images, in place of freshly built ones
        true_boards   what the hardware is really like, while the firmware believes the fleet file

    `adjust(name, settings)` may change a device's settings, and `patch(name, sources)` its bundled
    source, before they are compiled. With `switch_on` false, devices wait for their `power_on()`.
    `node_heap_bytes` limits the nodes' heap, at the price of a new process for every boot.
    `weather` reaches batteries, sleep clocks and sensors; `fading_db` is a standard deviation.
    `loss` is the share of frames that a receiver misses at random.
    """

    __test__ = False  # pytest would otherwise take it for a test class

    def __init__(
        self,
        fleet: Fleet,
        keys: Keys | None = None,
        seed: int = 0,
        *,
        interpreter: str = "auto",
        filesystems: Mapping[str, bytes] | None = None,
        true_boards: Mapping[str, Board] | None = None,
        adjust: Callable[[str, Settings], None] = lambda name, settings: None,
        patch: Callable[[str, dict[str, str]], None] = lambda name, sources: None,
        switch_on: bool = True,
        node_heap_bytes: int | None = None,
        gateway_heap_bytes: int = GATEWAY_HEAP_BYTES,
        weather: Weather | None = None,
        fading_db: float = 0.0,
        loss: float = 0.0,
        link: RecordedLink | None = None,
    ) -> None:
        self.fleet = fleet
        self.keys = keys or seeded_keys(fleet, seed)
        self.interpreter = find_interpreter(interpreter)
        self.clock = Clock()
        self.seed = seed
        self._node_heap_bytes = node_heap_bytes
        self._filesystems, self._true_boards = filesystems or {}, true_boards or {}
        self._adjust, self._patch = adjust, patch
        self.air = Air(self.clock, self._rng("air"))
        self.air.fading = Fading(fading_db, seed) if fading_db else None
        self.air.loss = loss
        self.weather = weather
        self.updated_at_s: dict[str, float] = {}  # by node: when a new program took over
        self.sensors = {node.name: node.sensors for node in fleet.nodes}  # of that program
        self.pool = WorkerPool(self.interpreter)
        self._folder = tempfile.TemporaryDirectory(prefix="torpor-")
        self._flashes = 0
        self._off_until_us: dict[str, int] = {}
        self._gateways = {device_name(each): each for each in fleet.gateways}
        try:
            self.gateways = {
                each.name: self._make_device(name, each.board, each.position_m, gateway_heap_bytes)
                for name, each in self._gateways.items()
            }
            self.nodes = {node.name: self._make_node(node) for node in fleet.nodes}
        except BaseException:
            self.close()
            raise
        self.gateway = self.gateways[fleet.gateways[0].name]
        if link:
            self._replay(link)
        self.observer = Observer(self.nodes, self.keys.addresses)
        self.air.on_transmission.append(self.observer.note_transmission)
        for name, device in self.gateways.items():
            device.on_serial.append(partial(self.observer.note_serial, gateway=name))
        if switch_on:
            for device in self.gateways.values():
                self.clock.call_at(0, device.power_on)
            rng = self._rng("switching on")
            for device in self.nodes.values():
                self.clock.call_at(rng.randrange(_SWITCH_ON_WITHIN_S * 1_000_000), device.power_on)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self.pool.close()
        self._folder.cleanup()

    @property
    def now_s(self) -> float:
        return self.clock.now_us / 1e6

    def run(self, duration_s: float) -> None:
        self.clock.run_until(self.clock.now_us + round(duration_s * 1e6))

    def switch_off(self, device: Device, duration_s: float) -> None:
        """Of outages that overlap, the one that ends last counts."""
        until_us = self.clock.now_us + round(duration_s * 1e6)

        def switch_on() -> None:
            if self._off_until_us[device.name] == until_us:
                device.power_on()

        device.power_off()
        self._off_until_us[device.name] = max(until_us, self._off_until_us.get(device.name, 0))
        self.clock.call_at(until_us, switch_on)

    def raise_if_crashed(self) -> None:
        """For a fault of the firmware itself, also one that its safety net has caught."""
        for device in (*self.gateways.values(), *self.nodes.values()):
            for error in device.errors():
                if error.is_crash:
                    raise FirmwareCrash(
                        f"the firmware of {device.name} crashed in {self.interpreter.name}, "
                        f"{format_duration(error.first_s)} into the run:\n{error.traceback}"
                    )

    def fresh_flash(self, name: str, generation: int = 1) -> Flash:
        """What `torpor flash --erase` leaves. Give it to a device that is off, as its `flash`."""
        if gateway := self._gateways.get(name):
            served = self.fleet.seen_from(gateway, visitors=True)
            of_gateway = gateway_settings(served, self.keys.for_gateway(gateway), generation)
            self._adjust(name, of_gateway)
            return self._flash_running(name, gateway_sources(served, of_gateway))
        node = next(node for node in self.fleet.nodes if node.name == name)
        settings = node_settings(self.fleet, node, self.keys, generation)
        self._adjust(name, settings)
        flash = self._flash_running(name, node_sources(node, settings))
        flash.partitions = _node_partitions(node, flash.partitions)
        return flash

    def _flash_running(self, name: str, sources: dict[str, str]) -> Flash:
        self._patch(name, sources)
        if self.interpreter.is_micropython:
            return self._flash_holding(
                name, build_filesystem(compiled(sources), _FILESYSTEM_BLOCKS)
            )
        folder = self._new_flash_path()
        for path, source in sources.items():
            (folder / path).parent.mkdir(parents=True, exist_ok=True)
            (folder / path).write_text(source, encoding="utf-8")
        return self._flash_at(name, folder)

    def put_filesystem(self, device: Device, image: bytes) -> None:
        """A ready-made littlefs image, for a device that is off."""
        device.flash = self._flash_holding(device.name, image)

    def _new_flash_path(self) -> Path:
        self._flashes += 1
        return Path(self._folder.name, f"flash-{self._flashes}")

    def _flash_holding(self, name: str, image: bytes) -> Flash:
        path = self._new_flash_path()
        path.write_bytes(image)
        return self._flash_at(name, path)

    def _flash_at(self, name: str, path: Path) -> Flash:
        flash = Flash(path)
        if gateway := self._gateways.get(name):
            flash.spare_bytes = event_store_bytes(gateway.board)
        return flash

    def _rng(self, purpose: str) -> Random:
        return Random(f"{self.seed} {purpose}")

    def _replay(self, link: RecordedLink) -> None:
        nodes = {name: number for number, name in enumerate(self.nodes)}
        gateways = {name: gateway.index for name, gateway in self._gateways.items()}

        def loss_db(one: str, other: str, time_s: float) -> float:
            node, gateway = (one, other) if one in nodes else (other, one)
            is_replayed = node in nodes and gateway in gateways
            return link.loss_db(nodes[node], gateways[gateway], time_s) if is_replayed else 0.0

        self.air.replayed_loss_db = loss_db

    def _make_device(
        self,
        name: str,
        board: Board,
        place: Position | float,
        heap_bytes: int | None,
        battery: Battery | None = None,
    ) -> Device:
        """`place` may be a distance from the origin, in any direction."""
        rng = self._rng(f"device {name}")
        bearing = rng.uniform(0, 2 * math.pi)
        if not isinstance(place, tuple):
            place = place * math.cos(bearing), place * math.sin(bearing)
        image = self._filesystems.get(name)
        true_board = self._true_boards.get(name, board)
        heap = GATEWAY_HEAP if name in self._gateways else NODE_HEAP
        device = Device(
            name,
            true_board,
            clock=self.clock,
            air=self.air,
            position=place,
            rng=rng,
            pool=self.pool,
            flash=self.fresh_flash(name) if image is None else self._flash_holding(name, image),
            heap_bytes=heap_bytes,
            battery=battery,
            timing=Timing.of(true_board, board, heap, self.interpreter.is_micropython),
        )
        if weather := self.weather:
            device.weather = weather
            device.peripherals.air_c = lambda: weather.air_c(self.now_s)
        return device

    def _make_node(self, node: Node) -> Device:
        # The sensors' models draw their own share.
        sleep_a = node.sleep_current_a - sensor_costs(node.sensors).sleep_current_a
        board = node.board.with_figures(sleep_current_a=sleep_a)
        battery = Battery(node, self._rng(f"battery {node.name}"))
        place = node.position_m or node.distance_m
        device = self._make_device(node.name, board, place, self._node_heap_bytes, battery)
        wire_sensors(node.sensors, device.peripherals, self.clock, self._rng(f"site {node.name}"))
        device.on_state.append(device.peripherals.wiring.note_state)
        return device
