"""How many readings a run has, and how complete each node's series is."""

import sqlite3
from typing import Any, NamedTuple

from torpor.store.database import Database, last_id
from torpor.store.details import latest_details

_ANY_CONTACT = """SELECT 1 FROM layouts WHERE fields LIKE '%"role": "contact"%'"""


class Series(NamedTuple):
    stored: int
    late: int  # of those stored
    held: int  # of those stored: their sensors are not known yet
    waiting: int  # still in the node, as far as it has told
    thinned: int  # given up by a full store, which kept their neighbours
    lost: int
    counted: bool = True  # a node that keeps no readings tells of no losses

    @property
    def share(self) -> float | None:
        """Stored, of all that the node is known to have taken."""
        taken = self.stored + self.waiting + self.thinned + self.lost
        return self.stored / taken if taken and self.counted else None

    def as_json(self) -> dict[str, Any]:
        return self._asdict() | {"share": self.share}


def count_readings(db: Database) -> int:
    """Fresh, late and partial ones alike. None is ever deleted."""
    return last_id(db, "readings")


def count_fresh(db: Database, node: sqlite3.Row) -> int:
    """`node` is a row of `nodes`."""
    if node["fresh"] is not None:
        return int(node["fresh"])
    if not db.execute(_ANY_CONTACT).fetchone():  # only those send partial readings
        return int(node["delivered"])
    query = "SELECT count(*) FROM readings WHERE node = ?"
    return int(db.execute(query, (node["address"],)).fetchone()[0] - node["late"])


def completeness(db: Database) -> dict[int, Series]:
    """By address."""
    held = dict(db.execute("SELECT node, count(*) FROM held GROUP BY node").fetchall())
    losses = db.execute("SELECT node, sum(thinned), sum(lost) FROM losses GROUP BY node")
    given_up = {node: (thinned, lost) for node, thinned, lost in losses}
    details = latest_details(db)
    return {
        node["address"]: Series(
            count_fresh(db, node) + node["late"],
            node["late"],
            held.get(node["address"], 0),
            node["waiting"],
            *given_up.get(node["address"], (0, 0)),
            bool(node["late"] or details.get(node["address"], {}).get("history")),
        )
        for node in db.execute(
            "SELECT address, delivered, fresh, late, waiting FROM nodes"
        ).fetchall()
    }
