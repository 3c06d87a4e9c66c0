"""Events: packed for the store when they happen, and put into JSON when they are sent.

Events outlast a flashing, so a change to how one is packed needs a new version of the store.
"""

import json
from binascii import hexlify
from struct import calcsize, pack, unpack_from

from torpor_core.maths.fixed import FRACTION_BITS
from torpor_core.wire.messages import SCHEDULE_BYTES, unpack_demand, unpack_health, unpack_schedule
from torpor_core.wire.modes import CONTENDED, EVEN, policy_name, timer_name
from torpor_core.wire.parts import unpack_details, unpack_parts
from torpor_core.wire.readings import unpack_values

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Protocol

    class Log(Protocol):
        def add(self, kind: int, time_ms: int, body: bytes) -> None: ...


BOOT_EVENT = 0
JOIN_EVENT = 1
READING_EVENT = 2
REPORT_EVENT = 3
SCHEDULE_EVENT = 4
SILENT_EVENT = 5
QUEUED_EVENT = 6
NETWORK_EVENT = 7
DETAILS_EVENT = 8
LINK_EVENT = 9
FETCH_EVENT = 10
LATE_EVENT = 11

_KIND_BITS = 0x0F  # the others are flags of a reading
AFTER_THINNING = 0x10  # the node's readings since the last that was kept have been left out
WITH_LAYOUT = 0x20  # of late readings too
URGENT_READING = 0x40
PARTIAL_READING = 0x80

THINNED_KEEPS_ONE_IN = 16  # of each node's readings
_OF_A_FRAME = ("node", "session", "counter", "layout", "sample_ms", "rssi_dbm", "snr_db")

# For each kind: its name, then the format and keys of its numbers. Other bytes may follow those.
_EVENTS = (
    ("boot", "<B", ("reset_cause",)),
    ("join", "<H", ("node",)),
    ("reading", "<HIIHHhb", _OF_A_FRAME),
    ("report", "<HI", ("node", "session")),
    ("schedule", "<H", ("nodes",)),
    ("silent", "<H", ("node",)),
    ("queued", "<HH", ("node", "revision")),
    ("network", "<", ()),
    ("details", "<H", ("node",)),
    ("link", "<H", ("node",)),
    ("fetch", "<HIHH", ("node", "generation", "offset", "held_to")),
    ("late", "<HIIHHhb", _OF_A_FRAME),
)


def log_event(
    backlog: "Log", kind: int, time_ms: int, numbers: "tuple[int, ...]", rest: bytes = b""
) -> None:
    """In place of `sample_ms`, give the reading's age at `time_ms`."""
    backlog.add(kind, time_ms, pack(_EVENTS[kind & _KIND_BITS][1], *numbers) + rest)


def thinnable_node(kind: int, body: bytes) -> int:
    """The node's address, if a full store may leave this event out. Otherwise 0."""
    is_ordinary_reading = kind & (_KIND_BITS | URGENT_READING) == READING_EVENT
    return int.from_bytes(body[:2], "little") if is_ordinary_reading else 0


def _decimal(fixed: int) -> str:
    """Seven digits or more, with no float on the way."""
    places = 0
    while fixed and fixed >> FRACTION_BITS < 1_000_000:
        fixed *= 10
        places += 1
    return "%de-%d" % (((fixed >> (FRACTION_BITS - 1)) + 1) >> 1, places)


def json_members(numbers: "dict[str, int]") -> str:
    return "".join(',"%s":%d' % item for item in numbers.items())


def mode_members(mode: int) -> str:
    return ',"policy":"%s","timer":"%s"' % (policy_name(mode), timer_name(mode))


def _flag_member(key: str, value: int) -> str:
    return ',"%s":%s' % (key, "true" if value else "false")


def describe_event(kind: int, time_ms: int, body: bytes, network: str) -> "tuple[str, str]":
    """The event's name, and its own JSON members, each after a comma."""
    flags, kind = kind, kind & _KIND_BITS
    name, layout, keys = _EVENTS[kind]
    numbers = dict(zip(keys, unpack_from(layout, body)))
    rest = body[calcsize(layout) :]
    text = ""
    if keys is _OF_A_FRAME:
        numbers["sample_ms"] = time_ms - numbers["sample_ms"]
        if not flags & WITH_LAYOUT:
            del numbers["layout"]
    if kind == BOOT_EVENT:
        text = ',"network":"%s"' % network + "".join(map(mode_members, rest))
    elif kind == READING_EVENT:
        text = ',"values":' + json.dumps(unpack_values(rest))
        if flags & URGENT_READING:
            text += ',"urgent":true'
        if flags & PARTIAL_READING:
            text += ',"partial":true'
        if flags & AFTER_THINNING:
            numbers["node_thinned"] = THINNED_KEEPS_ONE_IN - 1
    elif kind == LATE_EVENT:
        text = ',"packed":"%s"' % hexlify(rest).decode()
    elif kind == REPORT_EVENT:
        demand = unpack_demand(rest)
        numbers.update(unpack_health(rest))
        text = ',"weight":%s,"budget_hz":%s,"wake_ratio":%s,"duty_hz":%s' % (
            _decimal(demand.weight),
            _decimal(demand.budget_hz),
            _decimal(demand.wake_ratio),
            _decimal(demand.duty_hz),
        )
    elif kind == SCHEDULE_EVENT:
        schedule = unpack_schedule(rest)
        assert schedule
        numbers["epoch"] = rest[0]
        numbers["exchange_us"] = schedule.exchange_us
        numbers["feedback_every"] = schedule.feedback_every
        text = ',"x":%s,"beta":%s,"eps":%s' % (
            _decimal(schedule.x),
            _decimal(schedule.beta),
            _decimal(schedule.eps),
        )
        for mode in rest[SCHEDULE_BYTES:]:
            text += mode_members(mode) + _flag_member("contended", mode & CONTENDED)
    elif kind == NETWORK_EVENT:
        text = mode_members(rest[0])
    elif kind == DETAILS_EVENT:
        numbers.update(unpack_details(unpack_parts(rest)))
        mode = numbers.pop("mode")
        text = mode_members(mode) + _flag_member("even", mode & EVEN)
    elif kind == LINK_EVENT:
        text = _flag_member("one_way", rest[0])
    return name, json_members(numbers) + text
