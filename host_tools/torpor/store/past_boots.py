"""Dates the events that a gateway has kept from before its last restart.

A boot that the host has heard has a known start. One that it never heard began after the event
before it, and ended before the next boot. It stays undated unless that leaves it little room.
"""

import sqlite3

from torpor.files.units import DAY_S
from torpor.store.database import Database
from torpor.store.events import Event
from torpor.store.late import FROM_GATEWAY, Arrival

_ALLOWED_ERROR_S, _ALLOWED_SHARE_OF_AGE = 2.0, 0.01
_UNBOUNDED_S = 365 * DAY_S  # the room of one that nothing is known to precede
_END_S = "started_s + complete_ms / 1000.0"


def arrival_of(db: Database, event: Event, gap: sqlite3.Row) -> Arrival:
    """For an event that is recalled into this gap."""
    select = "SELECT id, started_s, undated FROM boots WHERE token = ?"
    if not db.execute(select, (event.boot,)).fetchone():
        (earliest_s,) = db.execute(
            f"SELECT max({_END_S}) FROM boots WHERE gateway = ? AND (id < ? OR undated)",
            (gap["gateway"], gap["after_boot"]),
        ).fetchone()
        db.execute(
            "INSERT INTO boots (token, started_s, gateway, undated) VALUES (?, ?, ?, 1)",
            (event.boot, earliest_s or gap["start_s"] - _UNBOUNDED_S, gap["gateway"]),
        )
    boot, started_s, undated = db.execute(select, (event.boot,)).fetchone()
    db.execute(
        "UPDATE boots SET uptime_ms = max(uptime_ms, ?1), complete_ms = max(complete_ms, ?1) "
        "WHERE id = ?2",
        (event.t_ms, boot),
    )
    return Arrival(boot, started_s + event.t_ms / 1000, bool(undated))


def place_unheard(db: Database, gap: sqlite3.Row, now_s: float) -> None:
    """Once the gap is filled. With too much room, the guess is that they ran as late as can be."""
    unheard = db.execute(
        f"SELECT id, {_END_S} FROM boots WHERE gateway = ? AND undated ORDER BY id",
        (gap["gateway"],),
    ).fetchall()
    if not unheard:
        return
    query = "SELECT started_s FROM boots WHERE id = ?"
    (next_start_s,) = db.execute(query, (gap["after_boot"],)).fetchone()
    room_s = next_start_s - unheard[-1][1]
    is_dated = abs(room_s) / 2 <= _ALLOWED_ERROR_S + _ALLOWED_SHARE_OF_AGE * (now_s - next_start_s)
    guessed = f"WHERE boot = :boot AND undated AND late = {FROM_GATEWAY}"
    for boot, _ in unheard:
        keys = {"boot": boot, "shift_s": room_s / (1 + is_dated), "undated": not is_dated}
        if is_dated:
            db.execute(f"INSERT INTO rewrites SELECT NULL, id, 0 FROM readings {guessed}", keys)
        for statement in (
            f"readings SET time_s = time_s + :shift_s, undated = :undated {guessed}",
            "late_parts SET time_s = time_s + :shift_s, undated = :undated WHERE boot = :boot",
            "boots SET started_s = started_s + :shift_s, undated = 0 WHERE id = :boot",
        ):
            db.execute(f"UPDATE {statement}", keys)
