"""This room's part of the state, and what other rooms may ask of it."""

from torpor_node.history.sizes import PAGE_BYTES

TYPE_CHECKING = False
if TYPE_CHECKING:
    from torpor_node.memory.state import State


class HistoryState:
    page = bytes(PAGE_BYTES)  # the open one: records of this session that are not yet confirmed
    page_bytes = 0
    close_at_ms = 0
    anchor_counter = 0  # 1 + the counter of an answered reading before those, or 0
    anchor_ticks = 0
    run_tag = 0  # the same for all records whose times can be compared

    settled_to = 0  # an answer has dealt with the counters below this
    is_behind = 0  # readings are left over that no answer will confirm by itself
    catch_up_at_ms = 0

    head_serial = 0  # of the next page in flash
    tail_serial = 0  # of the oldest that may still have readings to send
    stored_readings = 0
    thinned_readings = 0
    wear_paid_ms = 0  # until when the pages written so far use up the flash's allowance


def may_catch_up(state: "State") -> bool:
    return state.is_behind > 0 and state.now_ms >= state.catch_up_at_ms


def holds_scratch(state: "State") -> bool:
    """Whether readings wait in flash, which on some nodes is where an update would go."""
    return state.tail_serial != state.head_serial
