"""When the open page goes from RTC memory to flash."""

from torpor_node.history.records import open_page, set_open_page, thinned
from torpor_node.history.ring import Ring
from torpor_node.history.sizes import PAGE_SPAN_MS
from torpor_node.memory.fresh import fresh_bytes

TYPE_CHECKING = False
if TYPE_CHECKING:
    from torpor_node.node import Node

# The ring may be filled once at any pace, and then once in this time. With the copies that thinning
# makes, that erases a block 49,000 times in 25 years, of its rated 100,000.
_LAP_MS = 9 * 3_600_000


def turn_page(node: "Node") -> None:
    """The open page is full or old. If flash cannot take it now, a full one is thinned instead."""
    state, most_bytes = node.state, node.settings["history"]
    state.close_at_ms = state.now_ms + PAGE_SPAN_MS
    if state.slot and state.wear_paid_ms - state.now_ms < _LAP_MS:
        close_page(node)
    else:
        records = open_page(node).records
        kept = thinned(records, most_bytes)
        state.thinned_readings += len(records) - len(kept)
        set_open_page(node, kept)


def close_page(node: "Node") -> None:
    state, page = node.state, open_page(node)
    if page.records and state.slot:
        ring = Ring(state)
        ring.add_page(page.origin, page.records)
        state.wear_paid_ms = max(state.wear_paid_ms, state.now_ms) + _LAP_MS // ring.cell_count
        state.is_behind = True
    else:
        state.thinned_readings += len(page.records)
    state.page_bytes = 0


def end_session(node: "Node") -> None:
    """Before the session's tag changes."""
    close_page(node)
    node.state.settled_to = node.state.anchor_counter = 0


def restart_history(node: "Node") -> None:
    """Time may have passed unseen, so nothing from before is dated by the clock from now on."""
    state = node.state
    Ring(state).find_ends()
    close_page(node)
    state.is_behind = state.tail_serial != state.head_serial
    state.anchor_counter = 0
    state.run_tag = int.from_bytes(fresh_bytes(node)[:4], "big")
