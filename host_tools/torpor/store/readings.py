"""Stored readings, with names and units."""

from collections.abc import Iterator, Sequence
from datetime import UTC, datetime, timedelta
from typing import Any, NamedTuple

from torpor.sensors import Field
from torpor.store.database import NODE_NAME, Database
from torpor.store.layouts import HELD, Layouts

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_LAST_DATE_S = 250e9  # within the year 9999
_COLUMNS = (
    f"readings.id, {NODE_NAME}, time_s - delay_ms / 1000.0, time_s, rssi_dbm, snr_db, "
    "coalesce(readings.layout, nodes.layout), raw, partial, readings.late, undated"
)


class StoredReading(NamedTuple):
    id: int
    node: str
    sampled_s: float
    received_s: float
    rssi_dbm: float
    snr_db: float
    values: list[tuple[Field, float | None]]
    partial: bool  # tells of a contact alone, and `values` has no other field
    late: bool = False  # says nothing of the present
    held: bool = False  # it came with its sensors unknown
    undated: bool = False  # its times are a guess


def readings_after(db: Database, reading_id: int, most: int = -1) -> Iterator[StoredReading]:
    """In the order of their arrival. A follower skips the `held`, which `settled_after` gives."""
    layouts = Layouts(db)
    rows = db.execute(
        f"SELECT {_COLUMNS}, "
        "EXISTS (SELECT 1 FROM rewrites WHERE settled AND reading = readings.id) "
        "FROM readings CROSS JOIN nodes ON address = node WHERE id > ? ORDER BY id LIMIT ?",
        (reading_id, most),
    )
    for *columns, was_held in rows:
        reading = _stored(layouts, columns)
        yield reading._replace(held=True) if was_held else reading


def settled_after(
    db: Database, rewrite_id: int, most: int = -1
) -> Iterator[tuple[int, StoredReading]]:
    """Readings that were held and now have their names, each after its id in `rewrites`."""
    layouts = Layouts(db)
    rows = db.execute(
        f"SELECT rewrites.id, {_COLUMNS} FROM rewrites "
        "CROSS JOIN readings ON readings.id = reading CROSS JOIN nodes ON address = node "
        "WHERE rewrites.id > ? AND settled ORDER BY rewrites.id LIMIT ?",
        (rewrite_id, most),
    )
    for rewrite, *columns in rows:
        yield rewrite, _stored(layouts, columns)._replace(late=True)


def _stored(layouts: Layouts, row: Sequence[Any]) -> StoredReading:
    *columns, layout, raw, partial, late, undated = row
    flags = map(bool, (partial, late, layout == HELD, undated))
    return StoredReading._make([*columns, layouts.decode(layout, raw, partial), *flags])


def iso_time(time_s: float, precision: str = "milliseconds") -> str:
    moment = _EPOCH + timedelta(seconds=min(max(time_s, 0), _LAST_DATE_S))
    return moment.isoformat(timespec=precision).replace("+00:00", "Z")
