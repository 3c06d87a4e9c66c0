"""Carries a meter's total over a board that counts from zero again.

On one board a count never runs backwards, so one that does shows a new or erased board. A stored
total is the node's own plus the pulses of the boards before it.
"""

import json
import math
from typing import NamedTuple

from torpor.sensors import Field
from torpor.store.database import Database
from torpor.store.journal import Note, write_note
from torpor.store.layouts import Counter, Layout, read_layout

_ORDER_IS_SURE_S = 2.0  # for readings that were dated at different moments
_NEIGHBOURS = """
SELECT id, time_s, layout, raw, coalesce(sent, raw) FROM readings
WHERE node = ? AND late < {} AND NOT undated AND layout >= 0 AND time_s {} ? ORDER BY time_s {}
"""
_BEFORE, _AFTER = _NEIGHBOURS.format(2, "<=", "DESC"), _NEIGHBOURS.format(2, ">", "")
_ANY_BEFORE = _NEIGHBOURS.format(3, "<=", "DESC")  # also those that a node has dated


class Place(NamedTuple):
    """Where a reading stands in its node's series."""

    node: int
    time_s: float
    is_newest: bool = False
    is_exact: bool = True  # a node's own dating may put a reading out of order
    board_s: float = -math.inf  # the node's board is known to be younger than this


class _Count(NamedTuple):
    time_s: float
    field: Field
    counter: Counter
    sent: int
    total: int

    @property
    def pulses(self) -> float:
        return (self.sent - self.counter.zero) / self.counter.step

    @property
    def carried(self) -> int:
        return round((self.total - self.sent) / self.counter.step)

    def in_unit(self, integer: float) -> float:
        return float(integer / 10**self.field.decimals)

    def exceeds(self, other: "_Count") -> bool:
        """Under two calibrations, by more than their rounding."""
        slack = (1 / self.counter.step + 1 / other.counter.step) / 2
        return self.pulses > other.pulses + slack * (self.counter != other.counter)


def carried_total(db: Database, place: Place, field: Field, counter: Counter, sent: int) -> int:
    """The integer to store. A late reading may also raise the totals that follow it."""
    count = _Count(place.time_s, field, counter, sent, sent)
    until_s = math.inf if place.is_newest else place.time_s
    before = _neighbour(db, _BEFORE if place.is_exact else _ANY_BEFORE, place.node, until_s, count)
    if before is None:
        return sent
    after = None if place.is_newest else _neighbour(db, _AFTER, place.node, until_s, count)
    is_between_boards = after is not None and after.carried != before.carried

    def surely_follows(later: _Count, earlier: _Count) -> bool:
        return place.is_exact and later.time_s - earlier.time_s > _ORDER_IS_SURE_S

    carried = before.carried
    if after and is_between_boards and not count.exceeds(after):
        carried = after.carried
    elif before.time_s < place.board_s or (
        before.exceeds(count) and (place.is_newest or surely_follows(count, before))
    ):
        carried = _pulses_to_carry(before, count)
        _note(db, place, count, count.in_unit(counter.zero + carried * counter.step))
    count = count._replace(total=sent + round(carried * counter.step))
    if after and after.counter == counter:
        is_older_board = count.exceeds(after) and (
            is_between_boards or surely_follows(after, count)
        )
        if (missing := carried + round(count.pulses) * is_older_board - after.carried) > 0:
            _raise_later_totals(db, place, count, missing)
    return count.total


def _pulses_to_carry(before: _Count, count: _Count) -> int:
    """None, if the new board was given another offset: that states the meter's total."""
    zero = count.in_unit(count.counter.zero)
    if before.field.unit != count.field.unit or before.in_unit(before.counter.zero) != zero:
        return 0
    return round((before.in_unit(before.total) - zero) / count.in_unit(count.counter.step))


def _note(db: Database, place: Place, count: _Count, total: float) -> None:
    field = count.field
    message = (
        f"Counts {field.label or field.name} from zero again; its total goes on from "
        f"{total:.{field.decimals}f} {field.unit}"
    )
    write_note(db, Note(place.time_s, "total", place.node, message.rstrip()))


def _same_counter(layout: Layout | None, like: _Count) -> Counter | None:
    """By its name, or after a rename by its pin."""
    if layout is None or layout.traits is None:
        return None
    counters = layout.traits.counters
    named = [each for each in counters if layout.fields[each.place].name == like.field.name]
    return next(iter(named + [each for each in counters if each.pin == like.counter.pin]), None)


def _neighbour(db: Database, query: str, node: int, time_s: float, like: _Count) -> _Count | None:
    for _, row_s, layout_id, raw, sent in db.execute(query, (node, time_s)):
        layout = read_layout(db, layout_id)
        counter = _same_counter(layout, like)
        if layout is None or counter is None:
            return None  # the series begins here
        totals = json.loads(raw)
        if len(totals) == len(layout.fields) and (total := totals[counter.place]) is not None:
            own = json.loads(sent)[counter.place]
            return _Count(row_s, layout.fields[counter.place], counter, own, total)
    return None


def _raise_later_totals(db: Database, place: Place, like: _Count, pulses: int) -> None:
    rows = db.execute(
        "SELECT id, layout, raw FROM readings WHERE node = ? AND time_s > ?",
        (place.node, place.time_s),
    )
    for reading, layout, raw in rows.fetchall():
        counter, totals = _same_counter(read_layout(db, layout), like), json.loads(raw)
        if counter and counter.place < len(totals) and totals[counter.place] is not None:
            totals[counter.place] += round(pulses * counter.step)
            db.execute(
                "UPDATE readings SET sent = coalesce(sent, raw), raw = ? WHERE id = ?",
                (json.dumps(totals, separators=(",", ":")), reading),
            )
            db.execute("INSERT INTO rewrites (reading, settled) VALUES (?, 0)", (reading,))
