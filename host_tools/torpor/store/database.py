"""Opening the database, and the small things that all its users need."""

import json
import sqlite3
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from torpor.errors import TorporError
from torpor.store.upgrade import SCHEMA, show_as_upgraded, upgrade

SCHEMA_VERSION = 3
_APPLICATION_ID = int.from_bytes(b"Torp", "big")
_LOCK_WAIT_S = 10
_LARGEST_IDLE_LOG_BYTES = 16 << 20

Database = sqlite3.Connection
NODE_NAME = "coalesce(name, '#' || address)"  # also of a node that the fleet file lacks so far


@contextmanager
def open_database(path: Path, *, create: bool = False, write: bool = False) -> Iterator[Database]:
    """Any failure of SQLite within the block becomes a TorporError.

    A file of an older version is upgraded with `create` or `write`, and otherwise left as it is.
    """
    if not create and not path.is_file():
        raise TorporError(f"{path}: no such database; give the --db of `torpor collect`")
    address = f"{path.resolve().as_uri()}?mode={'rwc' if create else 'rw'}"
    try:
        with closing(sqlite3.connect(address, _LOCK_WAIT_S, isolation_level=None, uri=True)) as db:
            db.row_factory = sqlite3.Row
            if create and not db.execute("SELECT 1 FROM sqlite_master").fetchone():
                _create(db)
            is_old = _checked_version(db, path) < SCHEMA_VERSION
            # The gateway forgets what is acknowledged, so each commit must reach the disk.
            db.execute("PRAGMA synchronous = FULL")
            db.execute(f"PRAGMA journal_size_limit = {_LARGEST_IDLE_LOG_BYTES}")
            if is_old and create:
                _upgrade(db)
            elif is_old and write:
                with collector_lock(path, "it is of an older Torpor, so restart it first"):
                    _upgrade(db)
            elif is_old:
                show_as_upgraded(db)
            yield db
    except sqlite3.DatabaseError as error:
        cure = _CURES.get(error_kind(error))
        if cure is None:
            raise
        raise TorporError(f"{path}: {error}; {cure}") from None


@contextmanager
def collector_lock(path: Path, cure: str) -> Iterator[None]:
    """Shuts out every collector. The lock goes with the process, however it ends."""
    lock = FileLock(f"{path.resolve()}.lock", timeout=0)
    try:
        lock.acquire()
    except Timeout:
        raise TorporError(f"{path} is in use by another collector; {cure}") from None
    try:
        yield
    finally:
        lock.release()


def error_kind(error: sqlite3.Error) -> int:
    """SQLite's primary result code."""
    return getattr(error, "sqlite_errorcode", 0) & 0xFF


_CURES = {
    sqlite3.SQLITE_BUSY: "end the program that keeps it locked, then try again",
    sqlite3.SQLITE_CANTOPEN: "give --db a file in a folder that exists and that you can write to",
    sqlite3.SQLITE_CORRUPT: "restore a backup, or save what is left with sqlite3's .recover",
    sqlite3.SQLITE_FULL: "free some space on its disk",
    sqlite3.SQLITE_IOERR: "check that its disk is sound and has room",
    sqlite3.SQLITE_NOTADB: "give --db a file that `torpor collect` made, or a new name",
    sqlite3.SQLITE_READONLY: "run as a user who can write to it and to its folder",
}


def _create(db: Database) -> None:
    db.execute("PRAGMA journal_mode = WAL")
    db.executescript(
        f"BEGIN IMMEDIATE; {SCHEMA}"
        f"PRAGMA application_id = {_APPLICATION_ID}; PRAGMA user_version = {SCHEMA_VERSION}; COMMIT"
    )


def _upgrade(db: Database) -> None:
    with transaction(db):
        if _version(db) < SCHEMA_VERSION:  # another program may have been quicker
            upgrade(db)
            mark_as_restored(db)  # older versions did not mark their backups
            db.execute(f"PRAGMA user_version = {SCHEMA_VERSION}")


def _version(db: Database) -> int:
    return int(db.execute("PRAGMA user_version").fetchone()[0])


def is_current_version(db: Database) -> bool:
    return _version(db) == SCHEMA_VERSION


def _checked_version(db: Database, path: Path) -> int:
    if db.execute("PRAGMA application_id").fetchone()[0] != _APPLICATION_ID:
        raise TorporError(f"{path} is not a Torpor database; {_CURES[sqlite3.SQLITE_NOTADB]}")
    version = _version(db)
    if version > SCHEMA_VERSION:
        raise TorporError(
            f"{path} has schema version {version}, and this Torpor knows up to {SCHEMA_VERSION}; "
            "upgrade Torpor"
        )
    return version


@contextmanager
def transaction(db: Database, *, write: bool = True) -> Iterator[None]:
    """All or nothing. For reading: one consistent view, whatever the collector writes meanwhile."""
    if db.in_transaction and not write:
        yield
        return
    db.execute("BEGIN IMMEDIATE" if write else "BEGIN")
    try:
        yield
        db.execute("COMMIT")
    finally:
        if db.in_transaction:
            db.execute("ROLLBACK")


def insert(db: Database, table: str, row: Mapping[str, Any]) -> int:
    """`table` and the keys of `row` are our own words, never a user's. Returns the row's id."""
    statement = f"INSERT INTO {table} ({', '.join(row)}) VALUES (?{', ?' * (len(row) - 1)})"
    return db.execute(statement, tuple(row.values())).lastrowid or 0


def newest(db: Database, table: str) -> sqlite3.Row | None:
    row: sqlite3.Row | None = db.execute(
        f"SELECT * FROM {table} ORDER BY id DESC LIMIT 1"
    ).fetchone()
    return row


def last_id(db: Database, table: str) -> int:
    row = newest(db, table)
    return row["id"] if row else 0


def get_meta(db: Database, key: str) -> Any:
    row = db.execute("SELECT value FROM meta WHERE key = ?", (key,)).fetchone()
    return json.loads(row[0]) if row else None


def set_meta(db: Database, key: str, value: Any) -> None:
    db.execute("INSERT OR REPLACE INTO meta VALUES (?, ?)", (key, json.dumps(value)))


def mark_as_restored(db: Database) -> None:
    """For a backup. By the time that it is used, nodes may have later settings than it knows."""
    db.execute("UPDATE nodes SET restored = ? WHERE last_reading", (last_id(db, "gaps"),))


def current_boot(db: Database, gateway: int | None = None) -> sqlite3.Row | None:
    """Of the gateway with this id, or else of the one that was heard last."""
    row: sqlite3.Row | None = db.execute(
        "SELECT boots.* FROM gateways JOIN boots ON boots.id = boot "
        "WHERE gateways.id = coalesce(?, gateways.id) "
        "ORDER BY started_s + uptime_ms / 1000.0 DESC LIMIT 1",
        (gateway,),
    ).fetchone()
    return row


def newest_of(db: Database, table: str, gateway: int) -> sqlite3.Row | None:
    """A gateway's last row in `schedules`, `channel`, `boots` or `gaps`."""
    row: sqlite3.Row | None = db.execute(
        f"SELECT * FROM {table} WHERE gateway = ? ORDER BY id DESC LIMIT 1", (gateway,)
    ).fetchone()
    return row


def count_gaps(db: Database) -> tuple[int, int]:
    """How many gaps may have lost events, and how many events are known to be lost."""
    gaps, lost_events = db.execute(
        "SELECT count(*), total(lost_events) FROM gaps WHERE lost_events IS NOT 0"
    ).fetchone()
    return gaps, int(lost_events)
