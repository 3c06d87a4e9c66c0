"""From the gateway's uptime to the host's time, though both clocks drift and the host's jumps."""

import sys
import time
from collections import deque
from typing import NamedTuple

WINDOW_MS = 300_000  # at 100 ppm, the clocks part by 30 ms in this time
LARGEST_DRIFT = 200e-6  # of two ordinary crystals against each other, with room to spare
SMALLEST_STEP_S = 1.0


class Moment(NamedTuple):
    wall_s: float  # Unix time: may be wrong, and may jump
    steady_s: float  # never jumps


def host_moment() -> Moment:
    # time.monotonic stands still while a Linux or macOS laptop is suspended.
    if sys.platform == "linux":
        steady_s = time.clock_gettime(time.CLOCK_BOOTTIME)
    elif sys.platform == "darwin":
        steady_s = time.clock_gettime(time.CLOCK_MONOTONIC)
    else:
        steady_s = time.monotonic()
    return Moment(time.time(), steady_s)


class HostClock:
    """Notices when somebody sets the host's clock."""

    def __init__(self, start: Moment) -> None:
        self.origin_s = start.wall_s - start.steady_s  # add to steady time for Unix time
        self._set_s = start.steady_s
        self._suspected = False

    def step(self, now: Moment) -> tuple[float, bool] | None:
        """By how much the clock has just jumped, and whether drift cannot explain that."""
        step_s = now.wall_s - now.steady_s - self.origin_s
        jumped = abs(step_s) >= SMALLEST_STEP_S
        # A stall between reading the two clocks looks like a jump, but only once.
        confirmed, self._suspected = jumped and self._suspected, jumped and not self._suspected
        if not confirmed:
            return None
        was_wrong = abs(step_s) > LARGEST_DRIFT * (now.steady_s - self._set_s)
        self.origin_s += step_s
        self._set_s = now.steady_s
        return step_s, was_wrong


class GatewayClock:
    """When, in steady time, the gateway started, as its recent lines tell it.

    Buffers can only delay a line, so the least delayed line of the last minutes is believed.
    """

    def __init__(self, earlier: tuple[int, float] | None) -> None:
        """`earlier` is an uptime and the start that was believed then, from an earlier run."""
        self._window: deque[tuple[int, float]] = deque()
        self._before_absence = earlier
        self._back_ms = 0  # when the host was last back from an absence

    def observe(self, now_ms: int, steady_s: float) -> None:
        window, started_s = self._window, steady_s - now_ms / 1000
        if not window:
            self._back_ms = now_ms
        elif now_ms - window[-1][0] > WINDOW_MS:
            self._before_absence, self._back_ms = (window[-1][0], window[0][1]), now_ms
        while window and (window[-1][1] >= started_s or window[-1][0] > now_ms):
            window.pop()
        if not window or window[-1][0] < now_ms:
            window.append((now_ms, started_s))
        while now_ms - window[0][0] > WINDOW_MS:
            window.popleft()

    @property
    def started_s(self) -> float:
        return self._window[0][1]

    def steady_s(self, uptime_ms: int) -> float:
        """The drift during an absence is spread evenly over the events that are replayed."""
        started_s = self.started_s
        if self._before_absence is not None:
            left_ms, started_then_s = self._before_absence
            drift_s, away_ms = started_s - started_then_s, self._back_ms - left_ms
            is_drift = abs(drift_s) <= LARGEST_DRIFT * away_ms / 1000
            if is_drift and left_ms <= uptime_ms < self._back_ms:
                started_s -= drift_s * (self._back_ms - uptime_ms) / away_ms
        return started_s + uptime_ms / 1000
