"""A node that knows several gateways tries another when its own is silent, and comes home later.

It keeps its session until another gateway makes an offer, since it may still be heard.
"""

from torpor_core.board.hardware import reopened
from torpor_core.radio.airtime import airtime_us
from torpor_core.radio.duty import refill_wait_ms
from torpor_core.wire.sizes import JOIN_BYTES
from torpor_node.battery.ledger import forget_clock
from torpor_node.link.fields import SILENT_AFTER_UNANSWERED
from torpor_node.link.gateway_settings import use_gateway
from torpor_node.link.joining import ask_for_session, use_full_power
from torpor_node.pace.accounts import expect_costs, rescale_bucket
from torpor_node.pace.fields import review_within

TYPE_CHECKING = False
if TYPE_CHECKING:
    from torpor_node.node import Node

_FIRST_GAP_MS = 120_000  # between tries. It doubles
_LONGEST_GAP_MS = 3_600_000  # unless tries would then take more than this share of the budget:
_SHARE_DIVISOR = 16


def try_other_gateway(node: "Node") -> None:
    """One join, as a cycle of its own. The reading that was due follows as soon as it may."""
    state, settings = node.state, node.settings
    own, is_silent = state.gateway, state.unanswered >= SILENT_AFTER_UNANSWERED
    places = range(len(settings["gateways"]) if is_silent else own)
    others = [place for place in places if place != own]
    other = others[state.gateways_tried % len(others)]
    node.most_ms = 0
    cut_db, busy_streak = state.cut_db, state.busy_streak
    try:
        _tune(node, other)
        missing_us = airtime_us(JOIN_BYTES, *settings["modulation"]) - state.tokens_us
        if missing_us > 0:
            node.least_ms = refill_wait_ms(missing_us, settings["duty_ppm"])
            return
        state.cut_db = state.busy_streak = 0
        _plan_next_try(node)
        if ask_for_session(node)[0]:
            _settle_in(node, other)
    finally:
        node.finished_us = 0  # not a cycle to learn costs from
        if state.gateway == own:
            state.cut_db, state.busy_streak = cut_db, busy_streak
            _tune(node, own)


def _tune(node: "Node", place: int) -> None:
    settings = node.settings
    duty_ppm = settings["duty_ppm"]
    use_gateway(settings, place)
    rescale_bucket(node.state, duty_ppm, settings["duty_ppm"])
    board = node.board = reopened(node.board, settings["hardware"])
    board.radio.start()
    board.radio.sleep()


def _plan_next_try(node: "Node") -> None:
    state, settings = node.state, node.settings
    tx_na = settings["expected_costs"][5]
    cost_nc = airtime_us(JOIN_BYTES, *settings["modulation"]) * tx_na // 1_000_000
    longest_ms = max(_SHARE_DIVISOR * cost_nc * 1000 // max(state.spare_na, 1), _LONGEST_GAP_MS)
    if state.now_ms - state.try_other_at_ms > longest_ms + state.mean_sleep_ms:
        state.try_gap_ms = 0  # all has been well for a long time
    state.try_gap_ms = min(max(2 * state.try_gap_ms, _FIRST_GAP_MS), longest_ms)
    state.try_other_at_ms = state.now_ms + state.try_gap_ms
    state.gateways_tried += 1


def _settle_in(node: "Node", place: int) -> None:
    """Nothing that the node has learnt of the old channel holds on this one."""
    state = node.state
    state.gateway = place
    state.unanswered = state.unanswered_permille = state.gateways_tried = 0
    state.schedule = bytes(len(state.schedule))
    use_full_power(node)
    expect_costs(node)
    forget_clock(state)
    review_within(state, 0)
