"""When the gateway transmits, what it counts, and how it copes with a failing radio."""

import pytest

from support import reference_protocol as reference
from support.desk import MASTER_KEY, Peer
from support.gateway_rig import Rig, airtime_ms, load_on_rig

JOIN = reference.join(MASTER_KEY, 1, bytes(8))
REPORT = reference.report(1, 0.001, 4)
turnaround = load_on_rig("air.turnaround")


@pytest.fixture
def rig():
    with Rig() as rig:
        yield rig


def broadcasts(rig):
    return [sent for sent in rig.radio.sent if sent.frame[0] == reference.BROADCAST]


@pytest.mark.parametrize(
    ("work_us", "after_us"),
    [(0, 8000), (3000, 8000), (9000, 9000), (42_000, 42_000), (42_001, None), (6 * 10**8, None)],
)
def test_an_answer_begins_between_8_and_42_ms_after_the_frame_or_not_at_all(rig, work_us, after_us):
    rig.radio.load_us = work_us
    rig.hear(JOIN)
    delays_us = [sent.at_us - rig.ended_at_us for sent in rig.radio.sent]
    assert delays_us == ([after_us] if after_us else [])
    assert rig.radio.is_listening()
    status = rig.status()
    assert (status["late"], status["withheld"], status["faults"]) == (not after_us, 0, 0)


@pytest.mark.parametrize("line_works", [True, False])
@pytest.mark.parametrize(("stop_ms", "is_late"), [(20, False), (100, True)])
def test_a_frame_that_ends_while_the_processor_stands_is_not_answered_too_late(
    rig, line_works, stop_ms, is_late
):
    """An ESP32 runs the pin's handler only afterwards."""
    if not line_works:
        rig.irq_pin.stuck_at = 0
        rig.hear(bytes(20))
    rig.wait(21)

    def stand_still():
        del rig.collect
        rig.collect()
        rig.now_us += 1000 * stop_ms
        rig.arrive(JOIN)

    rig.collect, rig.garbage_bytes = stand_still, 9000
    rig.hear(bytes(20))
    assert (rig.status()["late"], len(rig.radio.sent)) == (is_late, not is_late)


@pytest.mark.parametrize(("duty_ppm", "energy"), [(10_000, False), (1_000_000, True)])
def test_an_answer_that_the_regions_rules_forbid_is_withheld(duty_ppm, energy):
    with Rig(duty_ppm=duty_ppm) as rig:
        rig.radio.energy = energy
        assert rig.hear(JOIN) is None and rig.radio.is_listening()
        status = rig.status()
    assert (status["withheld"], status["late"], status["sent_ms"]) == (1, 0, 0)


def test_the_status_sums_the_airtime_that_was_heard_and_sent(rig):
    Peer(rig, 1).ask()  # 16 and 13 bytes heard, 17 and 5 sent
    rig.hear(bytes(5))
    rig.hear(b"")  # counts as the shortest uplink
    sent_ms = sum(round(airtime_ms(length)) for length in (17, 5))
    heard_ms = sum(round(airtime_ms(length)) for length in (16, 13, 5, 12))
    expected = {"sent_ms": sent_ms, "busy_ms": sent_ms + heard_ms, "damaged": 1, "faults": 0}
    assert rig.status().items() >= expected.items()


def test_a_frame_that_needs_no_answer_does_not_interrupt_listening(rig):
    rig.wait(0.1)
    listens, listen = [], rig.radio.listen
    rig.at(0.5, lambda: setattr(rig.radio, "listen", lambda: listens.append(listen())))
    rig.hear(bytes(20))
    assert not listens


def test_a_fault_in_sending_loses_neither_the_reading_nor_the_airtime(rig):
    node = Peer(rig, 1)
    before_ms = rig.status()["sent_ms"]
    rig.radio.begin_send = lambda: 1 / 0
    node.ask()
    status = rig.status()
    assert (status["faults"], status["sent_ms"] - before_ms) == (1, round(airtime_ms(5)))
    assert len(rig.events("reading")) == 1 and rig.radio.is_listening()


def test_the_schedule_allows_for_the_time_that_feedback_takes_but_not_an_offer():
    def exchange_us(offer_us, feedback_us):
        with Rig() as rig:
            rig.radio.load_us = offer_us
            node = Peer(rig, 1)
            rig.radio.load_us = feedback_us
            node.ask()
            node.ask(report=REPORT)
            rig.wait(1)
            return rig.events("schedule")[0]["exchange_us"]

    assert exchange_us(10_000, 30_000) - exchange_us(40_000, 10_000) == pytest.approx(20_000, abs=9)


