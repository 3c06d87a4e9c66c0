"""The testbed behind the serial protocol, so that everything can be tried with no hardware."""

import hashlib
import json
import math
import tempfile
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from torpor.collector.accepting import Endpoint, listen, wifi_gateways
from torpor.collector.link import Link
from torpor.collector.outages import HOST_OFF
from torpor.collector.running import (
    Outlets,
    gateway_network,
    log,
    log_to_stderr,
    own_database,
    run_collector,
)
from torpor.collector.service import Collector
from torpor.collector.timekeeping import Moment
from torpor.dashboard.server import Address
from torpor.errors import TorporError
from torpor.files.output import progress_bar
from torpor.fleet import Fleet
from torpor.fleet.keys import Keys, assign_addresses, check_size, seeded_keys
from torpor.image.link_settings import wifi_settings
from torpor.store.database import Database, get_meta, last_id, set_meta
from torpor.store.roster import VIRTUAL_PREFIX, forget_boards, save_fleet
from torpor.store.transfers import VirtualArchive
from torpor.testbed.runner.conditions import Conditions
from torpor.testbed.runner.incidents import Incident, schedule_incidents
from torpor.testbed.runner.network import Testbed, device_name
from torpor.testbed.runner.updating import flashed_editions

DEFAULT_SPEED = 10.0
_STEP_S = 1.0
_HEAD_START_S = 3 * 3600.0  # so that a paced network has something to show
_LONGEST_HEAD_START_REAL_S = 10.0
_LONGEST_NAP_S = 0.1
_PACED_SAVE_PAUSE_S = 0.25
_AWAY_STEP_S = 60.0
_INSTANT_S = 1e-3
_LOOPBACK = "127.0.0.1"


class _Cable:
    """To one virtual gateway. `main` keeps the time, and fills `unread`."""

    def __init__(self, main: "VirtualLink", bed: Testbed, gateway: str) -> None:
        self._main, self._bed, self._device = main, bed, bed.gateways[gateway]
        self.name = "the virtual gateway" + f" {gateway}" * (len(bed.gateways) > 1)
        self.connected = True
        self.unread = b""
        self.remote: Link | None = None  # takes the cable's place

    def read(self) -> bytes:
        data, self.unread = self.unread, b""
        if self.remote is None:
            return data
        # While the testbed is ahead, the socket has lines from the future.
        data = self.remote.read() if self.now().steady_s == self._bed.now_s else b""
        self.connected = self.remote.connected
        return data

    def write(self, data: bytes) -> None:
        """Arrives a step later, which keeps the pauses between commands."""
        if self.remote:
            self.remote.write(data)
            return
        arrival_us = round((self.now().steady_s + _STEP_S) * 1e6)
        self._bed.clock.call_at(arrival_us, lambda: self._device.send_serial(data))

    def now(self) -> Moment:
        return self._main.now()


class VirtualLink(_Cable):
    """Runs the testbed a step ahead, and hands over each line at the time that it was written.

    It leads to the first gateway, and its `others` to the rest.
    """

    save_pause_s = 60.0

    def __init__(self, bed: Testbed, origin_s: float) -> None:
        """`origin_s` is the Unix time that stands for the start of the testbed."""
        first, *others = bed.gateways
        super().__init__(self, bed, first)
        self.others = [_Cable(self, bed, name) for name in others]
        self._origin_s = origin_s
        self._now_s = bed.now_s
        self._written: deque[tuple[float, _Cable, bytes]] = deque()
        for cable, device in zip([self, *self.others], bed.gateways.values(), strict=True):
            device.on_serial.append(partial(self._note, cable))

    def _note(self, cable: _Cable, data: bytes) -> None:
        self._written.append((self._bed.now_s, cable, data))

    def read(self) -> bytes:
        if not self._written and self._now_s == self._bed.now_s:
            self._bed.run(_STEP_S)
        if self._written:
            self._now_s, cable, data = self._written.popleft()
            cable.unread += data
        else:
            self._now_s = self._bed.now_s
        return super().read()

    def stay_away(self, duration_s: float) -> None:
        """The network runs on, and what its gateways write goes nowhere."""
        self._bed.run(duration_s)
        self._written.clear()
        self._now_s = self._bed.now_s

    def now(self) -> Moment:
        return Moment(self._origin_s + self._now_s, self._now_s)


