"""What has happened to a network, in words."""

from typing import Any, NamedTuple

from torpor.store.database import NODE_NAME, Database, insert

_RESET_CAUSES = {
    1: "power-on or brown-out",
    2: "software reset or panic",
    3: "watchdog",
    4: "a new program, or a lost state",
}


class Note(NamedTuple):
    time_s: float
    kind: str
    node: int | None
    message: str


def write_note(db: Database, note: Note) -> None:
    insert(db, "journal", note._asdict())


def write_note_once(db: Database, note: Note) -> None:
    """For a recalled event, which may have been stored before."""
    query = "SELECT 1 FROM journal WHERE abs(time_s - ?) < 5 AND kind = ? AND node IS ?"
    if not db.execute(query, note[:3]).fetchone():
        write_note(db, note)


def notes_after(db: Database, note_id: int) -> list[dict[str, Any]]:
    """Oldest first, with each node by its name."""
    rows = db.execute(
        f"SELECT id, time_s, kind, {NODE_NAME} AS node, message "
        "FROM journal LEFT JOIN nodes ON address = journal.node WHERE id > ? ORDER BY id",
        (note_id,),
    )
    return [dict(row) for row in rows]


def reset_cause_text(cause: int) -> str:
    return _RESET_CAUSES.get(cause, f"reset cause {cause}")
