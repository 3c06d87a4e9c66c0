import itertools
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import outside
from support.schedules import VECTORS, best_by_scan, objective, spending
from torpor_core.maths.fixed import LARGEST_CODE, ONE, from_code, round_up, to_code
from torpor_core.maths.rates import UNLIMITED, Demand, Schedule, node_rate
from torpor_core.radio.duty import NO_LIMIT_PPM
from torpor_gateway.schedule.scheduler import Timing, is_news, plan_schedule

ROOT = Path(__file__).parents[2]
SF7 = Timing(4000, 67_000, 46_000, 31_000)
EXCHANGE_S = 100


def schedule_for(demands, wake_aware=True, timing=SF7, duty_ppm=NO_LIMIT_PPM, least=1, least_eps=0):
    work = plan_schedule(lambda: iter(demands), wake_aware, timing, duty_ppm, least, least_eps)
    while True:
        try:
            assert next(work) is None
        except StopIteration as stop:
            return stop.value


def through_frame(value):
    return from_code(to_code(value))


def solve(w, b, k, eps, wake_aware, d=1e9):
    """x and the rates that nodes derive, all numbers having passed through their codes."""
    rows = np.array(np.broadcast_arrays(w, np.divide(b, EXCHANGE_S), k, d / EXCHANGE_S)).T * 2.0**64
    demands = [
        (Demand(*map(through_frame, (int(w), int(b), round_up(int(k)), int(d)))), 1)
        for w, b, k, d in rows
    ]
    blind_us = int(np.ceil(eps * EXCHANGE_S * 1e6))
    timing = Timing(blind_us, EXCHANGE_S * 10**6 - blind_us, 0, 0)
    schedule = schedule_for(demands, wake_aware, timing)
    for value in (schedule.x, schedule.beta, schedule.eps):
        assert through_frame(value) == value
    rates = [node_rate(schedule, demand, wake_aware) / ONE for demand, _ in demands]
    return schedule.x / ONE, np.array(rates)


def log_uniform(rng, low, high, size=None):
    return np.exp(rng.uniform(np.log(low), np.log(high), size))


def random_fleet(seed, size):
    """Odd seeds spread b over any part of 1e-9 to 10; even ones stay near a sum of 1."""
    rng = np.random.default_rng([seed, size])
    high = min(log_uniform(rng, 0.1, 30) / size, 10)
    low, high = sorted(log_uniform(rng, 1e-9, 10, 2)) if seed % 2 else (high / 30, high)
    return (
        log_uniform(rng, 0.01, 100, size),
        log_uniform(rng, low, high, size),
        log_uniform(rng, 0.01, 10, size) * rng.choice([0, 0.01, 1]),
        log_uniform(rng, low, high * (3 if seed % 3 == 0 else 1e6), size),
        log_uniform(rng, 1e-5, 0.5),
    )


@pytest.mark.parametrize("case", VECTORS["paper"], ids=lambda case: case["name"])
def test_paper_rates_match_algorithm_1(case):
    x, rates = solve(case["w"], case["b"], 0, case["eps"], wake_aware=False)
    assert x == pytest.approx(case["x"], rel=1e-3)
    assert rates == pytest.approx(case["r"], rel=1e-3)


@pytest.mark.parametrize("case", VECTORS["wake_aware"], ids=range(len(VECTORS["wake_aware"])))
def test_wake_aware_is_feasible_and_near_the_optimum(case):
    _, rates = solve(case["w"], case["b"], case["k"], case["eps"], wake_aware=True)
    assert np.all(spending(rates, case["k"], case["eps"]) <= case["b"])
    assert objective(case["w"], rates, case["eps"]) <= 1.01 * case["best_objective"]


@pytest.mark.parametrize("size", [1, 2, 3, 10, 32, 33, 200])
@pytest.mark.parametrize("wake_aware", [False, True])
def test_no_node_exceeds_its_budget_or_duty_share(size, wake_aware):
    for seed in range(30):
        w, b, k, d, eps = random_fleet(seed, size)
        x, rates = solve(w, b, k, eps, wake_aware, d)
        assert np.all(rates > 0)
        assert np.all(spending(rates, k * wake_aware, eps) <= b), seed
        assert np.all(spending(rates, 0, eps) <= d), seed
        assert not wake_aware or rates.sum() >= x, seed


