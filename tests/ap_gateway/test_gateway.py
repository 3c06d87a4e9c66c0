"""The gateway's firmware on the testbed."""

import errno
import json
import statistics

import pytest

from support.crowd import load_gateway
from support.fleets import AMPLE, UNLIMITED, make_fleet
from support.inspector import Inspector
from torpor.testbed.runner.network import GATEWAY, Testbed
from torpor_gateway.host.lines import decode_line, encode_line
from torpor_node.memory.state import State


def command(bed, **members):
    bed.gateway.send_serial(encode_line(json.dumps(members)))
    bed.run(0.2)


def listen(bed):
    events = []
    bed.observer.on_event.append(events.append)
    return lambda name: [event for event in events if event["event"] == name]


@pytest.mark.long
def test_a_crowd_with_orders_is_answered_in_time_also_after_a_restart(micropython):
    """benchmarks/network.py has 500 nodes."""
    fleet = make_fleet({}, **UNLIMITED)
    with Testbed(fleet, switch_on=False) as bed:
        events = listen(bed)
        crowd = load_gateway(bed, 130)
        status = events("status")[-1]
        assert (status["nodes"], status["late"], status["faults"]) == (130, 0, 0)
        assert sorted(event["node"] for event in events("queued")) == list(range(1, 131))
        assert crowd.feedbacks == status["received"]
        # The rest were never heard: they began while the gateway sensed the carrier or sent.
        assert len(crowd.turnarounds_us) > 0.95 * crowd.requests
        assert statistics.median(crowd.turnarounds_us) < 15_000
        assert max(crowd.turnarounds_us) < 20_000, "a collection takes 13.5 ms"

        bed.gateway.press_reset()
        bed.run(6)
        answers = [crowd.send(address) or crowd.send(address) for address in range(1, 131, 10)]
        assert all(flags & 2 for flags, _ in answers), "each has its order"
        assert (len(events("boot")), len(events("join"))) == (2, 130)


def test_feedback_is_thinned_when_the_gateways_duty_cycle_binds():
    with Testbed(make_fleet({"count": 4, **AMPLE}, frequency="868.1 MHz", history=False)) as bed:
        events, inspector = listen(bed), Inspector(bed)
        bed.run(240)
        senders = []
        bed.air.on_transmission.append(lambda sent: senders.append(sent.sender))
        bed.run(120)
        # Four nodes at 0.8 % each, and a feedback two thirds as long as an uplink.
        assert events("schedule")[-1]["feedback_every"] == 3
        assert senders.count(GATEWAY) / len(senders) == pytest.approx(1 / 4, abs=0.03)
        assert not inspector.conclude()


def test_japans_pause_follows_every_transmission():
    with Testbed(make_fleet({"count": 2, **AMPLE}, region="Japan")) as bed:
        ends_us, pauses_us = {}, []

        def note(sent):
            pauses_us.append(sent.start_us - ends_us.get(sent.sender, -(10**6)))
            ends_us[sent.sender] = sent.end_us

        bed.air.on_transmission.append(note)
        bed.run(70)
    assert len(pauses_us) > 100 and min(pauses_us) >= 50_000


def test_an_order_is_saved_delivered_confirmed_and_survives_restarts():
    with Testbed(make_fleet({"count": 2, "lifetime": "1 year"}, timer="auto")) as bed:
        events, node = listen(bed), bed.nodes["n0-1"]
        bed.run(200)
        node.power_off()
        command(
            bed, command="set", node=1, revision=7, weight_ppm=2_500_000, lifetime_s=86_400 * 250
        )
        bed.run(2)
        assert [(event["node"], event["revision"]) for event in events("queued")] == [(1, 7)]
        bed.gateway.press_reset()
        node.power_on()
        bed.run(300)
        bed.gateway.power_off()
        bed.gateway.flash = bed.fresh_flash(GATEWAY)
        node.power_off()
        node.power_on()
        bed.gateway.power_on()
        bed.run(300)
        report = [event for event in events("report") if event["node"] == 1][-1]
        assert report["boot"] == events("boot")[-1]["boot"]
        assert (report["revision"], report["weight"], report["lifetime_s"]) == (
            7,
            2.5,
            86_400 * 250,
        )

        command(bed, command="set", node=1, revision=8, retired=True)
        bed.run(800)
        assert State(node.rtc_memory).mean_sleep_ms == 86_400_000
        assert [event for event in events("report") if event["node"] == 1][-1]["revision"] == 8
        assert events("schedule")[-1]["nodes"] == 1


def test_an_order_that_flash_refused_is_not_called_saved():
    with Testbed(make_fleet({"lifetime": "1 year"}, timer="auto")) as bed:
        events = listen(bed)
        bed.run(100)
        bed.gateway.flash.errno = errno.EIO
        for _ in range(2):
            command(bed, command="set", node=1, revision=7, weight_ppm=2_000_000)
            bed.run(600)  # a node asks for feedback that often
        assert not events("queued")
        assert events("report")[-1]["revision"] == 7
        bed.gateway.flash.errno = 0
        command(bed, command="set", node=1, revision=7, weight_ppm=2_000_000)
        bed.run(15)
        assert [event["revision"] for event in events("queued")] == [7]


def test_replay_repeats_events_and_junk_on_the_port_is_ignored():
    with Testbed(make_fleet({})) as bed:
        output = bytearray()
        bed.gateway.on_serial.append(output.extend)
        bed.run(200)
        first = [e for e in map(decode_line, output.split(b"\n")) if e and e.get("seq", 0) >= 2]
        bed.nodes["n0"].power_off()
        output.clear()
        for junk in (
            b"\xff" * 250,
            b"TORPOR1 {\n",
            encode_line("[1]"),
            encode_line('{"command":"set","node":"x"}'),
        ):
            bed.gateway.send_serial(junk)
            bed.run(0.2)
        command(bed, command="replay", seq=2)
        bed.run(2)
    status, *again = filter(None, map(decode_line, output.split(b"\n")))
    assert (status["event"], status["first"], status["faults"]) == ("status", 0, 0)
    assert len(first) > 4
    assert [event | {"now_ms": 0} for event in again] == [event | {"now_ms": 0} for event in first]


def test_an_ordered_policy_is_saved_followed_and_survives_a_restart():
    with Testbed(make_fleet({"lifetime": "1 year"}, timer="auto")) as bed:
        events = listen(bed)
        bed.run(60)
        command(bed, command="network", policy="no such")
        command(bed, command="network", policy="aloha", timer="jittered")
        bed.run(15)
        bed.gateway.press_reset()
        bed.run(800)
    for event in (*events("network"), events("boot")[-1], events("details")[-1]):
        assert (event["policy"], event["timer"]) == ("aloha", "jittered")
    assert len(events("network")) == 1
