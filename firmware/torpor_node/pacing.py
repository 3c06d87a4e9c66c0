"""How long to sleep, and the books that the wait must balance. No I/O.

The schedule sets the mean. The duty bucket and the energy debt then stretch any wait that would
break the node's own limits, whatever the schedule says.
"""

from hashlib import sha256
from struct import pack

from torpor_core.duty import refill_wait_ms, refilled_us
from torpor_node.cycle import DOUBT_AFTER_UNANSWERED
from torpor_node.ledger import account
from torpor_node.state import CONFIRMED, OFFERED, REPORT_NOW
from torpor_node.timer import exponential_ms, jittered_ms

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from torpor_node.state import State

_EAGER_JOINS = 9  # tried quickly, before the budget sets the pace
# A full channel loses two answers in three. Backing off faster would shut unlucky nodes out.
_MISSES_PER_DOUBLING = 3
_MOST_DOUBLINGS = 7
_LONGEST_REPAYMENT_MS = 86_400_000
_LONGEST_SLEEP_MS = 0x7FFFFFFF  # machine.deepsleep takes no more


def _mean_wait_ms(state: "State", settings: "dict[str, Any]") -> int:
    if state.link == CONFIRMED and not state.report_due & REPORT_NOW:
        least_ms = start_ms = state.mean_sleep_ms
        # Backing off thins out sends. After a busy sense, the send is still to be made.
        misses = 0 if state.busy_streak else max(state.unanswered - DOUBT_AFTER_UNANSWERED, 0)
    else:
        start_ms = settings["join_ms"]  # the pace of a handshake, also to confirm an order
        misses = state.unanswered
        least_ms = state.mean_sleep_ms if misses >= _EAGER_JOINS else 0
    doublings = min(misses // _MISSES_PER_DOUBLING, _MOST_DOUBLINGS)
    # A brown-out loop slows down like a gateway out of reach.
    doublings += min(max(state.restart_streak - 2, 0), _MOST_DOUBLINGS)
    mean_ms: int = max(min(start_ms << doublings, settings["backoff_ms"]), least_ms)
    # A newcomer may come back soon if it found the channel busy, or has an offer to take up.
    if not state.epoch and (state.busy_streak or (state.link == OFFERED and not misses)):
        return mean_ms >> 3
    return mean_ms


def draw_ms(state: "State", settings: "dict[str, Any]", entropy: bytes) -> int:
    """The key and a count go into the draw, as the hardware generator may repeat itself."""
    state.draws += 1
    digest = sha256(settings["key"] + pack("<q", state.draws) + entropy).digest()
    draw = jittered_ms if settings["jittered"] else exponential_ms
    return draw(_mean_wait_ms(state, settings), int.from_bytes(digest[:4], "big") >> 2)


def stretched_ms(state: "State", settings: "dict[str, Any]", wait_ms: int) -> int:
    """Long enough for the next uplink to be both legal and affordable."""
    missing_us = settings["longest_uplink_us"] - state.tokens_us
    if missing_us > 0:
        wait_ms = max(wait_ms, refill_wait_ms(missing_us, settings["duty_ppm"]))
    overdrawn_nc = state.debt_nc - settings["overdraft_nc"]
    if overdrawn_nc > 0:
        wait_ms += min(overdrawn_nc * 1000 // max(state.spare_na, 1), _LONGEST_REPAYMENT_MS)
    pause_ms: int = settings["pause_ms"]
    return min(max(wait_ms, pause_ms), _LONGEST_SLEEP_MS)


def book(
    state: "State", settings: "dict[str, Any]", elapsed_ms: int, spent_nc: int, exchange_nc: int = 0
) -> None:
    """Enter a stretch of time and the charge spent in it, of which `exchange_nc` on the air."""
    account(state, settings["battery"], elapsed_ms, spent_nc)
    state.tokens_us = refilled_us(state.tokens_us, elapsed_ms, settings["duty_ppm"])
    budgeted_nc = spent_nc if settings["wake_aware"] else exchange_nc
    state.debt_nc = max(state.debt_nc + budgeted_nc - state.spare_na * elapsed_ms // 1000, 0)
