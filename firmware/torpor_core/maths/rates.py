"""A node's own rate from the broadcast schedule. All numbers are fixed-point (see fixed.py)."""

from torpor_core.maths.fixed import ONE, divide, multiply, square_root

UNLIMITED = ONE << 40  # a budget or duty share that never binds


class Schedule:
    """What the gateway broadcasts."""

    def __init__(self, x: int, beta: int, eps: int, exchange_us: int, feedback_every: int) -> None:
        self.x = x
        self.beta = beta
        self.eps = eps
        self.exchange_us = exchange_us  # T, a plain integer
        self.feedback_every = feedback_every  # N, a plain integer


class Demand:
    """What a node reports. It does not depend on T, which the gateway may change."""

    def __init__(self, weight: int, budget_hz: int, wake_ratio: int, duty_hz: int) -> None:
        self.weight = weight  # w; 0 for a retired node
        self.budget_hz = budget_hz  # exchanges a second that the budget buys: b / T
        self.wake_ratio = wake_ratio  # k
        self.duty_hz = duty_hz  # uplinks a second that the law allows: d / T


def per_exchange(rate_hz: int, exchange_us: int) -> int:
    """From events a second to events in a time T: b from budget_hz, d from duty_hz."""
    return rate_hz * exchange_us // 1_000_000


def per_second(rate: int, exchange_us: int) -> int:
    return rate * 1_000_000 // exchange_us


def free_share(x: int, eps: int) -> int:
    """g(x): an upper bound on the share of wakes that find the channel free."""
    return divide(ONE + multiply(eps, x), ONE + x)


def rate_cap(b: int, k: int, d: int, g: int) -> int:
    """The highest rate that is safe for budget b and duty share d, where g = free_share(x)."""
    return min(divide(b, g + k), divide(d, g))


def wake_aware_rate(x: int, beta: int, eps: int, root_weight: int, b: int, k: int, d: int) -> int:
    return min(rate_cap(b, k, d, free_share(x, eps)), multiply(multiply(beta, root_weight), x))


def paper_rate(x: int, beta: int, root_weight: int, b: int, d: int) -> int:
    """Algorithm 1. A duty limit bounds the share on air just as b does."""
    return multiply(min(b, d, multiply(beta, root_weight)), x)


def node_rate(schedule: Schedule, demand: Demand, wake_aware: bool) -> int:
    """r: the node senses every T / r on average. `aloha` counts as wake-aware, with eps = 1."""
    b = per_exchange(demand.budget_hz, schedule.exchange_us)
    d = per_exchange(demand.duty_hz, schedule.exchange_us)
    root_weight = square_root(demand.weight)
    if wake_aware:
        k = demand.wake_ratio
        return wake_aware_rate(schedule.x, schedule.beta, schedule.eps, root_weight, b, k, d)
    return paper_rate(schedule.x, schedule.beta, root_weight, b, d)
