"""Putting one boot's events in order, each once, and knowing when to ask for a replay."""

from torpor.store.events import Event, Status

_MOST_HELD = 20_000  # beyond this, early arrivals are dropped and asked for again
_LATE_AFTER_MS = 120_000  # an older event is left to be recalled, so that live ones go first
REPLAY_WAIT_S = 3.0  # without progress for this long, a replay has ended or was never heard


class Backlog:
    """The host's view of the gateway's backlog."""

    def __init__(self, next_seq: int) -> None:
        self._next_seq = next_seq  # all before it have been released or given up
        self._first = 0  # no replay will bring any before it
        self._end = next_seq  # the gateway has written all before it
        self._has_heard_the_past = False  # the next status then ends the wait for all before it
        self._held: dict[int, Event] = {}
        self._asked_s: float | None = None  # of the request, or of the progress since

    @property
    def is_whole(self) -> bool:
        return self._next_seq >= self._end

    @property
    def wants_status(self) -> bool:
        return self._has_heard_the_past

    @property
    def first(self) -> int:
        return self._first

    def offer(self, line: Status | Event) -> None:
        if isinstance(line, Status):
            self._first, self._end = (
                max(self._first, line.first) if line.store else line.first,
                line.next,
            )
            if self._has_heard_the_past:
                self._first, self._has_heard_the_past = line.next, False
            return
        self._end = max(self._end, line.seq + 1)
        if line.store and line.now_ms - line.t_ms > _LATE_AFTER_MS:
            self._has_heard_the_past |= line.seq >= self._next_seq
            return
        has_room = len(self._held) < _MOST_HELD or line.seq == max(self._next_seq, self._first)
        if line.seq >= self._next_seq and has_room:
            self._held.setdefault(line.seq, line)

    def release(self, now_s: float) -> list[Event]:
        """The events that wait for nothing more. No replay will fill a jump in `seq`."""
        ready = []
        if self._next_seq < self._first:
            ready = [self._held.pop(seq) for seq in sorted(self._held) if seq < self._first]
            self._next_seq = self._first
        while self._next_seq in self._held:
            ready.append(self._held.pop(self._next_seq))
            self._next_seq += 1
        if self._next_seq >= self._end:
            self._asked_s = None
        elif ready and self._asked_s is not None:
            self._asked_s = now_s
        return ready

    def release_all(self) -> list[Event]:
        """For a gateway that has restarted, and so can fill no hole."""
        return [self._held.pop(seq) for seq in sorted(self._held)]

    def replay_wanted(self, now_s: float) -> int | None:
        """The `seq` to ask for now, if any."""
        under_way = self._asked_s is not None and now_s - self._asked_s < REPLAY_WAIT_S
        if self._next_seq >= self._end or under_way:
            return None
        self._asked_s = now_s
        return self._next_seq
