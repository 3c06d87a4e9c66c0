"""Tagged parts: what uplinks and feedback may carry besides their fixed fields.

A part starts with five bits of tag and three of length; a length of 7 says that the next byte has
the length. Unknown tags are skipped, so either end may be the newer one.
"""

# In an uplink. The tags of DETAILS follow from 8 on.
EVENT_PART = 2  # how many counters ago the node first sealed this event
PARTIAL_PART = 3  # its empty fields were not measured
DOUBT_PART = 4  # several answers in a row have not arrived
UPDATE_PART = 5  # in a feedback too
LATE_PART = 6  # older readings (late.py)

# In a feedback.
MODE_PART = 1  # in a broadcast too
MARGIN_PART = 2  # of the uplink, in dB above the gateway's sensitivity
METER_PART = 3  # with an order: the battery in mV, as the user has measured it
GAPS_PART = 6  # which readings the gateway lacks (late.py); left out if none

# Unsigned numbers that describe a node. All are sent together, but for those that are 0; the
# mode never is. A new one goes at the end.
DETAILS = (
    "mode",
    "power_dbm",
    "power_cut_db",
    "feedback_every",
    "program",
    "resting",
    "failing_sensors",
    "update_state",
    "update_generation",
    "update_error",
    "history",
)
MODE_DETAIL = 8
_POWER_OFFSET_DB = 64

# What a node has to say, as flags of State.report_due.
DETAILS_DUE = 4
EVENT_DUE = 16
UPDATE_DUE = 64

LONGEST_PART_HEADER_BYTES = 2
_LONG_PART = 7


def pack_part(tag: int, content: bytes = b"") -> bytes:
    size = len(content)
    header = (tag << 3 | size,) if size < _LONG_PART else (tag << 3 | _LONG_PART, size)
    return bytes(header) + content


def unpack_parts(packed: bytes) -> "dict[int, bytes]":
    """Contents by tag. A part that is cut off is left out."""
    parts = {}
    start, end = 0, len(packed)
    while start < end:
        tag, size = packed[start] >> 3, packed[start] & _LONG_PART
        start += 1
        if size == _LONG_PART:
            size = packed[start] if start < end else 0
            start += 1
        if start + size <= end:
            parts[tag] = packed[start : start + size]
        start += size
    return parts


def pack_details(details: "dict[str, int]") -> bytes:
    packed = b""
    for tag, name in enumerate(DETAILS, MODE_DETAIL):
        value = details.get(name, 0) + (_POWER_OFFSET_DB if name == "power_dbm" else 0)
        content = (value & 0xFFFFFFFF).to_bytes(4, "big").lstrip(b"\0")
        if content or tag == MODE_DETAIL:
            packed += pack_part(tag, content)
    return packed


def unpack_details(parts: "dict[int, bytes]") -> "dict[str, int]":
    details = {
        name: int.from_bytes(parts.get(tag, b"")[:4], "big")
        for tag, name in enumerate(DETAILS, MODE_DETAIL)
    }
    details["power_dbm"] -= _POWER_OFFSET_DB
    return details
