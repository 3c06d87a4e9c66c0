"""Water-filling, the step that both policies share.

Like all of the solver this is a generator that yields after each slice of work, so that the
gateway can answer a frame in between. A slice is one batch of nodes.
"""

from torpor_core.maths.fixed import ONE, divide, multiply, square_root

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
    from typing import TypeVar

    from torpor_core.maths.rates import Demand

    Result = TypeVar("Result")
    Sliced = Generator[None, None, Result]
    Demands = Callable[[], Iterable[tuple[Demand, int]]]
    Group = tuple[int, int, int, int, int]  # sqrt(w), budget_hz, k, duty_hz, count
    Vessel = tuple[int, int, int]  # sqrt(w), the highest rate in Hz, count

_LEVEL_TOLERANCE_BITS = 24


def contenders(demands: "Demands") -> "Iterator[Sequence[Group]]":
    """Batches of one group, as a square root fills a slice. Empty for a node that cannot send."""
    weight = root = 0
    for demand, count in demands():
        if demand.weight != weight:
            weight = demand.weight
            root = square_root(weight)
        if root and demand.budget_hz and demand.duty_hz and count:
            yield ((root, demand.budget_hz, demand.wake_ratio, demand.duty_hz, count),)
        else:
            yield ()


def water_level(
    vessels: "Callable[[], Iterable[Sequence[Vessel]]]", total_hz: int
) -> "Sliced[int]":
    """The level at which the rates min(cap, level sqrt(w)) add up to `total_hz`.

    Their sum is concave in the level, so Newton's method rises to it and needs no sorting.
    """
    level = 0
    while True:
        left_hz = total_hz
        open_roots = 0
        for batch in vessels():
            for root, cap_hz, count in batch:
                if cap_hz <= multiply(level, root):
                    left_hz -= cap_hz * count
                else:
                    open_roots += root * count
            yield None
        if not open_roots:
            return level
        higher = divide(left_hz, open_roots) + 1
        if higher - level <= level >> _LEVEL_TOLERANCE_BITS:
            return max(higher, level)
        level = higher


def saturated_x(eps: int) -> int:
    """The paper's x* for nodes with energy to spare."""
    return square_root((ONE >> 2) + divide(ONE, eps)) - (ONE >> 1)
