"""What a stretch of one series holds. Stretches merge without loss, in any order."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from torpor.monitor.series import Floats

Chosen = NDArray[np.bool_] | NDArray[np.intp] | slice


class Stretches(NamedTuple):
    """Columns of equal length. Each `_s` is when the value before it was read."""

    node: Floats
    key: Floats  # which of the node's series; see rows.Key
    readings: Floats
    total: Floats
    least: Floats
    least_s: Floats
    greatest: Floats
    greatest_s: Floats
    first: Floats
    first_s: Floats
    last: Floats
    last_s: Floats

    @classmethod
    def of_readings(cls, node: Floats, key: Floats, time_s: Floats, value: Floats) -> Self:
        return cls(node, key, np.ones(len(value)), value, *(value, time_s) * 4)

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        if not parts:
            return cls(*np.empty((len(cls._fields), 0)))
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def take(self, chosen: Chosen) -> Self:
        return type(self)(*(column[chosen] for column in self))

    def divided(self, divisor: float) -> Self:
        names = "total", "least", "greatest", "first", "last"
        return self._replace(**{name: getattr(self, name) / divisor for name in names})

    def merged(self, *groups: NDArray[np.generic]) -> Self:
        """Joins each run of neighbours that agree in all `groups`. A run is in order of time."""
        if not len(self.node):
            return self
        begins = np.ones(len(self.node), bool)
        begins[1:] = np.any([group[1:] != group[:-1] for group in groups], axis=0)
        starts = np.flatnonzero(begins)
        run = np.cumsum(begins) - 1

        def extreme(pick: np.ufunc, values: Floats, others: Floats) -> tuple[Floats, Floats]:
            best = pick.reduceat(values, starts)
            return best, np.minimum.reduceat(np.where(values == best[run], others, np.inf), starts)

        last_s, last = extreme(np.maximum, self.last_s, self.last)
        return type(self)(
            self.node[starts],
            self.key[starts],
            np.add.reduceat(self.readings, starts),
            np.add.reduceat(self.total, starts),
            *extreme(np.minimum, self.least, self.least_s),
            *extreme(np.maximum, self.greatest, self.greatest_s),
            self.first[starts],
            self.first_s[starts],
            last,
            last_s,
        )

    def between(self, edges_s: Floats) -> Self:
        """One for each slot between the edges that has any. None may cross an edge."""
        ordered = self.take(np.argsort(self.first_s, kind="stable"))
        return ordered.merged(np.searchsorted(edges_s, ordered.first_s, "right"))

    def rises(self) -> Floats:
        """What a counter has added in each, since the one before. A fall adds nothing."""
        started_again = self.greatest - self.first + self.last - self.least
        within = np.where(self.last < self.first, started_again, self.last - self.first)
        return np.asarray(within + (self.first - np.append(self.first[:1], self.last[:-1])).clip(0))
