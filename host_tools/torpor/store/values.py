"""From the integers that a node sent to those that are stored."""

import json
from collections.abc import Sequence
from typing import Any

from torpor.store.database import Database
from torpor.store.layouts import HELD, Layout, Traits
from torpor.store.totals import Place, carried_total

# A node's battery account ignores a voltage outside these, but version 0.1.0 still sends it.
_LOWEST_BATTERY_MV, _HIGHEST_BATTERY_MV = 2400, 4600

Values = Sequence[int | None]


def is_battery_glitch(battery_mv: int) -> bool:
    return not _LOWEST_BATTERY_MV < battery_mv < _HIGHEST_BATTERY_MV


def value_columns(
    db: Database, place: Place, layout: Layout | None, sent: Values
) -> dict[str, Any]:
    """A reading's `layout`, `raw` and `sent`."""
    values = list(sent)
    traits = (layout and layout.traits) or Traits()
    for at in traits.batteries:
        if (battery_mv := values[at]) is not None and is_battery_glitch(battery_mv):
            values[at] = None
    for counter in traits.counters:
        if layout and (total := values[counter.place]) is not None:
            field = layout.fields[counter.place]
            values[counter.place] = carried_total(db, place, field, counter, total)
    return {
        "layout": layout.id if layout else HELD,
        "raw": _encoded(values),
        "sent": None if values == list(sent) else _encoded(sent),
    }


def _encoded(values: Values) -> str:
    return json.dumps(values, separators=(",", ":"))
