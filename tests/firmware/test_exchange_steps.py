"""A cycle's frame: when it may leave, what it costs, and what its answer brings about."""

import pytest

from support import reference_protocol as reference
from support.node_chip import (
    AWAKE_MA,
    CARRIER_US,
    DOZE_MA,
    DRIVER_US,
    KEYS,
    RECEIVE_US,
    RX_MA,
    SESSION_KEY,
    SETTINGS,
    TX_MA,
    chip,
    device,
    fields_of,
    new_chip,  # noqa: F401
    running_node,
    saved_state,
    state_in,
)

UPLINK, ON_AIR_US = b"\x48" + bytes(13), 46_336  # by Semtech's calculator


def exchange(node, listen=False, frame=UPLINK):
    return device.exchange.exchange(node, frame, listen)


def cycle(node):
    node.start_cycle()
    return device.cycle.run_cycle(node)


def answer_with(**content):
    chip.radio.answer = lambda frame: reference.feedback(
        SESSION_KEY, int.from_bytes(frame[4:6]), **content
    )


def offer_to(frame, flags=1):
    return reference.offer(SETTINGS["key"], b"gateway1", 7, frame, flags)


@pytest.mark.parametrize(("tokens_us", "frames"), [(ON_AIR_US - 1, 0), (ON_AIR_US, 1)])
def test_a_frame_leaves_only_if_the_bucket_holds_its_airtime(tokens_us, frames):
    exchange(running_node(tokens_us=tokens_us))
    assert (len(chip.radio.sent), chip.radio.mode) == (frames, "asleep")


def test_counter_and_airtime_are_in_rtc_memory_before_the_frame_leaves():
    exchange(running_node(counter=8))
    kept = state_in(chip.seen["send"].rtc)
    assert (kept.counter, kept.tokens_us) == (8, 10**6 - ON_AIR_US)


@pytest.mark.parametrize(
    ("senses", "no_carrier", "no_energy", "streak", "sent", "streak_after"),
    [
        (1, True, False, 3, True, 0),
        (1, False, True, 8, False, 9),
        (1, False, True, 9, True, 10),
        (1, False, False, 9, False, 10),  # the region's own check has the last word
        (0, False, True, 3, True, 0),
        (0, True, False, 3, False, 4),
    ],
)
def test_a_busy_channel_holds_a_frame_back_but_not_for_good(
    senses, no_carrier, no_energy, streak, sent, streak_after
):
    node = running_node(senses=senses, busy_streak=streak)
    chip.radio.no_carrier, chip.radio.no_energy = no_carrier, no_energy
    assert exchange(node) == (b"" if sent else None)
    assert (chip.radio.sent, node.state.busy_streak) == ([UPLINK] * sent, streak_after)
    assert (node.finished_us, chip.radio.mode) == (chip.now_us, "asleep")


@pytest.mark.parametrize("set_up", [True, False])
def test_a_bare_uplink_loads_the_whole_driver_only_for_a_radio_that_has_forgotten(set_up):
    chip.radio.set_up = set_up
    exchange(running_node())
    assert (chip.whole, chip.radio.sent) == (not set_up, [UPLINK])


