"""Follows which sensors a node's readings come from.

A node can change its sensors only by restarting. It then joins again, and its next report names
its layout. So within a *run* of its events, with no join and none missing, the layout is one and
the same. A run's readings are held until a report, or the gateway's stamp on one of them, names it.
"""

import json
import sqlite3
from dataclasses import asdict, dataclass
from typing import NamedTuple

from torpor.store import held
from torpor.store.database import Database, last_id
from torpor.store.events import Details, Join, NodeEvent, Reading, Report
from torpor.store.journal import Note, write_note
from torpor.store.layouts import HASHES, Layout, given_layouts, note_program, with_hash

# A session that began within a gap would need this many times the node's pace, and as many frames
# more, to reach the counter of one that has gone on.
_PACE_MARGIN = 4
_ANOTHER_PROGRAM_IS_DUE = """
SELECT layout IS NOT :layout OR EXISTS (
    SELECT 1 FROM transfers WHERE node = :node AND generation > :program
) FROM nodes WHERE address = :node
"""


class Stream(NamedTuple):
    """Where an event stands among its gateway's."""

    gateway: int
    boot: int
    started_s: float
    unbroken_seq: int  # none is missing from here up to it


@dataclass(slots=True)
class _State:
    """It is kept in `nodes.run`."""

    run: int = 0
    hash: int | None = None  # of this run
    program: int = 0
    boot: int = 0  # of the last event
    seq: int = 0
    first_frame: list[float] | None = None  # the counter and time of a session's first and last
    last_frame: list[float] | None = None
    trusted_after: int | None = None  # the readings after this id rest on the counter alone
    # As the node was last known to be.
    known_layout: int | None = None
    known_program: int = 0
    known_starts: int | None = None


