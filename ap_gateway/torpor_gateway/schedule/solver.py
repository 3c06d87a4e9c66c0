"""The policy `wake-aware`: the freshest schedule that also pays for every wake.

For a given x = sum of r, each node has a safe cap, and water-filling under the caps gives the
rates. What remains is a search over x. The caps are safe only if the rates add up to at least x,
so a solution from a histogram is corrected against the nodes themselves.

Rates are in Hz here (r / T), so that one summary of the fleet serves every T.
"""

from torpor_core.maths.fixed import (
    ONE,
    divide,
    exp_minus,
    from_code,
    multiply,
    round_down,
    round_up,
    to_code,
)
from torpor_core.maths.rates import free_share, per_exchange, per_second, rate_cap
from torpor_gateway.schedule.histogram import MOST_GROUPS, Summary
from torpor_gateway.schedule.waterfill import contenders, saturated_x, water_level

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Iterable, Sequence

    from torpor_gateway.schedule.waterfill import Demands, Group, Sliced

_WIDEST_STEP_CODES = 1 << 17  # a factor of two in x
_FINEST_STEP_CODES = 1 << 9  # 0.2 to 0.4 %
_EXCESS_BITS = 11  # the rates may add up to 0.05 % more than x
_MOST_ROOT_STEPS = 40
_MOST_BUILDS = 3
# When every node is at its cap, beta only matters to newcomers. It lets them have this r or more.
_NEWCOMER_RATE = ONE >> 4


class WakeAwareSolver:
    """Call `estimate` for each T that is worth a try, then `finish` for the last of them."""

    def __init__(self, demands: "Demands", most_groups: int = MOST_GROUPS) -> None:
        self._demands = demands
        self._summary = Summary(demands, most_groups)
        self._eps = self._exchange_us = self._highest_x = self._x = 0
        self._level_hz = 0  # beta x / T; 0 if every node is at its cap

    def estimate(self, eps: int, exchange_us: int) -> "Sliced[int]":
        """The sum of the rates r."""
        self._eps, self._exchange_us = eps, exchange_us
        self._highest_x = round_down(self._most_x())
        summary = self._summary
        if not summary.free_share:
            yield from summary.build(ONE >> 1)
        for builds in range(1, _MOST_BUILDS + 1):
            yield from self._search()
            g = free_share(self._x, eps)
            if summary.exact or abs(g - summary.free_share) < g >> 3 or builds == _MOST_BUILDS:
                break
            yield from summary.build(g)
        return self._x

    def finish(self) -> "Sliced[tuple[int, int]]":
        """x and beta."""
        x = self._x
        if not self._summary.exact:
            x = yield from self._fillable_x(lambda: contenders(self._demands), self._level_hz, x)
        x = max(x, 1)
        if self._level_hz:
            level = per_exchange(self._level_hz, self._exchange_us)
        else:
            level = divide(max(2 * x, _NEWCOMER_RATE), self._summary.least_root or ONE)
        return x, round_up(divide(level + 1, x) + 1)

    def _most_x(self) -> int:
        """The best x for one or two nodes would leave no gap for a newcomer."""
        return saturated_x(self._eps) * 3 // 2

    def _exposure(self) -> int:
        """For how much of T another node's start spoils a frame."""
        return self._eps

    def _stretch(self, x: int) -> int:
        """How much busy wakes lengthen the time between uplinks."""
        return ONE + x

    def _search(self) -> "Sliced[None]":
        """Walk downhill from the largest x that the caps can fill, in ever finer steps."""
        top_x = yield from self._fillable_x(lambda: self._summary.batches, 0, self._highest_x)
        top = best = to_code(top_x)
        least, level_hz = yield from self._weighted_age(top_x)
        age, _ = yield from self._weighted_age(from_code(max(top - _FINEST_STEP_CODES, 0)))
        step = _WIDEST_STEP_CODES if age < least else 0
        while step >= _FINEST_STEP_CODES:
            start = best
            for code in (start - step, start + step):
                if best == start and 0 < code <= top:
                    age, level = yield from self._weighted_age(from_code(code))
                    if age < least:
                        best, least, level_hz = code, age, level
            if step < _WIDEST_STEP_CODES or best >= start:
                step >>= 1
        self._x = from_code(best)
        self._level_hz = 0 if best == top and top_x < self._highest_x else level_hz

    def _weighted_age(self, x: int) -> "Sliced[tuple[int, int]]":
        """The part of the objective that depends on x, and the water level that goes with it."""
        g = free_share(x, self._eps)
        vessels = []
        for groups in self._summary.batches:
            vessels.append([(root, rate_cap(b, k, d, g), n) for root, b, k, d, n in groups])
            yield None
        level_hz = yield from water_level(lambda: vessels, per_second(x, self._exchange_us) + 1)
        exposure = self._exposure()
        exposed_s = per_exchange(exposure, self._exchange_us)
        total = 0
        for batch in vessels:
            for root, cap_hz, count in batch:
                rate_hz = min(cap_hz, multiply(level_hz, root))
                own = multiply(rate_hz, exposed_s)  # at most 1: three terms do for its exponential
                growth = ONE + own + (multiply(own, own) >> 1)
                total += divide(root * root * count, rate_hz * growth + 1)
            yield None
        return total * self._stretch(x) // exp_minus(multiply(x, exposure)), level_hz

    def _fillable_x(
        self, batches: "Callable[[], Iterable[Sequence[Group]]]", level_hz: int, x: int
    ) -> "Sliced[int]":
        """The largest x that the rates add up to at this level, by secants from a first guess."""
        filled, unfilled = 0, self._highest_x + 1
        last_x = last_miss = 0
        for _ in range(_MOST_ROOT_STEPS):
            excess = (yield from self._sum_of_rates(batches(), level_hz, x)) - x
            if excess < 0:
                unfilled = x
            elif excess <= x >> _EXCESS_BITS or x == self._highest_x:
                return x
            else:
                filled = x
            step = miss = excess - (x >> (_EXCESS_BITS + 1))
            if last_x and miss != last_miss:
                step = miss * (x - last_x) // (last_miss - miss)
            last_x, last_miss = x, miss
            x = round_down(max(min(x + step, self._highest_x), 0))
            if not filled < x < unfilled:
                x = round_down((filled + unfilled) >> 1)
            if x <= filled or excess == -last_x:  # no code lies between, or nobody can send
                break
        return filled

    def _sum_of_rates(
        self, batches: "Iterable[Sequence[Group]]", level_hz: int, x: int
    ) -> "Sliced[int]":
        g = free_share(x, self._eps)
        total_hz = 0
        for batch in batches:
            for root, budget_hz, k, duty_hz, count in batch:
                rate_hz = rate_cap(budget_hz, k, duty_hz, g)
                if level_hz:
                    rate_hz = min(rate_hz, multiply(level_hz, root))
                total_hz += rate_hz * count
            yield None
        return per_exchange(total_hz, self._exchange_us)


class AlohaSolver(WakeAwareSolver):
    """The best periods for sending with no carrier sense. Give it eps = 1, and an uplink as T."""

    def _most_x(self) -> int:
        return ONE >> 1

    def _exposure(self) -> int:
        return 2 * ONE

    def _stretch(self, x: int) -> int:
        return ONE
