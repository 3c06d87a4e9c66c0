"""What a reading's integers mean. Readings are stored raw, and decoded when they are read.

A node names its layout by a hash of 16 bits, which two layouts can share. So each layout has an id,
and a hash is looked up only among the layouts that its node has been given.
"""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from functools import lru_cache
from itertools import starmap
from typing import NamedTuple

from torpor.sensors import COUNTER, Field, Sensor, decode_values, layout_hash, with_stored_names
from torpor.store.database import Database

HASHES = 1 << 16
HELD = -1  # the layout of a reading whose sensors are not known


class Counter(NamedTuple):
    """On the air its total is `zero + step * pulses`."""

    place: int
    pin: int | None
    zero: float
    step: float


class Traits(NamedTuple):
    """What storing a reading needs to know beyond its fields."""

    batteries: tuple[int, ...] = ()  # the places of plain battery voltages
    counters: tuple[Counter, ...] = ()


@dataclass(frozen=True, slots=True)
class Layout:
    id: int
    fields: tuple[Field, ...]
    traits: Traits | None  # None if an older Torpor stored it

    @property
    def hash(self) -> int:
        return self.id % HASHES

    def is_sent_like(self, other: "Layout") -> bool:
        """Whether one program could be sending either."""
        return (
            self.hash == other.hash
            and _shape(self.fields) == _shape(other.fields)
            and (self.traits == other.traits or None in (self.traits, other.traits))
        )


def _shape(fields: Sequence[Field]) -> list[tuple[str, str, int]]:
    return [(field.plain_name, field.unit, field.decimals) for field in fields]


def _traits(sensors: Sequence[Sensor]) -> Traits:
    batteries, counters, place = [], [], 0
    for sensor in sensors:
        curves = sensor.curves or [None] * len(sensor.fields)
        for field, curve in zip(sensor.fields, curves, strict=True):
            if sensor.kind == "battery" and not curve:
                batteries.append(place)
            elif field.role == COUNTER:
                (left, low), (right, high) = curve[2][:2] if curve else ((0, 0), (1, 1))
                step = (high - low) / (right - left)
                counters.append(Counter(place, sensor.pin, low - step * left, step))
            place += 1
    return Traits(tuple(batteries), tuple(counters))


@lru_cache(maxsize=4096)
def _decoded(layout: int, fields: str, text: str | None) -> Layout:
    traits = None
    if text:
        batteries, counters = json.loads(text)
        traits = Traits(tuple(batteries), tuple(map(Counter._make, counters)))
    return Layout(layout, tuple(Field(**field) for field in json.loads(fields)), traits)


def read_layout(db: Database, layout: int | None) -> Layout | None:
    row = db.execute("SELECT * FROM layouts WHERE hash = ?", (layout,)).fetchone()
    return _decoded(*row) if row else None


def given_layouts(db: Database, node: int) -> list[Layout]:
    rows = db.execute(
        "SELECT * FROM layouts WHERE hash IN (SELECT layout FROM node_layouts WHERE node = ?)",
        (node,),
    )
    return list(starmap(_decoded, rows))


def with_hash(layouts: Sequence[Layout], sent_hash: int | None) -> list[Layout]:
    return [each for each in layouts if each.hash == sent_hash]


def save_layout(db: Database, sensors: Sequence[Sensor]) -> int:
    """Returns its id. Layouts are never removed, nor given another meaning."""
    return _save(db, sensors, []).id


def _save(db: Database, sensors: Sequence[Sensor], given: list[Layout]) -> Layout:
    """Fields keep the names that they have in `given`."""
    fields = tuple(field for sensor in sensors for field in sensor.fields)
    layout = Layout(layout_hash(sensors), fields, _traits(sensors))
    stored = [field for each in given for field in each.fields]
    # Version 2 kept one label for all the nodes that shared a hash.
    for each in filter(layout.is_sent_like, given):
        stored += (replace(a, label=b.label) for a, b in zip(each.fields, fields, strict=True))
    fields = with_stored_names(fields, stored)
    names = [field.name for field in fields]
    while taken := read_layout(db, layout.id):
        if taken.is_sent_like(layout) and [field.name for field in taken.fields] == names:
            break
        layout = replace(layout, id=layout.id + HASHES)
    texts = json.dumps(list(map(asdict, fields))), json.dumps(layout.traits)
    db.execute("INSERT OR REPLACE INTO layouts VALUES (?, ?, ?)", (layout.id, *texts))
    return replace(layout, fields=fields)


def give_layout(db: Database, node: int, sensors: Sequence[Sensor], program: int = 0) -> Layout:
    """From now on the node may send it. `program` is a version that does."""
    given = given_layouts(db, node)
    layout = _save(db, sensors, given)
    db.executemany(  # a field that is renamed in another script needs no new program
        "UPDATE OR REPLACE node_layouts SET layout = ? WHERE node = ? AND layout = ?",
        ((layout.id, node, each.id) for each in given if each.is_sent_like(layout)),
    )
    note_program(db, node, layout.id, program)
    return layout


def note_program(db: Database, node: int, layout: int, program: int) -> None:
    db.execute("INSERT OR IGNORE INTO node_layouts VALUES (?, ?, ?)", (node, layout, program))


class Layouts:
    def __init__(self, db: Database) -> None:
        rows = db.execute("SELECT * FROM layouts")
        self._fields: dict[int | None, tuple[Field, ...]] = {
            layout.id: layout.fields for layout in starmap(_decoded, rows)
        }

    def fields(self, layout: int | None) -> tuple[Field, ...]:
        return self._fields.get(layout, ())

    def fields_of_width(self, layout: int | None, width: int) -> tuple[Field, ...]:
        """For readings of so many integers. If the layout does not fit: raw_1, raw_2, ..."""
        fields = self.fields(layout)
        if len(fields) == width:
            return fields
        return tuple(Field(f"raw_{n}", "", 0, 0) for n in range(1, width + 1))

    def decode(
        self, layout: int | None, raw: str, partial: bool = False
    ) -> list[tuple[Field, float | None]]:
        """What a `partial` reading has not measured is left out."""
        integers = json.loads(raw)
        fields = self.fields_of_width(layout, len(integers))
        values = decode_values([Sensor("stored", fields, 0.0)], integers)
        pairs = ((field, values[field.name]) for field in fields)
        return [pair for pair in pairs if not (partial and pair[1] is None)]
