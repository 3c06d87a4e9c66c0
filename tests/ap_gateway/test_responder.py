from unittest.mock import ANY, Mock

import pytest
from hypothesis import given
from hypothesis import strategies as st

from support import reference_protocol as reference
from support.desk import MASTER_KEY, Desk, Peer
from support.reference_protocol import DOUBT, EVENT, MARGIN, METER, MODE, PARTIAL, UPDATE, part
from torpor_gateway.schedule.solver import WakeAwareSolver

REPORT = reference.report(1, 0.1, 4)
DETAILS = reference.details(6, 14)


@pytest.fixture
def desk():
    with Desk() as desk:
        yield desk


def test_a_reading_is_logged_once_with_the_time_of_its_sample(desk):
    node = Peer(desk, 5)
    desk.now_ms = 10_000
    frame = node.uplink(b"\x07\x00\x04", delay_ms=20)
    assert desk.hear(frame) == reference.feedback(node.key, 0)
    desk.hear(frame)
    # 15 bytes take 46 ms at SF7.
    expected = {"node": 5, "counter": 0, "sample_ms": 9934, "rssi_dbm": -80, "snr_db": 5}
    assert desk.events("reading") == [expected | {"session": ANY, "values": [3, None, -2]}]
    assert desk.events("join") == [{"node": 5}]
    assert desk.totals == {"received": 1, "rejected": 1}


def test_only_an_uplink_that_asks_is_answered(desk):
    node = Peer(desk, 5)
    frame = node.uplink(asks=False)
    assert desk.hear(frame) is desk.hear(frame) is None
    assert desk.totals == {"received": 1, "rejected": 1}


def test_a_replayed_join_does_not_end_the_session(desk):
    node = Peer(desk, 5)
    node.ask()
    assert desk.join(5) != node.key
    assert node.ask() == {}


def test_an_offer_serves_once_and_one_that_was_withheld_displaces_none(desk):
    node = Peer(desk, 5)
    desk.hear(reference.join(MASTER_KEY, 5, bytes(8)), answered=False)
    first = node.uplink(asks=False)
    desk.hear(first)
    desk.hear(first)
    assert desk.totals == {"received": 1, "rejected": 1}


def test_the_newest_64_offers_are_kept(desk):
    nodes = [Peer(desk, address) for address in range(1, 66)]
    assert [node.ask() for node in nodes[::-1]] == [{}] * 64 + [None]


def test_a_replaced_gateway_accepts_nothing_old_and_offers_a_new_session():
    with Desk() as desk:
        node = Peer(desk, 5)
        node.ask()
    with Desk(boots=1) as node.desk:
        assert node.desk.join(5) != node.key
        frame = node.uplink()
        offer = node.desk.hear(frame)
        assert offer[0] == reference.OFFER | 3 and not node.desk.events("reading")
        node.key = reference.session_key(reference.device_key(MASTER_KEY, 5), offer, frame)
        node.counter = 0
        assert node.ask() == {}


def test_a_neighbours_node_a_forged_join_and_a_wrong_address_get_no_answer(desk):
    other_key = bytes(16)
    assert reference.sender(other_key, 5) != reference.sender(MASTER_KEY, 5)
    for frame in (
        reference.uplink(other_key, reference.sender(other_key, 5), 0, b""),
        reference.join(MASTER_KEY, 5, bytes(8))[:-4] + bytes(4),
        reference.join(MASTER_KEY, 0, bytes(8)),
        reference.join(MASTER_KEY, 1001, bytes(8)),
    ):
        assert desk.hear(frame) is None
    assert Peer(desk, 1000).ask(reading=b"") == {}


