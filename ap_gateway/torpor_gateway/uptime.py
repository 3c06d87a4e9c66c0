"""Milliseconds since boot, without the wrap of `ticks_ms`."""

from time import ticks_diff, ticks_ms


class Uptime:
    def __init__(self) -> None:
        self._ticks = ticks_ms()
        self._total_ms = 0

    def now_ms(self) -> int:
        """Must be called at least every six days."""
        ticks = ticks_ms()
        self._total_ms += ticks_diff(ticks, self._ticks)
        self._ticks = ticks
        return self._total_ms
