"""What follows from the answer to an uplink that asked for one, or from silence."""

from torpor_core.wire.frames import FEEDBACK, decode_feedback
from torpor_core.wire.parts import GAPS_PART
from torpor_node.history.keeping import confirm_readings
from torpor_node.link.fields import (
    CONFIRMED,
    DOUBT_AFTER_UNANSWERED,
    TELL_AFTER_UNANSWERED,
    is_cut_off,
    keeps_readings,
)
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
    node.answered, misses = news is not None, state.unanswered
    note_outcome(state, node.answered)
    if news is not None:
        _take_answer(node, answer[0], news, misses)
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


def _take_answer(node: "Node", first_byte: int, news: bytes, misses: int) -> None:
    """Most answers say nothing, or only which readings are missing."""
    state, gaps = node.state, b""
    state.link, state.retried = CONFIRMED, 0
    if first_byte == FEEDBACK and news and news[0] == (GAPS_PART << 3) + len(news) - 1:
        gaps, news = news[1:], b""
    if news or state.told or state.restart_streak:
        from torpor_node.link.answers import take_news

        gaps = take_news(node, first_byte, news) or gaps
    if "history" in node.settings and keeps_readings(state):
        if misses >= TELL_AFTER_UNANSWERED:
            # Frames that were recorded during an outage may have been played to the gateway
            # since, at the wrong time. So it is believed only about this one.
            gaps = min(gaps[:1] or b"\1", b"\1") + gaps[1:2]
        confirm_readings(node, gaps)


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
