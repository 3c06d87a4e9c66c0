"""What follows from the answer to an uplink that asked for one, or from silence."""

from torpor_core.wire.frames import decode_feedback
from torpor_node.link.backoff import note_outcome
from torpor_node.link.fields import CONFIRMED

TYPE_CHECKING = False
if TYPE_CHECKING:
    from torpor_node.node import Node


def take_answer(node: "Node", uplink: bytes, answer: bytes) -> bool:
    """Whether it is the feedback to this uplink. `answer` is empty if nothing came."""
    state = node.state
    news = decode_feedback(state.key, state.counter - 1, answer)
    note_outcome(state, news is not None)
    if news is not None:
        state.link = CONFIRMED
        if news or state.told or state.restart_streak:
            from torpor_node.link.answers import take_news

            take_news(node, answer[0], news)
    elif answer:
        from torpor_node.link.answers import take_other_answer

        take_other_answer(node, uplink, answer)
    return news is not None


def follow_answer(node: "Node", uplink: bytes, answer: bytes) -> None:
    """A miss brings the transmitter back up, and perhaps another try."""
    state = node.state
    if not state.retried:
        state.until_feedback = state.feedback_every - 1
    node.answered = take_answer(node, uplink, answer)
    tries = state.retries
    if state.cut_db and not node.answered:
        from torpor_node.link.power import raise_power

        tries = max(tries, raise_power(state))
    state.retried = 0 if node.answered or state.retried >= tries else state.retried + 1
