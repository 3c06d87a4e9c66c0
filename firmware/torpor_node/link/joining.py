"""Getting a session."""

from struct import pack

from torpor_core.wire.frames import READS_PARTS
from torpor_core.wire.handshake import (
    broadcast_key,
    decode_offer,
    encode_join,
    fresh_number,
    offer_serial,
)
from torpor_node.link.exchange import exchange
from torpor_node.link.feedback import note_outcome
from torpor_node.link.fields import EAGER_JOINS, NO_SESSION, OFFERED, REPORT_SOON
from torpor_node.memory.checkpoint import save_checkpoint

TYPE_CHECKING = False
if TYPE_CHECKING:
    from torpor_node.node import Node


def restart_link(node: "Node") -> None:
    """A session that RTC memory has kept goes on, at full power."""
    state = node.state
    state.report_due |= REPORT_SOON
    state.cut_db = state.tx_cut_db = state.retried = 0
    state.tx_na = node.settings["expected_costs"][5]


def join(node: "Node") -> None:
    state, settings = node.state, node.settings
    state.link = NO_SESSION
    if state.saved_at_ms < 0:
        # This start goes on record before the transmitter can cause another brown-out.
        save_checkpoint(state)
    entropy = pack("<q", state.draws) + node.port.entropy(16)
    fresh = fresh_number(settings["key"], settings["generation"], state.cold_starts, entropy)
    frame = encode_join(settings["key"], settings["sender"], fresh)
    answer = exchange(node, frame, True)
    if answer is not None:
        note_outcome(state, take_offer(node, frame, answer))
    if answer:  # so the channel is busy and not dead, and it may take many tries to get in
        state.unanswered = min(state.unanswered, EAGER_JOINS)


def take_offer(node: "Node", request: bytes, answer: bytes) -> bool:
    state, settings = node.state, node.settings
    offer = decode_offer(settings["key"], request, answer)
    if offer is None:
        return False
    state.key, gateway_id = offer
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
