"""Updates by radio: `torpor update` writes them here, and the collector carries them out."""

from collections.abc import Iterable
from dataclasses import astuple, replace

from torpor.store.database import Database, transaction
from torpor.update.archive import Edition
from torpor.update.rollout import CANCELLED, ON_TRIAL, UNDER_WAY, UPDATED, WAITING, Transfer

# A cancel stands against the collector's older view, unless the node has switched all the same.
_SAVE_PROGRESS = f"""
UPDATE transfers SET progress = ?1, sent_bytes = ?2, reason = ?3, base = ?4
WHERE node = ?5 AND generation = ?6
    AND (progress != '{CANCELLED}' OR ?1 IN ('{ON_TRIAL}', '{UPDATED}'))
"""
_EXPECT_UPDATED_SENSORS = """
UPDATE nodes SET layout = coalesce(
    (SELECT layout FROM node_layouts JOIN transfers USING (node)
        WHERE node = address AND program = generation),
    layout
)
"""


def read_transfers(db: Database) -> dict[int, Transfer]:
    return {row["node"]: Transfer(*row) for row in db.execute("SELECT * FROM transfers")}


def start_transfers(db: Database, transfers: Iterable[Transfer]) -> None:
    statement = "INSERT OR REPLACE INTO transfers VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)"
    db.executemany(statement, map(astuple, transfers))


def save_progress(db: Database, transfer: Transfer) -> bool:
    """False if the transfer has been cancelled or replaced meanwhile."""
    progress = transfer.progress, transfer.sent_bytes, transfer.reason, transfer.base
    return bool(
        db.execute(_SAVE_PROGRESS, (*progress, transfer.address, transfer.generation)).rowcount
    )


def cancel_transfers(db: Database, addresses: Iterable[int]) -> None:
    """One that is undecided runs its course, or the node's silence would go unnoticed."""
    stoppable = {
        address
        for address, each in read_transfers(db).items()
        if each.progress in UNDER_WAY and not each.is_undecided
    }
    db.executemany(
        f"UPDATE transfers SET progress = '{CANCELLED}', reason = '' WHERE node = ?",
        ((address,) for address in addresses if address in stoppable),
    )


class VirtualArchive:
    """The programs of a virtual network's nodes, whose keys are no secret."""

    def __init__(self, db: Database) -> None:
        self._db = db

    def load(self, address: int, generation: int) -> Edition | None:
        row = self._db.execute(
            "SELECT edition FROM virtual_programs WHERE node = ? AND generation = ?",
            (address, generation),
        ).fetchone()
        return Edition.decode(row[0]) if row else None

    def save(self, address: int, generation: int, edition: Edition) -> None:
        self._db.execute(
            "INSERT OR REPLACE INTO virtual_programs VALUES (?, ?, ?)",
            (address, generation, edition.encode()),
        )

    def start_afresh(self, editions: dict[tuple[int, int], Edition]) -> None:
        """For newly flashed boards. Transfers that still fit them begin again."""
        with transaction(self._db):
            kept = [
                replace(each, progress=WAITING, sent_bytes=0)
                for address, each in read_transfers(self._db).items()
                if each.progress in UNDER_WAY
                and self.load(address, each.base) == editions.get((address, each.base))
            ]
            self._db.execute("DELETE FROM transfers")
            start_transfers(self._db, kept)
            self._db.execute(_EXPECT_UPDATED_SENSORS)
            for (address, generation), edition in editions.items():
                self.save(address, generation, edition)
