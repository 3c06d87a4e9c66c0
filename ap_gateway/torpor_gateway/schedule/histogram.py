"""A fleet of any size as a few groups of nodes that behave alike.

Nodes with the same ratio of rate cap to sqrt(w) reach their caps at the same water level, and
merge without error. So the bins lie along that ratio, on a log scale that coarsens until they
are few enough. The caps depend on the channel's free share g: a bin keeps their sum and its slope
at one g, and is built again if the solution lies far from there.
"""

from torpor_core.maths.fixed import divide, multiply, to_code
from torpor_core.maths.rates import UNLIMITED
from torpor_gateway.schedule.waterfill import contenders

TYPE_CHECKING = False
if TYPE_CHECKING:
    from torpor_gateway.schedule.waterfill import Demands, Group, Sliced

MOST_GROUPS = 16
_GROUPS_PER_BATCH = 4
_FINEST_BIN_BITS = 12  # 2**17 codes make an octave


class Summary:
    """Holds a small fleet as it is, and a large one as a histogram."""

    def __init__(self, demands: "Demands", most_groups: int) -> None:
        self._demands = demands
        self._most_groups = most_groups
        self.batches: list[list[Group]] = []
        self.exact = True
        self.free_share = 0  # the g at which it was built; 0 before that
        self.least_root = 0

    def build(self, free_share: int) -> "Sliced[None]":
        self.free_share = free_share
        if self.exact:
            self.exact = yield from self._copy()
        if not self.exact:
            yield from self._bin()

    def _add(self, group: "Group") -> None:
        if not self.batches or len(self.batches[-1]) == _GROUPS_PER_BATCH:
            self.batches.append([])
        self.batches[-1].append(group)

    def _note_root(self, root: int) -> None:
        self.least_root = min(self.least_root or root, root)

    def _copy(self) -> "Sliced[bool]":
        """False if the fleet is too large."""
        self.batches = []
        room = self._most_groups
        for batch in contenders(self._demands):
            for group in batch:
                if not room:
                    return False
                room -= 1
                self._note_root(group[0])
                self._add(group)
            yield None
        return True

    def _bin(self) -> "Sliced[None]":
        self.batches = []
        g = self.free_share
        bins: dict[int, tuple[int, int, int, int]] = {}
        bits = _FINEST_BIN_BITS
        for batch in contenders(self._demands):
            for root, budget_hz, k, duty_hz, count in batch:
                self._note_root(root)
                # A duty limit is a budget with k = 0.
                cap_hz, cost = min((divide(budget_hz, g + k), g + k), (divide(duty_hz, g), g))
                sums = count, root * count, cap_hz * count, divide(cap_hz * count, cost)
                _pour(bins, to_code(divide(cap_hz, root)) >> bits, sums)
            yield None
            while len(bins) > self._most_groups:
                bits += 1
                bins = yield from _halved(bins)
        while bins:
            count, roots, caps_hz, slope = bins.popitem()[1]
            cost = max(divide(caps_hz, slope + 1), g)
            self._add(
                (roots // count, multiply(caps_hz, cost) // count, cost - g, UNLIMITED, count)
            )
            yield None


def _pour(
    bins: "dict[int, tuple[int, int, int, int]]", key: int, sums: "tuple[int, int, int, int]"
) -> None:
    held = bins.get(key, (0, 0, 0, 0))
    bins[key] = held[0] + sums[0], held[1] + sums[1], held[2] + sums[2], held[3] + sums[3]


def _halved(
    bins: "dict[int, tuple[int, int, int, int]]",
) -> "Sliced[dict[int, tuple[int, int, int, int]]]":
    wider: dict[int, tuple[int, int, int, int]] = {}
    while bins:
        key, sums = bins.popitem()
        _pour(wider, key >> 1, sums)
        if not len(bins) % _GROUPS_PER_BATCH:
            yield None
    return wider
