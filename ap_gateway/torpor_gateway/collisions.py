"""What eps the collisions imply, where nodes do not all hear each other. No I/O.

The model lets exp(-eps S) of the frames through, with S the others' rates. Hidden nodes collide
far more often than their blind time explains, and the schedule for that eps would jam the channel.
"""

from torpor_core.fixed import ONE, divide, square_root

_WINDOW_FRAMES = 256
_LEAST_DAMAGED = _WINDOW_FRAMES // 8  # fewer say little, and cost little


class Collisions:
    def __init__(self) -> None:
        self._frames = self._damaged = 0
        self.eps = 0  # 0 while the blind time explains them

    def count(self, damaged: bool) -> None:
        self._frames += 1
        self._damaged += damaged

    def enough(self) -> bool:
        return self._frames >= _WINDOW_FRAMES

    def conclude(self, x: int, nodes: int, blind_eps: int) -> bool:
        """From the frames counted since the last call. Returns whether `eps` has changed."""
        frames, damaged, before = self._frames, self._damaged, self.eps
        self._frames = self._damaged = 0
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
