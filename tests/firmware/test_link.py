"""A node's side of the protocol, against the reference's frames, with no radio."""

import sys
from types import SimpleNamespace

import pytest

from support import reference_protocol as reference
from support.fleets import make_fleet
from support.reference_protocol import CONTENDED, DOUBT, EVENT, MARGIN, MODE, part
from torpor.fleet.keys import seeded_keys
from torpor.image.settings import node_settings
from torpor.testbed.runner.network import Testbed
from torpor_core.wire.messages import unpack_health
from torpor_node.battery.ledger import account
from torpor_node.link import backoff, feedback, uplink
from torpor_node.link.fields import REPORT_SOON
from torpor_node.memory.checkpoint import start_ledger
from torpor_node.memory.state import State
from torpor_node.pace.review import choose_rate, review

sys.modules["torpor_node.port"] = SimpleNamespace(EXCHANGE_PHASE=0)  # the real one needs a board
from torpor_node import answers, joining  # noqa: E402

del sys.modules["torpor_node.port"]

FLEET = make_fleet({"lifetime": "1 year"}, timer="auto")
KEYS = seeded_keys(FLEET, 1)
SETTINGS = node_settings(FLEET, FLEET.nodes[0], KEYS, 1)
HOUR_MS = 3_600_000


def schedule(epoch, feedback_every=1):
    return reference.schedule(epoch, 0.01, 100, 0.1, 70_000, feedback_every)


class Sensor:
    """A node that has been offered a session."""

    def __init__(self, offer_flags=1):
        self.state = state = State(b"")
        self.node = SimpleNamespace(state=state, settings=SETTINGS)
        start_ledger(self.node)
        state.lifetime_s, state.tokens_us = SETTINGS["lifetime_s"], 10**7
        state.boot_us, state.lead_us, state.sense_nc, state.uplink_us = SETTINGS["expected_costs"][
            :4
        ]
        state.feedback_nc, state.tx_na = SETTINGS["expected_costs"][4:]
        choose_rate(self.node)
        self.offer, self.key = reference.offer(
            SETTINGS["key"], b"gateway!", 1, b"join", offer_flags
        )
        assert joining.take_offer(self.node, b"join", self.offer)

    def send(self):
        """An uplink that asks. Returns its epoch, report and parts."""
        flags, preface = uplink.uplink_preface(self.node, True)
        self.frame = uplink.seal_uplink(self.node, flags, 0, preface + b"\7")
        self.counter = int.from_bytes(self.frame[4:6])
        epoch, report, parts, reading = reference.uplink_in(self.key, self.counter, self.frame)
        assert reading == b"\7" and self.frame[0] & 1
        return SimpleNamespace(epoch=epoch, report=report and unpack_health(report), parts=parts)

    def hear(self, answer):
        return feedback.take_answer(self.node, self.frame, answer)

    def exchange(self, **news):
        sent = self.send()
        assert self.hear(reference.feedback(self.key, self.counter, **news))
        return sent

    def miss(self, times=1):
        for _ in range(times):
            sent = self.send()
            assert not self.hear(b"")
        return sent

    def wait_s(self):
        if backoff.is_steady(self.state):
            return self.state.mean_sleep_ms / 1000
        return backoff.mean_wait_ms(self.state, SETTINGS) / 1000


@pytest.fixture(autouse=True)
def checkpoints(monkeypatch):
    saved = []
    monkeypatch.setattr(answers, "save_checkpoint", lambda state: saved.append(state.record()))
    return saved


@pytest.fixture
def sensor():
    """On schedule, with nothing more to say."""
    sensor = Sensor()
    sensor.exchange(schedule=schedule(1), parts=part(MODE, b"\0"))
    sensor.exchange()
    sensor.state.mean_sleep_ms = 20_000
    return sensor


def test_a_newcomer_reports_until_that_is_confirmed_and_then_sends_bare_readings():
    sensor = Sensor()
    assert sensor.miss().report and backoff.in_doubt(sensor.state)
    first = sensor.exchange()
    assert first.report["lifetime_s"] == 365.25 * 86_400
    assert (first.parts[8], first.parts[9]) == (bytes([2 | 12 | 32]), bytes([14 + 64]))
    assert vars(sensor.exchange(schedule=schedule(9))) == {"epoch": 0, "report": b"", "parts": {}}
    assert sensor.send().epoch == 9 and len(sensor.frame) == 13
    assert not backoff.in_doubt(sensor.state)


def test_a_released_gateway_is_sent_no_parts_and_its_channel_counts_as_contended():
    sensor = Sensor(offer_flags=0)
    sensor.exchange(schedule=schedule(1))
    assert sensor.state.mode == CONTENDED
    sensor.miss(5)
    assert not sensor.frame[0] & 4


def test_only_the_feedback_to_this_very_uplink_counts(sensor):
    sensor.send()
    old = reference.feedback(sensor.key, sensor.counter, schedule(2))
    sensor.send()
    assert not sensor.hear(old) and sensor.send().epoch == 1


