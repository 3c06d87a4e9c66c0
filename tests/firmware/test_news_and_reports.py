"""What a node tells of itself, and what it makes of the gateway's news."""

import struct

import pytest

from support import reference_protocol as reference
from support.node_chip import (
    CAPACITY_NC,
    KEYS,
    SESSION_KEY,
    SETTINGS,
    device,
    fields_of,
    new_chip,  # noqa: F401
    running_node,
    saved_state,
)
from support.reference_protocol import CONTENDED, DOUBT, EVENT, PARTIAL, UPDATE, part
from torpor_core.radio.airtime import airtime_us

SOON, NOW, DETAILS_DUE, EVENT_DUE, PARTIAL_DUE, UPDATE_DUE = 1, 2, 4, 16, 32, 64
WITHOUT_UPDATES = {key: value for key, value in SETTINGS.items() if key != "owner_key"}
SCHEDULE = reference.schedule(2, 0.02, 100, 0.1, 70_000)
DETAILS = reference.details(6, 14, 0, 5)  # seven bytes with the first, which is never left out


def tell(node, **content):
    frame = reference.feedback(SESSION_KEY, 0, **content)
    node.state.counter = 1
    assert device.feedback.take_answer(node, b"", frame)
    return node.state


def preface(node):
    """The report, and the parts by tag or None."""
    flags, text = device.uplink.uplink_preface(node, True)
    report, text = (text[:41], text[41:]) if flags & 2 else (b"", text)
    assert flags & 1 and bool(flags & 4) == bool(text)
    assert not text or text[0] == len(text) - 1
    return report, reference.parts_in(text[1:]) if text else None


def test_a_report_has_the_ledger_and_the_counters_in_the_protocols_units():
    ledger = {"remaining_nc": 5_000_999_999, "age_ms": 77_999, "battery_mv": 3700}
    counters = {"cold_starts": 3, "reset_cause": 2, "faults": 9, "last_fault": 4}
    node = running_node(order=reference.order(6), unanswered_permille=257, **ledger, **counters)
    node.state.report_due = SOON
    report, _ = preface(node)
    health = (
        5000,
        77,
        8_640_000,
        3700,
        3,
        2,
        9,
        4,
        SETTINGS["layout"],
        6,
        SETTINGS["blind_us"],
        25,
    )
    assert struct.unpack(">IIIHHBHBHHIB", report[12:]) == health
    assert report[:3] == reference.real(1) and node.state.reported_demand == report[:12]


@pytest.mark.parametrize(
    ("fields", "details"),
    [
        ({}, (6, 14, 0, 5)),
        ({"mode": 9 | CONTENDED, "spread_ms": 77, "cut_db": 20}, (9 | 32, -6, 20, 5)),
        ({"slot": 16, "resting": 1}, (6, 14, 0, 5, 100, 1)),
        ({"benched_sensors": 2, "muted_sensors": 1}, (6, 14, 0, 5, 0, 0, 0x102)),
        ({"update_generation": 200}, (6, 14, 0, 5)),
        (
            {"update_generation": 200, "update_state": 3, "update_error": 6},
            (6, 14, 0, 5, 0, 0, 0, 3, 200, 6),
        ),
    ],
)
def test_details_describe_the_node(fields, details):
    node = running_node(report_due=DETAILS_DUE, **fields)
    assert preface(node) == (b"", reference.parts_in(reference.details(*details)))


def test_a_node_that_takes_no_updates_names_no_program():
    node = running_node(WITHOUT_UPDATES, report_due=DETAILS_DUE, slot=16)
    assert preface(node)[1] == reference.parts_in(DETAILS)


