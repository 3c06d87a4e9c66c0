"""The closed formulas of Bedewy, Sun, Singh and Shroff (arXiv 1910.00205), and two for wakes.

Rates r are in units of 1 / T and `total` is their sum S. Arguments may be floats or arrays.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from torpor_core.maths.fixed import ONE
from torpor_core.maths.rates import Demand, Schedule, node_rate

Floats = NDArray[np.float64]
Values = Any  # a float or an array of them


def saturated_x(eps: float) -> float:
    """The paper's x* for nodes with energy to spare."""
    return math.sqrt(0.25 + 1 / eps) - 0.5


def peak_age(r: Values, total: Values, eps: float) -> Values:
    """The mean peak age, in units of T."""
    return np.exp((total - r) * eps) * (1 + total) / r + 1


def share_on_air(r: Values, total: Values, eps: float) -> Values:
    """The share of time that a node spends in exchanges, collisions included."""
    return (-np.expm1(-r * eps) * total + r * np.exp(-r * eps)) / (total + 1)


def spending(r: Values, total: Values, eps: float, k: Values) -> Values:
    """What must not exceed the budget b, if a wake costs k exchanges."""
    on_air = share_on_air(r, total, eps)
    return on_air + k * (1 - on_air) * r


def light_sleep_charge_c(mean_sleep_s: Values, boot_c: Values, light_sleep_a: Values) -> Values:
    """The mean charge of an exponential wait, if each is spent the cheaper way: napping or
    with a boot at its end."""
    nap_c = light_sleep_a * mean_sleep_s
    return -nap_c * np.expm1(-boot_c / nap_c)


def expected_peak_age_s(
    schedule: Schedule,
    demand: Demand,
    wake_aware: bool,
    total: float | None = None,
    aloha: bool = False,
) -> float | None:
    """A node's mean peak age under a schedule; None if it does not send.

    Without `total`, x stands in for S, which is right except under the policy `paper` when
    energy is scarce.
    """
    r = node_rate(schedule, demand, wake_aware) / ONE
    if not r:
        return None
    total = max(schedule.x / ONE if total is None else total, r)
    age = np.exp(2 * (total - r)) / r + 1 if aloha else peak_age(r, total, schedule.eps / ONE)
    return float(age) * schedule.exchange_us / 1e6
