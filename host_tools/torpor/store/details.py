"""What nodes say about themselves beside their reports: see DETAILS in torpor_core.wire.parts."""

import json
from typing import Any

from torpor.store.database import Database, insert
from torpor.store.events import Details, Event

_LATEST = "SELECT details.* FROM nodes JOIN details ON details.id = last_details"


def store_details(db: Database, details: Details, time_s: float) -> int:
    columns = {"node": details.node, "policy": details.policy, "timer": details.timer}
    rest = details.model_dump(exclude={*Event.model_fields, *columns})
    numbers = {name: value for name, value in rest.items() if isinstance(value, int)}
    return insert(db, "details", {"time_s": time_s, **columns, "numbers": json.dumps(numbers)})


def latest_details(db: Database) -> dict[int, dict[str, Any]]:
    """By address, then by name; with `time_s`. Nodes with the first firmware send none."""
    return {
        row["node"]: json.loads(row["numbers"])
        | {key: row[key] for key in ("time_s", "policy", "timer")}
        for row in db.execute(_LATEST)
    }
