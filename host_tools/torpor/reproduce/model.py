"""The paper's network in the simulator: feedback is part of T, and there is no capture."""

from dataclasses import fields, replace

import numpy as np

from torpor.plan.columns import Columns
from torpor.plan.traffic import Medium
from torpor.plan.waits import Waits
from torpor.schedule import formulas
from torpor.schedule.baselines import Problem
from torpor.schedule.formulas import Floats
from torpor.simulate import Channel
from torpor.simulate.engine import run_scenario
from torpor.simulate.scenario import Scenario
from torpor.simulate.statistics import Measures, measure
from torpor_core.radio.duty import NO_LIMIT_PPM

EXCHANGE_S = 0.005
EPS = 0.008  # 40 µs of sensing
SENDING_W = 24.75e-3
SLEEP_W = 15e-6


def simulate_model(
    problem: Problem,
    r: Floats,
    duration_s: float,
    seed: int,
    lengths: str = "fixed",
    battery_j: float = 1e12,
    free_sleep: bool = True,
) -> Measures:
    """Joules and watts stand in for charge and current. Unless sleep is free, it draws the
    paper's 15 µW, and sensing is assumed to draw as much as sending."""
    ones = np.ones_like(r)
    sleep_w, sensing_w = (0.0, 0.0) if free_sleep else (SLEEP_W, SENDING_W)
    nodes = replace(
        Columns(*(0 * ones for _ in fields(Columns))),
        count=problem.count,
        weight=problem.w,
        battery_c=battery_j * ones,
        sleep_a=sleep_w * ones,
        sense_c=sensing_w * problem.eps * EXCHANGE_S * ones,
        uplink_c=(SENDING_W - sleep_w) * EXCHANGE_S * ones,
        blind_s=problem.eps * EXCHANGE_S * ones,
        uplink_s=EXCHANGE_S * ones,
    )
    scenario = Scenario(
        policy="paper",
        nodes=nodes,
        waits=Waits.plain(EXCHANGE_S / r, jittered=False, feedback_every=0, senses=True),
        expected_peak_s=EXCHANGE_S * formulas.peak_age(r, problem.total(r), problem.eps),
        medium=Medium(0.0, 0.0, 0.0, 0.0, 0.0, NO_LIMIT_PPM),
        channel=Channel(lengths, capture=False),
    )
    return measure(scenario, run_scenario(scenario, duration_s, seed), duration_s)
