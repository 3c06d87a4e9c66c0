"""Divides a trace into wakes and the rests between them."""

import math
from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from torpor.energy.slices import Slices

MOST_LISTED_WAKES = 20_000
# A shorter burst, such as a regulator's refill, is part of sleep; a shorter dip is part of a wake.
_SHORTEST_S = 2e-3
_LIGHT_SLEEP_RATIO = 1.5
_LIGHT_SLEEP_MARGIN_A = 200e-6
_SETTLED_REST_S = 0.2


class _State(IntEnum):
    RESTING = 0
    AWAKE = 1
    UNKNOWN = 2  # samples are missing, or the node has no supply


@dataclass(slots=True)
class Span:
    start_s: float
    duration_s: float
    charge_c: float
    peak_a: float
    lowest_v: float

    @property
    def end_s(self) -> float:
        return self.start_s + self.duration_s

    @property
    def mean_a(self) -> float:
        return self.charge_c / self.duration_s

    def extend(self, other: "Span") -> None:
        self.duration_s += other.duration_s
        self.charge_c += other.charge_c
        self.peak_a = max(self.peak_a, other.peak_a)
        self.lowest_v = min(self.lowest_v, other.lowest_v)


@dataclass(slots=True)
class Wake:
    span: Span
    rest_before: Span | None  # None if the wake's start was not seen
    complete: bool = False  # both its start and its end were seen


@dataclass(frozen=True, slots=True)
class Floors:
    """Mean currents between wakes. With only one level, it counts as the sleep current."""

    sleep_a: float
    sleep_s: float
    light_sleep_a: float | None

    def is_light(self, rest: Span) -> bool:
        return (
            self.light_sleep_a is not None and 2 * rest.mean_a > self.sleep_a + self.light_sleep_a
        )


class WakeFinder:
    """Feed it every slice in order, then call `finish`."""

    def __init__(self, threshold_a: float, unpowered_below_v: float, duration_s: float) -> None:
        self.wakes: list[Wake] = []
        self.count = 0
        self.unpowered_s = 0.0
        self._threshold_a = threshold_a
        self._unpowered_below_v = unpowered_below_v
        self._shortest_s = min(_SHORTEST_S, duration_s / 20)
        self._rests: list[Span] = []
        self._run: tuple[_State, Span] | None = None  # may go on in the next slices
        self._rest: Span | None = None
        self._burst: Span | None = None

    def add(self, slices: Slices) -> None:
        states = self._is_awake(slices).astype(np.int8)
        voltage_v = np.full(len(states), math.inf)
        if slices.voltage_v is not None:
            voltage_v = np.where(np.isnan(slices.voltage_v), math.inf, slices.voltage_v)
        unpowered = (voltage_v < self._unpowered_below_v) & ~slices.missing
        self.unpowered_s += float(slices.duration_s[unpowered].sum())
        states[slices.missing | unpowered] = _State.UNKNOWN
        starts = np.flatnonzero(np.diff(states, prepend=-1))
        runs = zip(
            states[starts].tolist(),
            slices.edges_s[starts].tolist(),
            np.add.reduceat(slices.duration_s, starts).tolist(),
            np.add.reduceat(slices.charge_c, starts).tolist(),
            np.fmax.reduceat(slices.peak_a, starts).tolist(),
            np.minimum.reduceat(voltage_v, starts).tolist(),
            strict=True,
        )
        for state, *figures in runs:
            if self._run and self._run[0] == state:
                self._run[1].extend(Span(*figures))
                continue
            if self._run:
                self._take(*self._run)
            self._run = state, Span(*figures)

    def _is_awake(self, slices: Slices) -> NDArray[np.bool_]:
        """Above the threshold, or on a wake's slope, which would otherwise raise the floor."""
        mean_a, duration_s = slices.mean_a, slices.duration_s
        above = mean_a > self._threshold_a
        awake = above.copy()
        for inner, outer in ((slice(2, None), slice(-2)), (slice(-2), slice(2, None))):
            is_raised = mean_a[1:-1] - mean_a[outer] > self._threshold_a / 100
            awake[1:-1] |= above[inner] & is_raised & (duration_s[1:-1] < 2 * duration_s[inner])
        return awake

    def finish(self) -> None:
        if self._run:
            self._take(*self._run)
        self._break_off()

    def _take(self, state: _State, run: Span) -> None:
        if state == _State.UNKNOWN:
            self._break_off()
        elif self._burst is None and state == _State.AWAKE:
            self._burst = run
        elif self._burst is None:
            self._rest_on(run)
        elif state == _State.AWAKE or self._is_dip(run, self._burst):
            self._burst.extend(run)
        else:
            self._end_burst(self._burst, seen=True)
            self._rest_on(run)

    def _is_dip(self, run: Span, burst: Span) -> bool:
        # Measured against the burst too, so that a train of narrow spikes adds up to no wake.
        return run.duration_s < min(self._shortest_s, 2 * burst.duration_s)

    def _rest_on(self, run: Span) -> None:
        if self._rest is None:
            self._rest = run
        else:
            self._rest.extend(run)

    def _end_burst(self, burst: Span, seen: bool) -> None:
        self._burst = None
        if burst.duration_s < self._shortest_s and self._rest is not None:
            self._rest.extend(burst)
            return
        self.count += 1
        if len(self.wakes) < MOST_LISTED_WAKES:
            self.wakes.append(Wake(burst, self._rest, seen and self._rest is not None))
        self._end_rest()

    def _end_rest(self) -> None:
        if self._rest is not None and len(self._rests) <= MOST_LISTED_WAKES:
            self._rests.append(self._rest)
        self._rest = None

    def _break_off(self) -> None:
        if self._burst is not None:
            self._end_burst(self._burst, seen=False)
        self._end_rest()

    def floors(self) -> Floors | None:
        """None if the node never rests."""
        # The edges of its neighbours weigh too much in a short rest.
        settled = [rest for rest in self._rests if rest.duration_s > _SETTLED_REST_S]
        rests = settled or self._rests
        if not rests:
            return None
        rests.sort(key=lambda rest: rest.mean_a)
        time_s = np.cumsum([rest.duration_s for rest in rests])
        charge_c = np.cumsum([rest.charge_c for rest in rests])
        floors = Floors(float(charge_c[-1] / time_s[-1]), float(time_s[-1]), None)
        if len(settled) < 2:
            return floors
        # Otsu's method: the cut that sets the two groups furthest apart.
        lower_s = time_s[:-1]
        upper_s = np.maximum(time_s[-1] - lower_s, 1e-12)
        lower_a, upper_a = charge_c[:-1] / lower_s, (charge_c[-1] - charge_c[:-1]) / upper_s
        cut = np.argmax(lower_s * upper_s * (upper_a - lower_a) ** 2)
        sleep_a, light_a = float(lower_a[cut]), float(upper_a[cut])
        if light_a > max(_LIGHT_SLEEP_RATIO * sleep_a, sleep_a + _LIGHT_SLEEP_MARGIN_A):
            return Floors(sleep_a, float(lower_s[cut]), light_a)
        return floors