class Runs:
    """Of one node."""

    def __init__(self, db: Database, node: sqlite3.Row) -> None:
        self._db, self._node = db, node["address"]
        self._state = _State(**json.loads(node["run"])) if node["run"] else _first_state(db, node)

    def encode(self) -> str:
        return json.dumps(asdict(self._state))

    def follow(self, event: NodeEvent, time_s: float, stream: Stream) -> None:
        """Give it every fresh join, report, details and reading."""
        state = self._state
        is_broken = state.boot != stream.boot or state.seq < stream.unbroken_seq
        state.boot, state.seq = stream.boot, event.seq
        if isinstance(event, Reading):
            self._follow_reading(event, time_s, is_broken)
            return
        if is_broken or isinstance(event, Join):
            self._begin_run()
        if isinstance(event, Report):
            self._learn(event.layout, time_s, event.cold_starts)
        elif isinstance(event, Details) and event.program:
            state.program = event.program
            self._follow_program(time_s)

    def layout_of(self, value_count: int) -> Layout | None:
        """Of the reading that it has just followed."""
        return held.only_fitting(self._run_layouts(), value_count)

    def hold(self, reading: int) -> None:
        held.hold(self._db, reading, self._node, self._state.run, self._state.hash)

    def _begin_run(self) -> None:
        state = self._state
        state.run, state.hash, state.program = state.run + 1, None, 0
        state.first_frame = state.last_frame = state.trusted_after = None

    def _follow_reading(self, reading: Reading, time_s: float, is_broken: bool) -> None:
        state = self._state
        is_new_session = state.last_frame and reading.counter <= state.last_frame[0]
        if is_new_session or (is_broken and not self._session_went_on(reading.counter, time_s)):
            self._begin_run()
        elif is_broken and state.trusted_after is None:
            state.trusted_after = last_id(self._db, "readings")
        state.last_frame = [reading.counter, time_s]
        state.first_frame = state.first_frame or state.last_frame
        if reading.layout is not None and (
            reading.layout != state.hash or state.trusted_after is not None
        ):
            self._learn(reading.layout, time_s)

    def _follow_program(self, time_s: float) -> None:
        state = self._state
        if state.hash is not None and state.trusted_after is None:
            self._learn(state.hash, time_s)  # it may tell colliding hashes apart
        elif state.program == state.known_program and state.known_layout is not None:
            self._learn(state.known_layout % HASHES, time_s)

    def _session_went_on(self, counter: int, time_s: float) -> bool:
        """Across missing events. Without this, each restart of a gateway that stamps no readings
        would hold them all until their nodes report, which may take six hours."""
        state = self._state
        if not (state.first_frame and state.last_frame) or state.first_frame == state.last_frame:
            return False
        (first, first_s), (last, last_s) = state.first_frame, state.last_frame
        frames = (last - first) * max(time_s - last_s, 0) / max(last_s - first_s, 1)
        if not counter - last <= _PACE_MARGIN * (frames + 1) < counter:
            return False
        keys = {"node": self._node, "layout": state.known_layout, "program": state.known_program}
        is_due = self._db.execute(_ANOTHER_PROGRAM_IS_DUE, keys).fetchone()[0]
        return state.hash is None or not is_due

    def _given(self) -> list[Layout]:
        return given_layouts(self._db, self._node)

    def _run_layouts(self) -> list[Layout]:
        """Those that it may have. Where hashes collide, the program's version tells them apart."""
        layouts, program = with_hash(self._given(), self._state.hash), self._state.program
        if len(layouts) < 2 or not program:
            return layouts
        programs = self._db.execute(
            "SELECT program, layout FROM node_layouts WHERE node = ?", (self._node,)
        )
        by_program = dict(programs.fetchall())
        if program > max(by_program):  # it has been flashed since, from the fleet file
            query = "SELECT layout FROM nodes WHERE address = ?"
            by_program[program] = self._db.execute(query, (self._node,)).fetchone()[0]
        return [each for each in layouts if each.id == by_program.get(program)] or layouts

    def _learn(self, sent_hash: int, time_s: float, starts: int | None = None) -> None:
        db, state = self._db, self._state
        if state.trusted_after is not None and sent_hash != state.hash:
            held.hold_again(db, self._node, state.run, state.trusted_after)
        state.hash, state.trusted_after = sent_hash, None
        db.execute(
            "UPDATE held SET hash = ? WHERE node = ? AND run = ? AND hash IS NULL",
            (sent_hash, self._node, state.run),
        )
        layouts = self._run_layouts()
        self._settle(layouts, time_s, starts)
        if len(layouts) == 1:
            state.known_layout, state.known_program = layouts[0].id, state.program
            note_program(db, self._node, state.known_layout, state.program)
        elif not layouts:
            state.known_layout = None
        state.known_starts = state.known_starts if starts is None else starts

    def _settle(self, layouts: list[Layout], time_s: float, starts: int | None) -> None:
        """A run that ended unnamed had one of the layouts that the node could have had then."""
        db, state, given = self._db, self._state, self._given()
        between = given
        if state.known_layout is None:
            between = []  # any, also one that this host has never seen
        elif starts is not None and starts - (state.known_starts or -2) in (0, 1):
            between = layouts + [each for each in given if each.id == state.known_layout]
        unnamed = 0
        for row in held.held_readings(db, self._node):
            if row["hash"] is not None:
                is_of_run = (row["run"], row["hash"]) == (state.run, state.hash)
                held.settle(db, row, layouts if is_of_run else with_hash(given, row["hash"]))
            elif layouts and not held.settle(db, row, given if row["late"] else between):
                held.give_up(db, row)
                unnamed += 1
        if unnamed:
            message = (
                f"Nothing shows which sensors {unnamed:,} of its readings came from, so they are "
                "kept as plain integers"
            )
            write_note(db, Note(time_s, "unnamed", self._node, message))


def _first_state(db: Database, node: sqlite3.Row) -> _State:
    """Older versions kept none. Their last report holds, unless events went missing after it."""
    report = db.execute("SELECT * FROM reports WHERE id = ?", (node["last_report"],)).fetchone()
    last = db.execute("SELECT * FROM readings WHERE id = ?", (node["last_reading"],)).fetchone()
    if not (report and last):
        return _State()
    (broken_s,) = db.execute("SELECT coalesce(max(time_s), 0) FROM gaps").fetchone()
    return _State(
        hash=report["layout"] if report["time_s"] >= broken_s else None,
        boot=last["boot"],
        seq=last["seq"],
        last_frame=[last["counter"], last["time_s"]],
        known_layout=report["layout"],
        known_starts=report["cold_starts"],
    )
