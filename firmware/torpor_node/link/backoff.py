"""When a node doubts its link, and how it slows down then. No I/O."""

from torpor_core.wire.modes import CONTENDED
from torpor_core.wire.parts import EVENT_DUE, UPDATE_DUE
from torpor_node.link.fields import CONFIRMED, OFFERED, REPORT_NOW
from torpor_node.node import averaged

TYPE_CHECKING = False
if TYPE_CHECKING:
    from torpor_node.memory.state import State
    from torpor_node.settings import NodeSettings

TELL_AFTER_UNANSWERED = 3  # from here on the node says so in its uplinks
DOUBT_AFTER_UNANSWERED = 10  # from here on it backs off
_DEAF_AFTER_UNANSWERED = 24  # from here on asking is probably in vain
_DEAF_ASKS_EVERY = 4
# A node that gets no answers may still be heard. It slows down only for the sake of a contended
# channel, and only to where a thousand like it would fill that.
_SLOWEST_IN_JOIN_WAITS = 8
_EAGER_JOINS = 9  # tried quickly, before the budget sets the pace
# A full channel loses two answers in three. Backing off faster would shut unlucky nodes out.
_MISSES_PER_DOUBLING = 3
_MOST_DOUBLINGS = 7
_HARMLESS_RESTARTS = 2


def in_doubt(state: "State") -> bool:
    """Whether the next uplink asks for feedback although none is due."""
    return (
        not state.epoch or state.report_due & (EVENT_DUE | (state.unanswered and UPDATE_DUE)) != 0
    )


def is_steady(state: "State") -> bool:
    """Whether `mean_wait_ms` has nothing to add to the schedule."""
    return (
        state.link == CONFIRMED
        and state.epoch != 0
        and state.unanswered <= DOUBT_AFTER_UNANSWERED
        and state.restart_streak <= _HARMLESS_RESTARTS
        and not state.report_due & REPORT_NOW
    )


def is_cut_off(state: "State") -> bool:
    """The gateway is off or cannot be heard, so that a retry is only a cost."""
    return state.epoch != 0 and state.unanswered >= DOUBT_AFTER_UNANSWERED


def note_outcome(state: "State", answered: bool) -> None:
    state.unanswered_permille = averaged(state.unanswered_permille, 0 if answered else 1000)
    was_cut_off = is_cut_off(state)
    if answered and state.unanswered >= DOUBT_AFTER_UNANSWERED:  # that was an outage, and is over
        state.unanswered_permille = 0
    state.unanswered = 0 if answered else state.unanswered + 1
    if is_cut_off(state) != was_cut_off:
        state.review_at_ms = 0
    if not answered:
        state.busy_streak >>= 1  # if that send was forced, the channel really was busy
        # More misses than this link's losses explain: the gateway may have been replaced.
        if state.unanswered >= 2 + state.unanswered_permille // 100:
            # Never oftener than the schedule's N, or a gateway short of airtime would be swamped.
            deaf = state.unanswered >= _DEAF_AFTER_UNANSWERED
            state.until_feedback = max(state.schedule[1], _DEAF_ASKS_EVERY if deaf else 1) - 1


def note_traffic(state: "State") -> None:
    """A newcomer has heard a frame that was not its answer. So the channel is busy, not dead, and
    it may take many tries to get in."""
    state.unanswered = min(state.unanswered, _EAGER_JOINS)


def _doubled(wait_ms: int, doublings: int) -> int:
    return wait_ms << min(max(doublings, 0), _MOST_DOUBLINGS)


def mean_wait_ms(state: "State", settings: "NodeSettings") -> int:
    misses = state.unanswered
    hurried = state.report_due & REPORT_NOW and misses < _EAGER_JOINS  # to confirm an order
    if state.link == CONFIRMED and not hurried:
        least_ms = mean_ms = state.mean_sleep_ms
        # Backing off thins out sends. After a busy sense, the send is still to be made.
        if (state.mode & CONTENDED or not state.epoch) and not state.busy_streak:
            mean_ms = _doubled(mean_ms, (misses - DOUBT_AFTER_UNANSWERED) // _MISSES_PER_DOUBLING)
            mean_ms = min(mean_ms, _SLOWEST_IN_JOIN_WAITS * settings["join_ms"])
    else:
        least_ms = state.mean_sleep_ms if misses >= _EAGER_JOINS else 0
        mean_ms = _doubled(settings["join_ms"], misses // _MISSES_PER_DOUBLING)
    # A brown-out loop slows down like a gateway out of reach.
    mean_ms = _doubled(max(mean_ms, least_ms), state.restart_streak - _HARMLESS_RESTARTS)
    mean_ms = max(min(mean_ms, settings["backoff_ms"]), least_ms)
    # A newcomer may come back soon if it found the channel busy, or has an offer to take up.
    if not state.epoch and (state.busy_streak or (state.link == OFFERED and not misses)):
        return mean_ms >> 3
    return mean_ms
