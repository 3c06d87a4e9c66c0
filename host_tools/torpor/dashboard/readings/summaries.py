"""Hourly stretches of the older readings, so that a chart of a year need not read every row.

They are kept in a file beside the database, which is never written to, and which may be of any
version. Readings are folded in by their ids, a batch at a time. A late reading just adds a second
stretch for its hour. The file can be deleted at any time.
"""

import sqlite3
import threading
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np

from torpor.dashboard.readings.rows import read_stretches
from torpor.dashboard.readings.stretches import Stretches
from torpor.store.database import Database, last_id, transaction

HOUR_S = 3600
LEAST_BATCH = 20_000  # fewer are read afresh for each chart, which spares an SD card
_MOST_BATCH = 100_000
_VERSION = 1
_SCHEMA = f"""
DROP TABLE IF EXISTS batches;
DROP TABLE IF EXISTS hours;
CREATE TABLE batches (
    last_id INTEGER PRIMARY KEY, mark TEXT, correction INTEGER, rewrite INTEGER
);
CREATE TABLE hours (node INTEGER, batch INTEGER, first_s REAL, last_s REAL, stretches BLOB);
CREATE INDEX hours_of_node ON hours (node, last_s, first_s, batch);
PRAGMA user_version = {_VERSION};
"""
_HOURS = "SELECT stretches FROM hours WHERE node = ? AND batch <= ? AND last_s >= ? AND first_s < ?"
_CHANGED = """
SELECT 1 FROM rewrites WHERE id > :rewrite AND reading <= :last_id UNION ALL
SELECT 1 FROM corrections
WHERE id > :correction AND json_extract(after_ids, '$.readings') < :last_id
"""


class _Batch(NamedTuple):
    """With what the database was like then, to tell a changed, restored or other one."""

    last_id: int
    mark: str
    correction: int
    rewrite: int


def _mark(db: Database, reading_id: int) -> str:
    rows = db.execute(
        "SELECT id, boot, seq, node, time_s, raw FROM readings "
        "WHERE id IN (?, (SELECT min(id) FROM readings)) ORDER BY id",
        (reading_id,),
    )
    return repr(list(map(tuple, rows)))


def _open(address: str) -> sqlite3.Connection:
    file = sqlite3.connect(address, 30, isolation_level=None, check_same_thread=False)
    try:
        if file.execute("PRAGMA user_version").fetchone()[0] != _VERSION:
            file.executescript(f"BEGIN IMMEDIATE; {_SCHEMA} COMMIT")
    except sqlite3.Error:
        file.close()
        raise
    return file


class Summaries:
    """For any number of threads and programs. If the file fails, memory takes its place."""

    def __init__(self, db_path: Path) -> None:
        self._path: Path | None = db_path.with_name(f"{db_path.name}.charts")
        self._file: sqlite3.Connection | None = None
        self._lock = threading.Lock()

    def close(self) -> None:
        with self._lock:
            if self._file:
                self._file.close()
            self._path = self._file = None

    def read(
        self, db: Database, nodes: Sequence[int], span_s: tuple[float, float]
    ) -> tuple[int, list[Stretches]]:
        """The last reading that they hold, and at least the hours that touch the span."""
        if last_id(db, "readings") >= LEAST_BATCH:
            with self._opened(write=False) as file:
                folded = self._folded(file, db)
                rows = [
                    row for node in nodes for row in file.execute(_HOURS, (node, folded, *span_s))
                ]
                columns = (np.frombuffer(zlib.decompress(blob), "<f8") for (blob,) in rows)
                return folded, [
                    Stretches(*each.reshape(len(Stretches._fields), -1)) for each in columns
                ]
        return 0, []

    def catch_up(self, db: Database) -> Iterator[float]:
        """Yields the share that is done, after each batch."""
        while True:
            with transaction(db, write=False):
                newest, (folded, _) = last_id(db, "readings"), self.read(db, [], (0, 0))
                if newest - folded < LEAST_BATCH:
                    return
                until = min(folded + _MOST_BATCH, newest)
                batch = _Batch(
                    until, _mark(db, until), last_id(db, "corrections"), last_id(db, "rewrites")
                )
                hours = read_stretches(
                    db, "id > ? AND id <= ?", (folded, until), lambda time_s: time_s // HOUR_S
                )
            self._add(folded, batch, hours)
            yield until / newest

    def _add(self, folded: int, batch: _Batch, hours: Stretches) -> None:
        hours = hours.take(np.argsort(hours.node, kind="stable"))
        nodes, starts = np.unique(hours.node, return_index=True)
        rows = []
        for node, columns in zip(
            nodes, np.hsplit(np.array(hours, "<f8"), starts[1:]), strict=False
        ):
            own, blob = Stretches(*columns), zlib.compress(columns.tobytes(), 1)
            rows.append((int(node), batch.last_id, own.first_s.min(), own.last_s.max(), blob))
        with self._opened(write=True) as file:
            if file.execute("DELETE FROM batches WHERE last_id > ?", (folded,)).rowcount:
                file.execute("DELETE FROM hours WHERE batch > ?", (folded,))
            # Another program may have dropped the batch that this one follows.
            if (file.execute("SELECT max(last_id) FROM batches").fetchone()[0] or 0) == folded:
                file.execute("INSERT INTO batches VALUES (?, ?, ?, ?)", batch)
                file.executemany("INSERT INTO hours VALUES (?, ?, ?, ?, ?)", rows)

    @staticmethod
    def _folded(file: sqlite3.Connection, db: Database) -> int:
        for batch in map(
            _Batch._make, file.execute("SELECT * FROM batches ORDER BY 1 DESC").fetchall()
        ):
            if (
                batch.mark == _mark(db, batch.last_id)
                and not db.execute(_CHANGED, batch._asdict()).fetchone()
            ):
                return batch.last_id
        return 0

    @contextmanager
    def _opened(self, write: bool) -> Iterator[sqlite3.Connection]:
        """A failure of the file ends the block early, and silently."""
        with self._lock:
            try:
                self._file = self._file or _open(str(self._path or ":memory:"))
            except sqlite3.Error:
                self._path, self._file = None, _open(":memory:")
            try:
                with transaction(self._file, write=write):
                    yield self._file
            except (sqlite3.Error, zlib.error):
                if self._path is None:
                    raise
                self._file.close()
                self._path = self._file = None
