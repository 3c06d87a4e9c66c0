"""Readings that a gateway kept while the host was away, or a node while no gateway heard it.

They take their place in a node's series, and leave all that tells of its present alone. A node
sends again whatever it does not know to have arrived, so doubles are dropped here.
"""

import json
import sqlite3
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

from pydantic import TypeAdapter

from torpor.store import held
from torpor.store.database import Database, insert, last_id
from torpor.store.events import Count, Frame, Integer, LatePart, Reading
from torpor.store.layouts import HELD, Layout, given_layouts, read_layout, with_hash
from torpor.store.totals import Place
from torpor.store.values import Values, value_columns
from torpor_core.wire.late import Late, unpack_late

FROM_GATEWAY, FROM_NODE = 1, 2  # values of `readings.late`

_CLOCK_ERROR = 0.07  # a sleep clock may be 5 % off, and change with the weather
_SLACK_S = 2.0
_SHORTEST_TIMED_S = 120.0  # a shorter stretch says too little of a node's clock
_LONGEST_PUT_OFF_S = 3600.0
_KEPT_S = 30 * 86_400.0  # for an anchor in a gateway that is cut off from the host
_DUE_PARTS = """
SELECT * FROM late_parts AS part WHERE CASE WHEN is_stored
    THEN lacks_clock AND (
        SELECT json_extract(history, '$.is_timed') FROM nodes WHERE address = part.node
    ) OR EXISTS (
        SELECT 1 FROM readings
        WHERE node = part.node AND session = part.session AND counter = anchor AND NOT undated
    )
    ELSE NOT ? OR (time_s < ? AND NOT undated) END
"""
_NUMBERS = TypeAdapter(tuple[list[Count | None], list[Integer | None]])
_KNOWN = """
SELECT id, boot, time_s - delay_ms / 1000.0 AS sampled_s, late, undated FROM readings
WHERE node = ? AND session = ? AND counter = ?
"""
_OF_SESSION = "SELECT layout FROM readings WHERE node = ? AND session = ? AND layout >= 0 LIMIT 1"


class Arrival(NamedTuple):
    """Of a frame at its gateway."""

    boot: int
    time_s: float
    undated: bool = False


@dataclass(slots=True)
class _History:
    """What a node has told of its store. It is kept in `nodes.history`."""

    told_s: float = 0.0
    thinned: int = 0
    clock: float = 1.0  # true seconds in one of its own
    is_timed: bool = False  # until then, `clock` is assumed


class _Dating(NamedTuple):
    first_s: float
    clock: float
    undated: bool = False
    anchor_s: float | None = None
    boot: int | None = None  # the anchor's, where the times rest on that alone
    redates: bool = False


def known_reading(db: Database, node: int, session: int | None, counter: int) -> sqlite3.Row | None:
    row: sqlite3.Row | None = db.execute(_KNOWN, (node, session, counter)).fetchone()
    return row


def store_kept_reading(db: Database, reading: Reading, arrival: Arrival) -> None:
    node = reading.node
    if db.execute(  # an older Torpor stored it with no session, by which doubles are known
        "UPDATE readings SET session = ? WHERE boot = ? AND seq = ?",
        (reading.session, arrival.boot, reading.seq),
    ).rowcount:
        return
    if reading.node_thinned:
        _store_loss(db, node, arrival.time_s, reading.node_thinned)
    delay_ms = reading.t_ms - reading.sample_ms
    if known := known_reading(db, node, reading.session, reading.counter):
        if known["undated"] and not arrival.undated:
            _redate(db, known["id"], arrival.time_s - delay_ms / 1000)
        return
    row = {
        **reading.model_dump(include={"seq", "session", "counter", "partial", "urgent"}),
        "boot": arrival.boot,
        "time_s": arrival.time_s,
        "delay_ms": delay_ms,
        "late": FROM_GATEWAY,
        "undated": arrival.undated,
    }
    _insert(db, reading, row, reading.layout, reading.values)


