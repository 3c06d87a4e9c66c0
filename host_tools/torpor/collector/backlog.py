"""Putting one boot's events in order, each once, and knowing when to ask for a replay."""

from torpor.store.events import Event, Status

_MOST_HELD = 20_000  # beyond this, early arrivals are dropped and asked for again
REPLAY_WAIT_S = 3.0  # without progress for this long, a replay has ended or was never heard


class Backlog:
    """The host's view of the gateway's backlog."""

    def __init__(self, next_seq: int) -> None:
        self._next_seq = next_seq  # all before it have been released or given up
        self._first = 0  # the gateway has forgotten all before it
        self._end = next_seq  # the gateway has written all before it
        self._held: dict[int, Event] = {}
        self._asked_s: float | None = None  # of the request, or of the progress since

    @property
    def is_whole(self) -> bool:
        return self._next_seq >= self._end

    def offer(self, line: Status | Event) -> None:
        if isinstance(line, Status):
            self._first, self._end = line.first, line.next
            return
        self._end = max(self._end, line.seq + 1)
        has_room = len(self._held) < _MOST_HELD or line.seq == max(self._next_seq, self._first)
        if line.seq >= self._next_seq and has_room:
            self._held.setdefault(line.seq, line)

    def release(self, now_s: float) -> list[Event]:
        """The events that wait for nothing more. A jump in `seq` is a loss for good."""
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
