"""Sends the readings that a gateway lacks, oldest first, in uplinks that ask for an answer."""

from struct import unpack_from

from torpor_core.radio.airtime import airtime_us
from torpor_core.wire.late import MOST_KNOWN, TICK_MS, is_confirmed, pack_late
from torpor_core.wire.modes import CONTENDED
from torpor_core.wire.readings import unpack_values
from torpor_node.history.fields import holds_scratch
from torpor_node.history.records import OPEN, counter_of, open_page, set_open_page
from torpor_node.history.sizes import RECORD_FORMAT, RECORD_HEAD_BYTES

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Iterator

    from torpor_core.wire.late import Record, Values
    from torpor_node.history.records import Page
    from torpor_node.history.ring import Ring
    from torpor_node.memory.state import State
    from torpor_node.node import Node

_MOST_LATE_BYTES = 160  # a page of one field. A longer frame is more often lost
_ENOUGH_READINGS = 36  # to fill most of that
_SHARE_DIVISOR = 8  # of the battery's budget and of the duty limit
_LOADING_NC = 3_000_000  # about what this code costs a wake


def _ring(state: "State") -> "Ring":
    from torpor_node.history.ring import Ring

    return Ring(state)


def late_part(node: "Node", room_bytes: int) -> bytes:
    """Empty if nothing is missing or fits."""
    state, in_memory = node.state, open_page(node)
    pages = (holds_scratch(state) and _oldest_pages(state)) or [in_memory]
    run, session, layout, anchor_counter, anchor_ticks = pages[0].origin
    is_present = session == state.session_tag
    records: "list[Record]" = []
    for record in [record for page in pages for record in page.waiting_records()]:
        size_and_flags, counter, ticks = unpack_from(RECORD_FORMAT, record)
        if counter < state.settled_to or not is_present:  # or the next answer may confirm it
            values = unpack_values(record[RECORD_HEAD_BYTES:])
            records.append((counter, ticks, size_and_flags & 3, values))
    if not records:
        return b""
    origin: "Values" = [None, None] if is_present else [session, layout]
    missing = sum([counter_of(record) < state.settled_to for record in in_memory.records])
    now_ticks = (state.now_ms + node.port.elapsed_us() // 1000) // TICK_MS
    packed, count = pack_late(
        origin,
        max(state.stored_readings + missing, len(records)),
        state.thinned_readings,
        now_ticks if run == state.run_tag else None,
        (anchor_counter - 1, anchor_ticks) if anchor_counter else None,
        records,
        min(room_bytes, _MOST_LATE_BYTES),
    )
    if not count:
        return b""
    node.sent_late = [page.serial for page in pages], [record[0] for record in records[:count]]
    pause_ms = _pause_ms(node, len(packed))  # less the time since the last one ended
    state.catch_up_at_ms = max(state.catch_up_at_ms + pause_ms, state.now_ms + pause_ms // 2)
    return packed


def _oldest_pages(state: "State") -> "list[Page]":
    """A slow node's pages hold few readings each, so several go into one frame."""
    ring, pages, count = _ring(state), [], 0
    page = oldest = ring.oldest_page()
    while page and oldest and page.origin[:3] == oldest.origin[:3]:
        pages.append(page)
        count += len(page.waiting_records())
        page = ring.page_after(page) if count < _ENOUGH_READINGS else None
    return pages


def _pause_ms(node: "Node", size: int) -> int:
    """Until so many bytes are paid for by a small share of what the node may spend and send."""
    state, settings = node.state, node.settings
    on_air_us = airtime_us(size, *settings["modulation"]) - airtime_us(0, *settings["modulation"])
    cost_nc = on_air_us * (state.tx_na + settings["light_sleep_na"]) // 1_000_000 + _LOADING_NC
    battery_ms = cost_nc * 1000 // max(state.spare_na, 1)
    pause_ms = _SHARE_DIVISOR * max(battery_ms, on_air_us * 1000 // settings["duty_ppm"])
    if state.mode & CONTENDED:  # `busy_limit` waits hold at least 16 uplinks
        waits = state.busy_limit * on_air_us // max(state.uplink_us, 1)
        pause_ms = max(pause_ms, waits * state.mean_sleep_ms)
    return pause_ms


def settle(node: "Node", gaps: bytes) -> None:
    """Lets go of what the answer to the last uplink has confirmed."""
    state = node.state
    answered = state.counter - 1

    # An earlier answer's word on a reading stands: a recording of its frame may have come since.
    def has_arrived(counter: int) -> bool:
        return counter >= state.settled_to and is_confirmed(gaps, answered - counter)

    if node.sent_late and is_confirmed(gaps, 0):
        serials, counters = node.sent_late
        for serial in serials:
            if page := open_page(node) if serial == OPEN else _ring(state).page_at(serial):
                _let_go(node, page, lambda counter: counter in counters)
    for page in _recent_pages(node):
        _let_go(node, page, has_arrived)
    state.is_behind = bool(
        state.page_bytes or (holds_scratch(state) and _ring(state).oldest_page())
    )


def _recent_pages(node: "Node") -> "Iterator[Page]":
    """Those of which an answer can say anything new, the newest first."""
    state = node.state
    yield open_page(node)
    least = max(state.settled_to, state.counter - MOST_KNOWN)
    for serial in range(state.head_serial - 1, state.tail_serial - 1, -1):
        page = _ring(state).page_at(serial)
        if not page or page.origin[1] != state.session_tag or counter_of(page.records[-1]) < least:
            return
        yield page


def _let_go(node: "Node", page: "Page", is_done: "Callable[[int], bool]") -> None:
    waiting = sum(
        [1 << place for place, each in enumerate(page.records) if not is_done(counter_of(each))]
    )
    if page.serial == OPEN:
        page.waiting = waiting
        set_open_page(node, page.waiting_records())
    else:
        _ring(node.state).keep_only(page, waiting)