def test_the_schedule_follows_nodes_as_they_come_and_go_silent(desk):
    first, second = Peer(desk, 1), Peer(desk, 2)
    for node in (first, second):
        assert node.ask(report=REPORT) == {"clock": b"\0\0\0\1"}, "no schedule before it has room"
    desk.wait(10)
    assert first.ask()["schedule"][0] == 1
    assert first.ask() == {}
    assert desk.hear(b"")[0] == reference.BROADCAST, "the answer to a collision"

    for _ in range(37):
        desk.wait(30)
        first.ask()
    assert desk.events("silent") == [{"node": 2}]
    both, alone = desk.events("schedule")[0], desk.events("schedule")[-1]
    assert (both["nodes"], alone["nodes"]) == (2, 1)
    assert abs(alone["x"] / both["x"] - 0.5) < 0.02
    second.ask()
    desk.wait(10)
    assert desk.events("schedule")[-1]["nodes"] == 2


def test_the_epoch_runs_from_255_to_1_and_small_changes_make_none(desk):
    node, epochs = Peer(desk, 1), []
    for turn in range(258):
        for nudge in (1, 1.001):
            node.ask(report=reference.report(1, 0.1 * (1 + turn % 2) * nudge, 4))
            desk.wait(5)
        node.ask()
        epochs.append(node.epoch)
    assert epochs == [*range(1, 256), 1, 2, 3]


def test_a_retired_node_has_no_share(desk):
    Peer(desk, 1).enrol()
    node = Peer(desk, 2)
    node.enrol()
    node.enrol(weight=0)
    assert [event["nodes"] for event in desk.events("schedule")] == [1, 2, 1]


def test_a_solution_that_fails_halfway_is_begun_again(desk, monkeypatch):
    Peer(desk, 1).ask(report=REPORT)
    with monkeypatch.context() as patched, pytest.raises(MemoryError):
        patched.setattr(WakeAwareSolver, "finish", Mock(side_effect=MemoryError))
        desk.wait(10)
    desk.wait(10)
    assert [event["nodes"] for event in desk.events("schedule")] == [1]


def test_an_ordered_policy_rides_with_the_schedule_but_a_released_node_gets_no_parts(desk):
    new, released = Peer(desk, 1), Peer(desk, 2)
    assert new.enrol(parts=DETAILS)[MODE] == b"\0"
    released.enrol()
    desk.coordinator.order_mode(reference.ALOHA)
    desk.wait(1)
    assert new.ask()[MODE][0] & 15 == reference.ALOHA
    assert released.ask().keys() == {"schedule"}
    assert desk.events("schedule")[-1]["policy"] == "aloha"


def test_an_order_is_repeated_until_a_report_confirms_it(desk):
    node, order = Peer(desk, 1), reference.order(7, weight=2)
    node.enrol(parts=b"")
    desk.orders[1] = order + (3900).to_bytes(2)
    assert node.ask() == node.ask() == {"order": order, METER: (3900).to_bytes(2)}
    assert node.ask(report=reference.report(2, 0.1, 4, revision=7)).keys() == {"clock"}


def test_a_node_hears_its_margin_with_its_details_and_while_it_is_low(desk):
    """SF7 needs an SNR of -7.5 dB, and the noise in 125 kHz is at -117 dBm."""
    node = Peer(desk, 1)
    assert node.ask(signal=(-80, 9), parts=DETAILS) == {MARGIN: bytes([44])}
    assert node.ask(signal=(-120, -3)) == {}
    node.ask(parts=reference.details(6, 2, 12))
    assert desk.events("details")[-1].items() >= {"power_dbm": 2, "power_cut_db": 12}.items()
    assert node.ask(signal=(-116, 1)) == {}
    assert node.ask(signal=(-117, 0)) == {MARGIN: bytes([7])}


def test_a_newcomer_that_reads_parts_hears_its_margin_with_its_first_schedule(desk):
    assert MARGIN in Peer(desk, 1).enrol(parts=b"")
    assert MARGIN not in Peer(desk, 2).enrol()


def test_nothing_is_broadcast_that_no_node_could_read(desk):
    Peer(desk, 1).enrol()
    assert desk.hear(b"")
    desk.files.refuses = {"write", "remove"}
    desk.restart()
    assert not desk.hear(b"")


