"""Any policy on the paper's bare problem: w, b and k for each node, and eps."""

from collections.abc import Generator
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from torpor.schedule import baselines, formulas
from torpor.schedule.baselines import Problem
from torpor.schedule.formulas import Floats
from torpor.schedule.policy_names import SLEEP_WAKE_POLICIES
from torpor_core.maths.fixed import ONE, round_up
from torpor_core.maths.rates import Demand, Schedule, node_rate
from torpor_gateway.schedule.algorithm1 import PaperSolver
from torpor_gateway.schedule.histogram import MOST_GROUPS
from torpor_gateway.schedule.solver import WakeAwareSolver

BASELINE_RATES = {
    "fixed-rate": baselines.fixed_rates,
    "throughput": baselines.throughput_rates,
    "aloha": baselines.aloha_rates,
    "synchronized": baselines.synchronized_shares,
}
_SECOND_US = 1_000_000  # with T of one second, a budget in Hz is b itself
_Result = TypeVar("_Result")


@dataclass(frozen=True)
class Solution:
    x: float | None  # only the firmware's policies have these two
    beta: float | None
    r: Floats
    objective: float  # the weighted sum of peak ages, in units of T
    budget_use: float  # the most that any node spends, as a share of its b


def run_to_end(work: Generator[None, None, _Result]) -> _Result:
    """What the gateway does between frames, all at once."""
    while True:
        try:
            next(work)
        except StopIteration as stop:
            result: _Result = stop.value
            return result


def plain_problem(w: Floats, b: Floats, eps: float, k: Floats | None = None) -> Problem:
    """One node a row, and no duty limit."""
    ones = np.ones_like(w)
    return Problem(w, b, 0 * ones if k is None else k, 1e12 * ones, ones, eps)


def solve(problem: Problem, policy: str, most_groups: int = MOST_GROUPS) -> Solution:
    """`wake-aware` takes a histogram of a problem with more than `most_groups` rows."""
    x = beta = None
    if policy in SLEEP_WAKE_POLICIES:
        x, beta, r = _solve_as_gateway(problem, policy == "wake-aware", most_groups)
    else:
        r = BASELINE_RATES[policy](problem)
    if policy == "synchronized":
        ages, spent = 1 / r + 1, r
    elif policy == "aloha":
        ages = 1 / (r * baselines.aloha_clear_share(r, problem.count)) + 1
        spent = r * (1 + problem.k)
    else:
        total = problem.total(r)
        with np.errstate(over="ignore"):
            ages = formulas.peak_age(r, total, problem.eps)
        spent = formulas.spending(r, total, problem.eps, problem.k)
    return Solution(x, beta, r, problem.total(problem.w * ages), float(np.max(spent / problem.b)))


def _solve_as_gateway(
    problem: Problem, wake_aware: bool, most_groups: int
) -> tuple[float, float, Floats]:
    columns = np.array([problem.w, problem.b, problem.k, problem.d]) * float(ONE)
    demands = [
        (Demand(*map(int, row)), int(count))
        for row, count in zip(columns.T.tolist(), problem.count.tolist(), strict=True)
    ]
    solver = (
        WakeAwareSolver(lambda: demands, most_groups)
        if wake_aware
        else PaperSolver(lambda: demands)
    )
    eps = round_up(int(problem.eps * ONE))
    run_to_end(solver.estimate(eps, _SECOND_US))
    x, beta = run_to_end(solver.finish())
    schedule = Schedule(x, beta, eps, _SECOND_US, 1)
    rates = [node_rate(schedule, demand, wake_aware) / ONE for demand, _ in demands]
    return x / ONE, beta / ONE, np.array(rates)