@pytest.mark.parametrize("size", [2, 20, 300])
def test_the_search_and_the_histogram_find_the_best_x(size):
    for seed in range(12):
        w, b, k, d, eps = random_fleet(seed, size)
        _, rates = solve(w, b, k, eps, True, d)
        assert objective(w, rates, eps) <= 1.005 * best_by_scan(w, b, k, d, eps), seed


@pytest.mark.parametrize("wake_aware", [False, True])
def test_a_count_stands_for_equal_nodes(wake_aware):
    strong, weak = Demand(4 * ONE, 3 * ONE, ONE, UNLIMITED), Demand(ONE, ONE // 9, ONE, UNLIMITED)
    counted = schedule_for([(strong, 7), (weak, 12)], wake_aware)
    listed = schedule_for([(strong, 1)] * 7 + [(weak, 1)] * 12, wake_aware)
    assert counted.x == pytest.approx(listed.x, rel=1e-4)
    assert counted.beta == pytest.approx(listed.beta, rel=1e-4)


def test_no_demands_make_no_schedule():
    assert schedule_for([]) is None


def test_a_lone_node_leaves_room_for_newcomers():
    x, _ = solve([1], [1e6], 0, 0.05, wake_aware=True)
    assert 4 <= x <= 6  # the paper's x* is 4


@pytest.mark.parametrize("budget_hz", [0, ONE >> 20])
def test_a_weak_fleet_does_not_hold_back_a_stronger_newcomer(budget_hz):
    schedule = schedule_for([(Demand(ONE, budget_hz, ONE, UNLIMITED), 1)])
    rate = node_rate(schedule, Demand(ONE, ONE // 10, ONE, UNLIMITED), True)
    assert schedule.exchange_us / 1e6 / (rate / ONE) == pytest.approx(20, rel=0.01)


@pytest.mark.parametrize("wake_aware", [False, True])
@pytest.mark.parametrize("nodes", [1, 5, 40, 400])
def test_feedback_is_thinned_just_enough_for_the_duty_cycle(nodes, wake_aware):
    demands = [(Demand(ONE, ONE // 10, ONE // 2, UNLIMITED), nodes)]

    def feedback_share(schedule):
        total = nodes * node_rate(schedule, demands[0][0], wake_aware) / ONE
        exchanges_per_us = total / (1 + total) / schedule.exchange_us
        return exchanges_per_us * SF7.feedback_airtime_us / schedule.feedback_every

    schedule = schedule_for(demands, wake_aware, duty_ppm=10_000)
    every = schedule.feedback_every
    assert schedule.exchange_us == 71_000 + 46_000 // every
    assert feedback_share(schedule) <= 0.008
    assert (every == 1) == (nodes == 1)
    if every > 1:
        assert feedback_share(schedule_for(demands, wake_aware, least=every - 1)) > 0.008


@pytest.mark.parametrize("seed", range(20))
def test_no_budget_is_exceeded_where_carrier_sense_is_of_no_use(seed):
    w, b, k = random_fleet(seed, 1 + 3 * seed)[:3]
    rows = np.array([w, b / EXCHANGE_S, k]).T * 2.0**64
    demands = [(Demand(*map(int, row), UNLIMITED), 1) for row in rows]
    timing = Timing(1000, EXCHANGE_S * 10**6 - 1000, 0, 0)
    schedule = schedule_for(demands, timing=timing, least_eps=ONE)
    rates = np.array([node_rate(schedule, demand, True) / ONE for demand, _ in demands])
    assert schedule.eps == ONE
    assert np.all(rates > 0) and np.all(rates * (1 + k) <= b * (1 + 1e-9))  # every wake sends


def test_feedback_is_never_thinner_than_a_byte_can_say():
    demands = [(Demand(ONE, UNLIMITED, 0, UNLIMITED), 10)]
    assert schedule_for(demands, duty_ppm=100).feedback_every == 255


CODES = st.sampled_from([0, 1, to_code(ONE), LARGEST_CODE]) | st.integers(0, LARGEST_CODE)


@settings(max_examples=150)
@given(
    st.lists(st.tuples(CODES, CODES, CODES, CODES), min_size=1, max_size=6),
    st.sampled_from([1, 12]),
    st.booleans(),
)
def test_any_report_gives_a_schedule_that_fits_a_frame(rows, copies, wake_aware):
    demands = [(Demand(*map(from_code, row)), 1) for row in rows] * copies
    schedule = schedule_for(demands, wake_aware, duty_ppm=10_000)
    assert schedule.x > 0
    assert through_frame(schedule.x) == schedule.x
    assert through_frame(schedule.beta) == schedule.beta
    total = sum(node_rate(schedule, demand, wake_aware) for demand, _ in demands)
    assert total < 8 * ONE


@settings(max_examples=150)
@given(
    st.lists(st.tuples(CODES, CODES, CODES, CODES), min_size=2, max_size=6),
    st.sampled_from([3, 20]),
    st.booleans(),
    st.integers(1, 20),
)
def test_reports_that_arrive_while_it_solves_do_not_upset_the_solver(rows, size, wake_aware, pause):
    reports = itertools.cycle(Demand(*map(from_code, row)) for row in rows)
    demands = [(next(reports), 1) for _ in range(size)]
    work = plan_schedule(lambda: iter(demands), wake_aware, SF7, 10_000, 1)
    with pytest.raises(StopIteration) as stop:
        for step in range(100_000):
            next(work)
            if not step % pause:
                demands[step % size] = next(reports), 1
    schedule = stop.value.value
    assert 0 < schedule.x == through_frame(schedule.x)


def run_on_device(interpreter, tmp_path, sizes, mode):
    cases = []
    for seed, size in enumerate(sizes):
        columns = random_fleet(seed, size)[:4]
        codes = [[to_code(int(v * ONE)) for v in row] for row in zip(*columns, strict=True)]
        cases += [(codes, policy, (4000, 67_000, 46_000, 31_000), 10_000) for policy in (0, 1)]
    (tmp_path / "cases.json").write_text(json.dumps(cases))
    path = os.pathsep.join(str(ROOT / folder) for folder in ("firmware", "ap_gateway"))
    script = Path(__file__).with_name("solve_on_device.py")
    return subprocess.run(
        [interpreter, script, tmp_path / "cases.json", mode],
        env={**os.environ, "MICROPYPATH": path},
        capture_output=True,
        text=True,
        check=True,
    ).stdout.splitlines()


@pytest.fixture
def micropython():
    found = shutil.which("micropython", path=Path(sys.executable).parent)
    found = found or shutil.which("micropython")
    outside.require(found, "micropython")
    return found


def test_micropython_gives_the_same_bits(micropython, tmp_path):
    sizes = [1, 2, 3, 10, 10, 16, 17, 100, 100, 300]
    on_device = run_on_device(micropython, tmp_path, sizes, "bits")
    assert len(on_device) == 2 * len(sizes)
    assert on_device == run_on_device(sys.executable, tmp_path, sizes, "bits")


def test_the_solver_keeps_little_heap_alive(micropython, tmp_path):
    assert max(map(int, run_on_device(micropython, tmp_path, [16, 10, 100], "heap"))) < 10 * 1024


@pytest.mark.parametrize(
    ("x", "new_x", "new_level", "news"),
    [
        (0.01, 0.012, 1, False),
        (0.01, 0.02, 1, True),
        (0.01, 0.01, 2, True),
        (2, 2.01, 1, False),
        (2, 2.05, 1, True),
    ],
)
def test_only_a_schedule_that_moves_the_waits_is_news(x, new_x, new_level, news):
    def schedule(x, level):
        return Schedule(round(x * ONE), round(level / x * ONE), ONE >> 3, 90_000, 1)

    assert is_news(schedule(new_x, new_level), schedule(x, 1)) == news
