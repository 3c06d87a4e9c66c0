"""Updates virtual nodes by radio, in the place of `torpor update` and its collector."""

import json
from collections.abc import Callable
from functools import lru_cache

from torpor.errors import TorporError
from torpor.files.units import quoted
from torpor.fleet.model import Fleet, Node
from torpor.image.filesystem import node_program
from torpor.image.program import program_in_slot
from torpor.testbed.runner.network import Testbed
from torpor.testbed.runner.observer import Event
from torpor.testbed.standin.wire import FILESYSTEM_ADDRESS
from torpor.update.archive import Edition, MemoryArchive, reach_of
from torpor.update.changes import Build, Change, change_for, harm_of, transfers_for
from torpor.update.rollout import SIGNS_OF_LIFE, UPDATED, Rollout, Transfer
from torpor_gateway.host.lines import encode_line
from torpor_node.boot.flash_map import BLOCK_BYTES, FIRST_SLOT_BLOCK, SLOT_BLOCKS

FLASHED_GENERATION = 1
_COMMAND_PAUSE_US = 500_000  # as the collector's
_IDLE_PAUSE_US = 60_000_000


def flashed_editions(bed: Testbed) -> MemoryArchive:
    """Before any update. Under CPython, nodes run plain files and have no such program."""
    archive = MemoryArchive()
    for node in bed.fleet.nodes if bed.interpreter.is_micropython else ():
        slot = bed.nodes[node.name].flash.read(
            FILESYSTEM_ADDRESS + FIRST_SLOT_BLOCK * BLOCK_BYTES, SLOT_BLOCKS * BLOCK_BYTES
        )
        if program := program_in_slot(slot):
            edition = Edition.flashed(program, bed.fleet, node, bed.keys)
            archive.save(bed.keys.addresses[node.name], FLASHED_GENERATION, edition)
    return archive


class Updater:
    """At most one for a testbed, made before the first update."""

    def __init__(self, bed: Testbed) -> None:
        self._bed = bed
        self._names = {address: name for name, address in bed.keys.addresses.items()}
        self.archive = flashed_editions(bed)
        self.running = dict.fromkeys((address for address, _ in self.archive), FLASHED_GENERATION)
        self.generation = FLASHED_GENERATION
        self.rollout = Rollout()
        self._wanted: dict[int, Node] = {}  # by address
        self._boots: dict[str, str] = {}  # by gateway
        self._speaks_at_us = self._quiet_until_us = 0
        bed.observer.on_event.append(self._take)

    def changes(self, fleet: Fleet, build: Build = node_program) -> list[Change]:
        """For those nodes of `fleet` that the testbed has. Each call takes a new generation."""
        bed = self._bed
        self.generation += 1
        changes = []
        for node in (node for node in fleet.nodes if node.name in bed.nodes):
            address = bed.keys.addresses[node.name]
            running = self.running.get(address, 0)
            change = change_for(
                fleet, node, bed.keys, self.archive, running, self.generation, build
            )
            if change.edition:
                self.archive.save(address, self.generation, change.edition)
                self._wanted[address] = node
            changes.append(change)
        return changes

    def update(self, fleet: Fleet, build: Build = node_program) -> list[Change]:
        changes = self.changes(fleet, build)
        self.send(transfers_for(fleet, changes))
        return changes

    def send(self, transfers: list[Transfer]) -> None:
        self.rollout.transfers.update({each.address: each for each in transfers})
        self._speak_in(0)

    def transfer(self, name: str) -> Transfer:
        return self.rollout.transfers[self._bed.keys.addresses[name]]

    def _take(self, event: Event) -> None:
        gateway = event["gateway"]
        if event["boot"] != self._boots.get(gateway):
            self._boots[gateway] = event["boot"]
            self.rollout.gateway_restarted(gateway)
        if event["event"] in SIGNS_OF_LIFE:
            address = event["node"]
            self.running[address] = event.get("program", self.running.get(address, 0))
            transfer = self.rollout.transfers.get(address)
            was_updated = transfer and transfer.progress == UPDATED
            self.rollout.take(event, self._bed.now_s, gateway)
            if transfer and transfer.progress == UPDATED and not was_updated:
                name = self._names[address]
                self._bed.updated_at_s[name] = self._bed.now_s
                if node := self._wanted.get(address):
                    self._bed.sensors[name] = node.sensors
        if self.rollout.transfers:
            self._speak_in(0)

    def _speak_in(self, wait_us: int) -> None:
        clock = self._bed.clock
        at_us = max(clock.now_us + wait_us, self._quiet_until_us)
        if not clock.now_us < self._speaks_at_us <= at_us:
            self._speaks_at_us = at_us
            clock.call_at(at_us, lambda: self._speak() if self._speaks_at_us == at_us else None)

    def _speak(self) -> None:
        self._speaks_at_us = 0
        bed, wait_us = self._bed, _IDLE_PAUSE_US
        for name, gateway in bed.gateways.items():
            if gateway.state != "off" and (command := self.rollout.next_command(bed.now_s, name)):
                gateway.send_serial(b"\n" + encode_line(json.dumps(command, separators=(",", ":"))))
                self._quiet_until_us, wait_us = bed.clock.now_us + _COMMAND_PAUSE_US, 0
        self._speak_in(wait_us)


_updater_of = lru_cache(maxsize=1)(Updater)  # a run's later updates build on its earlier ones


def rehearse_update(fleet: Fleet, other: Fleet) -> Callable[[Testbed], None]:
    """What starts the update. Raises TorporError at once for one that cannot work."""
    before = {node.name: reach_of(node) for node in fleet.nodes}
    if len(other.gateways) > 1:
        for gateway in other.gateways:
            fleet.gateway_named(gateway.name)  # the testbed cannot add one
    for node in other.nodes:
        if node.name not in before:
            raise TorporError(f"an update cannot add a node, such as {quoted(node.name)}")
        if harm := harm_of(before[node.name], reach_of(node)):
            raise TorporError(f"node {quoted(node.name)}: {harm}")

    def start(bed: Testbed) -> None:
        if not bed.interpreter.is_micropython:
            raise TorporError(
                f"updates need MicroPython's Unix port, and this run has {bed.interpreter.name}"
            )
        for change in _updater_of(bed).update(other):
            if change.refusal:
                raise TorporError(f"node {quoted(change.node.name)}: {change.refusal}")

    return start
