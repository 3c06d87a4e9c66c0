"""Which readings a gateway has, and older ones that travel behind the newest.

A reading is known by its session's tag and its counter. docs/reference/history.md has the formats.
"""

from torpor_core.wire.keying import derive
from torpor_core.wire.readings import pack_values, unpack_values

TYPE_CHECKING = False
if TYPE_CHECKING:
    Values = list[int | None]
    Record = tuple[int, int, int, Values]  # counter, time in ticks, flags

MOST_KNOWN = 255  # counters that one answer can describe
MAP_BITS = 32
TICK_MS = 256
PARTIAL = 1  # flags of a late reading
URGENT = 2
_FLAG_BITS = 2
_HEADER_NUMBERS = 9


def session_tag(session_key: bytes) -> int:
    return int.from_bytes(derive(session_key, b"T")[:4], "big")


def note_received(known: int, missing: int, skipped: int, is_safe: bool) -> "tuple[int, int]":
    """A gateway's record after one more frame, before which `skipped` counters never came."""
    step = min(skipped, MAP_BITS) + 1
    missing = missing << step | (1 << step) - 2 | (not is_safe)
    known = min(known + step, MAP_BITS if missing >> MAP_BITS else MOST_KNOWN)
    return known, missing & (1 << MAP_BITS) - 1


def pack_gaps(known: int, missing: int) -> bytes:
    """Empty if there is nothing to say."""
    if known == MOST_KNOWN and not missing:
        return b""
    return bytes((known,)) + missing.to_bytes(MAP_BITS // 8, "little").rstrip(b"\0")


def is_confirmed(gaps: bytes, back: int) -> bool:
    """Whether the gateway has the frame that lies so many counters before the answered one."""
    place = 1 + (back >> 3)
    is_missing = place < len(gaps) and gaps[place] >> (back & 7) & 1
    return 0 <= back < (gaps[0] if gaps else MOST_KNOWN) and not is_missing


def pack_late(
    origin: "Values",
    waiting: int,
    thinned: int,
    now_ticks: "int | None",
    anchor: "tuple[int, int] | None",
    records: "list[Record]",
    room_bytes: int,
) -> "tuple[bytes, int]":
    """As many of the records as fit, and how many those are. `waiting` includes all of them.

    `origin` is their session and layout, and `anchor` a counter and its time.
    """
    counter, ticks, _, first_values = records[0]
    header: "Values" = [thinned, len(first_values), counter]
    header.append(None if now_ticks is None else now_ticks - ticks)
    header += [counter - anchor[0], ticks - anchor[1]] if anchor else [None, None]
    packed = pack_values(origin + header)
    room_bytes -= len(pack_values([waiting]))
    bases, step, count = [0] * len(first_values), 0, 0
    for next_counter, next_ticks, flags, values in records:
        numbers: "Values" = [
            next_counter - counter << _FLAG_BITS | flags,
            next_ticks - ticks - step,
        ]
        counter, ticks, step = next_counter, next_ticks, next_ticks - ticks
        for place, value in enumerate(values):
            numbers.append(None if value is None else value - bases[place])
            if value is not None:
                bases[place] = value
        more = pack_values(numbers)
        if len(packed) + len(more) > room_bytes:
            break
        packed += more
        count += 1
    return bytes(pack_values([waiting - count]) + packed), count


class Late:
    """Times are by the node's own clock, and count from the first of the readings."""

    def __init__(self, header: "Values") -> None:
        waiting, self.session, self.layout, thinned, _, counter, ago, back, before = header
        if waiting is None or thinned is None or counter is None:
            raise ValueError("header")
        self.waiting, self.thinned, self.first_counter = waiting, thinned, counter
        self.ago_ms = None if ago is None else ago * TICK_MS
        self.anchor = None if back is None or before is None else (counter - back, before * TICK_MS)
        # Counter, time in ms, values, and whether it is partial and urgent.
        self.readings: "list[tuple[int, int, Values, bool, bool]]" = []


def unpack_late(packed: bytes) -> Late:
    """ValueError if it is malformed."""
    numbers = unpack_values(packed)
    late = Late(numbers[:_HEADER_NUMBERS])
    fields, numbers = numbers[4], numbers[_HEADER_NUMBERS:]
    if fields is None or not 0 <= fields < len(packed) or len(numbers) % (fields + 2):
        raise ValueError("length")
    bases, counter, ticks, step = [0] * fields, late.first_counter, 0, 0
    for start in range(0, len(numbers), fields + 2):
        place, change = numbers[start : start + 2]
        if place is None or change is None:
            raise ValueError("reading")
        step += change
        counter, ticks = counter + (place >> _FLAG_BITS), ticks + step
        values = numbers[start + 2 : start + 2 + fields]
        for field, value in enumerate(values):
            if value is not None:
                values[field] = bases[field] = bases[field] + value
        late.readings.append(
            (counter, ticks * TICK_MS, values, bool(place & PARTIAL), bool(place & URGENT))
        )
    return late
