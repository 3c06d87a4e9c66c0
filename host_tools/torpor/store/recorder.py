"""Writes events to the database.

How far the gateway's events have been stored is saved in the same transaction as they are, so a
crash at any moment neither loses nor doubles one.
"""

from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

from torpor.files.units import format_duration
from torpor.store.corrections import Correction, apply_correction
from torpor.store.database import (
    Database,
    get_meta,
    insert,
    newest,
    set_meta,
    transaction,
)
from torpor.store.events import Boot, Event, NodeEvent, Schedule, Status, TellsMode
from torpor.store.gateways import title_of
from torpor.store.journal import Note, reset_cause_text, write_note
from torpor.store.node_recorder import NodeRecorder
from torpor.store.phases import Mode, begin_phase, flashed_mode
from torpor.store.runs import Stream

CHANNEL_TOTALS = (
    "received", "damaged", "rejected", "withheld", "late", "faults", "busy_ms", "sent_ms",
)  # fmt: skip
_CHANNEL_PAUSE_MS = 30_000


class Dated(NamedTuple):
    line: Status | Event
    time_s: float
    started_s: float  # when the gateway started, by the host's clock as it now stands
    gateway: int = 1


Record = Dated | Correction | Note


@dataclass(slots=True)
class _Boot:
    id: int
    token: str
    started_s: float
    uptime_ms: int
    complete_ms: int  # every event up to this uptime is stored, or lies in a gap
    next_seq: int
    unbroken_seq: int  # no event is missing from here on
    gateway: int

    @property
    def complete_s(self) -> float:
        return self.started_s + self.complete_ms / 1000


