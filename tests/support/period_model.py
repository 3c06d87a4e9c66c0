"""What a period of a node's rhythm holds and costs, in floats, seconds and coulombs."""

import math

from torpor_core.maths.fixed import ONE
from torpor_core.maths.rates import Schedule
from torpor_core.radio.duty import NO_LIMIT_PPM
from torpor_node.pace.demand import Costs
from torpor_node.pace.rhythm import Needs


def schedule_of(x=0.001, share=1.0, eps=0.08, exchange_us=100_000, every=1):
    """`share` is the rate r that the channel leaves a node of weight 1."""
    return Schedule(round(x * ONE), round(share / x * ONE), round(eps * ONE), exchange_us, every)


def costs_of(**changes):
    usual = {
        "boot_nc": 7_000_000,
        "sense_nc": 800_000,
        "exchange_nc": 3_000_000,
        "light_sleep_na": 2_000_000,
        "uplink_us": 60_000,
        "feedback_nc": 1_500_000,
        "work_ms": 25,
        "carrier_nc": 140_000,
    }
    return Costs(**usual | changes)


def needs_of(spare_na=100_000, unanswered=0, duty_ppm=NO_LIMIT_PPM, min_interval_ms=0, weight=1):
    return Needs(round(weight * ONE), spare_na, duty_ppm, min_interval_ms, unanswered)


def free_share_of(total_rate, eps):
    return (1 + eps * total_rate) / (1 + total_rate)


class Period:
    """One period in `every` asks, and tries again up to `retries` times while unanswered."""

    def __init__(self, costs, unanswered, retries, every, free=1, retry_ms=0, senses=True):
        missed = max(unanswered / 1000, 0.01)
        self.asks = sum(missed**n for n in range(retries + 1)) / every
        self.sends = self.asks + (every - 1) / every
        self.tries = self.sends / free
        self.on_air_s = self.sends * costs.uplink_us / 1e6
        self.busy_s = self.on_air_s + (self.tries - 1) * (retry_ms + costs.work_ms) / 1000
        self.exchanges_c = (self.sends * costs.exchange_nc + self.asks * costs.feedback_nc) / 1e9
        self._trying_c = self.tries * (costs.sense_nc + senses * costs.carrier_nc) / 1e9
        self._light_a, boot_c = costs.light_sleep_na / 1e9, costs.boot_nc / 1e9
        self._boots_c = boot_c + (self.tries - 1) * min(boot_c, self._light_a * retry_ms / 1000)
        lost = 1 - math.sqrt(1 - missed)  # each way
        empty = (lost ** (retries + 1) + (every - 1) * lost) / every
        self.ageing = (1 + empty) / (1 - empty)

    def length_s(self, sleep_ms):
        return sleep_ms / 1000 + self.busy_s

    def charge_c(self, length_s):
        """With its waits spent the cheaper way."""
        return self.exchanges_c + self._trying_c + min(self._boots_c, self._light_a * length_s)