def store_late_part(
    db: Database, part: LatePart, arrival: Arrival, may_wait: bool, redates: bool = False
) -> None:
    """With `may_wait`, what would date it may be among the events that are being recalled.

    One that lacks its anchor or the clock's rate is stored, and later `redates` its readings.
    """
    if (late := _unpacked(part)) is None:
        return
    session = part.session if late.session is None else late.session
    anchor = late.anchor and known_reading(db, part.node, session, late.anchor[0])
    (stored,) = db.execute("SELECT history FROM nodes WHERE address = ?", (part.node,)).fetchone()
    history = _History(**json.loads(stored or "{}"))
    if arrival.time_s > history.told_s and not arrival.undated:
        _follow_store(db, part.node, late, history, arrival.time_s)
    lacks_anchor = bool(late.anchor and not anchor)
    waits = may_wait and (lacks_anchor or arrival.undated)
    has_one_end = bool(anchor) != (late.ago_ms is not None)
    lacks_clock = has_one_end and not history.is_timed
    if waits or lacks_anchor or lacks_clock:
        row = {"event": part.model_dump_json(), "node": part.node, "session": session}
        wanted = late.anchor[0] if late.anchor and not anchor else None
        keys = {"anchor": wanted, "lacks_clock": lacks_clock, "is_stored": not waits}
        insert(db, "late_parts", {**arrival._asdict(), **row, **keys})
    if not waits:
        dating = _dating(part, late, arrival, anchor or None, history)
        _store_readings(db, part, arrival, late, session, dating._replace(redates=redates))
    db.execute(
        "UPDATE nodes SET history = ? WHERE address = ?", (json.dumps(asdict(history)), part.node)
    )


def store_parts_put_off(db: Database, now_s: float, may_wait: bool) -> None:
    db.execute("DELETE FROM late_parts WHERE is_stored AND time_s < ?", (now_s - _KEPT_S,))
    for row in db.execute(_DUE_PARTS, (may_wait, now_s - _LONGEST_PUT_OFF_S)).fetchall():
        db.execute("DELETE FROM late_parts WHERE id = ?", (row["id"],))
        arrival = Arrival._make(row[key] for key in Arrival._fields)
        part = LatePart.model_validate_json(row["event"])
        store_late_part(db, part, arrival, False, redates=row["is_stored"])


def _unpacked(part: LatePart) -> Late | None:
    try:
        late = unpack_late(bytes.fromhex(part.packed))
        counts = [late.session, late.layout, late.waiting, late.thinned]
        integers = [late.ago_ms, *(late.anchor or ())]
        for counter, time_ms, values, _, _ in late.readings:
            counts.append(counter)
            integers += [time_ms, *values]
        _NUMBERS.validate_python((counts, integers))
    except ValueError:
        return None
    return late


def _follow_store(db: Database, node: int, late: Late, history: _History, time_s: float) -> None:
    # The count starts again when the node loses its power.
    thinned = late.thinned - (history.thinned if late.thinned >= history.thinned else 0)
    if thinned:
        _store_loss(db, node, time_s, thinned)
    db.execute(  # what the node still has was not lost in a restart after all
        "UPDATE losses SET lost = max(lost - ?, 0) WHERE node = ? AND time_s > ?",
        (late.waiting + len(late.readings), node, history.told_s),
    )
    history.told_s, history.thinned = time_s, late.thinned
    db.execute("UPDATE nodes SET waiting = ? WHERE address = ?", (late.waiting, node))


def write_off_waiting(db: Database, node: int, time_s: float) -> bool:
    """For a node that has lost its power or its board. Returns whether any were waiting."""
    (waiting,) = db.execute("SELECT waiting FROM nodes WHERE address = ?", (node,)).fetchone()
    if waiting:
        _store_loss(db, node, time_s, thinned=0, lost=waiting)
        db.execute("UPDATE nodes SET waiting = 0 WHERE address = ?", (node,))
    return bool(waiting)


def _store_loss(db: Database, node: int, time_s: float, thinned: int, lost: int = 0) -> None:
    insert(db, "losses", {"node": node, "time_s": time_s, "thinned": thinned, "lost": lost})