def test_an_uplink_is_priced_at_the_power_that_it_was_sent_with():
    node = running_node(cut_db=10)
    chip.run(28_000)
    exchange(node)
    assert (node.state.tx_cut_db, node.state.tx_na) == (10, 40_000_000)
    assert node.radio_nc == CARRIER_US * RX_MA + ON_AIR_US * 40
    assert node.exchange_nc == ON_AIR_US * (40 + DOZE_MA)
    assert (node.state.lead_us, chip.now_us) == (32_000 // 32, 32_000 + ON_AIR_US)


@pytest.mark.parametrize("heard", [b"an answer", None])
def test_feedback_is_priced_with_its_window_and_the_loading_of_its_driver(heard):
    node, chip.radio.answer = running_node(), lambda _: heard
    chip.run(28_000)
    assert exchange(node, listen=True) == (heard or b"")
    feedback_nc = DRIVER_US * AWAKE_MA + RECEIVE_US * (DOZE_MA + RX_MA)
    assert node.state.feedback_nc == feedback_nc / 32
    assert node.exchange_nc == ON_AIR_US * (TX_MA + DOZE_MA) + feedback_nc
    assert node.radio_nc == (CARRIER_US + RECEIVE_US) * RX_MA + ON_AIR_US * TX_MA


@pytest.mark.parametrize(
    ("first", "counts"), [(0x48, True), (0x49, True), (0x4B, False), (0x4D, False), (0x40, False)]
)
def test_only_bare_readings_count_towards_the_usual_airtime(first, counts):
    node = running_node(uplink_us=0)
    exchange(node, frame=bytes([first]) + bytes(13))
    assert node.state.uplink_us == counts * ON_AIR_US // 32


def test_the_second_phase_pin_is_high_from_the_uplink_to_the_end_of_the_window():
    exchange(running_node(SETTINGS | {"phase_pins": (5, 6)}), listen=True)
    assert (chip.seen["listen"].pins, chip.pins) == ({5: 1, 6: 1}, {5: 1, 6: 0})


def test_a_reading_is_dated_from_the_start_of_its_sample(monkeypatch):
    monkeypatch.setattr(device.cycle, "take_sample", lambda _: chip.run(30_000) or [3])
    node = running_node(SETTINGS | {"send_delay_us": 12_000}, counter=5)
    chip.run(9000)
    cycle(node)
    sent = reference.uplink(SESSION_KEY, SETTINGS["sender"], 5, b"\x07", 0, 1, delay_ms=42)
    assert (chip.radio.sent, node.state.counter, node.state.until_feedback) == ([sent], 6, 3)


@pytest.mark.parametrize(
    ("fields", "asks"),
    [
        ({"until_feedback": 1}, False),
        ({"until_feedback": 0}, True),
        ({"busy_streak": 8}, False),
        ({"busy_streak": 9}, True),
        ({"retried": 1}, True),
        ({"epoch": 0}, True),
    ],
)
def test_an_uplink_asks_when_that_is_due_or_the_link_is_in_doubt(fields, asks):
    node = running_node(**fields)
    answer_with()
    cycle(node)
    assert (chip.radio.sent[0][0] & 1, "listen" in chip.log, node.answered) == (asks,) * 3


@pytest.mark.parametrize("until_feedback", [0, 3])
def test_a_busy_channel_is_neither_a_miss_nor_a_step_towards_the_next_feedback(until_feedback):
    node, chip.radio.no_carrier = running_node(until_feedback=until_feedback), False
    cycle(node)
    assert fields_of(node.state, "until_feedback", "unanswered", "faults") == (until_feedback, 0, 0)


@pytest.mark.parametrize(
    ("review_at_ms", "save_at_ms", "done"), [(51, 51, False), (50, 99, True), (99, 50, True)]
)
def test_chores_follow_a_cycle_once_either_is_due(monkeypatch, review_at_ms, save_at_ms, done):
    monkeypatch.setattr(device.chores, "do_chores", lambda _: chip.note("chores"))
    cycle(running_node(age_ms=50, review_at_ms=review_at_ms, save_at_ms=save_at_ms))
    assert ("chores" in chip.log) == done


@pytest.mark.parametrize(("fails", "least_ms"), [(False, 0), (True, 30_000)])
def test_only_a_cycle_that_fails_sets_a_least_wait(monkeypatch, fails, least_ms):
    monkeypatch.setattr(device.cycle, "close_cycle", lambda _, least_ms: least_ms)
    chip.radio.set_up, chip.radio.broken = False, fails
    assert cycle(running_node()) == least_ms


@pytest.mark.parametrize(
    ("link", "counter", "kind"), [(0, 5, 0x40), (2, 2**30 - 1, 0x48), (2, 2**30, 0x40)]
)
def test_a_node_joins_if_it_has_no_session_or_has_used_up_its_counter(link, counter, kind):
    node = running_node(link=link, counter=counter)
    cycle(node)
    assert (chip.radio.sent[0][0], node.state.link) == (kind, 0 if kind == 0x40 else 2)


@pytest.mark.parametrize(
    ("retries", "retried"), [(0, [0, 0, 0, 0]), (1, [1, 0, 1, 0]), (2, [1, 2, 0, 1])]
)
def test_a_missed_answer_is_followed_by_so_many_tries(retries, retried):
    node = running_node(retries=retries, counter=1)
    follow = device.feedback.follow_answer
    assert [follow(node, b"", b"") or node.state.retried for _ in range(4)] == retried


@pytest.mark.parametrize(("retried", "until_feedback"), [(0, 4), (1, 2)])
def test_an_answer_ends_the_tries_and_only_the_first_restarts_the_count(retried, until_feedback):
    node = running_node(retries=3, retried=retried, until_feedback=2, counter=1, cut_db=6, link=1)
    device.feedback.follow_answer(node, b"", reference.feedback(SESSION_KEY, 0))
    after = fields_of(node.state, "retried", "until_feedback", "cut_db", "link")
    assert after == (0, until_feedback, 6, 2)


def test_a_miss_at_full_power_adds_nothing_to_the_next_uplink():
    node = running_node(counter=1)
    device.feedback.follow_answer(node, b"", b"")
    assert node.state.report_due == 0


def test_a_join_has_a_fresh_number_from_generation_starts_draws_and_the_generator():
    chip.random = 0xAB
    device.joining.join(running_node(cold_starts=3, draws=9))
    context = (100).to_bytes(8) + (3).to_bytes(8) + (9).to_bytes(8, "little") + b"\xab" * 16
    fresh = reference.derive(SETTINGS["key"], b"F", context)[:8]
    assert chip.radio.sent == [reference.join(KEYS.master_key, 1, fresh)]


@pytest.mark.parametrize(("saved_at_ms", "saves"), [(-2, True), (-1, True), (0, False)])
def test_a_start_is_on_record_before_its_first_transmission(saved_at_ms, saves):
    device.joining.join(running_node(saved_at_ms=saved_at_ms))
    assert bool(chip.seen["send"].files) == bool(saved_state()) == saves


@pytest.mark.parametrize(
    ("free", "heard", "unanswered"), [(False, None, 20), (True, None, 21), (True, b"\x50 other", 9)]
)
def test_a_join_counts_as_missed_if_it_was_sent_and_less_on_a_live_channel(free, heard, unanswered):
    node = running_node(unanswered=20)
    chip.radio.no_carrier, chip.radio.answer = free, lambda _: heard
    device.joining.join(node)
    assert (node.state.link, node.state.unanswered) == (0, unanswered)


@pytest.mark.parametrize(("flags", "event_from"), [(1, 40), (0, 0)])
def test_an_offer_starts_a_session_from_0_and_a_pending_event_with_it(flags, event_from):
    node = running_node(counter=50, broadcast_counter=4, event_from=event_from, report_due=4)
    node.state.parts_allowed, chip.radio.answer = 1 - flags, lambda sent: offer_to(sent, flags)[0]
    device.joining.join(node)
    state, (offer, key) = node.state, offer_to(chip.radio.sent[0], flags)
    assert (state.key, state.broadcast_key) == (
        key,
        reference.broadcast_key(KEYS.master_key, offer),
    )
    assert fields_of(state, "counter", "broadcast_counter", "epoch", "unanswered") == (0, 0, 0, 0)
    assert fields_of(state, "link", "parts_allowed", "report_due") == (1, flags, 5)
    assert state.event_from == bool(event_from)


@pytest.mark.parametrize(("link", "unanswered"), [(2, 0), (1, 6)])
def test_one_offer_after_another_does_not_end_the_backing_off(link, unanswered):
    node = running_node(link=link, unanswered=5, counter=1)
    assert not device.feedback.take_answer(node, UPLINK, offer_to(UPLINK)[0])
    assert (node.state.link, node.state.unanswered) == (1, unanswered)
