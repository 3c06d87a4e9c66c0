"""The waits under a policy that exists only for comparison."""

import numpy as np

from torpor.plan.columns import Columns
from torpor.plan.flow import Experience
from torpor.plan.pace import LONGEST_SLEEP_S, Pace, timing_of
from torpor.plan.traffic import Medium
from torpor.plan.waits import Waits, waiting_charge_c
from torpor.schedule import formulas
from torpor.schedule.baselines import Problem
from torpor.schedule.formulas import Floats
from torpor.schedule.policies import BASELINE_RATES
from torpor_core.maths.fixed import ONE
from torpor_core.radio.duty import NO_LIMIT_PPM, PLANNED_PERCENT
from torpor_gateway.schedule.scheduler import feedback_every_for

_MOST_ROUNDS = 40
_SETTLED = 2e-3


def baseline_pace(
    policy: str, nodes: Columns, medium: Medium, jittered: bool, least_feedback_every: int
) -> Pace:
    senses = policy != "synchronized"
    sleep_s = np.full_like(nodes.count, LONGEST_SLEEP_S)
    every = least_feedback_every if senses else 0
    for _ in range(_MOST_ROUNDS):
        before_s, every_before = sleep_s, every
        timing = timing_of(nodes, medium, sleep_s)
        exchange_us = timing.exchange_us(every) if senses else timing.uplink_us
        exchange_s, eps = exchange_us / 1e6, timing.blind_us / exchange_us if senses else 0.0
        problem = _problem(nodes, medium, sleep_s, jittered, every, exchange_s, eps)
        r = BASELINE_RATES[policy](problem)
        if senses:
            total = problem.total(r)
            on_air = formulas.share_on_air(r, total, eps)
            spent = formulas.spending(r, total, eps, problem.k * (policy == "fixed-rate"))
            needed = feedback_every_for(
                int(total * ONE), exchange_us, timing.feedback_airtime_us, medium.duty_ppm
            )
            sleep_s, every = exchange_s / r, max(every, needed)
        else:
            on_air, spent = r, r * (1 + problem.k)
            sleep_s = np.maximum(exchange_s / r - nodes.lead_s - nodes.uplink_s, 1e-9)
        if np.max(np.abs(sleep_s / before_s - 1)) < _SETTLED and every == every_before:
            break
    uses = np.array([spent / problem.b, on_air / problem.d, np.full_like(r, 0.99)])
    if policy == "fixed-rate":  # the tightest limit of any node holds them all
        uses[:] = uses.max(axis=1, keepdims=True)
    limit = np.where(sleep_s < nodes.min_interval_s, len(uses), uses.argmax(axis=0))
    waits = Waits.plain(np.maximum(sleep_s, nodes.min_interval_s), jittered, every, senses)
    return Pace(waits, limit, Experience.untroubled(len(r)), exchange_s, eps, every)


def _problem(
    nodes: Columns,
    medium: Medium,
    sleep_s: Floats,
    jittered: bool,
    every: int,
    exchange_s: float,
    eps: float,
) -> Problem:
    """Each node's demand, in units of T."""
    exchange_c = nodes.uplink_c + (nodes.feedback_c / every if every else 0)
    b = np.maximum(nodes.spare_a, 1e-15) / exchange_c * exchange_s
    k = (nodes.sense_c + waiting_charge_c(nodes, sleep_s, jittered)) / exchange_c
    duty = medium.duty_ppm / 1e6 * PLANNED_PERCENT / 100
    d = (1e9 if medium.duty_ppm == NO_LIMIT_PPM else duty) * exchange_s / nodes.uplink_s
    return Problem(nodes.weight, b, k, d, nodes.count, eps)