def test_a_broadcast_is_obeyed_once_and_never_after_a_later_one(sensor):
    def hear(serial, epoch):
        sensor.send()
        assert not sensor.hear(
            reference.broadcast(KEYS.master_key, sensor.offer, serial, schedule(epoch))
        )
        return sensor.send().epoch

    assert hear(5, epoch=2) == 2
    sensor.exchange(schedule=schedule(3))
    assert [hear(5, epoch=2), hear(4, epoch=1), hear(6, epoch=4)] == [3, 3, 4]


def test_a_node_that_the_solver_has_not_counted_takes_no_broadcast():
    sensor = Sensor()
    sensor.send()
    sensor.hear(reference.broadcast(KEYS.master_key, sensor.offer, 5, schedule(2)))
    assert sensor.send().epoch == 0


@pytest.mark.parametrize("unusable", [schedule(0), schedule(2, feedback_every=0), schedule(2)[:9]])
def test_an_unusable_schedule_is_passed_over(sensor, unusable):
    sensor.exchange(schedule=unusable)
    assert sensor.state.schedule == schedule(1)


def test_an_offer_to_an_uplink_starts_a_new_session_from_counter_0(sensor):
    sensor.send()
    offer, _ = reference.offer(SETTINGS["key"], b"another!", 1, b"some other frame")
    sensor.hear(offer)
    assert sensor.send().epoch == 1
    offer, sensor.key = reference.offer(SETTINGS["key"], b"another!", 1, sensor.frame)
    sensor.hear(offer)
    assert sensor.wait_s() == 1, "an eighth of the handshake's pace"
    sent = sensor.send()
    assert (sensor.counter, sent.epoch, bool(sent.report)) == (0, 0, True)


@pytest.mark.parametrize(("true_s", "booked_s"), [(3780, 3780), (3420, 3420), (9000, 3600)])
def test_the_gateways_clock_corrects_the_sleep_clock_unless_it_has_jumped(sensor, true_s, booked_s):
    sensor.exchange(clock_s=500)
    account(sensor.state, SETTINGS["battery"], HOUR_MS, 0)
    sensor.exchange(clock_s=500 + true_s)
    account(sensor.state, SETTINGS["battery"], HOUR_MS, 0)
    sensor.exchange(clock_s=500 + true_s + 3600)
    assert sensor.state.age_ms == 1000 * booked_s + HOUR_MS


def test_the_gateways_clock_counts_also_in_a_new_session(sensor):
    sensor.exchange(clock_s=500)
    account(sensor.state, SETTINGS["battery"], HOUR_MS, 0)
    offer, sensor.key = reference.offer(SETTINGS["key"], b"gateway!", 2, b"join")
    assert joining.take_offer(sensor.node, b"join", offer)
    sensor.exchange(clock_s=500 + 3900)
    assert sensor.state.age_ms == 3_900_000


def test_an_order_is_saved_once_and_confirmed_in_a_hurry(sensor, checkpoints):
    account(sensor.state, SETTINGS["battery"], HOUR_MS, 0)
    sensor.state.until_feedback = sensor.state.review_at_ms = 9
    order = reference.order(7, weight=2, lifetime_s=10**6)
    sensor.exchange(order=order)
    assert sensor.wait_s() == 8 and sensor.state.until_feedback == sensor.state.review_at_ms == 0
    report = sensor.exchange(order=order).report
    assert (report["revision"], report["lifetime_s"], report["age_s"]) == (7, 10**6, 3600)
    assert [State(record).order for record in checkpoints] == [order]
    sensor.exchange(order=reference.order(8, battery=1))
    report = sensor.exchange().report
    assert (report["lifetime_s"], report["age_s"]) == (SETTINGS["lifetime_s"], 0)
    assert sensor.wait_s() == 20


def test_a_new_policy_is_acknowledged_at_once_and_mere_contention_is_not(sensor):
    sensor.state.until_feedback = sensor.state.review_at_ms = 9
    sensor.exchange(parts=part(MODE, bytes([CONTENDED])))
    assert (sensor.state.until_feedback, sensor.state.review_at_ms) == (9, 0)
    assert not sensor.exchange(parts=part(MODE, bytes([reference.ALOHA]))).parts
    assert sensor.state.until_feedback == 0
    assert sensor.exchange().parts[8][0] & 15 == reference.ALOHA | reference.AUTO


def test_a_margin_turns_the_power_down_and_the_gateway_is_told(sensor):
    sensor.state.deepest_cut_db = 23
    sensor.exchange(parts=part(MARGIN, bytes([60])))
    parts = sensor.exchange().parts
    assert (parts[9], parts[10]) == (bytes([64 - 9]), bytes([23]))


@pytest.mark.parametrize(
    ("every", "cuts_db", "asks_in"), [(1, [0, 0, 0], 0), (3, [0, 0, 0], 0), (4, [13, 3, 0], 3)]
)
def test_power_comes_back_in_steps_where_the_gateway_rations_its_answers(
    sensor, every, cuts_db, asks_in
):
    state = sensor.state
    state.deepest_cut_db, state.until_feedback = 23, 9
    sensor.exchange(schedule=schedule(2, every), parts=part(MODE, b"\0") + part(MARGIN, b"\x3c"))
    assert (state.cut_db, state.until_feedback) == (23, asks_in)
    state.retries, seen = 0, []
    for _ in cuts_db:
        sensor.send()
        feedback.follow_answer(sensor.node, sensor.frame, b"")
        seen.append((state.cut_db, state.retried))
    assert seen == list(zip(cuts_db, (not asks_in, 0, 0), strict=True))


