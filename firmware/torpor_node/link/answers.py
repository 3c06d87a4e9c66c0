"""Answers that say more than "delivered"."""

from torpor_core.wire.frames import HAS_CLOCK, HAS_ORDER, HAS_SCHEDULE, KIND_MASK, OFFER
from torpor_core.wire.handshake import decode_broadcast
from torpor_core.wire.messages import (
    CLOCK_BYTES,
    ORDER_BYTES,
    SCHEDULE_BYTES,
    unpack_order,
    unpack_schedule,
)
from torpor_core.wire.modes import CONTENDED, POLICY_MASK, TIMER_MASK
from torpor_core.wire.parts import (
    DETAILS_DUE,
    EVENT_DUE,
    MARGIN_PART,
    METER_PART,
    MODE_PART,
    UPDATE_PART,
    unpack_parts,
)
from torpor_node.battery.ledger import account
from torpor_node.link.fields import REPORT_NOW, REPORT_SOON
from torpor_node.link.joining import take_offer
from torpor_node.link.power import take_margin
from torpor_node.memory.checkpoint import save_checkpoint, start_ledger

TYPE_CHECKING = False
if TYPE_CHECKING:
    from torpor_node.memory.state import State
    from torpor_node.node import Node

_CLOCK_STEP_MS = 1000


def take_news(node: "Node", flags: int, news: bytes) -> None:
    """A feedback that confirms something, or has something to say."""
    state = node.state
    state.report_due &= ~state.told
    if state.told & REPORT_SOON:
        state.reported_at_ms = state.age_ms
    if state.told & EVENT_DUE:
        state.event_from = 0
    if state.restart_streak:
        state.restart_streak = 0
        save_checkpoint(state)
    order_at = SCHEDULE_BYTES if flags & HAS_SCHEDULE else 0
    clock_at = order_at + (ORDER_BYTES if flags & HAS_ORDER else 0)
    parts_at = clock_at + (CLOCK_BYTES if flags & HAS_CLOCK else 0)
    if len(news) < parts_at:
        return
    parts = unpack_parts(news[parts_at:])
    if flags & HAS_SCHEDULE:
        _take_schedule(state, news, parts)
    new_order = flags & HAS_ORDER != 0 and _take_order(node, news[order_at:clock_at])
    if flags & HAS_CLOCK:
        _take_clock(node, int.from_bytes(news[clock_at:parts_at], "big"))
    _take_parts(node, parts, new_order)


def _take_parts(node: "Node", parts: "dict[int, bytes]", new_order: bool) -> None:
    if parts.get(MODE_PART):
        _take_mode(node.state, parts[MODE_PART][0])
    if parts.get(MARGIN_PART):
        take_margin(node, parts[MARGIN_PART][0])
    if new_order and parts.get(METER_PART):
        from torpor_node.battery.gauge import take_meter_reading

        take_meter_reading(node, int.from_bytes(parts[METER_PART], "big"))
    if "owner_key" in node.settings and UPDATE_PART in parts:
        from torpor_node.update.steps import take_update

        take_update(node, parts[UPDATE_PART])


def take_other_answer(node: "Node", uplink: bytes, answer: bytes) -> None:
    """An offer from a restarted gateway, or the broadcast that tells of a collision."""
    state = node.state
    if answer[0] & KIND_MASK == OFFER:
        take_offer(node, uplink, answer)
    elif state.epoch:  # a node that the solver has not counted yet keeps to its slow rate
        broadcast = decode_broadcast(state.broadcast_key, state.broadcast_counter, answer)
        if broadcast is not None:
            state.broadcast_counter = broadcast[0] + 1
            _take_schedule(state, broadcast[1], unpack_parts(broadcast[1][SCHEDULE_BYTES:]))


def _take_schedule(state: "State", packed: bytes, parts: "dict[int, bytes]") -> None:
    if unpack_schedule(packed) is not None and packed[0] != state.epoch:
        if not state.epoch:  # a newcomer's misses tell of a crowded gateway, not of its link
            state.unanswered_permille = 0
        state.schedule = packed[:SCHEDULE_BYTES]
        state.epoch = packed[0]
        state.review_at_ms = 0
        # A gateway that gives no mode may have a full channel, for all that the node knows.
        _take_mode(state, parts[MODE_PART][0] if parts.get(MODE_PART) else CONTENDED)


def _take_mode(state: "State", mode: int) -> None:
    if (mode ^ state.mode) & (POLICY_MASK | TIMER_MASK):
        state.report_due |= DETAILS_DUE  # the host is waiting to hear who has followed
        state.until_feedback = 0
    if mode != state.mode:
        state.mode = mode
        state.review_at_ms = 0


def _take_order(node: "Node", packed: bytes) -> bool:
    """Whether it is a new one."""
    state = node.state
    is_new = packed != state.order
    if is_new:
        order = unpack_order(packed)
        if order.battery != unpack_order(state.order).battery:
            start_ledger(node)
        state.order = packed
        state.lifetime_s = order.lifetime_s or node.settings["lifetime_s"]
        save_checkpoint(state)
    state.review_at_ms = state.until_feedback = 0
    state.report_due |= REPORT_NOW  # the report confirms the order
    return is_new


def _take_clock(node: "Node", clock_s: int) -> None:
    """The sleep timer may be 5 % off, which would end the battery 5 % early; the gateway's
    crystal puts the ledger's time right. It also shows how much a loss of power took."""
    state = node.state
    if state.clock_s:
        counted_ms = state.age_ms - state.clock_age_ms
        error_ms = (clock_s - state.clock_s) * 1000 - counted_ms
        if abs(error_ms) <= counted_ms // 8 + _CLOCK_STEP_MS:  # or the gateway has restarted
            account(state, node.settings["battery"], error_ms, 0)
    state.clock_s = clock_s
    state.clock_age_ms = state.age_ms
