"""Holds settings back while a node may have later ones than the database knows.

That is so for a restored backup, and a plain copy of the file looks like any other database. Doubt
ends when no event has gone missing since the collector's start or since the node's last report.
"""

from collections.abc import Collection

from torpor.store.database import Database, last_id, transaction
from torpor.store.overrides import Override, mark_as_current, read_overrides

_GATEWAYS = "SELECT address, coalesce(gateway, home_gateway) FROM nodes"
_MISSED = """
SELECT 1 FROM gaps WHERE id > ? AND lost_events IS NOT 0 AND time_s > coalesce(
    (SELECT time_s FROM nodes JOIN reports ON reports.id = last_report WHERE address = ?), 0
)
"""


class Doubts:
    def __init__(self, db: Database) -> None:
        self._db = db
        marked = db.execute("SELECT address, restored FROM nodes WHERE restored IS NOT NULL")
        self._restored: dict[int, int] = dict(marked.fetchall())
        self._revisions = {  # that have been sent before. A new one is the user's own word
            node: each.revision
            for node, each in read_overrides(db).items()
            if each.confirmed or each.queued_by
        }
        self._after_gap = dict.fromkeys(self._revisions, last_id(db, "gaps")) | self._restored

    def sure_overrides(self, caught_up: Collection[int]) -> list[Override]:
        """All that the `caught_up` gateways had has been stored."""
        if caught_up and self._after_gap:
            self._end_doubts(caught_up)
        return [
            each
            for node, each in read_overrides(self._db).items()
            if node not in self._restored and self._revisions.get(node) != each.revision
        ]

    def _end_doubts(self, caught_up: Collection[int]) -> None:
        db = self._db
        gateways = dict(db.execute(_GATEWAYS).fetchall())
        sure = {
            node
            for node, gap in self._after_gap.items()
            if gateways[node] in caught_up and not db.execute(_MISSED, (gap, node)).fetchone()
        }
        if restored := sure & self._restored.keys():
            with transaction(db):
                mark_as_current(db, restored)
        for node in sure:
            for doubted in (self._after_gap, self._restored, self._revisions):
                doubted.pop(node, None)