def test_an_event_is_urgent_once_however_often_it_is_sent(desk):
    node = Peer(desk, 1)
    node.ask()
    node.uplink(parts=part(EVENT, b"\0"))  # lost
    for ago in (1, 2):
        node.ask(parts=part(EVENT, bytes([ago])) + part(PARTIAL))
    node.ask(parts=part(EVENT, b"\3"))
    node.ask(parts=part(EVENT, b"\0"))
    marks = [(each.get("urgent"), each.get("partial")) for each in desk.events("reading")]
    assert marks == [(None, None), (True, True), (None, None), (True, None)]


@pytest.mark.parametrize("doubt", [{"parts": part(DOUBT)}, {"report": REPORT}], ids=["new", "old"])
def test_a_link_is_one_way_after_eight_answers_that_were_sent_and_not_heard(desk, doubt):
    node = Peer(desk, 1)
    for _ in range(20):
        desk.hear(node.uplink(**doubt), answered=False)
    for _ in range(8):
        node.ask(**doubt)
    assert not desk.events("link")
    node.ask(**doubt)
    desk.restart()
    node.ask(**doubt)
    assert not desk.events("link"), "the host knows already"
    node.ask()
    assert desk.events("link") == [{"node": 1, "one_way": False}]


def test_a_newcomer_that_takes_up_no_offer_is_called_one_way(desk):
    for _ in range(7):
        desk.join(3)
    assert not desk.events("link")
    desk.join(3)
    assert desk.events("link") == [{"node": 3, "one_way": True}]
    Peer(desk, 3).ask(parts=b"")
    assert desk.events("link")[-1] == {"node": 3, "one_way": False}


def test_a_part_of_an_update_fills_no_more_than_the_longest_frame():
    with Desk(longest_frame_bytes=60) as desk:
        desk.responder.update_hook = lambda address, request, room_bytes: bytes(room_bytes)
        node = Peer(desk, 1)
        assert node.ask() == {}, "it may be a released node"
        assert len(node.ask(parts=b"")[UPDATE]) == 16
        assert len(desk.hear(node.uplink(parts=part(UPDATE, b"more")))) == 60


@given(
    st.lists(st.binary(min_size=1, max_size=255), max_size=5),
    st.sampled_from([b"", b"\x40\x00\x05", b"\x4b\x00\x05"]),
)
def test_stray_bytes_are_dropped_and_counted(frames, start):
    with Desk() as desk:
        Peer(desk, 5).ask()
        for frame in frames:
            desk.hear((start + frame)[:255])
    assert (desk.totals["received"], desk.totals["rejected"]) == (1, len(frames))


@given(st.binary(max_size=243), st.integers(0, 7))
def test_whatever_a_node_with_a_key_sends_can_be_logged_and_solved(body, flags):
    with Desk() as desk:
        desk.hear(reference.uplink(desk.join(5), reference.sender(MASTER_KEY, 5), 0, body, flags))
        desk.wait(3600)
        desk.wait(3600)
    assert len(desk.events("reading")) == 1
    assert len(desk.events("report")) == (flags & 2 and len(body) >= 41)


@pytest.mark.parametrize(
    ("applied", "held", "is_sent"),
    [
        (0, 65535, True),
        (5, 6, True),
        (6, 5, False),
        (0x01FF, 0x0101, True),
        (0x0101, 0x01FF, False),
        (0x0109, 0x0201, True),
        (0x0201, 0x0109, False),
    ],
)
def test_settings_that_another_gateway_has_superseded_are_not_sent(desk, applied, held, is_sent):
    desk.orders[1] = reference.order(held) + bytes(2)
    news = Peer(desk, 1).ask(report=REPORT[:34] + applied.to_bytes(2) + REPORT[36:])
    assert ("order" in news) == is_sent
