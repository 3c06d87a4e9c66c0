"""One attempt: sample, sense the carrier, send, and listen for feedback."""

from torpor_core.airtime import airtime_us
from torpor_core.frames import (
    HAS_REPORT,
    LAST_COUNTER,
    UPLINK,
    WANTS_FEEDBACK,
    decode_feedback,
    encode_uplink,
)
from torpor_core.readings import pack_values
from torpor_node.port import EXCHANGE_PHASE
from torpor_node.sensors import read_sensors
from torpor_node.state import CONFIRMED, NO_SESSION

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from torpor_core.board import Hardware
    from torpor_node.port import Port
    from torpor_node.state import State

DOUBT_AFTER_UNANSWERED = 10  # from here on every uplink asks for feedback, and the node backs off


def averaged(mean: int, sample: int) -> int:
    """A running mean over about 32 samples."""
    return mean + ((sample - mean + 16) >> 5)


class Node:
    """A node's parts, and what its present cycle has cost."""

    def __init__(
        self, settings: "dict[str, Any]", state: "State", board: "Hardware", port: "Port"
    ) -> None:
        self.settings = settings
        self.state = state
        self.board = board
        self.port = port
        self.start_cycle()

    def start_cycle(self) -> None:
        self.radio_nc = 0  # on top of the awake processor
        self.exchange_nc = 0  # uplink and feedback, processor included
        self.finished_us = 0  # when the sense or the exchange ended; the next draw counts from it

    def keep_state(self) -> None:
        self.port.memory(self.state.record())

    def _before_sensor(self, index: int) -> None:
        self.state.reading_sensor = 1 << index
        self.keep_state()

    def attempt(self) -> None:
        state, settings = self.state, self.settings
        if state.link == NO_SESSION or state.counter > LAST_COUNTER:
            from torpor_node.joining import join

            join(self)
            return
        flags = 0
        body = b""
        if (
            state.until_feedback <= 0
            or not state.epoch
            or state.unanswered >= DOUBT_AFTER_UNANSWERED
            or state.busy_streak >= state.busy_limit
        ):
            flags = WANTS_FEEDBACK
            if state.report_due:
                from torpor_node.review import make_report

                flags |= HAS_REPORT
                body = make_report(self)

        sampled_us = self.port.elapsed_us()
        values = read_sensors(
            settings["sensors"], state.battery_mv, state.benched_sensors, self._before_sensor
        )
        state.reading_sensor = 0
        delay_ms = (self.port.elapsed_us() - sampled_us + settings["send_delay_us"]) // 1000
        counter = state.counter
        state.counter += 1
        body += pack_values(values)
        frame = encode_uplink(
            state.key, settings["sender"], counter, flags, state.epoch, delay_ms, body
        )

        answer = self.exchange(frame, bool(flags))
        if answer is None:
            return
        state.until_feedback = (state.feedback_every if flags else state.until_feedback) - 1
        if not flags:
            return
        news = decode_feedback(state.key, counter, answer)
        self.note_outcome(news is not None)
        if news is not None:
            state.link = CONFIRMED
            if news or state.restart_streak:
                from torpor_node.answers import take_news

                take_news(self, flags, answer[0], news)
        elif answer:
            from torpor_node.answers import take_other_answer

            take_other_answer(self, frame, answer)

    def note_outcome(self, answered: bool) -> None:
        state = self.state
        state.unanswered_permille = averaged(state.unanswered_permille, 0 if answered else 1000)
        state.unanswered = 0 if answered else state.unanswered + 1
        if not answered:
            state.busy_streak >>= 1  # if that send was forced, the channel really was busy

    def exchange(self, frame: bytes, listen: bool) -> "bytes | None":
        """None if the channel was busy. Otherwise what came back, or b"" for nothing readable."""
        state, settings, port, radio = self.state, self.settings, self.port, self.board.radio
        on_air_us = airtime_us(len(frame), *settings["modulation"])
        if state.tokens_us < on_air_us:
            return None
        # Counter and airtime are on record before the frame can leave, whatever happens next.
        state.tokens_us -= on_air_us
        self.keep_state()

        if not radio.resume():
            radio.start()
        radio.load(frame)
        port.hurry(True)
        sensing_us = port.elapsed_us()
        # A carrier sense that never says "free" must not silence the node for good.
        free = radio.channel_free()
        go = free or (state.busy_streak >= state.busy_limit and radio.energy_free())
        if go:
            radio.begin_send()  # at once: all time spent here is blind time
        self.finished_us = sent_us = port.elapsed_us()
        self.radio_nc += (sent_us - sensing_us) * settings["rx_na"] // 1_000_000
        state.lead_us = averaged(state.lead_us, sent_us)
        state.busy_streak = 0 if free else state.busy_streak + 1
        if not go:
            port.hurry(False)
            state.tokens_us += on_air_us
            return None

        port.mark(EXCHANGE_PHASE, 1)
        sending_nc = on_air_us * settings["tx_na"] // 1_000_000
        self.radio_nc += sending_nc
        radio.finish_send()
        answer = radio.receive(settings["window_us"]) if listen else None
        self.finished_us = port.elapsed_us()
        radio.sleep()
        port.hurry(False)
        port.mark(EXCHANGE_PHASE, 0)

        if frame[0] & ~WANTS_FEEDBACK == UPLINK:  # or each report would be cause for the next
            state.uplink_us = averaged(state.uplink_us, on_air_us)
        self.exchange_nc = sending_nc + on_air_us * settings["awake_na"] // 1_000_000
        if listen:
            listened_us = self.finished_us - sent_us - on_air_us
            self.radio_nc += listened_us * settings["rx_na"] // 1_000_000
            feedback_nc = listened_us * (settings["awake_na"] + settings["rx_na"]) // 1_000_000
            state.feedback_nc = averaged(state.feedback_nc, feedback_nc)
            self.exchange_nc += feedback_nc
        return answer or b""
