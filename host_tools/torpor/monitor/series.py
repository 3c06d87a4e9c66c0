"""A node's readings as arrays, by the time at which they were taken.

SQLite joins the rows into text and NumPy parses it, which is several times quicker than making a
Python object of each row.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from torpor.sensors import Field
from torpor.store.database import Database
from torpor.store.layouts import HELD, Layouts

Floats = NDArray[np.float64]

# The index is by the time of arrival, and a gateway tells a reading's delay in 16 bits of ms.
LONGEST_DELAY_S = 66.0
SAMPLED_MS = "CAST(time_s * 1000 + 0.5 AS INTEGER) - delay_ms"
_SAMPLED_S = f"({SAMPLED_MS}) / 1000.0"
UNSTATED_LAYOUT = -2  # of readings before a node's first report
_LAYOUT = f"coalesce(layout, (SELECT layout FROM nodes WHERE address = :node), {UNSTATED_LAYOUT})"
_NEAR = f"node = :node AND time_s >= :start_s - 1 AND time_s < :end_s + {LONGEST_DELAY_S}"
_BETWEEN = f"{_NEAR} AND {_SAMPLED_S} >= :start_s AND {_SAMPLED_S} < :end_s"
_WITHIN = f"{_BETWEEN} AND layout IS NOT {HELD} AND undated <= :undated"
_ROWS = f"""
SELECT group_concat({SAMPLED_MS}), group_concat(4 * {_LAYOUT} + 2 * undated + partial),
    group_concat(raw)
FROM readings WHERE {_WITHIN}
"""
_SHAPES = (
    f"SELECT DISTINCT {_LAYOUT}, json_array_length(raw), undated FROM readings WHERE {_WITHIN}"
)
_FIRST = f"""
SELECT min({_SAMPLED_S}) FROM readings WHERE node = :node
AND time_s < (SELECT min(time_s) FROM readings WHERE node = :node) + {LONGEST_DELAY_S}
"""
_LAST = f"""
SELECT max({_SAMPLED_S}) FROM readings WHERE node = :node
AND time_s > (SELECT max(time_s) FROM readings WHERE node = :node) - {LONGEST_DELAY_S}
"""


@dataclass(frozen=True, slots=True)
class Block:
    """Readings of one node with the same fields, oldest first."""

    fields: tuple[Field, ...]
    sampled_s: Floats
    values: Floats  # a row for each reading; NaN where a sensor failed or was not read
    partial: NDArray[np.bool_]  # tells of a contact alone
    undated: NDArray[np.bool_]  # its time is only a guess


def read_blocks(
    db: Database,
    address: int,
    start_s: float,
    end_s: float,
    layouts: Layouts | None = None,
    undated: bool = False,
) -> Iterator[Block]:
    """The readings from `start_s` to just before `end_s`: a block for each set of sensors.

    Late readings are among them, held ones are not, and undated ones only if asked for.
    """
    times, marks, raw = db.execute(_ROWS, _span(address, start_s, end_s, undated)).fetchone()
    if times is None:
        return
    layouts = layouts or Layouts(db)
    sampled_s = np.fromstring(times, np.int64, sep=",") / 1000
    layout, flags = np.divmod(np.fromstring(marks, np.int64, sep=","), 4)
    # Each reading's integers end in an infinity, as their number can differ.
    numbers = raw.replace("[]", "inf").replace("[", "").replace("]", ",inf").replace("null", "nan")
    integers = np.fromstring(numbers, sep=",")
    ends = np.flatnonzero(np.isinf(integers))
    counts = np.diff(ends, prepend=-1) - 1
    shapes = layout << 16 | counts
    for shape in np.unique(shapes).tolist():
        rows = np.flatnonzero(shapes == shape)
        rows = rows[np.argsort(sampled_s[rows], kind="stable")]
        fields = layouts.fields_of_width(shape >> 16, shape & 0xFFFF)
        places = ends[rows, None] + np.arange(-len(fields), 0)
        values = integers[places] / [10**field.decimals for field in fields]
        yield Block(fields, sampled_s[rows], values, flags[rows] & 1 > 0, flags[rows] & 2 > 0)


def fields_read(
    db: Database, address: int, start_s: float, end_s: float, layouts: Layouts, undated: bool
) -> Iterator[tuple[tuple[Field, ...], bool]]:
    """The fields that `read_blocks` would give, and whether readings of them are undated."""
    shapes = db.execute(_SHAPES, _span(address, start_s, end_s, undated)).fetchall()
    return (
        (layouts.fields_of_width(layout, count), bool(guess)) for layout, count, guess in shapes
    )


def count_readings(db: Database, address: int, start_s: float, end_s: float) -> int:
    """From the index alone, and so with a minute's readings too many."""
    counted = db.execute(
        f"SELECT count(*) FROM readings WHERE {_NEAR}", _span(address, start_s, end_s)
    )
    return int(counted.fetchone()[0])


def sampled_span_s(db: Database, address: int) -> tuple[float, float]:
    """When its first and its last reading were taken. Without any, infinity and its negative."""
    first_s, last_s = db.execute(f"SELECT ({_FIRST}), ({_LAST})", {"node": address}).fetchone()
    return (math.inf, -math.inf) if first_s is None else (first_s, last_s)


def _span(address: int, start_s: float, end_s: float, undated: bool = False) -> dict[str, float]:
    return {"node": address, "start_s": start_s, "end_s": end_s, "undated": undated}
