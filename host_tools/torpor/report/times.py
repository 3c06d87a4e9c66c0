"""The moments that --from and --to name."""

from torpor.export.times import choose_span
from torpor.report.deliveries import Window


def choose_window(start: str | None, end: str | None, run: Window) -> Window:
    return Window(*choose_span(start, end, run))