def _dating(
    part: LatePart, late: Late, arrival: Arrival, anchor: sqlite3.Row | None, history: _History
) -> _Dating:
    """Between the anchor, whose time is true, and the frame that carried them. If those two do not
    agree, the frame was recorded and played later."""
    carried_s = arrival.time_s - (part.t_ms - part.sample_ms) / 1000
    ago_s = None if late.ago_ms is None else late.ago_ms / 1000
    if late.anchor and anchor and not anchor["undated"]:
        anchor_s, before_s, clock = anchor["sampled_s"], late.anchor[1] / 1000, history.clock
        if ago_s is not None and not arrival.undated and (span_s := before_s + ago_s) > 0:
            passed_s = carried_s - anchor_s
            if abs(passed_s - span_s) <= _CLOCK_ERROR * span_s + _SLACK_S:
                clock = passed_s / span_s
                if span_s >= _SHORTEST_TIMED_S:
                    history.clock, history.is_timed = clock, True
                return _Dating(anchor_s + clock * before_s, clock, anchor_s=anchor_s)
        return _Dating(anchor_s + clock * before_s, clock, anchor_s=anchor_s, boot=anchor["boot"])
    if ago_s is not None:
        return _Dating(carried_s - history.clock * ago_s, history.clock, arrival.undated)
    last_ms = max((time_ms for _, time_ms, *_ in late.readings), default=0)
    return _Dating(carried_s - last_ms / 1000, 1.0, undated=True)  # they can be no later


def _store_readings(
    db: Database, part: LatePart, arrival: Arrival, late: Late, session: int | None, dating: _Dating
) -> None:
    stamp = part.layout if late.layout is None and session == part.session else late.layout
    for counter, time_ms, values, partial, urgent in late.readings:
        time_s = dating.first_s + dating.clock * time_ms / 1000
        if known := known_reading(db, part.node, session, counter):
            was_guessed = known["undated"] or (dating.redates and known["late"] == FROM_NODE)
            if not dating.undated and (was_guessed or _was_played(known, time_s, dating)):
                _redate(db, known["id"], time_s)
            continue
        row = {
            "boot": dating.boot or arrival.boot,
            "seq": -1 - last_id(db, "readings"),  # it has none, but the pair must be unique
            "session": session,
            "counter": counter,
            "partial": partial,
            "urgent": urgent,
            "time_s": time_s,
            "delay_ms": 0,
            "late": FROM_NODE,
            "undated": dating.undated,
        }
        _insert(db, part, row, stamp, values)


def _was_played(known: sqlite3.Row, time_s: float, dating: _Dating) -> bool:
    """Whether a reading arrived well after its node sent it, and so as a recording."""
    if dating.anchor_s is None or known["late"] == FROM_NODE:
        return False
    doubt_s = _CLOCK_ERROR * abs(time_s - dating.anchor_s) + _SLACK_S
    return bool(known["sampled_s"] > time_s + doubt_s)


def _redate(db: Database, reading: int, sampled_s: float) -> None:
    db.execute(
        "UPDATE readings SET time_s = ?, delay_ms = 0, undated = 0 WHERE id = ?",
        (sampled_s, reading),
    )
    db.execute("INSERT INTO rewrites (reading, settled) VALUES (?, 0)", (reading,))


def _layout(
    db: Database, node: int, session: int | None, stamp: int | None, value_count: int
) -> Layout | None:
    """By its hash, or else as its session's other readings have it."""
    stamped = with_hash(given_layouts(db, node), stamp)
    if layout := held.only_fitting(stamped, value_count):
        return layout
    row = db.execute(_OF_SESSION, (node, session)).fetchone()
    layout = row and read_layout(db, row[0])
    fits = layout and stamp in (None, layout.hash) and len(layout.fields) == value_count
    return layout if fits else None


def _insert(
    db: Database, frame: Frame, row: dict[str, Any], stamp: int | None, values: Values
) -> None:
    node = frame.node
    layout = _layout(db, node, row["session"], stamp, len(values))
    place = Place(node, row["time_s"], is_exact=row["late"] == FROM_GATEWAY and not row["undated"])
    row |= value_columns(db, place, layout, values)
    row.update(node=node, uptime_ms=frame.t_ms)
    reading = insert(db, "readings", row | {"rssi_dbm": frame.rssi_dbm, "snr_db": frame.snr_db})
    db.execute("UPDATE nodes SET late = late + 1 WHERE address = ?", (node,))
    if row["layout"] == HELD:
        held.hold(db, reading, node, None, stamp)
