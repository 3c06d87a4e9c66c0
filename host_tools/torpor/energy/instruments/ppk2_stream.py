"""The PPK2's stream of 32-bit words: finding their boundaries, and turning them into amperes.

A word holds the ADC's reading in bits 0-13, the range in 14-16, a counter in 18-23 and the digital
inputs in 24-31. There is no sync mark, so the counter is the only sign of where a word begins.
"""

import math
import re
from collections import deque

import numpy as np
from numpy.typing import NDArray
from scipy.signal import lfilter

from torpor.energy.trace import Floats

SAMPLE_RATE_HZ = 100_000
_COUNTS = 64
_PROOF_WORDS = 16  # in a row that must count up, before their boundary is believed
_SUSPECT_WORDS = 2  # beside a loss, which may be made of halves of two words
_RANGES = 5
_VOLTS_PER_COUNT = 4 * 1.8 / 163_840
_DEFAULTS = {"GS": 1.0, "GI": 1.0, "O": 0.0, "S": 0.0, "I": 0.0, "UG": 1.0}
_DEFAULT_OHM = (1031.64, 101.65, 10.15, 0.94, 0.043)

Words = NDArray[np.uint32]


class WordAligner:
    """Numbers the words that can be trusted. A loss shows as a jump in the numbers."""

    def __init__(self) -> None:
        self._buffer = b""
        self._aligned = False
        self._next_number = 0
        self._next_count: int | None = None
        self._dropped_bytes = 0

    def feed(self, data: bytes) -> tuple[NDArray[np.int64], Words]:
        raw = np.frombuffer(self._buffer + data, np.uint8)
        counts = raw[2:] >> 2  # of the word that would begin at each byte
        follows = (counts[4:] - counts[:-4]) % _COUNTS == 1
        numbers, words = [np.empty(0, np.int64)], [np.empty(0, np.uint32)]
        at, proven = 0, None
        while True:
            if not self._aligned:
                proven = _proven_starts(follows) if proven is None else proven
                place = int(np.searchsorted(proven, at))
                if place == len(proven):
                    searched = max(at, len(raw) - 4 * _PROOF_WORDS - 4)
                    self._dropped_bytes += searched - at
                    at = searched
                    break
                start = int(proven[place]) + 4 * _SUSPECT_WORDS
                self._resume(int(counts[start]), self._dropped_bytes + start - at)
                at = start
            steps = follows[at::4]
            broken = not steps.all()
            in_step = int(steps.argmin()) if broken else len(steps)
            # The newest words wait for those after them to show that nothing was lost.
            trusted = max(in_step + 1 - _SUSPECT_WORDS, 0)
            if trusted:
                words.append(raw[at : at + 4 * trusted].view("<u4"))
                numbers.append(self._next_number + np.arange(trusted))
                self._next_number += trusted
                self._next_count = int(counts[at]) + trusted
                at += 4 * trusted
            if not broken:
                break
            self._aligned, self._dropped_bytes = False, 0
        self._buffer = raw[at:].tobytes()
        return np.concatenate(numbers), np.concatenate(words)

    def _resume(self, count: int, dropped_bytes: int) -> None:
        if self._next_count is not None:
            lost = (count - self._next_count) % _COUNTS
            # The counter wraps, but at least the dropped bytes' worth of samples is gone.
            self._next_number += lost + _COUNTS * max(math.ceil((dropped_bytes / 4 - lost) / 64), 0)
        self._next_count, self._aligned = count, True


def _proven_starts(follows: NDArray[np.bool_]) -> NDArray[np.intp]:
    length = max(len(follows) - 4 * (_PROOF_WORDS - 2), 0)
    proven = np.ones(length, bool)
    for word in range(_PROOF_WORDS - 1):
        proven &= follows[4 * word :][:length]
    return np.flatnonzero(proven)


class LagWatch:
    """Finds losses that the counter cannot show, multiples of 64, by the host's clock.

    Samples arrive late by a varying amount. The least lateness in a window of time stays the same,
    but for the drift of two crystals, unless samples were lost.
    """

    _WINDOW_S = 2.0
    _FEWEST_ARRIVALS = 20  # so that one late read after a stall does not make a window
    _SMALLEST_LOSS_S = 0.05

    def __init__(self) -> None:
        self._window: deque[tuple[float, float]] = deque()
        self._usual_lag_s: float | None = None

    def lost_s(self, host_s: float, sample_s: float) -> float:
        """How much more time has passed than `sample_s`, the samples' own time, accounts for."""
        self._window.append((host_s, host_s - sample_s))
        if (
            host_s - self._window[0][0] < self._WINDOW_S
            or len(self._window) < self._FEWEST_ARRIVALS
        ):
            return 0.0
        lag_s = min(lag_s for _, lag_s in self._window)
        self._window.clear()
        if self._usual_lag_s is not None and lag_s - self._usual_lag_s > self._SMALLEST_LOSS_S:
            return lag_s - self._usual_lag_s
        self._usual_lag_s = lag_s
        return 0.0


class Converter:
    """One unit's calibration, and Nordic's filter against the spikes of its range switching."""

    _SMOOTHED_SAMPLES = 3
    _WEIGHTS = (0.18, 0.06)  # the second is for the highest range

    def __init__(self, calibration: str, supply_v: float) -> None:
        stated = {
            key.upper(): float(value)
            for key, value in re.findall(
                r"([A-Za-z]+\d): *(-?\d+\.?\d*(?:e[-+]?\d+)?)", calibration
            )
        }
        tables = []
        for n in range(_RANGES):
            own = {key: stated.get(f"{key}{n}", value) for key, value in _DEFAULTS.items()}
            ohm = stated.get(f"R{n}") or _DEFAULT_OHM[n]
            x = (np.arange(1 << 14) - own["O"] / 4) * _VOLTS_PER_COUNT / ohm
            tables.append(
                own["UG"] * (x * (own["GS"] * x + own["GI"]) + own["S"] * supply_v + own["I"])
            )
        self._amperes = np.concatenate(tables + [tables[-1]] * (8 - _RANGES))
        self._range = -1
        self._since_switch = self._SMOOTHED_SAMPLES
        self._averages_a: list[float] = []

    def amperes(self, words: Words) -> Floats:
        current_a: Floats = self._amperes[words & 0x1FFFF]
        ranges = np.minimum(words >> 14 & 7, _RANGES - 1).astype(np.int8)
        if not self._averages_a:
            self._range, self._averages_a = int(ranges[0]), [float(current_a[0])] * 2
        places = np.arange(len(words))
        switched = np.diff(ranges, prepend=self._range) != 0
        since = places - np.maximum.accumulate(np.where(switched, places, -1 - self._since_switch))
        self._range, self._since_switch = int(ranges[-1]), int(since[-1])

        highest = ranges == _RANGES - 1
        counted = ~(highest & (since < 2))  # the first two in the highest range are all spike
        settled = since >= self._SMOOTHED_SAMPLES
        readings_a, latest = current_a[counted], np.cumsum(counted)
        for kind, weight in enumerate(self._WEIGHTS):
            before_a = self._averages_a[kind]
            averages_a = np.array([before_a])
            if len(readings_a):
                later_a, _ = lfilter(
                    [weight], [1, weight - 1], readings_a, zi=[(1 - weight) * before_a]
                )
                averages_a = np.append(before_a, later_a)
            self._averages_a[kind] = float(averages_a[-1])
            replaced = ~settled & (highest == bool(kind))
            current_a[replaced] = averages_a[latest[replaced]]
        return current_a