class PacedLink(VirtualLink):
    """Holds virtual time to `speed` times real time, after a head start at full speed."""

    def __init__(self, bed: Testbed, origin_s: float, speed: float, head_start_s: float) -> None:
        super().__init__(bed, origin_s)
        self._speed = speed
        self._head_start_s = head_start_s
        self._due_s = time.monotonic()
        self._head_start_ends_s = self._due_s + _LONGEST_HEAD_START_REAL_S

    def read(self) -> bytes:
        real_s, before_s = time.monotonic(), self._now_s
        if before_s < self._head_start_s and real_s < self._head_start_ends_s:
            return super().read()
        self.save_pause_s = _PACED_SAVE_PAUSE_S * self._speed
        if real_s < self._due_s:
            time.sleep(min(self._due_s - real_s, _LONGEST_NAP_S))
            return b""
        data = super().read()
        # A testbed that cannot keep up runs up no debt.
        self._due_s = max(self._due_s, real_s - 1) + (self._now_s - before_s) / self._speed
        return data


class _Wifi:
    """Virtual keys are no secret, so the collector listens on loopback alone."""

    def __init__(self, fleet: Fleet, keys: Keys, port: int) -> None:
        self._fleet, self._keys = fleet, keys
        with listen((_LOOPBACK, port), fleet, keys) as listener:
            self._endpoint = _LOOPBACK, listener.port

    def adjust(self, name: str, settings: Any) -> None:
        for gateway in wifi_gateways(self._fleet):
            if name == device_name(gateway):
                settings["wifi"] = wifi_settings(gateway.wifi or "", "", self._endpoint)

    @contextmanager
    def listening(self, link: VirtualLink) -> Iterator[None]:
        cables = [link, *link.others]
        with listen(self._endpoint, self._fleet, self._keys, link.now) as listener:
            log.info("Accepting gateways on %s:%d", *self._endpoint)
            for gateway in wifi_gateways(self._fleet):
                cable, remote = cables[gateway.index], listener.link(gateway.name)
                cable.remote, cable.name, cable.connected = remote, remote.name, False
            yield


def _network_id(keys: Keys) -> str:
    """Apart from every real network's, and from that of another fleet with the same seed."""
    digest = hashlib.sha256(keys.master_key + json.dumps(keys.addresses).encode())
    return VIRTUAL_PREFIX + digest.hexdigest()[:8]


def _save_virtual_fleet(db: Database, fleet: Fleet, seed: int) -> Keys:
    """The database stands in for the key file, so that each name keeps its address."""
    keys, network = seeded_keys(fleet, seed), get_meta(db, "network")
    network_id = _network_id(keys)
    if network and network["virtual"]:
        known = dict(db.execute("SELECT name, address FROM nodes ORDER BY address").fetchall())
        first_id = _network_id(replace(keys, addresses=known))  # version 1 kept no seed
        if get_meta(db, "virtual_seed") != seed and network["id"] != first_id:
            raise TorporError(
                "--db holds a virtual network with another --seed; give that seed, or give each "
                "network a database of its own"
            )
        network_id, keys.addresses = network["id"], known
        assign_addresses(fleet, keys)
    save_fleet(db, fleet, keys, network_id)
    set_meta(db, "virtual_seed", seed)
    forget_boards(db)
    return keys


