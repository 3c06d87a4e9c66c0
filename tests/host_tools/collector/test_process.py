"""`torpor collect` as a process of its own, on a pseudo-terminal, under rough treatment."""

import json
import os
import random
import signal
import subprocess
import sys
import time
from contextlib import ExitStack, closing

import pytest

from support.field_rig import START_S, fleet_text, layouts_of, wait_until
from support.pty_cable import Cable
from support.scripted_gateway import ScriptedGateway
from torpor.collector.port import SerialLink
from torpor.collector.running import gateway_network
from torpor.collector.service import Collector
from torpor.collector.virtual import VirtualLink
from torpor.fleet import load_fleet
from torpor.fleet.keys import open_keys
from torpor.store.database import count_gaps, open_database
from torpor.store.roster import save_fleet
from torpor.testbed.runner.network import Testbed

termios = pytest.importorskip("termios", reason="needs a pseudo-terminal")

KILLS = int(os.environ.get("TORPOR_KILLS", 2))
BUSY_FLEET = fleet_text(["well", "soil"]).replace("2 years", "40 days")


class Site(ExitStack):
    """A fleet file, a cable and a collector."""

    def __init__(self, folder, text):
        super().__init__()
        self.fleet_path, self.db_path = folder / "fleet.toml", folder / "field.db"
        self.fleet_path.write_text(text)
        self.fleet = load_fleet(self.fleet_path)
        self.keys = open_keys(self.fleet)
        self.cable = self.enter_context(closing(Cable(folder / "gateway")))
        self.words = ["collect", self.fleet_path, "--db", self.db_path, "--port", self.cable.path]
        self.said = ""

    def start(self):
        self.process = subprocess.Popen(
            [sys.executable, "-m", "torpor", *self.words, "--json"],
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
        )
        self.enter_context(self.process)
        self.callback(self.process.kill)
        os.set_blocking(self.process.stderr.fileno(), False)
        wait_until(lambda: self.says("Collecting from"), "the collector")

    def says(self, words):
        """Since it last said something that was waited for."""
        self.said += (self.process.stderr.read() or b"").decode()
        assert self.process.poll() is None, self.said
        _, found, rest = self.said.partition(words)
        self.said = rest if found else self.said
        return found

    def stop(self):
        self.process.terminate()
        assert self.process.wait() == 0
        return json.load(self.process.stdout)

    def column(self, query):
        with open_database(self.db_path) as db:
            return [row[0] for row in db.execute(query)]

    def stored(self):
        return self.column("SELECT count(*) FROM readings")[0]


class Talker:
    """A scripted gateway that numbers its readings."""

    def __init__(self, site, cable=None, index=0):
        self.site, self.cable, self.sent = site, cable or site.cable, 0
        keys = site.keys.for_gateway(site.fleet.gateways[index])
        self.gateway = ScriptedGateway(gateway_network(keys), backlog_events=100_000, index=index)
        self.gateway.layouts = dict.fromkeys((1, 2, 3), layouts_of(site.fleet, site.keys)[1])
        self.began_s = time.monotonic()

    def pump(self, readings=0, node=1):
        gateway, cable = self.gateway, self.cable
        gateway.now_ms = 1000 * (time.monotonic() - self.began_s)
        for _ in range(readings):
            gateway.reading(node, [self.sent])
            self.sent += 1
        gateway.receive(cable.receive())
        gateway.output[:] = cable.send(gateway.take_output())

    def until(self, condition, readings=0):
        wait_until(lambda: self.pump(readings) or condition())

    def catch_up(self):
        self.gateway.status()
        self.until(lambda: self.site.stored() >= self.sent)
        stored = self.site.column(
            "SELECT json_extract(coalesce(sent, raw), '$[0]') FROM readings ORDER BY id"
        )
        assert stored == list(range(self.sent))
        assert self.site.column("PRAGMA integrity_check") == ["ok"]
        assert self.site.column("SELECT sum(delivered) FROM nodes") == [self.sent]


def test_killed_at_random_moments(tmp_path):
    rng = random.Random(1)
    with Site(tmp_path, fleet_text()) as site:
        talker = Talker(site)
        for _ in range(KILLS):
            site.start()
            before = site.stored()
            talker.until(lambda before=before: site.stored() > before, readings=1)
            for _ in range(rng.randrange(100)):
                talker.pump(2)
                time.sleep(0.003)
            site.process.send_signal(signal.SIGKILL)
            site.process.wait()
            talker.pump(20)
        site.start()
        talker.catch_up()
        assert site.stop() == {"readings": talker.sent, "gaps": 0, "lost_events": 0}


