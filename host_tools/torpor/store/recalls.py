"""Which of a gateway's stored events the database has (docs/reference/serial.md).

A gateway numbers its events across restarts. The database has all below `gateways.next_number`,
but for those of its open gaps, from `first_number` up to `end_number`. They are recalled in order.
"""

import sqlite3
from typing import NamedTuple

from torpor.store.database import Database
from torpor.store.events import Kept
from torpor.store.gateways import title_of
from torpor.store.journal import Note, write_note

_OPEN = "SELECT * FROM gaps WHERE gateway = ? AND first_number < end_number"
_COUNT_WAITING = """
UPDATE gateways SET waiting_events = (
    SELECT total(end_number - first_number) FROM gaps WHERE gateway = gateways.id
)
"""


class Standing(NamedTuple):
    store: str
    stored: int  # every event below this number is in the database, or lost for good
    wanted_to: int  # and those from there up to this one are to be recalled next


def standing_of(db: Database, gateway: int) -> Standing | None:
    query = "SELECT store, next_number, first_known FROM gateways WHERE id = ?"
    store, next_number, first_known = db.execute(query, (gateway,)).fetchone()
    if store is None or first_known is not None:
        return None
    gap = db.execute(f"{_OPEN} ORDER BY first_number", (gateway,)).fetchone()
    numbers = (gap["first_number"], gap["end_number"]) if gap else (next_number, next_number)
    return Standing(store, *numbers)


def is_recalling(db: Database) -> bool:
    return bool(db.execute("SELECT 1 FROM gaps WHERE first_number < end_number").fetchone())


def count_waiting(db: Database) -> None:
    db.execute(_COUNT_WAITING)


def take_recalled(db: Database, gateway: int, kept: Kept, now_s: float) -> sqlite3.Row | None:
    """Returns the gap, as it was, that this line is due in. The event itself may lie beyond it."""
    gap: sqlite3.Row | None = db.execute(
        f"{_OPEN} AND first_number BETWEEN ? AND ? ORDER BY first_number",
        (gateway, kept.missing_from, kept.number),
    ).fetchone()
    if gap is None:
        return None
    end = gap["end_number"]
    missing = min(kept.number, end) - gap["first_number"]
    _advance(db, gap, min(kept.number + 1, end), missing, now_s)
    return gap


def give_up_recalls(db: Database, gateway: int, now_s: float) -> None:
    """For a gateway whose store is gone."""
    for gap in db.execute(_OPEN, (gateway,)).fetchall():
        _advance(db, gap, gap["end_number"], gap["end_number"] - gap["first_number"], now_s)


def _advance(db: Database, gap: sqlite3.Row, to_number: int, missing: int, now_s: float) -> None:
    lost_events = gap["lost_events"] + missing
    db.execute(
        "UPDATE gaps SET first_number = ?, lost_events = ? WHERE id = ?",
        (to_number, lost_events, gap["id"]),
    )
    if lost_events and to_number == gap["end_number"]:
        message = (
            f"{title_of(db, gap['gateway'])} had thinned out or lost {lost_events:,} of the events "
            "that it kept for the host"
        )
        write_note(db, Note(now_s, "gap", None, message))
