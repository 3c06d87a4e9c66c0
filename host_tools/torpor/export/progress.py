"""Progress of work that is mostly quick, and sometimes not."""

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

from torpor.files.output import console, progress_bar

_PATIENCE_S = 1.5  # so that the first sign comes within two seconds
_LINE_PAUSE_S = 5.0


@contextmanager
def patient_progress(label: str) -> Iterator[Callable[[float], None]]:
    """Yield a function that takes the share done. Quick work shows nothing.

    A terminal gets a bar, and a log a line now and then.
    """
    screen, due_s = console(stderr=True), time.monotonic() + _PATIENCE_S
    bar: Callable[[float], None] | None = None

    def show(share: float) -> None:
        nonlocal bar, due_s
        if time.monotonic() < due_s:
            return
        if screen.is_terminal:
            bar = bar or stack.enter_context(progress_bar(label))
            bar(share)
        else:
            screen.print(f"{label}: {100 * share:.0f} %", soft_wrap=True)
            due_s = time.monotonic() + _LINE_PAUSE_S

    with ExitStack() as stack:
        yield show
