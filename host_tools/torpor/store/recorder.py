"""Writes events to the database.

How far the gateway's events have been stored is saved in the same transaction as they are, so a
crash at any moment neither loses nor doubles one.
"""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

from torpor.store.corrections import Correction, apply_correction
from torpor.store.database import (
    Database,
    get_meta,
    insert,
    newest,
    newest_of,
    set_meta,
    transaction,
)
from torpor.store.events import Boot, Event, Kept, NodeEvent, Schedule, Status, TellsMode
from torpor.store.gateways import title_of
from torpor.store.journal import Note, reset_cause_text, write_note, write_note_once
from torpor.store.late import Arrival, store_parts_put_off
from torpor.store.node_recorder import NodeRecorder
from torpor.store.past_boots import arrival_of, place_unheard
from torpor.store.phases import Mode, begin_phase, flashed_mode
from torpor.store.progress import BootProgress, Progress
from torpor.store.recalls import is_recalling, take_recalled
from torpor.store.runs import Stream

CHANNEL_TOTALS = (
    "received", "damaged", "rejected", "withheld", "late", "faults", "busy_ms", "sent_ms",
)  # fmt: skip
_CHANNEL_PAUSE_MS = 30_000
_CONNECTION = "UPDATE gateways SET port = coalesce(?2, port), connected = ?3 WHERE id = ?1"


class Dated(NamedTuple):
    line: Status | Event | Kept
    time_s: float  # of a kept event from an earlier boot: when the line was written
    started_s: float  # when the gateway started, by the host's clock as it now stands
    gateway: int = 1


class Connection(NamedTuple):
    gateway: int
    port: str | None  # None leaves the last
    connected: bool


Record = Dated | Correction | Note | Connection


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
                    elif isinstance(record, Connection):
                        db.execute(_CONNECTION, record)
                    else:
                        write_note(db, record)
                self._save()
                for key, value in meta.items():
                    set_meta(db, key, value)
        except BaseException:
            self.reload()
            raise

    def _load(self) -> None:
        self._progress = Progress(self._db)
        self._nodes = NodeRecorder(self._db)
        self._stale = False

    def _save(self) -> None:
        self._progress.save()
        self._nodes.save()

    def _store(self, dated: Dated) -> None:
        line, time_s = dated.line, dated.time_s
        boot = self._progress.enter(line, dated.started_s, dated.gateway)
        if isinstance(line, Kept):
            self._store_kept(line, time_s, boot)
            return
        if isinstance(line, Status):
            self._store_status(line, time_s, boot)
            return
        if not self._progress.take(line, time_s, boot):
            return
        if isinstance(line, NodeEvent):
            stream = Stream(boot.gateway, boot.id, boot.started_s, boot.unbroken_seq)
            self._nodes.store(line, time_s, stream)
            return
        if isinstance(line, TellsMode):
            self._follow_mode(line, time_s, boot.gateway)
        self._store_news(line, time_s, boot.gateway)

    def _store_news(
        self,
        event: Event,
        time_s: float,
        gateway: int,
        write: Callable[[Database, Note], None] = write_note,
    ) -> None:
        if isinstance(event, Schedule):
            row = event.model_dump(exclude={*Event.model_fields, *TellsMode.model_fields})
            row["gateway"] = gateway
            insert(self._db, "schedules", {"time_s": time_s, **row})
            self._nodes.predictions.set_schedule(row)
        elif isinstance(event, Boot):
            cause = reset_cause_text(event.reset_cause)
            message = f"{title_of(self._db, gateway)} started ({cause})"
            write(self._db, Note(time_s, "boot", None, message))

    def _store_status(self, status: Status, time_s: float, boot: BootProgress) -> None:
        if status.store:
            self._progress.follow_store(status, time_s, boot)
            store_parts_put_off(self._db, time_s, is_recalling(self._db))
        if status.next == boot.next_seq:
            boot.complete_ms = status.now_ms
            self._follow_mode(status, time_s, boot.gateway)
        self._store_totals(status, time_s, boot)

    def _store_kept(self, kept: Kept, time_s: float, boot: BootProgress) -> None:
        db, event, now_s = self._db, kept.recalled, boot.started_s + boot.uptime_ms / 1000
        gap = take_recalled(db, boot.gateway, kept, now_s) if kept.store == boot.store else None
        if gap is None:
            return
        if kept.number < gap["end_number"]:
            is_present = event.boot == boot.token
            arrival = Arrival(boot.id, time_s) if is_present else arrival_of(db, event, gap)
            schedule = newest_of(db, "schedules", boot.gateway)
            is_outdated = schedule and schedule["time_s"] > arrival.time_s
            if isinstance(event, NodeEvent):
                self._nodes.store_recalled(event, arrival, boot.gateway)
            elif not (arrival.undated or (is_outdated and isinstance(event, Schedule))):
                self._store_news(event, arrival.time_s, boot.gateway, write_note_once)
        if kept.number + 1 >= gap["end_number"]:
            self._progress.save()
            place_unheard(db, gap, now_s)
            store_parts_put_off(db, now_s, is_recalling(db))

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

    def _store_totals(self, status: Status, time_s: float, boot: BootProgress) -> None:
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
