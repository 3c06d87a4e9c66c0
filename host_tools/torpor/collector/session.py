"""The host's end of the serial protocol. No I/O: bytes and times go in, records and bytes out."""

import json
import math
from collections.abc import Callable, Iterable
from itertools import groupby
from typing import Any, NamedTuple

from torpor.collector.backlog import REPLAY_WAIT_S, Backlog
from torpor.collector.parts import COMMAND_PAUSE_S, Part
from torpor.collector.splitter import LineSplitter
from torpor.collector.timekeeping import GatewayClock, Moment
from torpor.collector.timeline import Timeline
from torpor.store.events import Boot, Event, Kept, Queued, Status
from torpor.store.overrides import Override
from torpor.store.recorder import Dated, Record
from torpor_gateway.host.lines import encode_line

_FIRST_WORD_WAIT_S = 2.0  # a gateway that has just been plugged in introduces itself
_SECOND_WORD_WAIT_S = 3.0  # the first may have waited for hours in a buffer
_SMALLEST_LEAP_S = 2.0
_SET_AGAIN_UNSAVED_S = 15.0  # the gateway may take 10 s to write its flash
_SET_AGAIN_UNCONFIRMED_S = 3600.0

_Line = Status | Event | Kept


class Resume(NamedTuple):
    """Where the database stands with one boot of a gateway."""

    next_seq: int
    uptime_ms: int
    started_s: float
    gateway: int


class _GatewayRun:
    """What is known of the gateway since it last started."""

    def __init__(self, token: str, resume: Resume | None) -> None:
        self.token = token
        self.resume = resume  # until its clock has taken it
        self.gateway = resume.gateway if resume else None  # once it has shown a key of the fleet
        self.backlog = Backlog(resume.next_seq if resume else 0)
        self.clock = GatewayClock()
        self.sets_sent_s: dict[tuple[int, int], float] = {}  # by node and revision
        self.sets_saved: set[tuple[int, int]] = set()


