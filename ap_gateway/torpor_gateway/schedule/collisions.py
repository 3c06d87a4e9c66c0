"""What the gateway does about nodes that do not all hear each other. No I/O.

The model lets exp(-eps S) of the frames through, with S the others' rates. Hidden nodes collide
far more often than their blind time explains, and the schedule for that eps would jam the channel.
"""

from torpor_core.maths.fixed import ONE, divide, square_root

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_WINDOW_FRAMES = 256
_LEAST_DAMAGED = _WINDOW_FRAMES // 8  # fewer say little, and cost little
_ALONE_FOR_UPLINKS = 32
_FEW_NODES = 4
_DOOR_OPEN_MS = 1_200_000  # longer than a newcomer backs off
_LOOK_MS = 600_000
_FIRST_PAUSE_MS = 300_000  # between looks for missing nodes
_LONGEST_PAUSE_MS = 64 * _FIRST_PAUSE_MS
DOOR_X = ONE * 2 // 5  # leaves gaps that are longer than an uplink with a report


class Door:
    """A few nodes with no limit of their own leave no gap for a newcomer that cannot hear them,
    and its rare tries spoil too few frames to show in eps. So any sign of one lowers x.

    A faint one gives no sign at all. So while nodes are missing, x also falls now and then.
    """

    def __init__(self, expected_nodes: int) -> None:
        self._expected_nodes = expected_nodes
        self._until_ms = self._sender = self._in_a_row = 0
        self._missing = self._pause_ms = self._look_at_ms = 0

    def expect(self, command: "dict[str, Any]", now_ms: int) -> None:
        """The host's command: the fleet may have changed since the gateway was flashed."""
        nodes = command.get("nodes")
        if type(nodes) is int:
            self._expected_nodes = nodes

    def count(self, nodes: int, now_ms: int) -> None:
        """Call about once a minute, with the nodes that are present."""
        missing = self._expected_nodes - nodes
        if missing != self._missing:
            self._missing, self._pause_ms = missing, _FIRST_PAUSE_MS
            self._look_at_ms = now_ms + _FIRST_PAUSE_MS
        elif missing > 0 and now_ms >= self._look_at_ms:
            self._until_ms = max(self._until_ms, now_ms + _LOOK_MS)
            self._pause_ms = min(2 * self._pause_ms, _LONGEST_PAUSE_MS)
            self._look_at_ms = now_ms + _LOOK_MS + self._pause_ms

    def is_open(self, now_ms: int) -> bool:
        return now_ms < self._until_ms

    def note_uplink(self, address: int, gets_first_schedule: bool) -> None:
        self._in_a_row = self._in_a_row + 1 if address == self._sender else 1
        self._sender = address
        if gets_first_schedule:
            self._until_ms = 0

    def note_damage(self, now_ms: int) -> None:
        """A node that has the channel to itself has not collided with any that we know."""
        if self._in_a_row >= _ALONE_FOR_UPLINKS:
            self._until_ms = now_ms + _DOOR_OPEN_MS

    def note_offer(self, now_ms: int, nodes: int) -> None:
        if nodes <= _FEW_NODES or self.is_open(now_ms):
            self._until_ms = now_ms + _DOOR_OPEN_MS


class Collisions:
    """What eps the damaged frames imply."""

    def __init__(self) -> None:
        self._frames = self._damaged = 0
        self.eps = 0  # 0 while the blind time explains them

    def count(self, damaged: bool) -> None:
        self._frames += 1
        self._damaged += damaged

    def count_anew(self) -> None:
        self._frames = self._damaged = 0

    def enough(self) -> bool:
        return self._frames >= _WINDOW_FRAMES

    def conclude(self, x: int, nodes: int, blind_eps: int) -> bool:
        """From the frames counted since the last call. Returns whether `eps` has changed."""
        frames, damaged, before = self._frames, self._damaged, self.eps
        self.count_anew()
        intact = divide(frames - damaged + 1, frames + 1)
        exponent = divide(ONE - intact, square_root(intact))  # close to -ln(intact)
        others = x - x // max(nodes, 2)
        eps = min(divide(exponent, others + 1), ONE)  # at 1, carrier sense is of no use
        # The margins keep sampling noise from moving the schedule.
        if not before:
            if damaged >= _LEAST_DAMAGED and eps > 2 * blind_eps:
                self.eps = eps
        elif 2 * eps < 3 * blind_eps:
            self.eps = 0
        elif abs(eps - before) > before // 4:
            self.eps = eps
        return self.eps != before