def test_pulled_cable_full_disk_and_a_growing_fleet(tmp_path, torpor):
    with Site(tmp_path, fleet_text()) as site:
        talker = Talker(site)
        site.start()
        talker.pump(10)
        talker.catch_up()
        # With HUPCL, the end of the process would drop DTR and RTS, which can reset the board.
        assert not termios.tcgetattr(site.cable.host_end)[2] & termios.HUPCL
        assert "is busy" in torpor(*site.words, fails=True)
        assert "another collector" in torpor(*site.words[:4], "--virtual", fails=True)

        site.cable.pull()
        talker.until(lambda: site.says("has gone"), readings=1)
        site.cable.plug()
        talker.until(lambda: site.says("is back"), readings=1)
        talker.catch_up()

        if sys.platform == "linux":
            import resource

            limits = resource.prlimit(site.process.pid, resource.RLIMIT_FSIZE)
            log_bytes = os.path.getsize(f"{site.db_path}-wal")
            resource.prlimit(site.process.pid, resource.RLIMIT_FSIZE, (log_bytes + 6000, limits[1]))
            talker.until(lambda: site.says("Cannot write"), readings=1)
            talker.pump(50)
            resource.prlimit(site.process.pid, resource.RLIMIT_FSIZE, limits)
            talker.catch_up()

        site.fleet_path.write_text("half an edit")
        talker.pump(5, node=3)
        talker.until(lambda: site.says("as it was"))
        site.fleet_path.write_text(fleet_text(["well", "soil", "pond"]))
        talker.until(lambda: site.says("again: 3 nodes"))
        talker.catch_up()
        assert site.column("SELECT count(*) FROM measurements WHERE node = 'pond'") == [5]
        assert site.stop()["gaps"] == 0


class LockstepPort(SerialLink):
    """A real port on the testbed's time, which passes only when every byte has crossed."""

    def __init__(self, cable, bed):
        super().__init__(str(cable.path), bed.fleet.gateway)
        self.cable, self.virtual = cable, VirtualLink(bed, START_S)
        self.now, self.save_pause_s = self.virtual.now, self.virtual.save_pause_s

    def read(self):
        sent, received = self.virtual.read(), b""
        assert not self.cable.send(sent)
        while len(received) < len(sent):
            received += super().read()
        return received

    def write(self, data):
        super().write(data)
        received = b""
        while len(received) < len(data):
            received += wait_until(self.cable.receive)
        self.virtual.write(received)


def test_real_firmware_over_a_pty_gives_the_testbeds_ages(tmp_path, torpor):
    with Site(tmp_path, BUSY_FLEET) as site, Testbed(site.fleet, site.keys, seed=3) as bed:
        bed.run(100)  # the host comes late, and must ask for the backlog
        db = site.enter_context(open_database(site.db_path, create=True))
        save_fleet(db, site.fleet, site.keys, gateway_network(site.keys))
        port = site.enter_context(closing(LockstepPort(site.cable, bed)))
        collector = Collector(db, port, gateway_network(site.keys))
        while bed.now_s < 360:
            collector.step()
        collector.finish()
        assert count_gaps(db) == (0, 0)
        started_s, complete_ms = db.execute("SELECT started_s, complete_ms FROM boots").fetchone()
        end_s = started_s - START_S + complete_ms / 1000

        report = torpor("report", "--db", site.db_path, "--warm-up=0s", "--json")
        for node in report["nodes"]:
            true = bed.observer.ages(node["name"], 0, end_s)
            assert node["delivered"] > 50
            assert node["peak_age_s"] == pytest.approx(true.peak_age_s, rel=0.01)
            assert node["mean_age_s"] == pytest.approx(true.mean_age_s, rel=0.01)


def test_two_ports_of_which_one_is_plugged_in_later(tmp_path):
    gateways = "".join(f'[[gateway]]\nfrequency = "{mhz} MHz"\n' for mhz in (868.3, 869.525))
    text = fleet_text().replace('[gateway]\nboard = "heltec-v3"\n', gateways)
    with Site(tmp_path, text) as site, closing(Cable(tmp_path / "second")) as cable:
        first, second = Talker(site), Talker(site, cable, 1)
        cable.pull()
        site.words += ["--port", cable.path]
        site.start()
        first.pump(3)
        first.catch_up()
        cable.plug()
        second.pump(2, node=2)
        second.until(lambda: site.stored() == 5)
        assert site.column("SELECT gateway FROM nodes") == [1, 2]
        assert site.stop()["gaps"] == 0


def test_a_missing_key_file_is_not_made_anew(tmp_path, torpor):
    with Site(tmp_path, fleet_text()) as site:
        (keys := site.fleet_path.with_suffix(".keys")).unlink()
        assert "fleet.keys is missing" in torpor(*site.words, fails=True)
        assert not keys.exists() and not site.db_path.exists()


def test_backup_and_rename_while_the_collector_runs(tmp_path, torpor):
    with Site(tmp_path, fleet_text()) as site:
        talker, copy = Talker(site), tmp_path / "copy"
        site.start()
        talker.pump(10)
        talker.catch_up()
        torpor("backup", site.fleet_path, "--db", site.db_path, "--out", copy)
        torpor("rename", site.fleet_path, "well", "pump")
        talker.pump(5)
        talker.catch_up()
        wait_until(lambda: site.column("SELECT node FROM measurements") == ["pump"] * 15)
        site.stop()

        site.fleet_path, site.db_path = copy / "fleet.toml", copy / "field.db"
        site.words[1], site.words[3] = site.fleet_path, site.db_path
        assert site.stored() == 10
        site.start()
        talker.catch_up()
