"""Answers that say more than "delivered"."""

from torpor_core.wire.frames import HAS_CLOCK, HAS_ORDER, HAS_SCHEDULE, KIND_MASK, OFFER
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
    GAPS_PART,
    MARGIN_PART,
    METER_PART,
    MODE_PART,
    UPDATE_PART,
    unpack_parts,
)
from torpor_node.battery.ledger import take_clock
from torpor_node.link.fields import REPORT_NOW, REPORT_SOON
from torpor_node.link.power import take_margin
from torpor_node.memory.state import save_soon
from torpor_node.pace.fields import review_within

TYPE_CHECKING = False
if TYPE_CHECKING:
    from torpor_node.memory.state import State
    from torpor_node.node import Node

_EPOCHS = 255


def take_news(node: "Node", flags: int, news: bytes) -> "bytes | None":
    """An answer that confirms something, or has something to say. Returns its gaps."""
    state = node.state
    state.report_due &= ~state.told
    if state.told & REPORT_SOON:
        state.reported_at_ms = state.now_ms
    if state.told & EVENT_DUE:
        state.event_from = 0
    if state.restart_streak:
        from torpor_node.memory.checkpoint import end_restart_streak

        end_restart_streak(state)
    order_at = SCHEDULE_BYTES if flags & HAS_SCHEDULE else 0
    clock_at = order_at + (ORDER_BYTES if flags & HAS_ORDER else 0)
    parts_at = clock_at + (CLOCK_BYTES if flags & HAS_CLOCK else 0)
    if len(news) < parts_at:
        return None
    parts = unpack_parts(news[parts_at:])
    if flags & HAS_SCHEDULE:
        _take_schedule(state, news, parts)
    new_order = flags & HAS_ORDER != 0 and _take_order(node, news[order_at:clock_at])
    if flags & HAS_CLOCK:
        take_clock(state, node.settings["battery"], int.from_bytes(news[clock_at:parts_at], "big"))
    _take_parts(node, parts, new_order)
    return parts.get(GAPS_PART)


def _take_parts(node: "Node", parts: "dict[int, bytes]", new_order: bool) -> None:
    if parts.get(MODE_PART):
        _take_mode(node.state, parts[MODE_PART][0])
    if parts.get(MARGIN_PART):
        take_margin(node, parts[MARGIN_PART][0])
    if new_order and parts.get(METER_PART):
        from torpor_node.battery.gauge import take_meter_reading

        take_meter_reading(node.state, int.from_bytes(parts[METER_PART], "big"))
    if "owner_key" in node.settings and UPDATE_PART in parts:
        from torpor_node.update.steps import take_update

        take_update(node, parts[UPDATE_PART])


def take_other_answer(node: "Node", uplink: bytes, answer: bytes) -> None:
    """An offer from a replaced gateway, or the broadcast that tells of a collision."""
    if answer[0] & KIND_MASK == OFFER:
        from torpor_node.link.joining import take_offer

        take_offer(node, uplink, answer)
    elif node.state.epoch:  # a node that the solver has not counted yet keeps to its slow rate
        _take_broadcast(node.state, answer)


def _take_broadcast(state: "State", frame: bytes) -> None:
    """It may be a recording of one that the node has missed. So it must be ahead of the node's
    schedule, and only an answer, which cannot be recorded beforehand, switches policy or timer."""
    from torpor_core.wire.handshake import decode_broadcast

    broadcast = decode_broadcast(state.broadcast_key, state.broadcast_counter, frame)
    if broadcast is None or len(broadcast[1]) < SCHEDULE_BYTES:
        return
    state.broadcast_counter, packed = broadcast[0] + 1, broadcast[1]
    parts = unpack_parts(packed[SCHEDULE_BYTES:])
    switches = (_mode_in(parts) ^ state.mode) & (POLICY_MASK | TIMER_MASK)
    if not switches and (packed[0] - state.epoch) % _EPOCHS < _EPOCHS // 2:
        _take_schedule(state, packed, parts)


def _mode_in(parts: "dict[int, bytes]") -> int:
    """A gateway that gives no mode may have a full channel, for all that the node knows."""
    return parts[MODE_PART][0] if parts.get(MODE_PART) else CONTENDED


def _take_schedule(state: "State", packed: bytes, parts: "dict[int, bytes]") -> None:
    if unpack_schedule(packed) is not None and packed[0] != state.epoch:
        if not state.epoch:  # a newcomer's misses tell of a crowded gateway, not of its link
            state.unanswered_permille = 0
        state.schedule = packed[:SCHEDULE_BYTES]
        state.epoch = packed[0]
        review_within(state, 0)
        _take_mode(state, _mode_in(parts))


def _take_mode(state: "State", mode: int) -> None:
    if (mode ^ state.mode) & (POLICY_MASK | TIMER_MASK):
        state.report_due |= DETAILS_DUE  # the host is waiting to hear who has followed
        state.until_feedback = 0
    if mode != state.mode:
        state.mode = mode
        review_within(state, 0)


def _take_order(node: "Node", packed: bytes) -> bool:
    """The settings that the host has changed. Returns whether they are new."""
    state, settings = node.state, node.settings
    is_new = packed != state.order
    if is_new:
        from torpor_node.battery.ledger import new_battery, set_lifetime

        order = unpack_order(packed)
        if order.battery != unpack_order(state.order).battery:
            new_battery(state, settings["battery"])
        state.order = packed
        set_lifetime(state, order.lifetime_s or settings["lifetime_s"])
        save_soon(state)
    review_within(state, 0)
    state.until_feedback = 0
    state.report_due |= REPORT_NOW  # the report confirms them
    return is_new