class Recorder:
    def __init__(self, db: Database) -> None:
        self._db = db
        self.reload()

    def reload(self) -> None:
        """Forget what is held in memory, after a failed write or a change of the fleet."""
        self._stale = True

    def write(self, records: Iterable[Record], meta: Mapping[str, Any]) -> None:
        """Store all the records and the `meta` entries, or none of them."""
        db = self._db
        try:
            with transaction(db):
                if self._stale:
                    self._load()
                for record in records:
                    if isinstance(record, Dated):
                        self._store(record)
                    elif isinstance(record, Correction):
                        self._correct(record)
                    else:
                        write_note(db, record)
                self._save()
                for key, value in meta.items():
                    set_meta(db, key, value)
        except BaseException:
            self.reload()
            raise

    def _load(self) -> None:
        rows = self._db.execute("SELECT boots.* FROM gateways JOIN boots ON boots.id = boot")
        self._boots = {row["gateway"]: _Boot(**row) for row in rows}
        self._nodes = NodeRecorder(self._db)
        self._stale = False

    def _save(self) -> None:
        for boot in self._boots.values():
            self._save_boot(boot)
        self._nodes.save()

    def _store(self, dated: Dated) -> None:
        line, time_s = dated.line, dated.time_s
        boot = self._enter_boot(dated)
        if isinstance(line, Status):
            if line.next == boot.next_seq:
                boot.complete_ms = line.now_ms
                self._follow_mode(line, time_s, boot.gateway)
            self._store_totals(line, time_s, boot)
            return
        if line.seq < boot.next_seq:
            return
        if line.seq > boot.next_seq:
            self._store_gap(boot, time_s, line.seq - boot.next_seq)
            boot.unbroken_seq = line.seq
        boot.next_seq, boot.complete_ms = line.seq + 1, line.t_ms
        if isinstance(line, NodeEvent):
            stream = Stream(boot.gateway, boot.id, boot.started_s, boot.unbroken_seq)
            self._nodes.store(line, time_s, stream)
            return
        if isinstance(line, TellsMode):
            self._follow_mode(line, time_s, boot.gateway)
        if isinstance(line, Schedule):
            row = line.model_dump(exclude={*Event.model_fields, *TellsMode.model_fields})
            row["gateway"] = boot.gateway
            insert(self._db, "schedules", {"time_s": time_s, **row})
            self._nodes.predictions.set_schedule(row)
        elif isinstance(line, Boot):
            message = (
                f"{title_of(self._db, boot.gateway)} started ({reset_cause_text(line.reset_cause)})"
            )
            write_note(self._db, Note(time_s, "boot", None, message))

    def _follow_mode(self, line: TellsMode, time_s: float, gateway: int) -> None:
        """A gateway that does not tell its mode is taken to start with the fleet file's."""
        db, tells = self._db, bool(line.policy and line.timer)
        if isinstance(line, Boot | Status) and get_meta(db, "gateway_switches") is not tells:
            set_meta(db, "gateway_switches", tells)
        has_phase = newest(db, "phases") is not None
        if has_phase and not (tells or isinstance(line, Boot)):
            return
        mode = Mode(line.policy, line.timer) if tells else flashed_mode(db)
        # While gateways differ, the one that changed last sets the phase.
        has_changed = db.execute(
            "UPDATE gateways SET policy = ?1, timer = ?2 "
            "WHERE id = ?3 AND (policy IS NOT ?1 OR timer IS NOT ?2)",
            (*mode, gateway),
        ).rowcount
        if not has_phase or (has_changed and mode != self._nodes.predictions.mode):
            self._nodes.save()
            begin_phase(db, mode, time_s)
            self._nodes = NodeRecorder(db)

    def _enter_boot(self, dated: Dated) -> _Boot:
        db, token, gateway = self._db, dated.line.boot, dated.gateway
        boot = earlier = self._boots.get(gateway)
        if boot is None or boot.token != token:
            db.execute(
                "INSERT OR IGNORE INTO boots (token, started_s, gateway) VALUES (?, ?, ?)",
                (token, dated.started_s, gateway),
            )
            row = db.execute("SELECT * FROM boots WHERE token = ?", (token,)).fetchone()
            boot = self._boots[gateway] = _Boot(**row)
            db.execute("UPDATE gateways SET boot = ? WHERE id = ?", (boot.id, gateway))
            if earlier:
                self._save_boot(earlier)
                self._store_gap(earlier, boot.complete_s, None)
        boot.started_s, boot.uptime_ms = dated.started_s, max(boot.uptime_ms, dated.line.now_ms)
        return boot

    def _save_boot(self, boot: _Boot) -> None:
        self._db.execute(
            "UPDATE boots SET started_s = :started_s, uptime_ms = :uptime_ms, "
            "complete_ms = :complete_ms, next_seq = :next_seq, unbroken_seq = :unbroken_seq "
            "WHERE id = :id",
            asdict(boot),
        )

    def _store_gap(self, after: _Boot, end_s: float, lost_events: int | None) -> None:
        """Across a restart of the gateway, nobody knows how many events there were."""
        start_s = min(after.complete_s, end_s)
        row = {"start_s": start_s, "time_s": end_s, "lost_events": lost_events}
        insert(self._db, "gaps", row | {"after_boot": after.id, "gateway": after.gateway})
        if lost_events:
            message = (
                f"A gap of {format_duration(end_s - start_s)}: the gateway no longer had "
                f"{lost_events:,} of its events"
            )
            write_note(self._db, Note(end_s, "gap", None, message))

    def _store_totals(self, status: Status, time_s: float, boot: _Boot) -> None:
        last = self._db.execute(
            "SELECT * FROM channel WHERE gateway = ? ORDER BY time_s DESC LIMIT 1", (boot.gateway,)
        ).fetchone()
        if last and last["boot"] == boot.id:
            if status.now_ms - last["uptime_ms"] < _CHANNEL_PAUSE_MS:
                return
        elif not status.now_ms:
            return
        row = {"time_s": time_s, "boot": boot.id, "uptime_ms": status.now_ms}
        row["gateway"] = boot.gateway
        insert(self._db, "channel", row | {key: getattr(status, key) for key in CHANNEL_TOTALS})

    def _correct(self, correction: Correction) -> None:
        self._save()
        apply_correction(self._db, correction)
        self._load()