def test_a_new_schedule_is_broadcast_once(rig):
    Peer(rig, 1).ask(report=REPORT)
    rig.wait(10)
    assert len(broadcasts(rig)) == 1


@pytest.mark.parametrize("obstacle", ["carrier", "arriving"])
def test_a_broadcast_waits_for_a_free_channel(rig, obstacle):
    setattr(rig.radio, obstacle, True)
    Peer(rig, 1).ask(report=REPORT)
    assert not broadcasts(rig) and rig.radio.is_listening()
    setattr(rig.radio, obstacle, False)
    rig.wait(1)
    assert len(broadcasts(rig)) == 1


def test_a_broadcast_gives_way_to_a_frame_that_waits_to_be_fetched(rig):
    rig.radio.carrier = True
    Peer(rig, 1).ask(report=REPORT)
    rig.radio.carrier = False
    rig.arrive(JOIN)
    rig.gateway._air.try_broadcast(int(rig.now_ms))
    assert not broadcasts(rig)


def test_nothing_is_broadcast_without_a_schedule_or_without_airtime():
    with Rig() as rig:
        Peer(rig, 1).ask()
        rig.tell("set", 1, node=1, revision=1)
        assert rig.events("queued") and not broadcasts(rig)
    with Rig(pause_ms=5000) as rig:
        node = Peer(rig, 1)
        node.ask(report=REPORT)
        rig.wait(10)
        assert rig.events("schedule") and not broadcasts(rig)


def test_a_radio_that_has_reset_itself_is_started_again_within_20_seconds(rig):
    rig.at(1000, lambda: setattr(rig.radio, "state", "reset"))
    rig.wait(20.1)
    assert rig.radio.is_listening() and len(rig.radio.starts_ms) == 2
    assert rig.status()["faults"] == 1 and b"stopped listening" in rig.output


def test_a_broken_interrupt_line_is_found_out_and_the_radio_is_then_polled(rig):
    node = Peer(rig, 1)
    rig.irq_pin.stuck_at = 0
    assert node.ask() is None
    rig.wait(20)
    assert len(rig.events("reading")) == 1 and len(rig.radio.sent) == 1, "too old to answer"
    assert node.ask() == {}
    assert 8000 <= rig.radio.sent[-1].at_us - rig.ended_at_us <= 18_100
    status = rig.status()
    assert status["late"] == status["faults"] == 0


def test_a_frame_that_ends_during_the_check_up_does_not_discredit_the_line(rig):
    rig.wait(1)
    air, fetch = rig.gateway._air, rig.radio.fetch
    rig.arrive(JOIN)
    air.check_up()
    assert air.line.works and rig.radio.fetch() == JOIN, "it is left to be answered"
    rig.now_us += 1000
    rig.radio.fetch = lambda: rig.arrive(JOIN) or fetch()
    air.check_up()
    assert air.line.works


def test_a_line_that_is_stuck_high_does_not_shut_out_the_host(rig):
    rig.wait(0.1)
    rig.irq_pin.stuck_at = 1
    rig.radio.fetch = lambda: rig.advance(rig.now_us + 1000)
    rig.wait(0.1)  # nor is it taken for input, to read which would block
    assert rig.status()["faults"] == 0 and len(rig.events("status")) == 2


@pytest.mark.parametrize(("chip", "fetches"), [("SX1262", 5), ("SX1276", 2)])
def test_the_self_test_gives_the_median_turnaround_and_sends_nothing(chip, fetches):
    rig = Rig(turnaround_us=0)
    radio, load = rig.radio, rig.radio.load
    loads_us = iter([40_000, *(1000 * n for n in (9, 1, 30, 2, 8, 3, 7, 4, 6, 5, 10))])
    began_us = []

    def fetch():
        assert radio.is_listening()
        rig.now_us += 100

    def slow_load(frame):
        radio.load_us = next(loads_us)
        load(frame)

    def listen():
        if began_us:  # the pause is that of a real answer
            assert 0 <= rig.now_us - began_us[-1] - radio.on_air_us <= 1000
        radio._enter("listening")

    radio.fetch, radio.load, radio.listen = fetch, slow_load, listen
    radio.start_rx = lambda: began_us.append(rig.now_us)
    if chip == "SX1262":
        radio.command = None
    poll_us = 100
    assert turnaround.turnaround_us(rig.settings, rig) == 6000 + 100 * fetches + poll_us
    assert len(began_us) == 12 and not radio.sent and rig.irq_pin.handler is None
    assert not rig.saves and not rig.files.contents
