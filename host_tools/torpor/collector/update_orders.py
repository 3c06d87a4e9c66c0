"""What `torpor update` does with a network's database."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace

from torpor.collector.running import gateway_network
from torpor.errors import TorporError
from torpor.files.units import quoted
from torpor.fleet import Fleet, Node
from torpor.fleet.keys import Keys, key_path, open_keys, seeded_keys, take_generation
from torpor.store.database import Database, get_meta, transaction
from torpor.store.details import latest_details
from torpor.store.layouts import give_layout
from torpor.store.roster import save_sensors
from torpor.store.transfers import VirtualArchive, cancel_transfers, read_transfers, start_transfers
from torpor.update.archive import Archive, FolderArchive
from torpor.update.changes import RESERVED_GENERATIONS, Change, change_for, is_wanted, transfers_for
from torpor.update.rollout import SILENT, UNDER_WAY

_HEARD = """
SELECT address FROM nodes JOIN readings ON readings.id = last_reading ORDER BY last_reading DESC
"""


@dataclass(frozen=True, slots=True)
class Survey:
    generation: int
    changes: list[Change]  # in the order of their turns; none for a node that is `under_way`
    under_way: list[Node]  # with an update to what they should run
    silenced: str = ""  # a node that has not been heard since it got this very code


class UpdateOrders:
    def __init__(self, db: Database, fleet: Fleet, names: Sequence[str]) -> None:
        self._db, self._fleet = db, fleet
        network = get_meta(db, "network")
        if network is None:
            raise TorporError("--db has no network yet; start `torpor collect` on it first")
        self._virtual: bool = network["virtual"]
        self.keys = self._virtual_keys() if self._virtual else self._real_keys(network["id"])
        self._archive: Archive = VirtualArchive(db) if self._virtual else FolderArchive(fleet)
        self._heard = [address for (address,) in db.execute(_HEARD)]
        self.nodes = _named(fleet, names) if names else self._last_heard_first()

    def _virtual_keys(self) -> Keys:
        seed = get_meta(self._db, "virtual_seed")
        if seed is None:
            raise TorporError("--db is from an older virtual run; start `collect --virtual` again")
        known = self._db.execute("SELECT name, address FROM nodes WHERE name IS NOT NULL")
        return replace(seeded_keys(self._fleet, seed), addresses=dict(map(tuple, known)))

    def _real_keys(self, network: str) -> Keys:
        path = key_path(self._fleet)
        if not path.exists():
            raise TorporError(f"{path} is missing; only the keys that flashed a node can update it")
        keys = open_keys(self._fleet)
        if gateway_network(keys) != network:
            raise TorporError(
                f"--db holds network {network}, and {path} is for {gateway_network(keys)}; "
                "give the fleet file that this network was flashed from"
            )
        return keys

    def _last_heard_first(self) -> list[Node]:
        """So that the node which goes first is alive."""
        places = {address: place for place, address in enumerate(self._heard)}
        return sorted(
            self._fleet.nodes, key=lambda node: places.get(self.address(node), len(places))
        )

    def address(self, node: Node) -> int:
        return self.keys.addresses.get(node.name, 0)

    def survey(self, dry_run: bool, again: bool = False) -> Survey:
        """Unless `again`, no node gets code that has silenced one."""
        fleet, keys, archive = self._fleet, self.keys, self._archive
        details, transfers = latest_details(self._db), read_transfers(self._db)
        earlier = [each.generation for each in transfers.values()]
        earlier += [each.get("program", 0) for each in details.values()]
        generation = max(
            max([*earlier, keys.generation]) + 1 + RESERVED_GENERATIONS, int(time.time())
        )
        if not (self._virtual or dry_run):
            generation = take_generation(fleet, generation)
        survey = Survey(generation, [], [])
        for node in self.nodes:
            address = self.address(node)
            running = details.get(address, {}).get("program", 0)
            sent = transfers.get(address)
            edition = sent and sent.progress in UNDER_WAY and archive.load(address, sent.generation)
            if address not in self._heard:
                reason = "it has not been heard yet, so it is not known what it runs"
                survey.changes.append(Change(node, address, running, refusal=reason))
            elif sent and edition and is_wanted(fleet, node, keys, edition, sent.generation):
                survey.under_way.append(node)
            elif sent and sent.is_undecided and not again:
                reason = "it may be switching to an earlier update; wait for that, or add --again"
                survey.changes.append(Change(node, address, running, refusal=reason))
            else:
                survey.changes.append(change_for(fleet, node, keys, archive, running, generation))
        kinds = {change.kind for change in survey.changes if change.legs}
        names = {address: name for name, address in keys.addresses.items()}
        for sent in () if again else transfers.values():
            if sent.reason == SILENT and sent.kind in kinds:
                unsent = [each for each in survey.changes if not each.legs]
                return replace(survey, changes=unsent, silenced=names[sent.address])
        return survey

    def start(self, survey: Survey) -> None:
        """A transfer of something that is no longer wanted ends."""
        with transaction(self._db):
            cancel_transfers(
                self._db, (each.address for each in survey.changes if not each.refusal)
            )
            for change in survey.changes:
                for leg in change.legs:
                    self._archive.save(change.address, leg.generation, leg.edition)
                if change.legs:
                    give_layout(self._db, change.address, change.node.sensors, survey.generation)
                if change.legs and self._virtual:  # its collector does not follow the fleet file
                    save_sensors(self._db, change.address, change.node.sensors)
            start_transfers(self._db, transfers_for(self._fleet, survey.changes))

    def cancel(self) -> None:
        with transaction(self._db):
            cancel_transfers(self._db, map(self.address, self.nodes))


def _named(fleet: Fleet, names: Sequence[str]) -> list[Node]:
    nodes: dict[str, Node] = {}
    for name in names:
        found = fleet.named(name)
        if not found:
            raise TorporError(
                f"--node: {fleet.path} has no node {quoted(name)}; "
                f"give one such as {quoted(fleet.nodes[0].name)}"
            )
        nodes |= {node.name: node for node in found}
    return list(nodes.values())
