"""The solver's optimum against a float search, its histogram, and how much work it takes."""

import math
import random

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import brentq, minimize_scalar

from torpor_core.maths.fixed import ONE
from torpor_core.maths.rates import Demand, Schedule, node_rate
from torpor_core.radio.duty import NO_LIMIT_PPM
from torpor_core.wire.modes import ALOHA, AUTO, EXPONENTIAL, PAPER, WAKE_AWARE
from torpor_gateway.schedule.algorithm1 import PaperSolver
from torpor_gateway.schedule.histogram import Summary
from torpor_gateway.schedule.scheduler import Timing, plan_schedule
from torpor_gateway.schedule.solver import AlohaSolver, WakeAwareSolver
from torpor_gateway.schedule.waterfill import contenders

EXCHANGE_US = 250_000
AMPLE = 1e6


def finish(work):
    """The result, and the number of slices."""
    for slices in range(20_000):
        try:
            next(work)
        except StopIteration as stop:
            return stop.value, slices
    raise AssertionError("the work never ends")


class Fleet:
    """Rows of w, b, k, d and a count. It counts the passes that are made over it."""

    def __init__(self, rows):
        self.rows, self.passes = rows, 0
        self.demands = [
            (Demand(*(int(each * ONE) for each in (w, 4 * b, k, 4 * d))), count)
            for w, b, k, d, count in rows
        ]

    def __call__(self):
        self.passes += 1
        return iter(self.demands)

    def solve(self, solver, eps):
        """x, beta and the sum of the rates that the nodes take from them."""
        solver = solver(self)
        _, self.slices = finish(solver.estimate(int(eps * ONE), EXCHANGE_US))
        (x, beta), _ = finish(solver.finish())
        return x / ONE, beta / ONE, self.total_rate(x, beta, eps) / ONE

    def total_rate(self, x, beta, eps):
        schedule = Schedule(x, beta, int(eps * ONE), EXCHANGE_US, 1)
        return sum(node_rate(schedule, demand, True) * count for demand, count in self.demands)

    def best_x(self, eps, highest, age):
        w, b, k, d, count = np.array(self.rows, float).T

        def caps(x):
            g = (1 + eps * x) / (1 + x)
            return np.minimum(b / (g + k), d / g)

        def total_age(x):
            cap = caps(x)
            level = brentq(lambda level: count @ np.minimum(cap, level * w**0.5) - x, 0, 1e9)
            return count @ (w * age(np.minimum(cap, level * w**0.5), x))

        if count @ caps(highest) < highest:
            highest = brentq(lambda x: count @ caps(x) - x, 0, highest) * (1 - 1e-6)
        return minimize_scalar(total_age, bounds=(highest / 1000, highest), method="bounded").x


def scattered(size, total_b, seed=1):
    rng = random.Random(seed)
    budgets = (total_b / size * 10 ** rng.uniform(-1, 0.5) for _ in range(size))
    return [
        (10 ** rng.uniform(-1, 1), b, rng.uniform(0, 0.3), b * rng.uniform(0.5, 3), 1 + n % 3)
        for n, b in enumerate(budgets)
    ]


FLEETS = {
    "three equals": [(1, AMPLE, 0, AMPLE, 3)],
    "a heavy node and a crowd": [(36, AMPLE, 0, AMPLE, 1), (1, AMPLE, 0, AMPLE, 10)],
    "one starved node": [(1, 0.002, 0.5, AMPLE, 1), (1, AMPLE, 0, AMPLE, 5)],
    "duty limits": [(4, AMPLE, 0, 0.03, 2), (1, 0.3, 0.1, AMPLE, 6)],
    "all at their caps": [(1, 0.01, 2, AMPLE, 4), (9, 0.1, 0.1, 0.02, 1)],
    "nearly full": [(1, 0.09, 0.01, AMPLE, 8)],
    "a quiet histogram": scattered(24, 0.1),
    "a filling histogram": scattered(24, 0.5),
    "a full histogram": scattered(24, 4),
}


@pytest.mark.parametrize("name", FLEETS)
@pytest.mark.parametrize("eps", [0.02, 0.4])
def test_x_has_the_least_peak_age_and_the_rates_just_fill_it(name, eps):
    fleet = Fleet(FLEETS[name])
    x, _, total = fleet.solve(WakeAwareSolver, eps)
    highest = 1.5 * (math.sqrt(0.25 + 1 / eps) - 0.5)
    best = fleet.best_x(eps, highest, lambda r, x: np.exp((x - r) * eps) * (1 + x) / r)
    assert x == approx(best, rel=0.03 if "histogram" in name else 0.012)
    assert x <= total <= 1.0006 * x
    assert fleet.passes <= (9 if "histogram" in name else 1)
    # The gateway waits for a solution before it lets a newcomer in.
    assert fleet.slices <= (1250 if "histogram" in name else 150)