@pytest.mark.parametrize(
    ("due", "fields", "has_report", "tags", "due_after"),
    [
        (SOON, {}, True, {8, 9, 11}, 0),
        (NOW, {}, True, {8, 9, 11}, 0),
        (DETAILS_DUE, {}, False, {8, 9, 11}, 0),
        (UPDATE_DUE, {}, False, {UPDATE}, UPDATE_DUE),
        (EVENT_DUE | PARTIAL_DUE, {}, False, {EVENT, PARTIAL}, 0),
        (EVENT_DUE | SOON | DETAILS_DUE | UPDATE_DUE, {}, False, {EVENT}, 69),  # an event is brief
        (SOON, {"unanswered": 2}, True, {8, 9, 11}, 0),
        (SOON, {"unanswered": 3}, False, {DOUBT}, SOON),
        (SOON, {"unanswered": 4}, True, {DOUBT, 8, 9, 11}, 0),
        (SOON, {"unanswered": 3, "epoch": 0}, True, {DOUBT, 8, 9, 11}, 0),
        (0, {"unanswered": 3}, False, {DOUBT}, 0),
    ],
)
def test_what_is_due_goes_out_and_stays_due_until_it_is_confirmed(
    due, fields, has_report, tags, due_after
):
    node = running_node(report_due=due, **fields)
    report, parts = preface(node)
    assert (bool(report), set(parts)) == (has_report, tags)
    assert node.state.report_due & due == due & ~PARTIAL_DUE
    assert tell(node).report_due == due_after


def test_an_uplink_that_tells_nothing_gets_nothing_confirmed():
    node = running_node(report_due=SOON, told=SOON)
    assert device.uplink.uplink_preface(node, False) == (0, b"")
    assert tell(node).report_due == SOON


def test_a_gateway_that_reads_no_parts_gets_none_and_none_stay_due():
    node = running_node(parts_allowed=0, report_due=SOON | UPDATE_DUE)
    assert preface(node)[1] is None and node.state.report_due == SOON


@pytest.mark.parametrize(
    ("due", "unanswered", "spare_bytes", "tags"),
    [
        (SOON, 0, -9, None),
        (SOON, 0, 0, None),
        (SOON, 4, 1, set()),
        (SOON, 4, 2, {DOUBT}),
        (SOON, 0, len(DETAILS), set()),
        (SOON, 0, len(DETAILS) + 1, {8, 9, 11}),
        (SOON, 4, len(DETAILS) + 1, {DOUBT}),
        (SOON | UPDATE_DUE, 0, len(DETAILS) + 7, {8, 9, 11}),
        (SOON | UPDATE_DUE, 0, len(DETAILS) + 8, {8, 9, 11, UPDATE}),
        (DETAILS_DUE, 0, -40, {8, 9, 11}),  # pacing has seen to a report's worth
    ],
)
def test_parts_fill_the_longest_frame_and_no_more(due, unanswered, spare_bytes, tags):
    longest_bytes = 12 + 41 + SETTINGS["reading_bytes"] + spare_bytes
    settings = SETTINGS | {"longest_frame_bytes": longest_bytes}
    parts = preface(running_node(settings, report_due=due, unanswered=unanswered))[1]
    assert (parts if parts is None else set(parts)) == tags


def test_details_that_the_duty_limit_leaves_no_airtime_for_stay_due():
    node = running_node(report_due=SOON, tokens_us=airtime_us(57, 7, 125_000))
    assert not preface(node)[1] and tell(node).report_due == DETAILS_DUE


def test_a_request_names_the_update_and_the_next_byte():
    node = running_node(report_due=UPDATE_DUE, update_generation=0x01020304, fetched_bytes=0x0506)
    assert preface(node)[1] == {UPDATE: bytes([4, 3, 2, 1, 6, 5])}


@pytest.mark.parametrize(("later", "ago"), [(0, 0), (3, 3), (255, 255), (400, 255)])
def test_an_event_tells_its_age_in_counters_until_it_is_confirmed(later, ago):
    node = running_node(counter=10, report_due=SOON, age_ms=500)
    device.uplink.start_event(node.state)
    node.state.counter += later
    assert preface(node)[1] == {EVENT: bytes([ago])}
    assert fields_of(tell(node), "event_from", "report_due", "reported_at_ms") == (0, SOON, 0)


def test_a_confirmed_report_is_dated_and_leaves_a_later_event_pending():
    state = tell(running_node(told=SOON, age_ms=500, event_from=7))
    assert (state.reported_at_ms, state.event_from, saved_state()) == (500, 7, None)


def test_the_first_feedback_ends_a_row_of_restarts_also_in_flash():
    assert tell(running_node(restart_streak=4)).restart_streak == saved_state().restart_streak == 0


def test_schedule_order_clock_and_parts_are_each_found_behind_the_others():
    order = reference.order(3, lifetime_s=5000)
    state = tell(running_node(), schedule=SCHEDULE, order=order, clock_s=77, parts=part(1, b"\x09"))
    assert fields_of(state, "schedule", "epoch", "order") == (SCHEDULE, 2, order)
    assert fields_of(state, "lifetime_s", "clock_s", "mode") == (5000, 77, 9)


