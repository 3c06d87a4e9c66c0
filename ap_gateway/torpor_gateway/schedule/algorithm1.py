"""The policy `paper`: Algorithm 1 of Bedewy, Sun, Singh and Shroff (arXiv 1910.00205).

It needs only sums over the nodes, so it is exact for any fleet and keeps no list.
"""

from torpor_core.maths.fixed import ONE, divide, multiply, round_down, round_up, square_root
from torpor_core.maths.rates import per_exchange, per_second
from torpor_gateway.schedule.waterfill import contenders, saturated_x, water_level

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator, Sequence

    from torpor_gateway.schedule.waterfill import Demands, Sliced, Vessel


class PaperSolver:
    """Call `estimate` for each T that is worth a try, then `finish` for the last of them."""

    def __init__(self, demands: "Demands") -> None:
        self._demands = demands
        self._total_hz = self._least_hz = self._inverse_roots = 0
        self._x = self._exchange_us = 0

    def estimate(self, eps: int, exchange_us: int) -> "Sliced[int]":
        """The sum of the rates r."""
        if not self._exchange_us:
            yield from self._add_up()
        self._exchange_us = exchange_us
        total = per_exchange(self._total_hz, exchange_us)
        if total >= ONE:
            self._x = round_down(saturated_x(eps))
            return self._x
        # The paper's min c / (1 - B), in a form that does not cancel as B nears 1.
        idle = ONE - total
        others = total - per_exchange(self._least_hz, exchange_us)
        root = square_root(multiply(idle, idle) + 4 * multiply(others, eps))
        self._x = round_down(divide(2 * ONE, idle + root))
        return multiply(total, self._x)

    def finish(self) -> "Sliced[tuple[int, int]]":
        """x and beta."""
        if per_exchange(self._total_hz, self._exchange_us) < ONE:
            return self._x, round_up(self._inverse_roots or ONE)
        level = yield from water_level(self._vessels, per_second(ONE, self._exchange_us))
        return self._x, round_up(per_exchange(level, self._exchange_us) + 1)

    def _vessels(self) -> "Iterator[Sequence[Vessel]]":
        for batch in contenders(self._demands):
            yield [(root, min(budget, duty), count) for root, budget, _, duty, count in batch]

    def _add_up(self) -> "Sliced[None]":
        for batch in self._vessels():
            for root, cap_hz, count in batch:
                self._total_hz += cap_hz * count
                self._least_hz = min(self._least_hz or cap_hz, cap_hz)
                self._inverse_roots += divide(ONE * count, root)
            yield None
