"""Whether nodes meet so often that they must hear each other, and so keep their full power. No I/O.

Nodes that have turned their transmitters down may not hear each other. If half of all pairs do
not, that multiplies the mean age by 2 exp(L) - 1, where L is the load that their uplinks offer. The
channel is contended where this outweighs what the lower power saves, and that grows with the length
of an uplink: from L = 0.09 at SF7 up to a cap of 0.36.
"""

from torpor_core.maths.fixed import ONE
from torpor_core.maths.rates import Schedule
from torpor_core.wire.modes import AUTO, CONTENDED, PAPER, POLICY_MASK, TIMER_MASK, WAKE_AWARE

_REST_OF_WAKE_US = 320_000  # fits the bar to what an ESP32 with an SX1262 saves on each airtime
_BAR_PERCENT = 72
_HIGHEST_BAR = ONE * 36 // 100  # beyond it, nodes that are all deaf would jam the channel
_FIRST_HOLD_MS = 3_600_000
_LONGEST_HOLD_MS = 32 * 86_400_000


def is_contended(schedule: Schedule, mode: int, was_contended: bool, uplink_us: int) -> bool:
    """`uplink_us` is the mean length of an uplink."""
    total = schedule.x - ONE if mode & POLICY_MASK == PAPER else schedule.x  # see algorithm1.py
    on_air = uplink_us * 1000 // (uplink_us + _REST_OF_WAKE_US)
    bar = min(ONE * on_air * _BAR_PERCENT // 100_000, _HIGHEST_BAR)
    if mode & (POLICY_MASK | TIMER_MASK) == WAKE_AWARE | AUTO:
        bar += bar >> 2  # its cheap retries raise x, so the same fleet would get here sooner
    if was_contended:  # full power slows the nodes, and that must not end the contention
        bar = bar * 800 // (1000 + on_air * 5 // 2)
    return total * uplink_us > bar * schedule.exchange_us


class Contention:
    """Each return to contention lasts at least twice as long as the last, so none can flap."""

    def __init__(self) -> None:
        self.bit = 0  # CONTENDED or 0, for the mode byte
        self._hold_ms = _FIRST_HOLD_MS
        self._until_ms = 0

    def update(self, schedule: Schedule, mode: int, now_ms: int, uplink_us: int) -> bool:
        """Call it with each solution and now and then between. Returns whether `bit` changed."""
        before = self.bit
        if is_contended(schedule, mode, bool(before), uplink_us):
            if not before:
                self.bit, self._until_ms = CONTENDED, now_ms + self._hold_ms
                self._hold_ms = min(2 * self._hold_ms, _LONGEST_HOLD_MS)
        elif now_ms >= self._until_ms:
            self.bit = 0
        return self.bit != before