def test_news_that_is_shorter_than_its_flags_say_is_passed_over():
    node = running_node()
    device.answers.take_news(node, 5, SCHEDULE + b"\x01\x02\x03")
    assert (node.state.epoch, node.state.clock_s) == (1, 0)


def test_a_schedule_that_the_node_has_already_changes_nothing():
    state = tell(running_node(epoch=2), schedule=SCHEDULE)
    assert (state.review_at_ms, state.mode) == (10**12, 0)


@pytest.mark.parametrize(
    ("mode", "reviews", "acknowledges"),
    [(6, False, False), (6 | CONTENDED, True, False), (5, True, True), (10, True, True)],
)
def test_a_mode_brings_a_review_if_it_is_new_and_an_answer_if_it_was_ordered(
    mode, reviews, acknowledges
):
    state = tell(running_node(mode=6, report_due=SOON), parts=part(1, bytes([mode])))
    assert (state.mode, state.review_at_ms) == (mode, 0 if reviews else 10**12)
    assert (state.report_due, state.until_feedback) == ((5, 0) if acknowledges else (1, 4))


def test_a_broadcast_brings_schedule_and_mode_and_the_very_next_one_counts_too():
    offer = b"\x59gateway1"
    node = running_node(broadcast_key=reference.broadcast_key(KEYS.master_key, offer))
    for serial, epoch, obeyed in [(5, 2, 2), (5, 3, 2), (6, 4, 4)]:
        text = bytes([epoch]) + SCHEDULE[1:] + part(1, bytes([epoch]))
        frame = reference.broadcast(KEYS.master_key, offer, serial, text)
        device.answers.take_other_answer(node, b"", frame)
        assert (node.state.epoch, node.state.mode) == (obeyed, obeyed)


@pytest.mark.parametrize(("battery", "remaining_nc"), [(2, 5), (3, CAPACITY_NC)])
def test_an_order_starts_a_new_ledger_only_for_a_new_battery(battery, remaining_nc):
    node = running_node(order=reference.order(1, 0, 5000, 0, 2), remaining_nc=5, lifetime_s=5000)
    state = tell(node, order=reference.order(2, battery=battery))
    assert state.remaining_nc == saved_state().remaining_nc == remaining_nc
    assert fields_of(state, "lifetime_s", "review_at_ms", "until_feedback") == (8_640_000, 0, 0)
    assert state.report_due == NOW


@pytest.mark.parametrize(
    ("order", "meter_mv"), [(reference.order(2), 4000), (reference.order(1), 0), (b"", 0)]
)
def test_a_multimeters_reading_counts_only_with_a_new_order(order, meter_mv):
    node = running_node(order=reference.order(1), mean_eighth_mv=8 * 3900)
    assert tell(node, order=order, parts=part(3, (4000).to_bytes(2))).meter_mv == meter_mv


@pytest.mark.parametrize(("settings", "update_state"), [(SETTINGS, 1), (WITHOUT_UPDATES, 0)])
def test_only_a_node_with_the_owners_key_takes_up_an_update(settings, update_state):
    offer = part(UPDATE, struct.pack("<IH", 200, 1000))
    assert tell(running_node(settings, slot=16), parts=offer).update_state == update_state


@pytest.mark.parametrize(
    ("heard_s", "clock_s", "age_s"),
    [(500, 1401, 1001), (500, 1402, 900), (500, 1199, 799), (500, 1198, 900), (0, 810, 900)],
)
def test_the_gateways_clock_is_believed_within_an_eighth_and_a_second(heard_s, clock_s, age_s):
    node = running_node(clock_s=heard_s, clock_age_ms=100_000, age_ms=900_000)
    state = tell(node, clock_s=clock_s)
    assert state.age_ms == state.clock_age_ms == 1000 * age_s
    assert (state.clock_s, state.priced_nc) == (clock_s, 0)


def test_news_without_a_schedule_or_a_clock_is_not_read_as_either():
    order = reference.order(0x0201, lifetime_s=5000, weight=1)  # with its part, as long as one
    node = running_node(clock_s=500)
    state = tell(node, order=order, parts=part(31, b"\x01\x01"))
    assert (state.order, state.epoch, state.clock_s) == (order, 1, 500)
