"""A user's folder with its network running: flashed boards, a collector, and `torpor update`."""

import contextlib
import io
import json
from contextlib import ExitStack

from support.field_rig import START_S
from torpor.cli import main
from torpor.collector.running import gateway_network
from torpor.collector.service import Collector
from torpor.collector.virtual import VirtualLink
from torpor.flashing.devices import find_device
from torpor.fleet import load_fleet
from torpor.fleet.keys import open_keys
from torpor.image.filesystem import build_filesystem
from torpor.store.database import open_database
from torpor.store.roster import save_fleet
from torpor.testbed.runner.network import GATEWAY, Testbed
from torpor.update.rollout import UNDER_WAY


class Farm(ExitStack):
    """`images` are by device name; the other devices are flashed now."""

    def __init__(self, path, images=(), **testbed):
        super().__init__()
        self.path, self.db_path = path, path.with_suffix(".new.db")
        fleet, images = load_fleet(path), dict(images)
        for name in (GATEWAY, *(node.name for node in fleet.nodes)):
            images[name] = images.get(name) or self.image(name)
        keys = open_keys(fleet)
        self.bed = self.enter_context(Testbed(fleet, keys, 1, filesystems=images, **testbed))
        self.db = self.enter_context(open_database(self.db_path, create=True))
        self.db.execute("PRAGMA synchronous = OFF")
        save_fleet(self.db, fleet, keys, gateway_network(keys))
        self._link = VirtualLink(self.bed, START_S)

    def image(self, name):
        device = find_device(load_fleet(self.path), None if name == GATEWAY else name)
        return build_filesystem(device.files(), 160 if name == GATEWAY else 64)

    def flash(self, name):
        device = self.bed.gateway if name == GATEWAY else self.bed.nodes[name]
        device.power_off()
        self.bed.put_filesystem(device, self.image(name))
        device.power_on()

    def collect(self, duration_s, meanwhile=lambda: None):
        """Each time with a new collector, which has read the database before `meanwhile`."""
        collector = Collector(self.db, self._link, gateway_network(self.bed.keys))
        meanwhile()
        until_s = self.bed.now_s + duration_s
        while self.bed.now_s < until_s:
            collector.step()
        collector.finish()

    def finish(self, within_s, step_s=300):
        """Collects until no update is under way, and returns how each ended."""
        end_s = self.bed.now_s + within_s
        while any(
            node["update"] and node["update"]["progress"] in UNDER_WAY for node in self.status()
        ):
            assert self.bed.now_s < end_s, [node["update"] for node in self.status()]
            self.collect(step_s)
        return [node["update"] and node["update"]["text"] for node in self.status()]

    def torpor(self, *words, status=0):
        with contextlib.redirect_stdout(io.StringIO()) as output:
            assert main([*map(str, words), "--db", str(self.db_path), "--json"]) == status, (
                output.getvalue()
            )
        return json.loads(output.getvalue())

    def update(self, *flags, status=0):
        return self.torpor("update", self.path, *flags, status=status)["nodes"]

    def progress(self, *flags, status=0):
        return [node["progress"] for node in self.update(*flags, status=status)]

    def status(self):
        return self.torpor("status")["nodes"]

    def latest(self):
        """Each node's newest value, with its field."""
        query = "SELECT field, value FROM measurements WHERE node = ? ORDER BY sampled_s DESC"
        return [tuple(self.db.execute(query, (name,)).fetchone()) for name in self.bed.nodes]