def collect_virtual(
    fleet: Fleet,
    seed: int,
    outlets: Outlets,
    duration_s: float | None,
    speed: float | None,
    incidents: Sequence[Incident] = (),
    conditions: Conditions | None = None,
    accept: Endpoint | None = None,
) -> None:
    """A second run on one database goes on from the first, with all the boards new.

    With `accept`, gateways on Wi-Fi call that port on loopback. Without, all are on cables.
    """
    head_start_s = 0.0
    if speed is None and (duration_s is None or outlets.listen):
        speed, head_start_s = DEFAULT_SPEED, min(_HEAD_START_S, (duration_s or math.inf) / 2)
    check_size(fleet)
    with own_database(outlets.db_path) as db:
        db.execute("PRAGMA synchronous = NORMAL")  # no reading is worth waiting for the disk
        keys = _save_virtual_fleet(db, fleet, seed)
        origin_s = time.time() - (head_start_s if speed else duration_s or 0)
        if earlier := get_meta(db, "collector"):
            origin_s = max(origin_s, earlier["time_s"])
        options = conditions.options() if conditions else {}
        wifi = _Wifi(fleet, keys, accept[1]) if accept else None
        options |= {"adjust": wifi.adjust} if wifi else {}
        with Testbed(fleet, keys, seed + last_id(db, "boots"), **options) as bed:
            VirtualArchive(db).start_afresh(flashed_editions(bed))
            schedule_incidents(bed, incidents)
            link = (
                PacedLink(bed, origin_s, speed, head_start_s)
                if speed
                else VirtualLink(bed, origin_s)
            )
            log.info("Collecting from %d virtual nodes into %s", len(bed.nodes), outlets.db_path)
            outages = [
                (each.time_s, each.time_s + each.lasts_s)
                for each in incidents
                if each.event.startswith(HOST_OFF)
            ]
            is_flat_out = duration_s and not speed
            with progress_bar("Collecting") if is_flat_out else nullcontext() as show:
                host = _Host(db, link, gateway_network(keys), duration_s or math.inf, show, wifi)
                host.run(outlets, outages)


class _Host:
    """A computer that collects until `end_s` of the link's time, but for its outages."""

    def __init__(
        self,
        db: Database,
        link: VirtualLink,
        network: str,
        end_s: float,
        show: Callable[[float], None] | None,
        wifi: _Wifi | None,
    ) -> None:
        self._db, self._link, self._network = db, link, network
        self._end_s, self._show, self._wifi = end_s, show, wifi

    def run(self, outlets: Outlets, outages: Sequence[tuple[float, float]]) -> None:
        """An outage passes at full speed."""
        link = self._link
        for off_s, on_s in [*outages, (math.inf, math.inf)]:
            if not self._has_reached(off_s):
                if self._collect(outlets, off_s):
                    return
                outlets = replace(outlets, open_browser=False)
            while not self._has_reached(on_s):
                link.stay_away(min(_AWAY_STEP_S, on_s - link.now().steady_s))

    def _collect(self, outlets: Outlets, until_s: float) -> bool:
        with self._wifi.listening(self._link) if self._wifi else nullcontext():
            collector = Collector(self._db, self._link, self._network)
            for other in self._link.others:
                collector.add_link(other)
            return run_collector(self._db, collector, outlets, partial(self._has_reached, until_s))

    def _has_reached(self, time_s: float) -> bool:
        now_s = self._link.now().steady_s
        if self._show:
            self._show(now_s / self._end_s)
        return now_s >= min(time_s, self._end_s) - _INSTANT_S


def serve_virtual(fleet: Fleet, seed: int, port: int | None, open_browser: bool) -> None:
    """Serve the dashboard of a virtual network until Ctrl-C. Nothing is kept."""
    log_to_stderr()
    with tempfile.TemporaryDirectory(prefix="torpor-") as folder:
        outlets = Outlets(Path(folder, "demo.db"), Address(port=port), open_browser=open_browser)
        collect_virtual(fleet, seed, outlets, None, None)
