"""The real collector and database against a scripted gateway, on clocks that a test controls."""

import json
import time
from contextlib import ExitStack

from support.scripted_gateway import ScriptedGateway
from torpor.collector.running import gateway_network
from torpor.collector.service import Collector
from torpor.collector.timekeeping import Moment
from torpor.fleet import parse_fleet
from torpor.fleet.keys import seeded_keys
from torpor.monitor.snapshot import take_snapshot
from torpor.sensors import layout_hash
from torpor.store.database import open_database
from torpor.store.roster import VIRTUAL_PREFIX, save_fleet

START_S = 1_800_000_000.0
AWKWARD_NAMES = ("<script>alert(1)</script>", "=1+1", "a/b#", "Küche", "$x^$ [red]'\"+%2F")


def fleet_text(names=("well", "soil"), extra=""):
    nodes = "".join(
        f'[[node]]\nname = {json.dumps(name)}\nboard = "heltec-v3"\nbattery = "2600 mAh"\n'
        f'lifetime = "2 years"\n{extra}\n'
        for name in names
    )
    return f'[network]\nregion = "EU868"\n[gateway]\nboard = "heltec-v3"\n{nodes}'


def layouts_of(fleet, keys):
    return {keys.addresses[node.name]: layout_hash(node.sensors) for node in fleet.nodes}


def wait_until(condition, what="the condition", limit_s=60):
    """The limit only ends a test that would hang."""
    give_up_s = time.monotonic() + limit_s
    while not (result := condition()):
        assert time.monotonic() < give_up_s, f"gave up waiting for {what}"
        time.sleep(0.02)
    return result


class Wire:
    """The link to a further gateway."""

    def __init__(self, rig, gateway):
        self.gateway, self.now, self.write = gateway, rig.now, gateway.receive
        self.name, self.connected = f"the wire to {gateway.network}", True

    def read(self):
        data = self.gateway.take_output()
        return data if self.connected else b""


class Rig(ExitStack):
    """Is the collector's link. The network counts as virtual, so that its time is the rig's."""

    name = "the rig"
    save_pause_s = 60

    def __init__(self, path, text=None, backlog_events=1000, seed=0, store=False):
        """With `store`, its gateways keep events on flash. Those after the first are `others`."""
        super().__init__()
        self.path = path
        self.fleet = parse_fleet(text or fleet_text())
        self.keys = seeded_keys(self.fleet, seed)
        self.layout = layout_hash(self.fleet.groups[0].sensors)
        self.gateways = {}
        for each in self.fleet.gateways:
            network = gateway_network(self.keys.for_gateway(each))
            gateway = ScriptedGateway(
                network, backlog_events, network if store else None, each.index
            )
            gateway.layouts = layouts_of(self.fleet, self.keys)
            self.gateways[each.name] = gateway
        self.gateway, *others = self.gateways.values()
        self.others = [Wire(self, gateway) for gateway in others]
        self.network_id = VIRTUAL_PREFIX + gateway_network(self.keys)
        self.db = self.enter_context(open_database(path, create=True))
        self.db.execute("PRAGMA synchronous = OFF")
        save_fleet(self.db, self.fleet, self.keys, self.network_id)
        self.connected = True
        self.spoil = lambda data: data
        self.elapsed_s = self.clock_error_s = self.drift = self.host_started_s = 0.0
        self.synced = None
        self.restart_collector()

    def restart_collector(self):
        self.collector = Collector(self.db, self, gateway_network(self.keys))
        for wire in self.others:
            self.collector.add_link(wire)

    def restart_host(self):
        self.host_started_s = self.elapsed_s
        self.restart_collector()

    def read(self):
        data = self.gateway.take_output()
        return self.spoil(data) if self.connected else b""

    def write(self, data):
        self.gateway.receive(self.spoil(data))

    def now(self):
        wall_s = START_S + self.elapsed_s + self.clock_error_s
        return Moment(wall_s, self.elapsed_s - self.host_started_s, self.synced)

    def _all(self):
        return [self.gateway, *(wire.gateway for wire in self.others)]

    def wait(self, seconds):
        """The collector sees what has been written so far; then time passes."""
        self.collector.step()
        self.elapsed_s += seconds
        for gateway in self._all():
            gateway.now_ms += seconds * 1000 * (1 + self.drift)

    def settle(self, seconds=10):
        for gateway in self._all():
            gateway.status()
        for _ in range(seconds):
            self.wait(1)
            self.collector.save()

    def report(self, node, **keys):
        self.gateway.report(node, **{"layout": self.layout} | keys)

    def column(self, query):
        return [row[0] for row in self.db.execute(query)]

    def snapshot(self):
        self.settle(1)
        return take_snapshot(self.db)

    def alarms(self):
        return [(alarm["kind"], alarm["node"]) for alarm in self.snapshot()["alarms"]]
