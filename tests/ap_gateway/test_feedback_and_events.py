"""What an uplink brings: the feedback to its node, the events for the host, and a new schedule."""

import pytest

from support import reference_protocol as reference
from support.desk import MASTER_KEY, Desk, Peer
from support.gateway_rig import airtime_ms
from support.reference_protocol import DOUBT, MARGIN, MODE, PARTIAL, UPDATE, part
from torpor_gateway.air.news import margin_db
from torpor_gateway.host.events import SCHEDULE_EVENT, log_event

REPORT = reference.report(1, 0.1, 4)


@pytest.fixture
def desk():
    with Desk() as desk:
        yield desk


@pytest.mark.parametrize(
    ("modulation", "rssi_dbm", "snr_db", "expected"),
    [
        ((12, 125_000), -100, 4, 24),  # SF12 needs an SNR of -20 dB
        ((12, 125_000), -100, 5, 37),  # the SNR levels off; the noise is at -117 dBm
        ((12, 250_000), -100, 5, 34),
        ((12, 500_000), -100, 5, 31),
        ((12, 125_000), -115, 6, 26),
        ((8, 125_000), -130, -12, 0),
        ((12, 125_000), 200, 10, 255),
    ],
)
def test_the_margin_is_over_the_data_sheets_sensitivity(modulation, rssi_dbm, snr_db, expected):
    assert margin_db(modulation, rssi_dbm, snr_db) == expected


def test_a_node_that_is_back_at_full_power_is_not_told_of_a_low_margin(desk):
    node = Peer(desk, 1)
    node.ask(parts=reference.details(6, 2, 12))
    assert MARGIN in node.ask(signal=(-120, -3))
    node.ask(parts=reference.details(6, 14))
    assert node.ask(signal=(-120, -3)) == {}


def test_details_without_a_report_are_answered_with_the_mode(desk):
    node, details = Peer(desk, 1), reference.details(6, 14)
    node.enrol()
    assert MODE in node.ask(parts=details)
    assert MODE not in node.ask(parts=details, report=REPORT)


def test_an_order_without_a_meter_reading_has_no_part_for_one(desk):
    desk.orders[1] = reference.order(7) + bytes(2)
    assert Peer(desk, 1).ask(parts=b"") == {"order": reference.order(7)}


def test_a_confirmed_order_is_not_sent_again_and_the_clock_is_the_uptime_plus_one(desk):
    node = Peer(desk, 1)
    desk.orders[1], desk.now_ms = reference.order(7) + bytes(2), 90_999
    assert node.ask(report=reference.report(1, 0.1, 4, revision=7)) == {"clock": (91).to_bytes(4)}
    assert node.ask() == {}


@pytest.mark.parametrize(("length", "sent"), [(0, False), (1, True), (16, True), (17, False)])
def test_an_updates_part_is_left_out_if_it_is_empty_or_too_long(desk, length, sent):
    desk.responder.update_hook = lambda *_: bytes(length)
    assert Peer(desk, 1).ask(parts=b"") == ({UPDATE: bytes(length)} if sent else {})


@pytest.mark.parametrize(
    ("settings", "length"),
    [
        ({"longest_frame_bytes": 60}, 60),
        ({"longest_frame_bytes": 10}, 9),  # the clock, and no room for more
        ({"duty_ppm": 1000}, 166),  # 270 ms, three quarters of a full bucket
    ],
)
def test_a_fragment_shares_the_frame_and_the_spare_airtime_with_other_news(settings, length):
    with Desk(**settings) as desk:
        desk.responder.update_hook = lambda address, request, room_bytes: bytes(room_bytes)
        desk.now_ms = 3_600_000
        frame = Peer(desk, 1).uplink(report=REPORT, parts=part(UPDATE, b"more"))
        assert len(desk.hear(frame)) == length


def test_one_damaged_frame_in_n_draws_a_broadcast():
    with Desk(feedback_every=3) as desk:
        Peer(desk, 1).ask(report=REPORT)
        assert desk.hear(b"") is None, "there is no schedule yet"
        desk.wait(10)
        assert [bool(desk.hear(b"")) for _ in range(5)] == [False, True, False, False, True]
        assert desk.totals["damaged"] == 6


def test_damaged_and_whole_frames_both_count_towards_the_share_of_collisions(desk):
    for frame in [b"", b"x"] * 128:
        assert not desk.coordinator.collisions.enough()
        desk.hear(frame)
    assert desk.coordinator.collisions.enough()


