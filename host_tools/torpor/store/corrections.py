"""Moves the times that a wrong clock has given, and records each move so that it can be undone."""

import json
from typing import NamedTuple

from torpor.store.database import Database, insert, last_id

_TIME_COLUMNS = {
    "boots": "started_s",
    **dict.fromkeys(
        ("readings", "reports", "details", "schedules", "phases", "channel", "journal", "gaps"),
        "time_s",
    ),
    "losses": "time_s",
}
# A late reading may have its time from a boot that ended before the rows that move.
_NOT_DATED_EARLIER = (
    " AND NOT (late AND boot <= {:d} AND boot NOT IN (SELECT boot FROM gateways WHERE boot))"
)

Ids = dict[str, int]  # by table


class Correction(NamedTuple):
    made_s: float
    shift_s: float
    after_ids: Ids
    last_ids: Ids | None = None  # None: up to the newest rows


def newest_ids(db: Database) -> Ids:
    return {table: last_id(db, table) for table in _TIME_COLUMNS}


def apply_correction(db: Database, correction: Correction) -> None:
    made_s, shift_s, after_ids, last_ids = correction
    last_ids = last_ids or newest_ids(db)
    if last_ids == after_ids:
        return
    for table, column in _TIME_COLUMNS.items():
        db.execute(
            f"UPDATE {table} SET {column} = {column} + ? WHERE id > ? AND id <= ?"
            + _NOT_DATED_EARLIER.format(after_ids["boots"]) * (table == "readings"),
            (shift_s, after_ids.get(table, 0), last_ids.get(table, 0)),  # version 2 had fewer
        )
    # A gap across a power cut begins by one clock and ends by another.
    db.execute(
        "UPDATE gaps SET start_s = start_s + ? WHERE after_boot > ? AND after_boot <= ?",
        (shift_s, after_ids["boots"], last_ids["boots"]),
    )
    ids = {"after_ids": json.dumps(after_ids), "last_ids": json.dumps(last_ids)}
    insert(db, "corrections", {"made_s": made_s, "shift_s": shift_s, **ids})
