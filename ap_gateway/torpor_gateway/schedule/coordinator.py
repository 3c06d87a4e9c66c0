"""Keeps the schedule in step with the roster, a slice of work at a time. No I/O."""

from struct import pack, unpack_from

from torpor_core.maths.fixed import FRACTION_BITS, ONE, divide, exp_minus, multiply
from torpor_core.maths.rates import node_rate
from torpor_core.radio.airtime import airtime_us
from torpor_core.wire.messages import SCHEDULE_BYTES, pack_schedule, unpack_demand, unpack_schedule
from torpor_core.wire.modes import CONTENDED, PAPER, POLICY_MASK, WAKE_AWARE, mode_in_force
from torpor_core.wire.sizes import FEEDBACK_BYTES
from torpor_gateway.host.events import SCHEDULE_EVENT, SILENT_EVENT, log_event
from torpor_gateway.members.roster import PRESENT, SCHEDULED, SOLVING
from torpor_gateway.schedule.collisions import DOOR_X, Collisions, Door
from torpor_gateway.schedule.contention import Contention
from torpor_gateway.schedule.scheduler import (
    RETIMED_ONE_PART_IN,
    Timing,
    differs,
    is_news,
    plan_schedule,
)

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Iterator

    from torpor_core.maths.rates import Demand, Schedule
    from torpor_gateway.host.backlog import Backlog
    from torpor_gateway.members.roster import Member, Roster
    from torpor_gateway.settings import GatewaySettings

_SOLVE_PAUSE_MS = 4000  # between solutions, plus the next for each node
_SOLVE_PAUSE_PER_NODE_MS = 100
_SWEEP_PAUSE_MS = 60_000
_LEAST_SILENCE_S = 180
_SILENT_AFTER_GAPS = 12  # mean gaps between deliveries: a false alarm once in e**12
_MEMO_FORMAT = "<IIIBB"  # and then the packed schedule
_BROADCAST_TRIES = 4  # each may cost an uplink, and feedback carries the schedule as well


def _blend(mean: int, sample: int, shift: int) -> int:
    return mean + ((sample - mean + (1 << shift >> 1)) >> shift) if mean else sample


