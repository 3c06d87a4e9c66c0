"""Speed and memory of plan and simulate, and the accuracy of the histogram solver."""

import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from fleet_files import HEADER, distinct_rows

from torpor.fleet import parse_fleet
from torpor.schedule.policies import plain_problem, run_to_end, solve
from torpor.simulate import simulate_fleet
from torpor_core.maths.fixed import ONE
from torpor_core.maths.rates import UNLIMITED, Demand
from torpor_core.radio.duty import NO_LIMIT_PPM
from torpor_gateway.schedule.scheduler import Timing, plan_schedule

CROWD = """
[network]
region = "AU915"
bandwidth = "125 kHz"
[gateway]
board = "heltec-v3"
[[node]]
name = "node"
board = "heltec-v3"
battery = "1000 Ah"
lifetime = "1 year"
count = {}
"""


def command_cost(*words: object) -> tuple[float, float]:
    """CPU seconds and peak megabytes of one run of `torpor`."""
    command = [sys.executable, "-m", "torpor", *map(str, words)]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as child:
        _, status, usage = os.wait4(child.pid, 0)
    if status:
        raise SystemExit(f"{command} failed")
    unit_bytes = 1 if sys.platform == "darwin" else 1024
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss * unit_bytes / 1e6


def commands(folder: Path) -> None:
    print(f"torpor --help: {command_cost('--help')[0]:.2f} s (target 0.3 s)")
    crowd, rows = folder / "crowd.toml", folder / "rows.csv"
    crowd.write_text(CROWD.format(100_000))
    rows.write_text(HEADER + distinct_rows(100_000))
    for path, what in ((crowd, "equal nodes"), (rows, "distinct rows")):
        for flags in ((), ("--json",)):
            cpu_s = command_cost("plan", path, *flags)[0]
            print(f"plan 100,000 {what} {' '.join(flags)}: {cpu_s:.1f} s (target 5 s)")
    megabytes = command_cost("simulate", rows, "--duration", "2d", "--json")[1]
    print(f"simulate 100,000 distinct rows: {megabytes:.0f} MB (target 500 MB)")


def wake_rates() -> None:
    fleets = [parse_fleet(CROWD.format(size)) for size in (1000, 100_000)]
    rates = [0.0, 0.0]
    for index in (0, 1) * 2:  # the better of two runs each
        start_s = time.process_time()
        wakes = simulate_fleet(fleets[index], 800_000).wakes
        rates[index] = max(rates[index], wakes / (time.process_time() - start_s))
    print(f"simulate 1,000 nodes: {rates[0] / 1e6:.1f} million wakes/s (target 2)")
    print(
        f"simulate 100,000 nodes: {rates[1] / 1e6:.1f} million wakes/s, "
        f"{rates[1] / rates[0]:.2f} of that (target 0.5)"
    )


def histogram() -> None:
    rng, size = np.random.default_rng(0), 1000
    loss = use = 0.0
    for total_b in np.geomspace(1e-3, 100, 16):
        w, b, k = 10 ** rng.uniform([[-2], [-3], [-2]], [[2], [0], [1]], (3, size))
        problem = plain_problem(w, b * total_b / b.sum(), 10 ** rng.uniform(-3, -0.5), k)
        binned, exact = solve(problem, "wake-aware"), solve(problem, "wake-aware", size)
        loss, use = max(loss, binned.objective / exact.objective - 1), max(use, binned.budget_use)
    print(f"histogram, 16 fleets of 1,000: at most {100 * loss:.3f} % over exact (target 0.5 %)")
    print(f"  highest use of a budget: {use:.7f} (target 1)")
    for size in (500, 10_000):

        def demands(size: int = size) -> Iterator[tuple[Demand, int]]:
            for node in range(1, size + 1):
                yield Demand(ONE * (1 + node % 9), 60 * ONE * node // size**2, ONE, UNLIMITED), 1

        tracemalloc.start()
        run_to_end(plan_schedule(demands, True, Timing(8000, 46_000, 39_000, 0), NO_LIMIT_PPM, 1))
        print(f"  heap for {size:,} nodes: {tracemalloc.get_traced_memory()[1] / 1024:.0f} KiB")
        tracemalloc.stop()


def main() -> None:
    simulate_fleet(parse_fleet(CROWD.format(1)), 1)  # compilation is not timed
    with tempfile.TemporaryDirectory() as folder:
        commands(Path(folder))
    wake_rates()
    histogram()


if __name__ == "__main__":
    main()
