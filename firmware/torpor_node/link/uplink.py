"""The protocol of an ordinary wake: sealing a reading."""

from torpor_core.wire.frames import LAST_COUNTER, WANTS_FEEDBACK, encode_uplink
from torpor_core.wire.parts import EVENT_DUE
from torpor_node.link.backoff import TELL_AFTER_UNANSWERED
from torpor_node.link.fields import NO_SESSION

TYPE_CHECKING = False
if TYPE_CHECKING:
    from torpor_node.memory.state import State
    from torpor_node.node import Node


def needs_session(state: "State") -> bool:
    return state.link == NO_SESSION or state.counter > LAST_COUNTER


def start_event(state: "State") -> None:
    """From now on every uplink asks for feedback, until one is confirmed."""
    state.report_due |= EVENT_DUE
    state.event_from = state.counter + 1


def uplink_preface(node: "Node", asks: bool) -> "tuple[int, bytes]":
    """The flags, and what goes before the reading. Made first, so that the sample does not age."""
    state = node.state
    state.told = 0
    if asks and (state.report_due or state.unanswered >= TELL_AFTER_UNANSWERED):
        from torpor_node.link.report import make_preface

        return make_preface(node)
    return WANTS_FEEDBACK if asks else 0, b""


def seal_uplink(node: "Node", flags: int, delay_ms: int, body: bytes) -> bytes:
    state = node.state
    state.counter += 1
    sender = node.settings["sender"]
    return encode_uplink(state.key, sender, state.counter - 1, flags, state.epoch, delay_ms, body)
