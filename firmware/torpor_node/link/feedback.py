"""What follows from the answer to an uplink that asked for one, or from silence."""

from torpor_core.wire.frames import decode_feedback
from torpor_node.link.fields import CONFIRMED, DOUBT_AFTER_UNANSWERED, is_cut_off
from torpor_node.node import averaged
from torpor_node.pace.fields import review_within

TYPE_CHECKING = False
if TYPE_CHECKING:
    from torpor_node.memory.state import State
    from torpor_node.node import Node

_DEAF_AFTER_UNANSWERED = 24  # from here on asking is probably in vain
_DEAF_ASKS_EVERY = 4


def follow_answer(node: "Node", uplink: bytes, answer: bytes) -> None:
    """`answer` is empty if nothing came. A miss turns the power up, and may bring another try."""
    state = node.state
    if not state.retried:
        state.until_feedback = state.feedback_every - 1
    news = decode_feedback(state.key, state.counter - 1, answer)
    node.answered = news is not None
    note_outcome(state, node.answered)
    if news is not None:
        state.link, state.retried = CONFIRMED, 0
        if news or state.told or state.restart_streak:
            from torpor_node.link.answers import take_news

            take_news(node, answer[0], news)
        return
    if answer:
        from torpor_node.link.answers import take_other_answer

        take_other_answer(node, uplink, answer)
    tries = state.retries
    if state.cut_db:
        from torpor_node.link.power import raise_power

        tries = max(tries, raise_power(state))
    # A contact repeats its event by itself.
    state.retried = 0 if state.retried >= tries or node.is_event else state.retried + 1


def note_outcome(state: "State", answered: bool) -> None:
    state.unanswered_permille = averaged(state.unanswered_permille, 0 if answered else 1000)
    was_cut_off = is_cut_off(state)
    if answered and state.unanswered >= DOUBT_AFTER_UNANSWERED:  # that was an outage, and is over
        state.unanswered_permille = 0
    state.unanswered = 0 if answered else state.unanswered + 1
    if is_cut_off(state) != was_cut_off:
        review_within(state, 0)
    if not answered:
        state.busy_streak >>= 1  # if that send was forced, the channel really was busy
        # More misses than this link's losses explain: the gateway may have been replaced.
        if state.unanswered >= 2 + state.unanswered_permille // 100:
            # Never oftener than the schedule's N, or a gateway short of airtime would be swamped.
            deaf = state.unanswered >= _DEAF_AFTER_UNANSWERED
            state.until_feedback = max(state.schedule[1], _DEAF_ASKS_EVERY if deaf else 1) - 1
