"""How far each gateway's events have been stored, and the gaps in them."""

from dataclasses import asdict, dataclass

from torpor.files.units import format_duration
from torpor.store.database import Database, insert
from torpor.store.events import Event, Line, Status
from torpor.store.gateways import title_of
from torpor.store.journal import Note, write_note
from torpor.store.recalls import count_waiting, give_up_recalls

_BOOTS = """
SELECT boots.id, token, started_s, uptime_ms, complete_ms, next_seq, unbroken_seq, gateway, store,
    next_number, first_known
FROM gateways JOIN boots ON boots.id = boot
"""


@dataclass(slots=True)
class BootProgress:
    id: int
    token: str
    started_s: float
    uptime_ms: int
    complete_ms: int  # every event up to this uptime is stored, or lies in a gap
    next_seq: int
    unbroken_seq: int  # no event is missing from here on
    gateway: int
    store: str | None = None  # the gateway's, and how far its events have been dealt with
    next_number: int = 0
    first_known: int | None = None  # of a new store, until its status tells what lies before

    @property
    def complete_s(self) -> float:
        return self.started_s + self.complete_ms / 1000


class Progress:
    def __init__(self, db: Database) -> None:
        self._db = db
        self._boots = {row["gateway"]: BootProgress(**row) for row in db.execute(_BOOTS)}

    def enter(self, line: Line, started_s: float, gateway: int) -> BootProgress:
        db, token = self._db, line.boot
        boot = earlier = self._boots.get(gateway)
        if boot is None or boot.token != token:
            if earlier:
                self._save_boot(earlier)
            db.execute(
                "INSERT OR IGNORE INTO boots (token, started_s, gateway) VALUES (?, ?, ?)",
                (token, started_s, gateway),
            )
            db.execute(
                "UPDATE gateways SET boot = (SELECT id FROM boots WHERE token = ?) WHERE id = ?",
                (token, gateway),
            )
            row = db.execute(f"{_BOOTS} WHERE gateways.id = ?", (gateway,)).fetchone()
            boot = self._boots[gateway] = BootProgress(**row)
            if earlier:
                keeps_events = line.store and line.store == boot.store
                self._store_gap(earlier, boot.complete_s, 0 if keeps_events else None)
        boot.started_s, boot.uptime_ms = started_s, max(boot.uptime_ms, line.now_ms)
        return boot

    def take(self, event: Event, time_s: float, boot: BootProgress) -> bool:
        """False if the event has been stored before."""
        if event.seq < boot.next_seq:
            return False
        self._skip_to(event.seq, event, time_s, boot)
        boot.next_seq, boot.next_number = event.seq + 1, event.number + 1
        boot.complete_ms = event.t_ms
        return True

    def follow_store(self, status: Status, time_s: float, boot: BootProgress) -> None:
        self._skip_to(max(min(status.first, status.next), boot.next_seq), status, time_s, boot)
        if boot.first_known is not None:  # what came before it, unless a host has confirmed that
            numbers = max(status.oldest, status.stored), boot.first_known
            self._open_gap(boot, boot.started_s, boot.started_s, *numbers)
            boot.first_known = None

    def save(self) -> None:
        for boot in self._boots.values():
            self._save_boot(boot)
        count_waiting(self._db)

    def _skip_to(self, seq: int, line: Status | Event, time_s: float, boot: BootProgress) -> None:
        """What lies before this place in the boot's events is lost, or else to be recalled."""
        if line.store:
            first = line.end - line.next if isinstance(line, Status) else line.number - line.seq
            if line.store != boot.store:
                give_up_recalls(self._db, boot.gateway, time_s)
                boot.store, boot.next_number = line.store, max(first + boot.next_seq, 0)
                boot.first_known = boot.next_number
            end_s = time_s if seq > boot.next_seq else boot.complete_s
            self._open_gap(boot, boot.complete_s, end_s, boot.next_number, first + seq)
            boot.next_number = max(boot.next_number, first + seq)
        elif seq > boot.next_seq:
            self._store_gap(boot, time_s, seq - boot.next_seq)
        if seq > boot.next_seq:
            boot.next_seq = boot.unbroken_seq = seq
            boot.complete_ms = line.now_ms

    def _open_gap(
        self, boot: BootProgress, start_s: float, end_s: float, first: int, end: int
    ) -> None:
        if first < end:
            row = {"start_s": min(start_s, end_s), "time_s": end_s, "lost_events": 0}
            row |= {"after_boot": boot.id, "gateway": boot.gateway}
            insert(self._db, "gaps", row | {"first_number": first, "end_number": end})

    def _save_boot(self, boot: BootProgress) -> None:
        self._db.execute(
            "UPDATE boots SET started_s = :started_s, uptime_ms = :uptime_ms, "
            "complete_ms = :complete_ms, next_seq = :next_seq, unbroken_seq = :unbroken_seq "
            "WHERE id = :id",
            asdict(boot),
        )
        self._db.execute(
            "UPDATE gateways SET store = ?, next_number = ?, first_known = ? WHERE id = ?",
            (boot.store, boot.next_number, boot.first_known, boot.gateway),
        )

    def _store_gap(self, after: BootProgress, end_s: float, lost_events: int | None) -> None:
        """Across a restart of a gateway with no store, nobody knows how many events there were."""
        start_s = min(after.complete_s, end_s)
        row = {"start_s": start_s, "time_s": end_s, "lost_events": lost_events}
        insert(self._db, "gaps", row | {"after_boot": after.id, "gateway": after.gateway})
        if lost_events:
            who = title_of(self._db, after.gateway)
            message = (
                f"A gap of {format_duration(end_s - start_s)}: {who[0].lower()}{who[1:]} no longer "
                f"had {lost_events:,} of its events"
            )
            write_note(self._db, Note(end_s, "gap", None, message))
