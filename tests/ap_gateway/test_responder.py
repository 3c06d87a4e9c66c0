import json
from unittest.mock import Mock

import pytest
from hypothesis import given
from hypothesis import strategies as st

from support import reference_protocol as reference
from torpor_gateway.backlog import Backlog
from torpor_gateway.coordinator import Coordinator
from torpor_gateway.events import describe_event
from torpor_gateway.responder import Responder
from torpor_gateway.roster import Roster
from torpor_gateway.solver import WakeAwareSolver

MASTER_KEY = bytes(range(16))
SETTINGS = {
    "master_key": MASTER_KEY,
    "modulation": (7, 125_000),
    "turnaround_us": 8000,
    "wake_aware": True,
    "duty_ppm": 1_000_000,
    "feedback_every": 1,
}


class Desk:
    """The gateway's logic, with no radio."""

    def __init__(self, boot_id=b"first..."):
        self.backlog, self.now_ms = Backlog(12), 0
        self.totals = {"received": 0, "damaged": 0, "rejected": 0}
        roster = Roster(self.backlog.give_up_page)
        self.coordinator = Coordinator(SETTINGS, roster, self.backlog)
        self.responder = Responder(
            SETTINGS, boot_id, roster, self.coordinator, self.backlog, {}.get, self.totals
        )

    def hear(self, frame):
        answer = self.responder.answer(frame, self.now_ms)
        self.responder.record(self.now_ms, -80, 5)
        return answer

    def join(self, address, fresh=b"12345678"):
        request = reference.join(MASTER_KEY, address, fresh)
        key = reference.device_key(MASTER_KEY, address)
        return reference.session_key(key, self.hear(request), request)

    def wait(self, seconds):
        self.now_ms += 1000 * seconds
        while self.coordinator.due_at_ms() <= self.now_ms:
            self.coordinator.step(self.now_ms)

    def events(self, wanted):
        backlog = self.backlog
        described = (
            describe_event(*backlog.get(seq), "")
            for seq in range(backlog.first_seq(), backlog.next_seq)
        )
        return [
            json.loads("{" + members[1:] + "}") for name, members in described if name == wanted
        ]


def uplink(key, address, counter, body=b"\x07", **options):
    return reference.uplink(key, reference.sender(MASTER_KEY, address), counter, body, **options)


def test_a_reading_is_logged_once_with_the_time_of_its_sample():
    desk = Desk()
    key = desk.join(5)
    desk.now_ms = 10_000
    frame = uplink(key, 5, 0, b"\x07\x00\x04", delay_ms=20)
    assert reference.unseal(key, reference.nonce(reference.FEEDBACK), desk.hear(frame)) == b""
    desk.hear(frame)
    # 15 bytes take 46 ms at SF7.
    expected = {"node": 5, "counter": 0, "sample_ms": 9934, "rssi_dbm": -80, "snr_db": 5}
    assert desk.events("reading") == [expected | {"values": [3, None, -2]}]
    assert desk.totals == {"received": 1, "damaged": 0, "rejected": 1}


def test_a_replayed_join_does_not_end_the_session():
    desk = Desk()
    key = desk.join(5)
    desk.hear(uplink(key, 5, 0))
    assert desk.join(5) != key
    desk.hear(uplink(key, 5, 1))
    assert desk.totals["received"] == 2


def test_a_restarted_gateway_accepts_nothing_old_and_offers_a_new_session():
    key = Desk().join(5)
    desk, frame = Desk(b"second.."), uplink(key, 5, 0)
    assert desk.join(5) != key
    offer = desk.hear(frame)
    assert not desk.events("reading")
    desk.hear(
        uplink(reference.session_key(reference.device_key(MASTER_KEY, 5), offer, frame), 5, 0)
    )
    assert len(desk.events("reading")) == 1


def test_a_neighbours_node_gets_no_answer():
    other_key = bytes(16)
    assert reference.sender(other_key, 5) != reference.sender(MASTER_KEY, 5)
    assert Desk().hear(reference.uplink(other_key, reference.sender(other_key, 5), 0, b"")) is None


def test_the_schedule_follows_nodes_as_they_come_and_go_silent():
    desk = Desk()
    keys = {address: desk.join(address) for address in (1, 2)}
    for address, key in keys.items():
        feedback = desk.hear(uplink(key, address, 0, reference.report(1, 0.1, 4), flags=3))
        assert feedback[0] == reference.FEEDBACK | 4, "no schedule before the solver has made room"
    desk.wait(10)
    feedback = desk.hear(uplink(keys[1], 1, 1))
    assert reference.unseal(keys[1], reference.nonce(reference.FEEDBACK, 1), feedback)[0] == 1
    assert len(desk.hear(uplink(keys[1], 1, 2, epoch=1))) == 5
    assert desk.hear(b"")[0] == reference.BROADCAST, "the answer to a collision"

    for counter in range(3, 40):
        desk.wait(30)
        desk.hear(uplink(keys[1], 1, counter))
    assert desk.events("silent") == [{"node": 2}]
    both, alone = desk.events("schedule")[0], desk.events("schedule")[-1]
    assert (both["nodes"], alone["nodes"]) == (2, 1)
    assert abs(alone["x"] / both["x"] - 0.5) < 0.02


def test_a_solution_that_fails_halfway_is_begun_again(monkeypatch):
    desk = Desk()
    desk.hear(uplink(desk.join(1), 1, 0, reference.report(1, 0.1, 4), flags=3))
    with monkeypatch.context() as patched, pytest.raises(MemoryError):
        patched.setattr(WakeAwareSolver, "finish", Mock(side_effect=MemoryError))
        desk.wait(10)
    desk.wait(10)
    assert [event["nodes"] for event in desk.events("schedule")] == [1]


@given(
    st.lists(st.binary(min_size=1, max_size=255), max_size=5),
    st.sampled_from([b"", b"\x40\x00\x05", b"\x4b\x00\x05"]),
)
def test_stray_bytes_are_dropped_and_counted(frames, start):
    desk = Desk()
    desk.hear(uplink(desk.join(5), 5, 0))
    for frame in frames:
        desk.hear((start + frame)[:255])
    assert desk.totals == {"received": 1, "damaged": 0, "rejected": len(frames)}


@given(st.binary(max_size=243), st.integers(0, 7))
def test_whatever_a_node_with_a_key_sends_can_be_logged_and_solved(body, flags):
    desk = Desk()
    desk.hear(uplink(desk.join(5), 5, 0, body, flags=flags))
    desk.wait(3600)
    desk.wait(3600)
    assert len(desk.events("reading")) == 1
    assert len(desk.events("report")) == (flags & 2 and len(body) >= 41)


@given(st.lists(st.binary(max_size=80), min_size=1, max_size=20), st.integers(1, 20))
def test_the_backlog_keeps_the_newest_events_whole(bodies, repeats):
    backlog, bodies = Backlog(11), bodies * repeats
    for seq, body in enumerate(bodies):
        backlog.add(seq % 7, seq << 30, body)
        if seq % 60 == 59:
            assert backlog.give_up_page() == bytes(512)
    kept = range(backlog.first_seq(), len(bodies))
    assert [backlog.get(seq) for seq in kept] == [(seq % 7, seq << 30, bodies[seq]) for seq in kept]
    assert len(kept) >= min(len(bodies), 36)  # five in each of seven full pages
