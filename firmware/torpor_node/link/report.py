"""What a node tells the gateway about itself, now and then."""

from struct import pack

from torpor_core.radio.duty import bytes_within
from torpor_core.wire.frames import HAS_PARTS, HAS_REPORT, WANTS_FEEDBACK
from torpor_core.wire.messages import pack_report, unpack_order
from torpor_core.wire.modes import CONTENDED, EVEN, mode_in_force
from torpor_core.wire.parts import (
    DETAILS_DUE,
    DOUBT_PART,
    EVENT_DUE,
    EVENT_PART,
    LATE_PART,
    LONGEST_PART_HEADER_BYTES,
    PARTIAL_PART,
    UPDATE_DUE,
    UPDATE_PART,
    pack_details,
    pack_part,
)
from torpor_core.wire.sizes import REPORT_BYTES, UPLINK_OVERHEAD_BYTES
from torpor_core.wire.update_format import PLACE_BYTES, PLACE_FORMAT
from torpor_node.history.fields import may_catch_up
from torpor_node.link.fields import REPORT_NOW, REPORT_SOON, TELL_AFTER_UNANSWERED, keeps_readings

TYPE_CHECKING = False
if TYPE_CHECKING:
    from torpor_node.node import Node

_LONGEST_PREFACE_BYTES = 2 * REPORT_BYTES
_REPORT_EVERY_IN_DOUBT = 4  # nothing confirms the reports of a node that cannot hear


def make_preface(node: "Node") -> "tuple[int, bytes]":
    """Flags and preface of an uplink that asks for feedback. What does not fit stays due."""
    state = node.state
    flags, preface = WANTS_FEEDBACK, b""
    state.told = state.report_due & EVENT_DUE
    doubts = state.epoch and state.unanswered >= TELL_AFTER_UNANSWERED
    brief = state.told or (doubts and state.unanswered % _REPORT_EVERY_IN_DOUBT)
    if state.report_due & (REPORT_SOON | REPORT_NOW) and not brief:
        flags, preface = flags | HAS_REPORT, _make_report(node)
        state.told = REPORT_SOON | REPORT_NOW
        state.report_due |= DETAILS_DUE
    room_bytes = min(_room_bytes(node), _LONGEST_PREFACE_BYTES) - len(preface) - 1
    if not state.parts_allowed:
        state.report_due &= ~(DETAILS_DUE | UPDATE_DUE)
    elif room_bytes >= 0:
        parts = _parts(node, room_bytes, bool(brief))
        if "history" in node.settings and may_catch_up(state) and not brief:
            parts += _late_part(node, len(preface) + 1 + len(parts))
        flags, preface = flags | HAS_PARTS, preface + bytes((len(parts),)) + parts
    return flags, preface


def _room_bytes(node: "Node") -> int:
    """Pacing sees to the airtime for a report, so there is always that much."""
    settings = node.settings
    in_hand = bytes_within(node.state.tokens_us, settings["modulation"])
    frame_bytes = min(in_hand, settings["longest_frame_bytes"])
    room_bytes = frame_bytes - UPLINK_OVERHEAD_BYTES - settings["reading_bytes"]
    return max(room_bytes, REPORT_BYTES)


def _late_part(node: "Node", used_bytes: int) -> bytes:
    state = node.state
    if not (state.epoch and keeps_readings(state)) or state.unanswered >= TELL_AFTER_UNANSWERED:
        return b""
    from torpor_node.history.catch_up import late_part

    late = late_part(node, _room_bytes(node) - used_bytes - LONGEST_PART_HEADER_BYTES)
    return late and pack_part(LATE_PART, late)


def _parts(node: "Node", room_bytes: int, brief: bool) -> bytes:
    state, parts = node.state, b""
    due = state.report_due
    if due & EVENT_DUE:
        ago = state.event_from and state.counter + 1 - state.event_from
        parts = pack_part(EVENT_PART, bytes((min(ago, 0xFF),)))
        if node.is_event:
            parts += pack_part(PARTIAL_PART)
    if state.unanswered >= TELL_AFTER_UNANSWERED and room_bytes:
        parts += pack_part(DOUBT_PART)
    if due & DETAILS_DUE and not brief:
        details = pack_details(_details(node))
        if len(parts) + len(details) <= room_bytes:
            parts += details
            state.told |= DETAILS_DUE
    if due & UPDATE_DUE and not brief and len(parts) + PLACE_BYTES < room_bytes:
        place = pack(PLACE_FORMAT, state.update_generation, state.fetched_bytes)
        parts += pack_part(UPDATE_PART, place)
    return parts


def _details(node: "Node") -> "dict[str, int]":
    state, settings = node.state, node.settings
    return {
        "mode": mode_in_force(settings["mode"], state.mode) & ~CONTENDED
        | (state.spread_ms and EVEN),
        "power_dbm": settings["power_dbm"] - state.cut_db,
        "power_cut_db": state.cut_db,
        "feedback_every": state.feedback_every,
        "resting": state.resting,
        "failing_sensors": state.benched_sensors | state.muted_sensors << 8,
        "program": "owner_key" in settings and state.slot and state.generation,
        "update_generation": state.update_state and state.update_generation,
        "update_state": state.update_state,
        "update_error": state.update_error,
        "history": "history" in settings and keeps_readings(state),
    }


def _make_report(node: "Node") -> bytes:
    state = node.state
    state.reported_demand = state.demand
    health = {
        "remaining_mc": state.remaining_nc // 1_000_000,
        "age_s": state.age_ms // 1000,
        "lifetime_s": state.lifetime_s,
        "battery_mv": state.battery_mv,
        "cold_starts": state.cold_starts,
        "reset_cause": state.reset_cause,
        "faults": state.faults,
        "last_fault": state.last_fault,
        "layout": node.settings["layout"],
        "revision": unpack_order(state.order).revision,
        "blind_us": node.settings["blind_us"],
        "unanswered_percent": state.unanswered_permille // 10,
    }
    return pack_report(state.reported_demand, health)
