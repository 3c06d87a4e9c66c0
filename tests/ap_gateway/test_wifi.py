"""The gateway's real link code, in MicroPython, against the real collector on loopback."""

import random
import socket
from contextlib import closing

import pytest

from support.crowd import Crowd
from support.fleets import UNLIMITED, make_fleet
from support.scripted_gateway import line
from support.wifi import ORIGIN_S, Site
from torpor.fleet.keys import seeded_keys
from torpor.image.link_settings import gateway_settings
from torpor.image.sources import gateway_sources

SET = line({"command": "set", "node": 1, "revision": 7})


@pytest.fixture
def site(micropython):
    """With no node switched on."""
    with Site(make_fleet({}, **UNLIMITED), switch_on=False) as site:
        site.events = []
        site.bed.observer.on_event.append(site.events.append)
        site.bed.gateway.power_on()
        yield site
        site.bed.raise_if_crashed()


def named(events, name):
    return [event for event in events if event["event"] == name]


@pytest.mark.extended
def test_nothing_is_lost_through_drops_stalls_a_killed_collector_and_a_restart(
    micropython, tmp_path
):
    fleet = make_fleet({"count": 2, "lifetime": "1 year"}, timer="auto")
    path, waits_s = tmp_path / "field.db", []
    with Site(fleet, step_s=0.5) as site:
        bed, relay, events = site.bed, site.relay, []
        bed.observer.on_event.append(events.append)

        def await_live_data(db):
            began_s, query = bed.now_s, "SELECT max(time_s) FROM readings WHERE NOT late"
            while (db.execute(query).fetchone()[0] or 0) < ORIGIN_S + began_s:
                assert bed.now_s < began_s + 300
                bed.run(1)
            waits_s.append(bed.now_s - began_s)

        with site.collecting(path) as db:
            bed.run(120)
            relay.drop()
            await_live_data(db)
            for stall_s in (25, 200):  # one that the connection outlasts, and one that ends it
                relay.stalled = True
                bed.run(stall_s)
                relay.stalled = False
                await_live_data(db)
        bed.run(300)
        bed.gateway.press_reset()
        bed.run(700)  # long enough for it to join the Wi-Fi network anew
        with site.collecting(path) as db:
            await_live_data(db)
            bed.run(60)
            for node in bed.nodes.values():
                node.power_off()
            bed.run(70)
            for name, deliveries in bed.observer.deliveries.items():
                query = (
                    "SELECT time_s - delay_ms / 1000.0 FROM readings WHERE node = ? AND late < 2"
                )
                rows = db.execute(query + " ORDER BY 1", (bed.keys.addresses[name],))
                true_s = [ORIGIN_S + each.sampled_s for each in deliveries]
                assert len(true_s) > 20
                assert [row[0] for row in rows] == pytest.approx(true_s, abs=2)
        bed.raise_if_crashed()
    assert max(waits_s) < 90
    assert not any(status["late"] or status["faults"] for status in named(events, "status"))


def test_commands_arrive_and_nothing_travels_in_clear_while_usb_goes_on_working(site):
    carried = []
    site.relay.up = site.relay.down = lambda data: carried.append(data) or data
    with site.listening() as link:
        lines = site.read_lines(link)
        site.bed.run(10)
        link.write(SET)
        site.bed.run(2)
        site.bed.gateway.send_serial(line({"command": "status"}))
        site.bed.run(100)
    assert [each["event"] for each in lines] == ["status", "queued", "status"]
    assert 0 < lines[0]["system_block_bytes"] < lines[0]["system_free_bytes"]
    assert len(named(site.events, "queued")) == 1 and len(named(site.events, "status")) >= 3
    assert site.relay.calls == 1, "empty records keep an idle connection alive"
    assert not any(word in b"".join(carried) for word in (b"TORPOR1", b"queued", b"command"))


def test_changed_or_repeated_records_are_not_obeyed(site):
    relay, recorded = site.relay, []
    with site.listening() as link:
        site.read_lines(link)
        site.bed.run(10)
        relay.down = lambda data: recorded.append(data) or data
        link.write(SET)
        site.bed.run(2)
        assert len(named(site.events, "queued")) == 1
        for spoil in (
            lambda data: recorded[0],
            lambda data: recorded[0],  # and in a later connection
            lambda data: data[:9] + bytes([data[9] ^ 1]) + data[10:],
        ):
            relay.down, calls = spoil, relay.calls
            link.write(SET)
            site.bed.run(1)
            relay.down = lambda data: data
            site.bed.run(20)
            assert relay.calls == calls + 1 and link.connected
    assert len(named(site.events, "queued")) == 1


def test_a_peer_that_sends_noise_without_end_or_nothing_delays_no_answer(site):
    noise, crowd, relay = random.Random(1).randbytes(50_000), Crowd(site.bed), site.relay
    with closing(socket.create_server(("127.0.0.1", 0))) as peer:
        relay.target_port = peer.getsockname()[1]
        site.on_step.append(lambda: relay.calls > 1 and relay.send_down(noise))
        site.bed.run(3)
        crowd.join(1)
        for _ in range(150):
            assert crowd.send(1)
            site.bed.run(0.5)
    assert 4 <= relay.calls <= 7, "it calls ever more seldom"
    assert max(crowd.turnarounds_us) < 25_000


def test_a_collector_that_stops_reading_holds_nothing_up(site):
    crowd = Crowd(site.bed)
    with site.listening() as link:
        lines = site.read_lines(link)
        site.bed.run(10)
        site.relay.stalled = True
        crowd.join(1)
        assert all(crowd.send(1) for _ in range(50))
        site.relay.stalled = False
        site.bed.run(5)
    assert [each["counter"] for each in named(lines, "reading")] == list(range(50))


def test_a_gateway_on_usb_gets_no_code_for_wifi():
    fleet = make_fleet({})
    sources = gateway_sources(fleet, gateway_settings(fleet, seeded_keys(fleet, 1), 1))
    assert not any("socket" in source for source in sources.values())