@pytest.mark.parametrize("length", [1, 3, 11])
def test_a_frame_too_short_for_an_uplink_draws_no_offer(desk, length):
    frame = bytes([reference.UPLINK | 1]) + reference.sender(MASTER_KEY, 1) + bytes(8)
    assert desk.hear(frame[:length]) is None and desk.totals == {"rejected": 1}


def test_a_node_that_joins_again_keeps_its_place_but_not_its_missed_answers(desk):
    node = Peer(desk, 1)
    node.enrol(parts=b"")
    for _ in range(8):
        node.ask(parts=part(DOUBT))
    again = Peer(desk, 1)
    assert "schedule" in again.ask(parts=part(DOUBT))
    assert not desk.events("link")
    assert desk.events("join") == [{"node": 1}] * 2


def test_a_newcomer_that_takes_up_the_eighth_offer_is_no_longer_called_one_way(desk):
    for _ in range(7):
        desk.join(3)
    Peer(desk, 3).ask()
    assert [event["one_way"] for event in desk.events("link")] == [True, False]


def test_only_an_uplink_that_asks_shows_that_the_node_hears_again(desk):
    node = Peer(desk, 1)
    for turn in (1, 2):
        for _ in range(8):
            node.ask(parts=part(DOUBT))
        assert len(desk.events("link")) == 2 * turn - 2
        node.ask(parts=part(DOUBT))
        desk.hear(node.uplink(asks=False))
        assert desk.events("link")[-1]["one_way"]
        node.ask(), node.ask()
    assert [event["one_way"] for event in desk.events("link")] == [True, False] * 2


def test_a_report_reaches_the_host_whole(desk):
    Peer(desk, 9).ask(report=reference.report(2, 2**-7, 4.5, 1000, revision=6), reading=b"")
    demand = {"node": 9, "weight": 2, "budget_hz": 2**-7, "wake_ratio": 4.5, "duty_hz": 1000}
    health = {"remaining_mc": 1, "age_s": 2, "lifetime_s": 3, "battery_mv": 3700, "revision": 6}
    (report,) = desk.events("report")
    assert report.items() >= (demand | health).items()


def test_a_long_reading_is_not_taken_for_a_report_nor_parts_for_a_reading(desk):
    node = Peer(desk, 1)
    node.ask(reading=b"\x07" * 50)
    node.ask(reading=b"\x03\x05\x07", parts=part(UPDATE, b"more"))
    assert [event["values"] for event in desk.events("reading")] == [[3] * 50, [1, 2, 3]]
    assert not desk.events("report")


@pytest.mark.parametrize("contended", [False, True])
def test_a_schedule_reaches_the_host_with_seven_digits(desk, contended):
    mode = reference.PAPER | reference.AUTO | reference.CONTENDED * contended
    packed = reference.schedule(9, 1 + 2**-17, 1 + 2**-15, 0, 81_000, feedback_every=4)
    log_event(desk.backlog, SCHEDULE_EVENT, 0, (12,), packed + bytes([mode]))
    reals = {"x": 1.000008, "beta": 1.000031, "eps": 0}
    counts = {"nodes": 12, "epoch": 9, "exchange_us": 81_000, "feedback_every": 4}
    names = {"policy": "paper", "timer": "auto", "contended": contended}
    assert desk.events("schedule") == [reals | counts | names]


def test_details_say_whether_the_waits_are_even(desk):
    node = Peer(desk, 1)
    for mode in (6, 6 + 32):
        node.ask(parts=reference.details(mode, 14))
    assert [event["even"] for event in desk.events("details")] == [False, True]


def test_an_exchange_is_timed_by_whole_readings_and_the_blind_time_that_nodes_report(desk):
    node = Peer(desk, 1)
    node.ask(report=reference.report(1, 0.1, 4, blind_us=5000), reading=bytes(10))
    for _ in range(5):
        node.ask(reading=b"", parts=part(PARTIAL))
    desk.wait(10)
    expected_ms = 5 + airtime_ms(12 + 10) + 8 + airtime_ms(5)
    assert desk.events("schedule")[0]["exchange_us"] == pytest.approx(1000 * expected_ms, abs=5)


@pytest.mark.parametrize(
    ("before", "after", "solves"),
    [
        (REPORT, REPORT, False),
        (REPORT, reference.report(1, 0.2, 4), True),
        (reference.report(0, 0.1, 4), reference.report(0, 0.2, 4), False),  # retired
    ],
    ids=["same", "changed", "retired"],
)
def test_only_a_demand_that_has_changed_calls_for_a_new_solution(desk, before, after, solves):
    node = Peer(desk, 1)
    node.ask(report=before)
    desk.coordinator.outdated = False
    node.ask(report=after)
    assert desk.coordinator.outdated == solves