class Session:
    def __init__(
        self,
        identify: Callable[[str], int],
        resume: Callable[[str], Resume | None],
        timeline: Timeline,
        now: Moment,
    ) -> None:
        """`identify` gives the gateway that has a network id, or raises TorporError."""
        self._identify = identify
        self._resume = resume
        self._splitter = LineSplitter()
        self._timeline = timeline
        self._undated: list[tuple[_GatewayRun, _Line]] = []
        self._sure_at_s: float | None = None
        self._leapt = False
        self._run: _GatewayRun | None = None
        self._command_at_s = 0.0
        self.heard_s: float | None = None  # steady time of the last good line
        self.reconnected(now)

    @property
    def gateway(self) -> int | None:
        return self._run.gateway if self._run else None

    @property
    def is_caught_up(self) -> bool:
        """All that the gateway has is among the records that `receive` has returned."""
        run = self._run
        return bool(run and run.gateway and run.backlog.is_whole and not self._undated)

    def reconnected(self, now: Moment) -> None:
        self._status_at_s: float | None = now.steady_s + _FIRST_WORD_WAIT_S

    def receive(self, data: bytes, now: Moment) -> list[Record]:
        """Call often, also with no data. The records are to be stored in this order."""
        timeline = self._timeline
        timeline.look(now)
        self._leapt = self._leapt and timeline.suspects_step
        for token, lines in groupby(self._splitter.feed(data), key=lambda line: line.boot):
            run = self._run
            if run is None or run.token != token:
                if run and run.gateway:
                    self._undated += [(run, line) for line in run.backlog.release_all()]
                run = self._run = _GatewayRun(token, self._resume(token))
                self._status_at_s = now.steady_s
            self._undated += [(run, line) for line in self._take(run, list(lines), now)]
        if self._undated and not timeline.is_tied:
            self._tie(self._undated[0][0], now)
        records: list[Record] = list(timeline.take_records())
        if timeline.is_tied and not (self._leapt and timeline.suspects_step):
            records += [self._dated(*each) for each in self._undated]
            self._undated.clear()
        return records

    def command(self, overrides: Iterable[Override], parts: Iterable[Part], now: Moment) -> bytes:
        """What to write to the gateway now; mostly nothing."""
        if now.steady_s < self._command_at_s:
            return b""
        command = self._next_command(overrides, now.steady_s)
        pause_s = COMMAND_PAUSE_S
        if command is None and self._run and self._run.gateway:
            for part in parts:
                if command := part.command(now.steady_s):
                    pause_s = part.pause_s
                    break
        if command is None:
            return b""
        self._command_at_s = now.steady_s + pause_s
        # The first newline ends whatever a pulled cable left half written.
        return b"\n" + encode_line(json.dumps(command, separators=(",", ":")))

    def _take(self, run: _GatewayRun, lines: list[_Line], now: Moment) -> list[_Line]:
        now_s = self.heard_s = now.steady_s
        # Of lines that were read together, the last is the least delayed.
        if (leap_s := run.clock.observe(lines[-1].now_ms, now_s)) > _SMALLEST_LEAP_S:
            self._leapt = True
            self._timeline.note_leap(leap_s, now)
        ready: list[_Line] = []
        for line in lines:
            if isinstance(line, Kept):
                ready += [line] if run.gateway else []
                continue
            # Only a status tells what a gateway's store holds.
            if isinstance(line, Status) or (isinstance(line, Boot) and not line.store):
                run.gateway, self._status_at_s = self._identify(line.network), None
            elif isinstance(line, Queued):
                run.sets_saved.add((line.node, line.revision))
            run.backlog.offer(line)
            if run.gateway:
                ready += run.backlog.release(now_s)
            if isinstance(line, Status):
                ready.append(line.model_copy(update={"first": run.backlog.first}))
        if run.backlog.wants_status and self._status_at_s is None:
            self._status_at_s = now_s
        return ready

    def _tie(self, run: _GatewayRun, now: Moment) -> None:
        """The gateway's first lines tell whether the database's time goes on."""
        uptime_s = now.steady_s - run.clock.started_s
        if run.resume is None:
            self._timeline.begin_anew(uptime_s, now)
        else:
            origin_s = run.resume.started_s - run.clock.started_s
            sure = self._sure_at_s is not None and now.steady_s >= self._sure_at_s
            self._timeline.resume(origin_s, uptime_s - run.resume.uptime_ms / 1000, now, sure)
        if self._timeline.is_tied:
            self._take_resume(run)
            self._timeline.look(now)
        elif self._sure_at_s is None:
            self._status_at_s, self._sure_at_s = now.steady_s, now.steady_s + _SECOND_WORD_WAIT_S

    def _take_resume(self, run: _GatewayRun) -> None:
        if run.resume:
            run.clock.resume(run.resume.uptime_ms, run.resume.started_s - self._timeline.origin_s)
            run.resume = None

    def _dated(self, run: _GatewayRun, line: _Line) -> Dated:
        self._take_resume(run)
        assert run.gateway
        origin_s, clock = self._timeline.origin_s, run.clock
        event = (
            line.recalled if isinstance(line, Kept) and line.recalled.boot == line.boot else line
        )
        time_s = origin_s + clock.steady_s(getattr(event, "t_ms", line.now_ms))
        return Dated(line, time_s, origin_s + clock.started_s, run.gateway)

    def _next_command(self, overrides: Iterable[Override], now_s: float) -> dict[str, Any] | None:
        if self._status_at_s is not None:
            if now_s < self._status_at_s:
                return None
            self._status_at_s = now_s + REPLAY_WAIT_S
            return {"command": "status"}
        run = self._run
        if run is None:
            return None
        if (seq := run.backlog.replay_wanted(now_s)) is not None:
            return {"command": "replay", "seq": seq}
        # Confirmed overrides go to every new boot too: it may be a spare that has never had them.
        due = []
        for override in overrides:
            key = override.node, override.revision
            saved = override.queued_by == run.token or key in run.sets_saved
            if saved and override.confirmed:
                continue
            pause_s = _SET_AGAIN_UNCONFIRMED_S if saved else _SET_AGAIN_UNSAVED_S
            sent_s = run.sets_sent_s.setdefault(key, now_s if saved else -math.inf)
            if now_s >= sent_s + pause_s:
                due.append((sent_s, override))
        if not due:
            return None
        _, override = min(due, key=lambda entry: entry[0])
        run.sets_sent_s[override.node, override.revision] = now_s
        return override.command()
