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
    newest_of,
    set_meta,
    transaction,
)
from torpor.store.events import Boot, Event, Kept, NodeEvent, Schedule, Status, TellsMode
from torpor.store.gateways import title_of
from torpor.store.journal import Note, reset_cause_text, write_note
from torpor.store.late import Arrival, store_parts_put_off
from torpor.store.node_recorder import NodeRecorder
from torpor.store.past_boots import arrival_of, place_unheard
from torpor.store.phases import Mode, begin_phase, flashed_mode
from torpor.store.recalls import count_waiting, give_up_recalls, is_recalling, take_recalled
from torpor.store.runs import Stream

CHANNEL_TOTALS = (
    "received", "damaged", "rejected", "withheld", "late", "faults", "busy_ms", "sent_ms",
)  # fmt: skip
_CHANNEL_PAUSE_MS = 30_000
_CONNECTION = "UPDATE gateways SET port = coalesce(?2, port), connected = ?3 WHERE id = ?1"
_BOOTS = """
SELECT boots.id, token, started_s, uptime_ms, complete_ms, next_seq, unbroken_seq, gateway, store,
    next_number
FROM gateways JOIN boots ON boots.id = boot
"""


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
    store: str | None = None  # the gateway's, and how far its events have been dealt with
    next_number: int = 0
    first_known: int | None = None  # of a new store, until its status tells what lies before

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
        self._boots = {row["gateway"]: _Boot(**row) for row in self._db.execute(_BOOTS)}
        self._nodes = NodeRecorder(self._db)
        self._stale = False

    def _save(self) -> None:
        for boot in self._boots.values():
            self._save_boot(boot)
        self._nodes.save()
        count_waiting(self._db)

    def _store(self, dated: Dated) -> None:
        line, time_s = dated.line, dated.time_s
        boot = self._enter_boot(dated)
        if isinstance(line, Kept):
            self._store_kept(line, time_s, boot)
            return
        if isinstance(line, Status):
            self._store_status(line, time_s, boot)
            return
        if line.seq < boot.next_seq:
            return
        self._skip_to(line.seq, line, time_s, boot)
        boot.next_seq, boot.next_number, boot.complete_ms = line.seq + 1, line.number + 1, line.t_ms
        if isinstance(line, NodeEvent):
            stream = Stream(boot.gateway, boot.id, boot.started_s, boot.unbroken_seq)
            self._nodes.store(line, time_s, stream)
            return
        if isinstance(line, TellsMode):
            self._follow_mode(line, time_s, boot.gateway)
        self._store_news(line, time_s, boot.gateway)

    def _store_news(self, event: Event, time_s: float, gateway: int) -> None:
        if isinstance(event, Schedule):
            row = event.model_dump(exclude={*Event.model_fields, *TellsMode.model_fields})
            row["gateway"] = gateway
            insert(self._db, "schedules", {"time_s": time_s, **row})
            self._nodes.predictions.set_schedule(row)
        elif isinstance(event, Boot):
            cause = reset_cause_text(event.reset_cause)
            message = f"{title_of(self._db, gateway)} started ({cause})"
            write_note(self._db, Note(time_s, "boot", None, message))

    def _store_status(self, status: Status, time_s: float, boot: _Boot) -> None:
        if status.store:
            self._skip_to(max(min(status.first, status.next), boot.next_seq), status, time_s, boot)
            if boot.first_known is not None:  # the gateway's earlier boots, unless a host has them
                numbers = max(status.oldest, status.stored), boot.first_known
                self._open_gap(boot, boot.started_s, boot.started_s, *numbers)
                boot.first_known = None
            store_parts_put_off(self._db, time_s, is_recalling(self._db))
        if status.next == boot.next_seq:
            boot.complete_ms = status.now_ms
            self._follow_mode(status, time_s, boot.gateway)
        self._store_totals(status, time_s, boot)

    def _skip_to(self, seq: int, line: Status | Event, time_s: float, boot: _Boot) -> None:
        """What lies before this place in the boot's events is lost, or else to be recalled."""
        if line.store:
            first = line.end - line.next if isinstance(line, Status) else line.number - line.seq
            if line.store != boot.store:
                give_up_recalls(self._db, boot.gateway, time_s)
                boot.store, boot.next_number = line.store, max(first + boot.next_seq, 0)
                boot.first_known = None if boot.next_seq else first
            end_s = time_s if seq > boot.next_seq else boot.complete_s
            self._open_gap(boot, boot.complete_s, end_s, boot.next_number, first + seq)
            boot.next_number = max(boot.next_number, first + seq)
        elif seq > boot.next_seq:
            self._store_gap(boot, time_s, seq - boot.next_seq)
        if seq > boot.next_seq:
            boot.next_seq = boot.unbroken_seq = seq
            boot.complete_ms = line.now_ms

    def _open_gap(self, boot: _Boot, start_s: float, end_s: float, first: int, end: int) -> None:
        if first < end:
            row = {"start_s": min(start_s, end_s), "time_s": end_s, "lost_events": 0}
            row |= {"after_boot": boot.id, "gateway": boot.gateway}
            insert(self._db, "gaps", row | {"first_number": first, "end_number": end})

    def _store_kept(self, kept: Kept, time_s: float, boot: _Boot) -> None:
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
                self._store_news(event, arrival.time_s, boot.gateway)
        if kept.number + 1 >= gap["end_number"]:
            self._save_boot(boot)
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

    def _enter_boot(self, dated: Dated) -> _Boot:
        db, token, gateway = self._db, dated.line.boot, dated.gateway
        boot = earlier = self._boots.get(gateway)
        if boot is None or boot.token != token:
            if earlier:
                self._save_boot(earlier)
            db.execute(
                "INSERT OR IGNORE INTO boots (token, started_s, gateway) VALUES (?, ?, ?)",
                (token, dated.started_s, gateway),
            )
            db.execute(
                "UPDATE gateways SET boot = (SELECT id FROM boots WHERE token = ?) WHERE id = ?",
                (token, gateway),
            )
            row = db.execute(f"{_BOOTS} WHERE gateways.id = ?", (gateway,)).fetchone()
            boot = self._boots[gateway] = _Boot(**row)
            if earlier:
                keeps_events = dated.line.store and dated.line.store == boot.store
                self._store_gap(earlier, boot.complete_s, 0 if keeps_events else None)
        boot.started_s, boot.uptime_ms = dated.started_s, max(boot.uptime_ms, dated.line.now_ms)
        return boot

    def _save_boot(self, boot: _Boot) -> None:
        self._db.execute(
            "UPDATE boots SET started_s = :started_s, uptime_ms = :uptime_ms, "
            "complete_ms = :complete_ms, next_seq = :next_seq, unbroken_seq = :unbroken_seq "
            "WHERE id = :id",
            asdict(boot),
        )
        self._db.execute(
            "UPDATE gateways SET store = ?, next_number = ? WHERE id = ?",
            (boot.store, boot.next_number, boot.gateway),
        )

    def _store_gap(self, after: _Boot, end_s: float, lost_events: int | None) -> None:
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
