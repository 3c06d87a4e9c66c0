"""The protocol of an ordinary wake: sealing a reading, and now and then asking for an answer."""

from torpor_core.wire.frames import WANTS_FEEDBACK, encode_uplink
from torpor_core.wire.parts import EVENT_DUE, UPDATE_DUE
from torpor_node.history.fields import may_catch_up
from torpor_node.link.exchange import exchange
from torpor_node.link.fields import TELL_AFTER_UNANSWERED

TYPE_CHECKING = False
if TYPE_CHECKING:
    from torpor_node.node import Node


def prepare_uplink(node: "Node") -> "tuple[int, bytes]":
    """The flags, and what goes before the reading."""
    state = node.state
    state.told = 0
    if not (
        state.until_feedback <= 0
        or state.retried
        or not state.epoch
        or state.busy_streak >= state.busy_limit
        or state.report_due & (EVENT_DUE | (state.unanswered and UPDATE_DUE))
    ):
        return 0, b""
    if (
        state.report_due
        or state.unanswered >= TELL_AFTER_UNANSWERED
        or ("history" in node.settings and may_catch_up(state))
    ):
        from torpor_node.link.report import make_preface

        return make_preface(node)
    return WANTS_FEEDBACK, b""


def send_uplink(node: "Node", flags: int, body: bytes, sampled_us: int) -> bool:
    """Whether it went on the air."""
    state, settings = node.state, node.settings
    delay_ms = (node.port.elapsed_us() - sampled_us + settings["send_delay_us"]) // 1000
    sender, counter = settings["sender"], state.counter
    state.counter += 1
    frame = encode_uplink(state.key, sender, counter, flags, state.epoch, delay_ms, body)
    answer = exchange(node, frame, flags & WANTS_FEEDBACK)
    if answer is None:
        return False
    if flags & WANTS_FEEDBACK:
        from torpor_node.link.feedback import follow_answer

        follow_answer(node, frame, answer)
    else:
        state.until_feedback -= 1
    return True
