"""From what a node's wakes cost to what it may ask of the channel. Integers only, no I/O."""

from torpor_core.maths.fixed import ONE, divide, exp_minus, multiply
from torpor_core.maths.rates import UNLIMITED, Demand, Schedule, node_rate
from torpor_core.radio.duty import NO_LIMIT_PPM, PLANNED_PERCENT

LONGEST_MEAN_SLEEP_MS = 7 * 86_400_000
_SETTLING_ROUNDS = 6


class Costs:
    """Charges are counted above the sleep current."""

    def __init__(
        self,
        boot_nc: int,
        sense_nc: int,
        exchange_nc: int,
        light_sleep_na: int,
        uplink_us: int,
        feedback_nc: int = 0,
        work_ms: int = 0,
        carrier_nc: int = 0,
    ) -> None:
        self.boot_nc = boot_nc  # a wake from deep sleep, until Torpor's code runs
        self.sense_nc = sense_nc  # every try: sample, seal, back to sleep
        self.exchange_nc = exchange_nc  # a free channel: the uplink, and any feedback not below
        self.light_sleep_na = light_sleep_na
        self.uplink_us = uplink_us
        self.feedback_nc = feedback_nc  # listening for one, where the node decides how often
        self.work_ms = work_ms  # from the end of a short wait to the carrier sense
        self.carrier_nc = carrier_nc  # the carrier sense, if `sense_nc` leaves it out


def break_even_ms(boot_nc: int, light_sleep_na: int) -> int:
    """Shorter waits are cheaper in light sleep than in deep sleep with a boot."""
    return boot_nc * 1000 // max(light_sleep_na, 1)


def wake_charge_nc(costs: Costs, mean_sleep_ms: int, jittered: bool) -> int:
    """The mean charge of a wake, when each wait is spent the cheaper way."""
    light_nc = costs.light_sleep_na * mean_sleep_ms // 1000
    if jittered or not light_nc:
        return costs.sense_nc + min(costs.boot_nc, light_nc)
    return costs.sense_nc + multiply(light_nc, ONE - exp_minus(divide(costs.boot_nc, light_nc)))


def make_demand(
    costs: Costs, weight: int, spare_na: int, duty_ppm: int, mean_sleep_ms: int, jittered: bool
) -> Demand:
    """`spare_na` is the current that the node may spend on top of sleeping."""
    duty_hz = UNLIMITED
    if duty_ppm != NO_LIMIT_PPM:
        duty_hz = divide(duty_ppm * PLANNED_PERCENT, costs.uplink_us * 100)
    wake_ratio = divide(wake_charge_nc(costs, mean_sleep_ms, jittered), costs.exchange_nc)
    return Demand(weight, divide(max(spare_na, 0), costs.exchange_nc), wake_ratio, duty_hz)


def mean_sleep_for_ms(schedule: Schedule, demand: Demand, wake_aware: bool) -> int:
    rate = node_rate(schedule, demand, wake_aware)
    sleep_ms = (divide(schedule.exchange_us, max(rate, 1)) + 999) // 1000
    return min(sleep_ms, LONGEST_MEAN_SLEEP_MS)


def settle_demand(
    schedule: Schedule,
    costs: Costs,
    weight: int,
    spare_na: int,
    duty_ppm: int,
    wake_aware: bool,
    jittered: bool,
) -> "tuple[Demand, int]":
    """The demand and the mean sleep in ms that agree with each other.

    A faster rate makes wakes cheaper, which allows a faster rate. Starting from the dearest wake,
    every round stays within the budget.
    """
    sleep_ms = LONGEST_MEAN_SLEEP_MS
    for _ in range(_SETTLING_ROUNDS):
        demand = make_demand(costs, weight, spare_na, duty_ppm, sleep_ms, jittered)
        sleep_ms = mean_sleep_for_ms(schedule, demand, wake_aware)
    return demand, sleep_ms
