"""How far a node turns its transmitter down. No I/O.

The gateway tells the margin with which it heard an uplink. A node keeps enough of it to ride out a
fade of 10 dB and hear of that; a missed answer takes it back up.
"""

from torpor_core.wire.parts import DETAILS_DUE
from torpor_node.pace.fields import review_within

TYPE_CHECKING = False
if TYPE_CHECKING:
    from torpor_node.memory.state import State
    from torpor_node.node import Node

KEPT_MARGIN_DB = 15
_SLACK_DB = 3  # a smaller change is not worth telling the gateway
_TRUSTED_EXCESS_DB = 10  # of more than this, one frame's luck explains at most this much
_RATIONED_FROM = 4  # the schedule's N, from which on the gateway also withholds many answers
_STEP_UP_DB = 10


def next_cut_db(cut_db: int, margin_db: int, deepest_db: int) -> int:
    """`margin_db` was measured with `cut_db`. Up at once, but down in steps."""
    excess_db = margin_db - KEPT_MARGIN_DB
    if excess_db >= _SLACK_DB:
        cut_db += max(excess_db - _TRUSTED_EXCESS_DB, (excess_db + 1) // 2)
    elif excess_db <= -_SLACK_DB:
        cut_db += excess_db
    return max(0, min(cut_db, deepest_db))


def settled_cut_db(full_margin_db: int, deepest_db: int) -> int:
    """Where a node on a steady link ends up, given its margin at the fleet's power."""
    cut_db = 0
    while (deeper_db := next_cut_db(cut_db, full_margin_db - cut_db, deepest_db)) > cut_db:
        cut_db = deeper_db
    return cut_db


def _soonest_ask(state: "State") -> int:
    """Extra asks of a gateway that is short of airtime cost other nodes their answers."""
    every = state.schedule[1]
    return every - 1 if every >= _RATIONED_FROM else 0


def raise_power(state: "State") -> bool:
    """After a missed answer. Returns whether to try again at once.

    A rationed answer has more likely been withheld than lost, and the next is hours away. The
    first steps up cost little charge, where full power would halve the pace.
    """
    rationed = _soonest_ask(state) > 0
    state.cut_db = max(state.cut_db - _STEP_UP_DB, 0) if rationed else 0
    state.report_due |= DETAILS_DUE  # its answer brings the margin
    return not rationed


def take_margin(node: "Node", margin_db: int) -> None:
    state = node.state
    cut_db = next_cut_db(state.cut_db, margin_db, state.deepest_cut_db)
    if cut_db != state.cut_db:
        state.cut_db = cut_db
        state.report_due |= DETAILS_DUE  # its answer brings the new margin
        state.until_feedback = min(state.until_feedback, _soonest_ask(state))
    if abs(cut_db - state.reviewed_cut_db) >= _SLACK_DB:
        review_within(state, 1)  # after the next uplink, when the new current is known
