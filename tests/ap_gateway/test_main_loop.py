"""The gateway from its start: what the host, the flash, the heap and the watchdog see of it."""

import struct
from base64 import b64encode
from itertools import pairwise

import pytest

from support import reference_protocol as reference
from support.desk import MASTER_KEY, Peer
from support.gateway_rig import Rig, service
from support.scripted_gateway import line

KIB = 1024


@pytest.fixture
def rig():
    with Rig() as rig:
        yield rig


def enrolled(rig, address=1):
    node = Peer(rig, address)
    node.ask(report=reference.report(1, 0.001, 4), parts=b"")
    rig.wait(5)
    node.ask()
    assert node.epoch
    return node


def test_the_host_hears_of_a_start_at_once(rig):
    rig.wait(0.1)
    network = reference.derive(MASTER_KEY, b"I")[:4].hex()
    expected = {"seq": 0, "t_ms": 0, "reset_cause": 3, "network": network, "policy": "wake-aware"}
    assert rig.events("boot")[0].items() >= expected.items()
    (status,) = rig.events("status")
    assert status["now_ms"] <= 1 and status["received"] == status["faults"] == 0


def test_the_boot_id_counts_the_starts_in_case_the_generator_repeats_itself(rig):
    rig.records.clear()
    rig.random.randbytes = bytes
    for starts in (1, 2, 3):
        rig.restart()
        fresh = reference.derive(MASTER_KEY, b"F", struct.pack(">QQ", 3, starts) + bytes(16))
        assert rig.status()["boot"] == fresh[:8].hex()
        assert rig.records["starts", 1] == starts.to_bytes(4)


def test_a_restart_keeps_the_session_and_the_schedule_but_another_chip_does_not(rig):
    node = enrolled(rig)
    rig.restart()
    assert rig.hear(b"")[0] == reference.BROADCAST and not rig.events("join")
    assert node.ask() is not None
    rig.chip_id = b"chip 2"
    rig.restart()
    assert node.ask() is None


def test_a_restart_goes_on_from_the_last_epoch(rig):
    node = enrolled(rig)
    node.ask(report=reference.report(1, 0.01, 4))
    rig.wait(5)
    rig.restart()
    rig.wait(1)
    assert rig.events("schedule")[-1]["epoch"] >= 2


