"""Rows that are not in the order of time: the newest first, or a few astray."""

from collections.abc import Callable, Iterator
from functools import reduce

import numpy as np

from torpor.energy.trace import Block, format_time

_HELD_SAMPLES = 1_000_000
_STRAY_SHARE = 0.05
_NEAR_STEPS = 3  # a stray row may belong this far beyond the others


def in_order(
    blocks: Iterator[Block], is_dated: bool, warn: Callable[[str], None], any_order: bool = False
) -> Iterator[Block]:
    """Disorder that could be a restart of the logger, or two logs in one, is left as it is."""
    held: list[Block] = []
    done_s = -np.inf

    def mended() -> list[Block]:
        time_s = np.concatenate([[done_s], *(block.time_s for block in held)])
        if (time_s[1:] >= time_s[:-1]).all():
            return held
        whole = reduce(Block.followed_by, held)
        if any_order:
            return [whole[np.argsort(whole.time_s, kind="stable")]]
        steps_s = np.diff(whole.time_s)
        if done_s == -np.inf and (steps_s < 0).sum() > max((steps_s > 0).sum(), 1):
            whole = whole[::-1]
        return [_without_strays(whole, done_s, is_dated, warn)]

    for number, block in enumerate(blocks):
        held += [block] if len(block) else []
        if number:
            yield block[:0]  # so that progress shows
        if sum(map(len, held)) > _HELD_SAMPLES:
            *ready, last = mended()
            kept = min(len(last), _HELD_SAMPLES // 100)
            ready, held = [*ready, last[:-kept]], [last[-kept:]]
            done_s = max(part.time_s[-1] for part in ready if len(part))
            yield from ready
    yield from mended()


def _without_strays(
    block: Block, done_s: float, is_dated: bool, warn: Callable[[str], None]
) -> Block:
    time_s = block.time_s
    early = time_s < np.maximum(np.maximum.accumulate(time_s), done_s)
    late = time_s > np.minimum.accumulate(time_s[::-1])[::-1]
    stray = min(early, late | (time_s < done_s), key=np.count_nonzero)
    # A counter that starts again gives a run of early rows. A calendar does not start again.
    is_run = (stray[1:] & stray[:-1]).any() and not is_dated
    if not stray.any() or is_run or stray.sum() > _STRAY_SHARE * len(block):
        return block
    first_s, last_s = time_s[~stray][[0, -1]]
    near_s = _NEAR_STEPS * (last_s - first_s) / len(block)
    inside = (max(first_s - near_s, done_s) <= time_s) & (time_s <= last_s + near_s)
    fate = "sorted in" if inside.all() else "sorted in or, beyond the log's ends, left out"
    first = format_time(time_s[stray][0])
    warn(f"Rows out of order are {fate}, such as that at {first}.")
    block = block[inside]
    return block[np.argsort(block.time_s, kind="stable")]