@pytest.mark.parametrize("name", FLEETS)
def test_aloha_has_the_least_peak_age_up_to_a_load_of_one_half(name):
    fleet = Fleet(FLEETS[name])
    x, _, total = fleet.solve(AlohaSolver, 1)
    best = fleet.best_x(1, 0.5, lambda r, x: np.exp(2 * (x - r)) / r)
    assert x == approx(best, rel=0.03 if "histogram" in name else 0.012)
    assert x <= total <= 1.0006 * x


@pytest.mark.parametrize("eps", [0.02, 0.4])
@pytest.mark.parametrize(
    ("name", "bins"),
    [
        ("one starved node", 1),
        ("duty limits", 1),
        ("a filling histogram", 2),
        ("a full histogram", 1),
        ("a full histogram", 2),
    ],
)
def test_a_few_passes_correct_even_a_coarse_histogram_until_the_rates_fill_x(name, bins, eps):
    fleet = Fleet(FLEETS[name])
    solver = WakeAwareSolver(fleet, bins)
    guess, _ = finish(solver.estimate(int(eps * ONE), EXCHANGE_US))
    fleet.passes = 0
    (x, beta), _ = finish(solver.finish())
    assert x <= fleet.total_rate(x, beta, eps) <= 1.0005 * x
    assert x < 0.99 * guess and fleet.passes <= 4


@pytest.mark.parametrize("eps", [0.02, 0.4])
@pytest.mark.parametrize("name", ["all at their caps", "nearly full"])
def test_the_x_that_the_caps_fill_is_found_in_a_few_secant_steps(name, eps):
    fleet = Fleet(FLEETS[name])
    fleet.solve(WakeAwareSolver, eps)
    assert fleet.slices <= 18  # bisection would need about twice as many


def test_a_lone_node_gets_one_and_a_half_times_the_papers_x_and_no_search():
    fleet = Fleet([(1, AMPLE, 0, AMPLE, 1)])
    x, _, total = fleet.solve(WakeAwareSolver, 0.05)
    assert x == approx(1.5 * 4, rel=1e-4) == total
    assert fleet.slices <= 12


@pytest.mark.parametrize("size", [2, 20])
@pytest.mark.parametrize("total_b", [0.001, 0.2])
def test_where_all_are_at_their_caps_the_lightest_could_take_twice_x_or_a_16th(size, total_b):
    rows = [(4 + abs(n - 1) / 10, total_b / size, 1, AMPLE, 1) for n in range(size)]
    x, beta, _ = Fleet(rows).solve(WakeAwareSolver, 0.05)
    assert beta * math.sqrt(4) * x == approx(max(2 * x, 1 / 16), rel=1e-4)


def test_a_fleet_that_cannot_send_is_solved_at_once():
    fleet = Fleet([(1, 0, 0, 1, 1)])
    x, beta, _ = fleet.solve(WakeAwareSolver, 0.05)
    assert x > 0 and beta * x == approx(1 / 16, rel=1e-4) and fleet.slices <= 3


