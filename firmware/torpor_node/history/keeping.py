"""What an ordinary wake does for the history. On a clean link, nothing else of it is loaded."""

from struct import pack

from torpor_core.wire.late import MOST_KNOWN, PARTIAL, TICK_MS, URGENT
from torpor_core.wire.parts import EVENT_DUE
from torpor_node.history.sizes import PAGE_SPAN_MS, RECORD_FORMAT

TYPE_CHECKING = False
if TYPE_CHECKING:
    from torpor_node.node import Node


def make_room(node: "Node") -> None:
    """Before a reading is taken, so that it does not age meanwhile."""
    state = node.state
    if not state.page_bytes:
        state.close_at_ms = state.now_ms + PAGE_SPAN_MS
    elif state.page_bytes > node.settings["history"] or state.now_ms >= state.close_at_ms:
        from torpor_node.history.pages import turn_page

        turn_page(node)


def keep_reading(node: "Node", reading: bytearray, sampled_us: int) -> None:
    """Under the counter that the next uplink takes."""
    state, size_and_flags = node.state, len(reading) - 1 << 2
    if "watch" in node.settings:
        if state.report_due & EVENT_DUE and state.event_from > state.counter:
            size_and_flags |= URGENT
        elif node.is_event:
            return  # a repeat
        size_and_flags |= node.is_event * PARTIAL
    ticks = node.kept_ticks = (state.now_ms + sampled_us // 1000) // TICK_MS
    node.kept_at = state.page_bytes
    record = pack(RECORD_FORMAT, size_and_flags, state.counter, ticks) + reading
    state.page = state.page[: state.page_bytes] + record
    state.page_bytes += len(record)


def forget_reading(node: "Node") -> None:
    """The one that this cycle has kept, but not a contact's change, whose repeats are not kept."""
    if not ("watch" in node.settings and node.state.page[node.kept_at] & URGENT):
        node.state.page_bytes = node.kept_at


def confirm_readings(node: "Node", gaps: bytes) -> None:
    """After an answer, with what it said of the readings before (torpor_core/wire/late.py)."""
    state = node.state
    unsettled = state.counter - state.settled_to
    if (
        state.is_behind
        or unsettled > (gaps[0] if gaps else MOST_KNOWN)
        or int.from_bytes(gaps[1:], "little") & (1 << unsettled) - 1
    ):
        from torpor_node.history.catch_up import settle

        settle(node, gaps)
    else:
        state.page_bytes = 0
    state.settled_to = state.counter
    if node.kept_ticks and not state.page_bytes:
        state.anchor_counter, state.anchor_ticks = state.counter, node.kept_ticks
