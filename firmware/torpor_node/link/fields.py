"""This room's part of the state, and what other rooms may ask of it."""

from torpor_core.wire.parts import EVENT_DUE
from torpor_core.wire.sizes import LAST_COUNTER

TYPE_CHECKING = False
if TYPE_CHECKING:
    from torpor_node.memory.state import State

NO_SESSION = 0  # values of link
OFFERED = 1  # the node has a session key, but has had no answer under it
CONFIRMED = 2

REPORT_SOON = 1  # flags of report_due; torpor_core.wire.parts has the others
REPORT_NOW = 2  # the host is waiting for it

TELL_AFTER_UNANSWERED = 3  # from here on the node says so in its uplinks
SILENT_AFTER_UNANSWERED = 6  # from here on it tries its other gateways
EAGER_JOINS = 9  # tried quickly, before the budget sets the pace
DOUBT_AFTER_UNANSWERED = 10  # from here on it backs off


class LinkState:
    key = bytes(16)  # of the session
    broadcast_key = bytes(16)
    schedule = bytes(14)  # packed; zeros until the first one arrives
    reported_demand = bytes(12)  # packed
    order = bytes(11)  # packed: the settings that the host has changed

    link = 0
    parts_allowed = 0  # 1 if this session's gateway reads tagged parts
    mode = 0  # as the gateway last gave it: a chosen policy and timer, and CONTENDED
    counter = 0  # of the next uplink
    broadcast_counter = 0  # the least that is not a replay
    epoch = 0  # 0 until this session has brought a schedule
    unanswered = 0  # requests for an answer in a row
    unanswered_permille = 0
    report_due = 0
    told = 0  # the flags of report_due that the last uplink which asked has dealt with
    event_from = 0  # 1 + the counter of the first uplink with the pending event, or 0
    reported_at_ms = 0

    session_tag = 0  # with no session, a number that serves as one
    gateway_forgets = 0  # it does not confirm readings
    join_at_ms = 0  # for a node that takes readings between its joins

    gateway = 0  # the place of the session's among the node's gateways
    gateways_tried = 0
    try_other_at_ms = 0
    try_gap_ms = 0

    until_feedback = 0
    busy_streak = 0
    retried = 0  # further uplinks of this period, the next one included

    cut_db = 0  # below the fleet's power
    tx_cut_db = 0  # this and the next: at the last uplink
    tx_na = 0


LINK_SAVED = ("order", "mode")


def needs_session(state: "State") -> bool:
    return state.link == NO_SESSION or state.counter > LAST_COUNTER


def is_cut_off(state: "State") -> bool:
    """The gateway is off or cannot be heard, so that a retry is only a cost."""
    return state.epoch != 0 and state.unanswered >= DOUBT_AFTER_UNANSWERED


def keeps_readings(state: "State") -> bool:
    """Not under the policy `paper`, nor for a gateway that would never confirm them."""
    return state.wake_aware > state.gateway_forgets


def is_on_its_own(state: "State") -> bool:
    """No gateway seems to be there, so that readings can only be kept for later."""
    return state.unanswered >= EAGER_JOINS and state.wake_aware > state.gateway_forgets


def should_try_other(state: "State") -> bool:
    return state.now_ms >= state.try_other_at_ms and (
        state.gateway > 0 or state.unanswered >= SILENT_AFTER_UNANSWERED
    )


def tell(state: "State", flags: int) -> None:
    """With the next uplink that asks for an answer."""
    state.report_due |= flags


def withdraw(state: "State", flags: int) -> None:
    state.report_due &= ~flags


def ask_within(state: "State", uplinks: int) -> None:
    """At most so many go out before one that asks for an answer."""
    state.until_feedback = min(state.until_feedback, uplinks)


def limit_cut(state: "State", deepest_db: int) -> None:
    state.cut_db = min(state.cut_db, deepest_db)


def start_event(state: "State") -> None:
    """From now on every uplink asks for an answer, until one is confirmed."""
    state.report_due |= EVENT_DUE
    state.event_from = state.counter + 1
