"""Readings whose sensors are not known yet. They are stored at once, and named later."""

import json
import sqlite3
from collections.abc import Sequence

from torpor.store.database import Database
from torpor.store.layouts import HELD, Layout, given_layouts, with_hash
from torpor.store.totals import Place
from torpor.store.values import value_columns

_HELD = """
SELECT reading, held.node, run, hash, time_s, late, raw
FROM held JOIN readings ON readings.id = reading WHERE held.node = ? ORDER BY reading
"""


def hold(db: Database, reading: int, node: int, run: int | None, sent_hash: int | None) -> None:
    db.execute("INSERT INTO held VALUES (?, ?, ?, ?)", (reading, node, run, sent_hash))


def hold_again(db: Database, node: int, run: int, after: int) -> None:
    """Takes back the names of the node's fresh readings after the one with this id."""
    chosen = "id > ? AND +node = ? AND NOT late AND layout >= 0"
    db.execute(
        f"INSERT INTO held SELECT id, node, {run:d}, NULL FROM readings WHERE {chosen}",
        (after, node),
    )
    db.execute(
        f"INSERT INTO rewrites SELECT NULL, id, 0 FROM readings WHERE {chosen}", (after, node)
    )
    db.execute(
        f"UPDATE readings SET layout = {HELD}, raw = coalesce(sent, raw), sent = NULL "
        f"WHERE {chosen}",
        (after, node),
    )


def name_session(db: Database, node: int, session: int | None, sent_hash: int) -> None:
    """A session has one layout."""
    if db.execute(
        "UPDATE held SET hash = ? WHERE node = ? AND hash IS NULL "
        "AND (SELECT session FROM readings WHERE id = reading) = ?",
        (sent_hash, node, session),
    ).rowcount:
        settle_by_hash(db, node)


def held_readings(db: Database, node: int) -> list[sqlite3.Row]:
    return db.execute(_HELD, (node,)).fetchall()


def only_fitting(layouts: Sequence[Layout], value_count: int) -> Layout | None:
    fitting = {each.id: each for each in layouts if len(each.fields) == value_count}
    return fitting.popitem()[1] if len(fitting) == 1 else None


def settle(db: Database, row: sqlite3.Row, layouts: Sequence[Layout]) -> bool:
    """Names a row of `held_readings`, if exactly one of these layouts fits it."""
    sent = json.loads(row["raw"])
    if (layout := only_fitting(layouts, len(sent))) is None:
        return False
    place = Place(row["node"], row["time_s"], is_exact=row["late"] < 2)
    db.execute(
        "UPDATE readings SET layout = :layout, raw = :raw, sent = :sent WHERE id = :id",
        value_columns(db, place, layout, sent) | {"id": row["reading"]},
    )
    db.execute("INSERT INTO rewrites (reading, settled) VALUES (?, 1)", (row["reading"],))
    give_up(db, row)
    return True


def give_up(db: Database, row: sqlite3.Row) -> None:
    db.execute("DELETE FROM held WHERE reading = ?", (row["reading"],))


def settle_by_hash(db: Database, node: int) -> None:
    given = given_layouts(db, node)
    for row in held_readings(db, node):
        settle(db, row, with_hash(given, row["hash"]))
