"""Times that are coarser than the samples they stamp."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from torpor.energy.trace import Block

_LONGEST_RUN = 1_000_000


def spread_repeats(blocks: Iterator[Block]) -> Iterator[Block]:
    """Spread samples that share a time evenly up to the next time.

    Otherwise all but the first and last of them would carry no weight. Mere pairs are left alone:
    they are how a table draws a vertical step.
    """
    held: Block | None = None
    period_s = 0.0
    for block in blocks:
        if held is None and not np.any(block.time_s[2:] == block.time_s[:-2]):
            yield block
            continue
        held = block if held is None else held.followed_by(block)
        starts = np.concatenate(([0], np.flatnonzero(np.diff(held.time_s)) + 1))
        if last := int(starts[-1]):
            time_s = np.interp(np.arange(last), starts, held.time_s[starts])
            period_s = float(held.time_s[last] - held.time_s[0]) / last
            yield replace(held[:last], time_s=time_s)
            held = held[last:]
        elif len(held) > _LONGEST_RUN:
            yield held[:-1]
            held = held[-1:]
    if held is not None:
        yield replace(held, time_s=held.time_s + period_s * np.arange(len(held)))