def test_an_idle_gateway_sleeps_and_still_feeds_its_watchdog(rig, monkeypatch):
    timeouts_ms, powered = [], []
    monkeypatch.setattr(service, "WDT", lambda timeout: timeouts_ms.append(timeout) or rig)
    monkeypatch.setattr(service, "Hardware", lambda _: rig)
    rig.power_up = lambda: powered.append(rig.radio.state)
    rig.wait(300, lambda: service.run_gateway(rig.settings | {"hardware": {}}))
    assert powered == ["reset"] and rig.polls < 100
    assert max(b - a for a, b in pairwise([0, *rig.feeds_ms, rig.now_ms])) < timeouts_ms[0] / 2
    assert [each["now_ms"] // 1000 for each in rig.events("status")][:5] == [0, 60, 120, 180, 240]


def test_a_dead_radio_is_reported_to_the_host_and_at_last_brings_a_reset(rig):
    def start():
        rig.garbage_bytes += KIB
        raise OSError("no chip")

    rig.radio.start = start
    with pytest.raises(OSError):
        rig.gateway.serve()
    assert len(rig.feeds_ms) == 30 and rig.garbage_bytes == KIB
    assert rig.output.count(b"OSError('no chip')\n") >= 25


def test_with_no_schedule_to_send_an_order_is_saved_at_once(rig):
    rig.tell("set", node=5, revision=2)
    assert [(each["node"], each["revision"]) for each in rig.events("queued")] == [(5, 2)]
    rig.tell("network", 0.6, policy="aloha")
    assert [each["policy"] for each in rig.events("network")] == ["aloha"]
    rig.restart()
    assert rig.status()["policy"] == "aloha"
    assert Peer(rig, 5).ask()["order"] == reference.order(2)


def test_an_order_is_saved_under_a_broadcast_when_no_uplink_could_be_heard_anyway(rig):
    enrolled(rig)
    rig.saves.clear()
    rig.tell("set", 1, node=5, revision=2)
    assert [save.radio for save in rig.saves] == ["sending"]
    assert rig.events("queued") and not rig.garbage_bytes
    assert not rig.status()["faults"]


def test_on_a_busy_channel_each_order_waits_ten_seconds_for_a_transmission(rig):
    enrolled(rig)
    rig.radio.carrier = True
    for revision in (1, 2):
        rig.saves.clear()
        told_at_ms = rig.now_ms
        rig.tell("set", 12, node=5, revision=revision)
        (save,) = rig.saves
        assert 10_000 <= save.at_ms - told_at_ms < 10_500


def test_orders_in_several_files_share_one_deadline(rig):
    enrolled(rig)
    rig.radio.carrier = True
    rig.tell("set", node=5, revision=1)
    rig.tell("set", 11, node=500, revision=1)
    assert len(rig.events("queued")) == 2


def test_a_waiting_order_is_saved_under_an_answer_but_not_after_a_silent_uplink(rig):
    node = enrolled(rig)
    rig.radio.carrier = True
    rig.saves.clear()
    rig.tell("set", node=5, revision=2)
    rig.hear(node.uplink(asks=False))
    assert not rig.saves
    node.ask()
    assert [save.radio for save in rig.saves] == ["sending"]


def test_a_new_schedule_is_tried_four_times_at_uneven_pauses(rig):
    tries_ms = []
    rig.radio.channel_free = lambda: tries_ms.append(rig.now_ms)
    Peer(rig, 1).ask(report=reference.report(1, 0.001, 4))
    for delay_ms in range(0, 2000, 50):  # a host that talks must not hurry them
        rig.at(delay_ms, lambda: rig.input.extend(b"\n"))
    rig.wait(15)
    pauses_ms = [round(b - a) for a, b in pairwise(tries_ms)]
    assert len(set(pauses_ms)) == 3 and all(200 <= each <= 457 for each in pauses_ms)
    assert len(rig.saves) == 1, "only the count of starts"


def test_the_host_can_offer_an_update(rig):
    node = enrolled(rig)
    rig.tell("update", node=1, generation=9, size=500, data=b64encode(bytes(20)).decode())
    assert node.ask()[reference.UPDATE] == struct.pack("<IH", 9, 500)


def test_the_host_can_tell_the_fleets_size(rig):
    node = Peer(rig, 1)
    node.ask(report=reference.report(1, 1000, 0))
    for minute in range(34):
        if minute == 25:
            rig.tell("expect", nodes=2)
        rig.wait(60)
        node.ask()
    before, last = rig.events("schedule")[-2:]
    assert before["x"] > 1 > last["x"] and last["t_ms"] > 1_500_000, (
        "it makes room for the one that is missing"
    )


def test_flash_is_erased_only_under_answers(rig):
    node, states = enrolled(rig), []
    erase, erases = rig.flash.erase, rig.files.erases
    rig.flash.erase = lambda address: (states.append(rig.radio.state), erase(address))
    rig.collections.clear()
    for number in range(500):
        rig.hear(node.uplink(asks=not number % 4))
    assert len(states) >= 3 and rig.files.erases > erases
    assert {*states, *(each.radio for each in rig.collections)} == {"sending"}


@pytest.mark.parametrize(("garbage_bytes", "left"), [(8 * KIB, 8 * KIB), (8 * KIB + 1, 0)])
@pytest.mark.parametrize("frames", [False, True], ids=["on a quiet channel", "on a full one"])
def test_garbage_beyond_8_kib_is_collected_in_the_next_lull(rig, garbage_bytes, left, frames):
    assert rig.threshold == -1 and not rig.garbage_bytes
    rig.garbage_bytes, rig.radio.arriving = garbage_bytes, frames
    rig.hear(b"") if frames else rig.wait(0.2)
    assert rig.garbage_bytes == left


def test_much_garbage_holds_up_other_work_for_five_seconds_at_most(rig):
    rig.radio.arriving = True
    rig.wait(1)
    for _ in range(2):
        rig.collections.clear()
        rig.garbage_bytes, began_ms, written = 16 * KIB + 1, rig.now_ms, len(rig.output)
        rig.tell("status", 4.9)
        assert len(rig.output) == written and not rig.collections
        assert not rig.input and rig.polls < 150
        rig.wait(0.3)
        assert 5000 <= rig.collections[0].at_ms - began_ms + 1 < 5100
        assert len(rig.output) > written


def test_a_frame_is_answered_before_the_host_is_heard(rig):
    node = enrolled(rig)
    frame, unread = node.uplink(), []
    rig.radio.energy_free = lambda: unread.append(len(rig.input)) or True
    command = line({"command": "status"})
    rig.at(1, lambda: (rig.input.extend(command), rig.arrive(frame)))
    rig.wait(0.2)
    assert unread == [len(command)] and not rig.input