class Coordinator:
    """`keep` is given a memo of each schedule before any node is, for `resume` after a restart."""

    def __init__(
        self,
        settings: "GatewaySettings",
        roster: "Roster",
        backlog: "Backlog",
        keep: "Callable[[bytes], None]",
    ) -> None:
        self._keep = keep
        self._settings = settings
        self._roster = roster
        self._backlog = backlog
        self._feedback_us = airtime_us(FEEDBACK_BYTES, *settings["modulation"])
        self._turnaround_us = self._uplink_us = self._blind_us = 0  # running means
        self._work: "Iterator[None] | None" = None
        self._now_ms = self._solve_at_ms = self._sweep_at_ms = 0
        self.schedule: "Schedule | None" = None
        self.packed = b""  # the schedule as it goes on the air; its first byte is the epoch
        self.mode = 0  # goes with it: the ordered policy and timer, and CONTENDED
        self._ordered = 0
        self._contention = Contention()
        self.collisions = Collisions()
        self.door = Door(settings["fleet_nodes"])
        self._held_back = False  # the published x is the door's
        self.nodes = 0
        self.outdated = False
        self.broadcast_tries = 0  # left for the newest schedule

    def resume(self, memo: bytes) -> None:
        self.packed = memo[-SCHEDULE_BYTES:]
        self.schedule = schedule = unpack_schedule(self.packed)
        assert schedule
        fields = unpack_from(_MEMO_FORMAT, memo)
        self._turnaround_us, self._uplink_us, self._blind_us, self.mode, hidden_nodes = fields
        self._ordered = self.mode & ~CONTENDED
        self._contention.bit = self.mode & CONTENDED
        self.collisions.eps = schedule.eps if hidden_nodes else 0
        self.outdated = True

    def order_mode(self, ordered: int) -> None:
        if ordered != self._ordered:
            self._ordered = ordered
            self.collisions = Collisions()
            self.outdated = True
            self._solve_at_ms = 0

    def _mode_in_force(self) -> int:
        """Of the published schedule."""
        return mode_in_force(self._settings["mode"], self.mode)

    def follows_paper(self) -> bool:
        return self._mode_in_force() & POLICY_MASK == PAPER

    def note_uplink(self, on_air_us: int) -> None:
        self._uplink_us = _blend(self._uplink_us, on_air_us, 7)

    def note_turnaround(self, turnaround_us: int) -> None:
        self._turnaround_us = _blend(self._turnaround_us, turnaround_us, 5)

    def note_blind_time(self, blind_us: int) -> None:
        self._blind_us = _blend(self._blind_us, blind_us, 4)

    def _must_hold_back(self, schedule: "Schedule", mode: int, now_ms: int) -> bool:
        return self.door.is_open(now_ms) and schedule.x > ONE and mode & POLICY_MASK == WAKE_AWARE

    def mind_the_door(self, now_ms: int) -> None:
        """Call after telling `door` anything."""
        if self._held_back:
            self.outdated |= not self.door.is_open(now_ms)
        elif self.schedule:
            self.outdated |= self._must_hold_back(self.schedule, self._mode_in_force(), now_ms)

    def _timing(self) -> Timing:
        span_us = (self._turnaround_us or self._settings["turnaround_us"]) + self._feedback_us
        return Timing(self._blind_us, self._uplink_us, span_us, self._feedback_us)

    def due_at_ms(self) -> int:
        """When `step` next has something to do."""
        if self._work or self.collisions.enough():
            return 0
        return min(self._solve_at_ms, self._sweep_at_ms) if self.outdated else self._sweep_at_ms

    def step(self, now_ms: int) -> None:
        self._now_ms = now_ms
        if self.collisions.enough():
            self._weigh_collisions()
            return
        if not self._work:
            solve_now = self.outdated and now_ms >= self._solve_at_ms
            self._work = self._solve() if solve_now else self._sweep()
        work, self._work = self._work, None
        try:
            for _ in work:
                self._work = work
                break
        except Exception:
            self.outdated = True  # the work is lost, so it is begun again
            raise

    def _weigh_collisions(self) -> None:
        schedule = self.schedule
        # `paper` stays as published, and `aloha` expects no help from carrier sense.
        if not schedule or self._mode_in_force() & POLICY_MASK != WAKE_AWARE:
            self.collisions = Collisions()
            return
        blind_eps = self._timing().eps(schedule.feedback_every)
        if self.collisions.conclude(schedule.x, self.nodes, blind_eps):
            self.outdated = True

    def _demands(self) -> "Iterator[tuple[Demand, int]]":
        for member in self._roster.with_flags(SOLVING):
            yield unpack_demand(member.demand), 1

    def _solve(self) -> "Iterator[None]":
        roster, settings = self._roster, self._settings
        self.outdated = False
        self._solve_at_ms = self._now_ms + _SOLVE_PAUSE_MS
        nodes = 0
        for member in roster.with_flags(PRESENT | SOLVING):
            member.flags &= ~SOLVING
            if member.flags & PRESENT:
                member.flags |= SOLVING
                nodes += 1
            roster.put(member)
            if not nodes % 8:
                yield
        ordered = self._ordered
        mode = mode_in_force(settings["mode"], ordered)
        schedule = yield from plan_schedule(
            self._demands,
            mode & POLICY_MASK != PAPER,
            self._timing(),
            settings["duty_ppm"],
            settings["feedback_every"],
            self.collisions.eps,
            mode,
        )
        counted_before, self.nodes = self.nodes, nodes
        if schedule:
            held_before = self._held_back
            self._held_back = self._must_hold_back(schedule, mode, self._now_ms)
            if self._held_back != held_before:
                self.collisions.count_anew()  # those frames were sent at another x
            if self._held_back:
                schedule.x = DOOR_X
            self._contention.update(schedule, mode, self._now_ms, self._uplink_us)
            if self._adopt(schedule, ordered) or nodes != counted_before:
                self._log_schedule()
        for member in roster.with_flags(SOLVING):
            if member.flags & (PRESENT | SCHEDULED) == PRESENT:
                member.flags |= SCHEDULED
                roster.put(member)
            if not member.address % 8:
                yield
        self._solve_at_ms = self._now_ms + _SOLVE_PAUSE_MS + nodes * _SOLVE_PAUSE_PER_NODE_MS

    def _log_schedule(self) -> None:
        rest = self.packed + bytes((self._mode_in_force(),))
        log_event(self._backlog, SCHEDULE_EVENT, self._now_ms, (self.nodes,), rest)

    def _adopt(self, new: "Schedule", ordered: int) -> bool:
        old, mode = self.schedule, ordered | self._contention.bit
        if old and mode == self.mode and not is_news(new, old):
            return False
        packed = pack_schedule(self.packed[0] % 255 + 1 if old else 1, new)  # epoch 0 is "none"
        times_us = self._turnaround_us, self._uplink_us, self._blind_us
        self._keep(pack(_MEMO_FORMAT, *times_us, mode, self.collisions.eps > 0) + packed)
        self.schedule, self.packed, self.mode = new, packed, mode
        self.broadcast_tries = _BROADCAST_TRIES
        return True

    def _sweep(self) -> "Iterator[None]":
        """Give the share of silent nodes to the others, and see whether T has moved."""
        self._sweep_at_ms = self._now_ms + _SWEEP_PAUSE_MS
        schedule = self.schedule
        if not schedule:
            return
        self.door.count(self.nodes, self._now_ms)
        self.mind_the_door(self._now_ms)
        mode = self._mode_in_force()
        if self._contention.update(schedule, mode, self._now_ms, self._uplink_us):
            self._adopt(schedule, self.mode & ~CONTENDED)
            self._log_schedule()
        exchange_us = self._timing().exchange_under_us(mode, schedule.feedback_every)
        if differs(exchange_us, schedule.exchange_us, RETIMED_ONE_PART_IN):
            self.outdated = True
        for member in self._roster.with_flags(PRESENT):
            silence_s = self._now_ms // 1000 - member.heard_s
            suspect = silence_s > _LEAST_SILENCE_S
            if suspect and silence_s > _SILENT_AFTER_GAPS * self._mean_gap_s(schedule, member):
                member.flags &= ~(PRESENT | SCHEDULED)
                self._roster.put(member)
                self.outdated = True
                log_event(self._backlog, SILENT_EVENT, self._now_ms, (member.address,))
            if suspect or not member.address % 8:
                yield

    def _mean_gap_s(self, schedule: "Schedule", member: "Member") -> int:
        """T (1 + x) exp(eps x) / r, from the paper's equation for the peak age."""
        rate = node_rate(schedule, unpack_demand(member.demand), not self.follows_paper())
        useful = multiply(rate, exp_minus(multiply(schedule.eps, schedule.x)))
        gap_us = schedule.exchange_us * divide(ONE + schedule.x, max(useful, 1)) >> FRACTION_BITS
        return gap_us // 1_000_000 + 1
