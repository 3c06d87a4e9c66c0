"""Getting a session."""

from torpor_core.wire.frames import KEEPS_READINGS, READS_PARTS
from torpor_core.wire.handshake import broadcast_key, decode_offer, encode_join, offer_serial
from torpor_core.wire.late import session_tag
from torpor_core.wire.readings import pack_values
from torpor_node.history.keeping import keep_reading, make_room
from torpor_node.link.exchange import exchange
from torpor_node.link.feedback import note_outcome
from torpor_node.link.fields import (
    EAGER_JOINS,
    NO_SESSION,
    OFFERED,
    REPORT_SOON,
    is_on_its_own,
)
from torpor_node.memory.checkpoint import save_checkpoint
from torpor_node.memory.fresh import fresh_bytes
from torpor_node.pace.backoff import backoff_ms
from torpor_node.sensors.reading import take_sample

TYPE_CHECKING = False
if TYPE_CHECKING:
    from torpor_node.node import Node


def restart_link(node: "Node") -> None:
    """A session that RTC memory has kept goes on."""
    state = node.state
    state.report_due |= REPORT_SOON
    use_full_power(node)
    if "history" in node.settings:
        from torpor_node.history.pages import restart_history

        restart_history(node)
        state.session_tag = state.session_tag or state.run_tag


def use_full_power(node: "Node") -> None:
    state = node.state
    state.cut_db = state.tx_cut_db = state.retried = 0
    state.tx_na = node.settings["expected_costs"][5]


def join(node: "Node") -> None:
    """A cycle with no session. Once no gateway seems to be there, it also keeps a reading."""
    state, settings = node.state, node.settings
    state.link = NO_SESSION
    if "history" in settings and is_on_its_own(state):
        make_room(node)
        sampled_us = node.port.elapsed_us()
        keep_reading(node, pack_values(take_sample(node)), sampled_us)
        state.counter += 1
        if state.now_ms < state.join_at_ms:
            return
        state.join_at_ms = state.now_ms + backoff_ms(state, settings) - state.mean_sleep_ms // 2
    joined, answer = ask_for_session(node)
    if answer is not None:
        note_outcome(state, joined)
    if answer:  # so the channel is busy and not dead, and it may take many tries to get in
        state.unanswered = min(state.unanswered, EAGER_JOINS)


def ask_for_session(node: "Node") -> "tuple[bool, bytes | None]":
    """Whether an offer came, and what `exchange` gave."""
    state, settings = node.state, node.settings
    if state.saved_at_ms < 0:
        # This start goes on record before the transmitter can cause another brown-out.
        save_checkpoint(state)
    frame = encode_join(settings["key"], settings["sender"], fresh_bytes(node))
    answer = exchange(node, frame, True)
    return answer is not None and take_offer(node, frame, answer), answer


def take_offer(node: "Node", request: bytes, answer: bytes) -> bool:
    state, settings = node.state, node.settings
    offer = decode_offer(settings["key"], request, answer)
    if offer is None:
        return False
    state.key, gateway_id = offer
    if "history" in settings:
        from torpor_node.history.pages import end_session

        end_session(node)
        state.session_tag = session_tag(state.key)
        state.gateway_forgets = not answer[0] & KEEPS_READINGS
    state.broadcast_key = broadcast_key(settings["group_key"], gateway_id)
    if state.link != OFFERED:  # a node that is offered one session after another still backs off
        state.unanswered = 0
    state.link = OFFERED
    state.parts_allowed = answer[0] & READS_PARTS
    state.event_from = min(state.event_from, 1)
    state.counter = state.epoch = 0
    state.broadcast_counter = offer_serial(answer) + 1  # they draw on the same numbers
    state.report_due |= REPORT_SOON
    return True