@pytest.mark.parametrize("solver", [WakeAwareSolver, PaperSolver])
def test_another_t_needs_no_further_pass_over_the_fleet(solver):
    fleet = Fleet(FLEETS["all at their caps"])
    solving = solver(fleet)
    for exchange_us in (EXCHANGE_US, EXCHANGE_US // 2):
        finish(solving.estimate(ONE // 20, exchange_us))
    assert fleet.passes == 1


def test_the_papers_scarce_beta_is_the_sum_of_the_inverse_roots():
    _, beta, _ = Fleet([(4, 0.01, 0, 1, 3), (0.25, 0.01, 0, 1, 5)]).solve(PaperSolver, 0.05)
    assert beta == approx(3 / 2 + 5 * 2)


def test_the_papers_regime_is_adequate_from_a_sum_of_budgets_of_exactly_1():
    x, beta, _ = Fleet([(1, 0.25, 0, 1, 4)]).solve(PaperSolver, 0.05)
    assert (x, beta) == approx((4, 0.25), rel=1e-4)


@pytest.mark.parametrize("lacking", [0, 1, 3, 4])
def test_a_node_with_no_weight_budget_or_duty_share_does_not_contend(lacking):
    row = [0 if column == lacking else 1 for column in range(5)]
    assert list(contenders(Fleet([row]))) == [()]


def summarised(rows, most_groups, g=0.5):
    summary = Summary(Fleet(rows), most_groups)
    finish(summary.build(int(g * ONE)))
    return summary, [group for batch in summary.batches for group in batch]


def sum_of_caps(groups, g):
    return sum(n * min(b / ONE / (g + k / ONE), d / ONE / g) for _, b, k, d, n in groups)


@pytest.mark.parametrize(("size", "exact"), [(16, True), (17, False), (60, False)])
def test_a_summary_keeps_the_count_the_roots_and_the_caps_in_at_most_16_groups(size, exact):
    rows = scattered(size, 1)
    summary, groups = summarised(rows, 16)
    nodes = [group for batch in contenders(Fleet(rows)) for group in batch]
    assert summary.exact == exact == (groups == nodes)
    assert 8 <= len(groups) <= 16
    assert [len(batch) for batch in summary.batches[:-1]] == [4] * ((len(groups) - 1) // 4)
    assert summary.least_root == min(node[0] for node in nodes)
    assert sum(group[4] for group in groups) == sum(node[4] for node in nodes)
    assert sum(each[0] * each[4] for each in groups) == approx(sum(n[0] * n[4] for n in nodes))
    assert sum_of_caps(groups, 0.5) == approx(sum_of_caps(nodes, 0.5))
    assert sum_of_caps(groups, 0.501) == approx(sum_of_caps(nodes, 0.501), rel=1e-5)


@pytest.mark.parametrize(("most_groups", "counts"), [(3, [2, 2, 2]), (2, [2, 4])])
def test_bins_lie_along_the_ratio_of_cap_to_root_and_the_nearest_merge_first(most_groups, counts):
    rows = [(w, ratio * w**0.5, 0, AMPLE, 1) for w in (1, 16) for ratio in (0.1, 0.11, 0.001)]
    assert sorted(group[4] for group in summarised(rows, most_groups)[1]) == counts


@pytest.mark.parametrize("size", [5, 20])
def test_a_summary_that_is_built_again_holds_each_node_once(size):
    fleet = Fleet([((size - n) ** 2, 0.01 * (n + 1), 0, 1, 1) for n in range(size)])
    summary = Summary(fleet, 16)
    for g in (ONE >> 1, ONE >> 2):
        finish(summary.build(g))
    assert sum(group[4] for batch in summary.batches for group in batch) == size
    assert (summary.free_share, summary.least_root) == (ONE >> 2, ONE)
    assert fleet.passes == (2 if size <= 16 else 3)  # once is enough to find it too large to copy


def planned(rows, mode, duty_ppm=NO_LIMIT_PPM, least_every=1):
    timing = Timing(5000, 245_000, 0, 31_000)
    work = plan_schedule(Fleet(rows), mode & 3 != PAPER, timing, duty_ppm, least_every, 0, mode)
    return finish(work)[0]


@pytest.mark.parametrize(
    ("mode", "load", "every"),
    [
        (WAKE_AWARE | AUTO, 0.33, 1),
        (WAKE_AWARE | AUTO, 0.37, 2),
        (WAKE_AWARE | AUTO, 0.96, 8),
        (WAKE_AWARE | AUTO, 2, 16),
        (WAKE_AWARE | EXPONENTIAL, 2, 1),
        (PAPER | AUTO, 2000, 1),
    ],
)
def test_under_auto_n_rises_to_16_as_the_channel_fills(mode, load, every):
    # Wakes so dear that they alone set the rate.
    assert planned([(1, 100 * load, 1000, AMPLE, 10)], mode).feedback_every == every


@pytest.mark.parametrize(("least_every", "every"), [(1, 6), (9, 9)])
def test_an_aloha_schedule_has_an_uplink_as_t_and_an_n_within_the_duty_limit(least_every, every):
    schedule = planned([(1, AMPLE, 0, AMPLE, 1000)], ALOHA | AUTO, 10_000, least_every)
    assert (schedule.eps, schedule.exchange_us) == (ONE, 245_000)
    assert schedule.x / ONE == approx(0.5, rel=0.01)
    # A third of the time is uplinks, so answers to all would take 4.2 % of it.
    assert schedule.feedback_every == every