def test_a_review_in_the_wake_that_turns_the_power_down_is_done_again_at_the_new_price(sensor):
    state = sensor.state
    sensor.exchange(parts=part(MARGIN, bytes([60])))
    review(sensor.node)
    assert state.cut_db == 23 and state.review_at_ms == 0
    state.tx_cut_db = 23  # as the next uplink does
    review(sensor.node)
    assert state.review_at_ms > 0


def test_a_node_that_is_cut_off_stops_retrying_until_it_has_an_answer(sensor):
    def retries():
        assert sensor.state.review_at_ms == 0
        review(sensor.node)
        return sensor.state.retries

    assert retries()
    sensor.miss(9)
    assert sensor.state.review_at_ms
    sensor.miss()
    assert not retries()
    sensor.exchange()
    assert retries()


def test_a_report_that_is_not_confirmed_is_soon_repeated_only_now_and_then(sensor):
    sensor.state.report_due = REPORT_SOON
    assert [ask for ask in range(13) if sensor.miss().report] == [0, 1, 2, 4, 8, 12]


def test_an_event_says_how_long_it_has_been_on_its_way(sensor):
    uplink.start_event(sensor.state)
    assert backoff.in_doubt(sensor.state)
    assert [sensor.miss().parts[EVENT][0] for _ in range(3)] == [0, 1, 2]
    sensor.exchange()
    assert not sensor.exchange().parts and not backoff.in_doubt(sensor.state)


def test_a_node_that_hears_nothing_says_so_asks_less_and_keeps_its_pace(sensor):
    seen = []
    for _ in range(30):
        sensor.state.until_feedback = 7
        seen.append((DOUBT in sensor.miss().parts, sensor.state.until_feedback, sensor.wait_s()))
    doubts, until_feedback, waits_s = zip(*seen, strict=True)
    assert doubts == (False,) * 3 + (True,) * 27
    assert until_feedback == (7,) + (0,) * 22 + (3,) * 7
    assert set(waits_s) == {20}
    sensor.exchange()
    assert not sensor.exchange().parts


def test_misses_never_make_a_node_ask_oftener_than_the_gateway_can_answer(sensor):
    sensor.exchange(schedule=schedule(2, feedback_every=17))
    sensor.miss(5)
    assert sensor.state.until_feedback == 16


def test_on_a_contended_channel_misses_slow_a_node_down_but_only_so_far(sensor):
    sensor.exchange(parts=part(MODE, bytes([CONTENDED])))
    waits_s = [sensor.miss() and sensor.wait_s() for _ in range(20)]
    assert waits_s == [20] * 12 + [40] * 3 + [64] * 5  # eight times the handshake's pace


def test_a_newcomer_backs_off_to_15_minutes_and_from_the_ninth_try_keeps_its_budget():
    sensor = Sensor()
    sensor.state.mean_sleep_ms = 100_000
    waits_s = [sensor.miss() and sensor.wait_s() for _ in range(24)]
    assert waits_s[:9] == [8, 8, 16, 16, 16, 32, 32, 32, 100]
    assert waits_s[11::3] == [128, 256, 512, 900, 900]


def test_restarts_in_a_row_slow_a_node_down_until_it_gets_feedback(sensor, checkpoints):
    waits_s = []
    for sensor.state.restart_streak in range(1, 10):
        waits_s.append(sensor.wait_s())
    assert waits_s == [20, 20, 40, 80, 160, 320, 640, 900, 900]
    sensor.exchange()
    assert sensor.wait_s() == 20 and len(checkpoints) == 1


def test_neither_a_hard_start_nor_an_outage_is_taken_for_a_lossy_link():
    sensor = Sensor()

    def reported_percent():
        sensor.exchange(order=reference.order(1))
        return sensor.exchange().report["unanswered_percent"]

    sensor.miss(20)
    sensor.exchange(schedule=schedule(1))
    assert reported_percent() == 0
    sensor.miss(10)
    assert reported_percent() == 0
    for _ in range(60):
        sensor.miss()
        sensor.exchange()
    assert reported_percent() == pytest.approx(50, abs=5)


def test_under_a_tight_duty_limit_even_the_first_report_shows_that_the_node_reads_parts():
    network = {"frequency": "868.1 MHz", "spreading_factor": 12, "timer": "auto"}
    with Testbed(make_fleet({"lifetime": "2 years"}, **network), seed=2) as bed:
        sent = []
        bed.air.on_transmission.append(lambda each: sent.append(each.payload[0]))
        bed.run(900)
    reports = [first for first in sent if first & 0xFA == reference.UPLINK | 2]
    assert reports and all(first & 4 for first in reports)
