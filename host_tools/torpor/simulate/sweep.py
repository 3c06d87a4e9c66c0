"""Many simulations at once: every combination of some settings, a thread for each core."""

import itertools
import math
import os
import threading
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from torpor.errors import TorporError
from torpor.files.units import Notation, format_duration, quoted
from torpor.fleet import Fleet
from torpor.fleet.fields import as_choice, as_number, as_positive, as_whole, located
from torpor.fleet.nodes import MAX_NODES
from torpor.plan.variations import can_last, with_network
from torpor.schedule.policy_names import POLICIES, TIMERS
from torpor.simulate import Channel, simulate_fleet
from torpor.simulate.display import summary_of
from torpor_gateway.schedule.scheduler import MOST_FEEDBACK_EVERY

_MOST_RUNS = 10_000
_READERS: dict[str, Callable[[str], Any]] = {
    "policy": lambda word: as_choice(word, POLICIES),
    "timer": lambda word: as_choice(word, TIMERS),
    "feedback_every": lambda word: as_whole(word, 1, MOST_FEEDBACK_EVERY),
    "count": lambda word: as_whole(word, 1, MAX_NODES),
    "lifetime": lambda word: as_positive(word, ("duration",), Notation.USUAL)[0],
    "hidden": lambda word: as_number(word, 0, 1, Notation.USUAL),
    "loss": lambda word: as_number(word, 0, 0.99, Notation.USUAL),
    "seed": lambda word: as_whole(word, 0, 2**53),
}


@dataclass(frozen=True)
class Run:
    fleet: Fleet
    duration_s: float
    seed: int
    policy: str | None
    channel: Channel

    def changed(self, key: str, value: Any) -> "Run":
        if key in ("policy", "seed"):
            return replace(self, **{key: value})
        if key == "hidden":
            return replace(self, channel=replace(self.channel, hidden_share=value))
        if key == "loss":
            return replace(self, channel=replace(self.channel, loss=value))
        if key in ("timer", "feedback_every"):
            return replace(self, fleet=with_network(self.fleet, **{key: value}))
        if key == "count" and value * len(self.fleet.groups) > MAX_NODES:
            raise TorporError(f"{value:,} of each makes more than {MAX_NODES:,} nodes; lower it")
        groups = (replace(node, **{key: value}) for node in self.fleet.groups)
        fleet = replace(self.fleet, groups=tuple(groups))
        if not can_last(fleet):
            raise TorporError(
                f"sleep alone empties a battery before {format_duration(value)}; leave that out"
            )
        return replace(self, fleet=fleet)


def parse_sweeps(texts: Sequence[str]) -> dict[str, list[Any]]:
    """From words such as `lifetime=1y,2y`. A lifetime comes back as `lifetime_s`."""
    sweeps = {}
    for text in texts:
        key, _, words = text.partition("=")
        if key not in _READERS:
            raise TorporError(f"--sweep: {quoted(key)} is no key; use {', '.join(_READERS)}")
        name = "lifetime_s" if key == "lifetime" else key
        if not words or name in sweeps:
            raise TorporError(f"--sweep: give {key} once, as {key}=VALUE,VALUE")
        with located(f"--sweep {key}"):
            sweeps[name] = [_READERS[key](word) for word in words.split(",")]
    if math.prod(map(len, sweeps.values())) > _MOST_RUNS:
        raise TorporError(f"--sweep: that is over {_MOST_RUNS:,} runs; give fewer values")
    return sweeps


def run_sweep(
    base: Run,
    sweeps: Mapping[str, Sequence[Any]],
    jobs: int | None,
    progress: Callable[[float], None],
) -> list[dict[str, Any]]:
    """Each run's settings and summary. The kernel releases the interpreter's lock."""
    for key, values in sweeps.items():  # refuse bad values before any work is done
        with located(f"--sweep {key.removesuffix('_s')}"):
            base.changed(key, max(values))
    settings = [dict(zip(sweeps, row, strict=True)) for row in itertools.product(*sweeps.values())]
    done = [0.0] * len(settings)
    stopped = threading.Event()

    def note(index: int, fraction: float) -> None:
        if stopped.is_set():
            raise CancelledError
        done[index] = fraction
        progress(sum(done) / len(done))

    def simulate(index: int) -> dict[str, Any]:
        run = base
        for key, value in settings[index].items():
            run = run.changed(key, value)
        result = simulate_fleet(
            run.fleet, run.duration_s, run.seed, run.policy, run.channel, partial(note, index)
        )
        note(index, 1.0)
        return {"settings": settings[index], **summary_of(result)}

    with ThreadPoolExecutor(jobs or os.cpu_count()) as pool:
        try:
            return list(pool.map(simulate, range(len(settings))))
        finally:
            stopped.set()
