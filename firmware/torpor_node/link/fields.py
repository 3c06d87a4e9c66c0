"""The protocol's part of a node's state (see state.py)."""

NO_SESSION = 0  # values of link
OFFERED = 1  # the node has a session key, but has had no feedback under it
CONFIRMED = 2

REPORT_SOON = 1  # flags of report_due; torpor_core.wire.parts has the others
REPORT_NOW = 2  # the host is waiting for it


class LinkState:
    key = bytes(16)  # of the session
    broadcast_key = bytes(16)
    schedule = bytes(14)  # packed; zeros until the first one arrives
    reported_demand = bytes(12)  # packed
    order = bytes(11)  # packed: the host's overrides

    link = 0
    parts_allowed = 0  # 1 if this session's gateway reads tagged parts
    mode = 0  # as the gateway last gave it: an ordered policy and timer, and CONTENDED
    counter = 0  # of the next uplink
    broadcast_counter = 0  # the least that is not a replay
    epoch = 0  # 0 until this session has brought a schedule
    unanswered = 0  # requests for feedback in a row
    unanswered_permille = 0
    report_due = 0
    told = 0  # the flags of report_due that the last uplink which asked has dealt with
    event_from = 0  # 1 + the counter of the first uplink with the pending event, or 0
    reported_at_ms = 0
    clock_s = 0  # the gateway's clock when last heard, or 0
    clock_age_ms = 0


LINK_SAVED = ("order", "mode", "clock_s", "clock_age_ms")
