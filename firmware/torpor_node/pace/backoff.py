"""How a node slows down while it joins, or doubts its link. No I/O."""

from torpor_core.wire.modes import CONTENDED
from torpor_node.link.fields import (
    CONFIRMED,
    DOUBT_AFTER_UNANSWERED,
    EAGER_JOINS,
    NO_SESSION,
    OFFERED,
    REPORT_NOW,
    is_on_its_own,
)

TYPE_CHECKING = False
if TYPE_CHECKING:
    from torpor_node.memory.state import State
    from torpor_node.settings import NodeSettings

# A node that gets no answers may still be heard. It slows down only for the sake of a contended
# channel, and only to where a thousand like it would fill that.
_SLOWEST_IN_JOIN_WAITS = 8
# A full channel loses two answers in three. Backing off faster would shut unlucky nodes out.
_MISSES_PER_DOUBLING = 3
_MOST_DOUBLINGS = 7
_HARMLESS_RESTARTS = 2


def is_steady(state: "State") -> bool:
    """Whether `mean_wait_ms` has nothing to add to the schedule."""
    return (
        state.link == CONFIRMED
        and state.epoch != 0
        and state.unanswered <= DOUBT_AFTER_UNANSWERED
        and state.restart_streak <= _HARMLESS_RESTARTS
        and not state.report_due & REPORT_NOW
    )


def _doubled(wait_ms: int, doublings: int) -> int:
    return wait_ms << min(max(doublings, 0), _MOST_DOUBLINGS)


def mean_wait_ms(state: "State", settings: "NodeSettings") -> int:
    if "history" in settings and state.link == NO_SESSION and is_on_its_own(state):
        return state.mean_sleep_ms  # its readings keep their pace, and only its joins back off
    return backoff_ms(state, settings)


def backoff_ms(state: "State", settings: "NodeSettings") -> int:
    misses = state.unanswered
    hurried = state.report_due & REPORT_NOW and misses < EAGER_JOINS  # to confirm an order
    if state.link == CONFIRMED and not hurried:
        least_ms = mean_ms = state.mean_sleep_ms
        # Backing off thins out sends. After a busy sense, the send is still to be made.
        if (state.mode & CONTENDED or not state.epoch) and not state.busy_streak:
            mean_ms = _doubled(mean_ms, (misses - DOUBT_AFTER_UNANSWERED) // _MISSES_PER_DOUBLING)
            mean_ms = min(mean_ms, _SLOWEST_IN_JOIN_WAITS * settings["join_ms"])
    else:
        least_ms = state.mean_sleep_ms if misses >= EAGER_JOINS else 0
        mean_ms = _doubled(settings["join_ms"], misses // _MISSES_PER_DOUBLING)
    # A brown-out loop slows down like a gateway out of reach.
    mean_ms = _doubled(max(mean_ms, least_ms), state.restart_streak - _HARMLESS_RESTARTS)
    mean_ms = max(min(mean_ms, settings["backoff_ms"]), least_ms)
    # A newcomer may come back soon if it found the channel busy, or has an offer to take up.
    if not state.epoch and (state.busy_streak or (state.link == OFFERED and not misses)):
        return mean_ms >> 3
    return mean_ms
