"""When a node wakes, when it asks for feedback, and when it tries again. Integers only, no I/O.

Under `auto` a node works in periods. It waits evenly after an uplink. After a busy channel or a
missed feedback it waits briefly and exponentially, since a retry needs no boot and a lost period
doubles the age. Shares and mean counts are in thousandths here.
"""

from torpor_core.maths.fixed import FRACTION_BITS, ONE, divide, multiply, square_root
from torpor_core.maths.rates import UNLIMITED, Demand, Schedule, free_share, node_rate, per_exchange
from torpor_core.radio.duty import NO_LIMIT_PPM
from torpor_core.wire.modes import ALOHA, AUTO, CONTENDED, JITTERED, PAPER, POLICY_MASK, TIMER_MASK
from torpor_node.pace.demand import LONGEST_MEAN_SLEEP_MS, Costs, settle_demand

BY_BATTERY = 0
BY_DUTY = 1
BY_CHANNEL = 2
BY_MIN_INTERVAL = 3

ASK_WITHIN_MS = 600_000  # orders come with feedback, so this bounds their delay
LEAST_ASK_EVERY = 4  # but a slow node keeps to this, as feedback is a tenth of its wake at SF12
MOST_ASK_EVERY = 32
_EVEN_DUTY_PERCENT = 84  # of the legal limit. Even waits need next to no slack in the bucket
_LEAST_UNANSWERED = 10  # a link with no miss so far is not known to be perfect
_CLEAN_UNANSWERED = 50
_ONE_WAY_UNANSWERED = 800  # from here on, the answers are more likely lost than the uplinks
_SPREAD_EXCHANGES = 8
_PARTING_BLIND_TIMES = 3
_MOST_UNSENSED_LOAD = 125
_LEAST_LOAD = 5  # assumed of other networks


class Needs:
    """What a node wants and may spend, and how its link is doing."""

    def __init__(
        self, weight: int, spare_na: int, duty_ppm: int, min_interval_ms: int, unanswered: int
    ) -> None:
        self.weight = weight  # fixed-point
        self.spare_na = spare_na  # on top of sleeping
        self.duty_ppm = duty_ppm
        self.min_interval_ms = min_interval_ms
        self.unanswered = unanswered  # thousandths of the uplinks that asked


class Rhythm:
    """What a wake needs to know."""

    def __init__(self, demand: Demand, bounds_ms: "list[int]", feedback_every: int) -> None:
        self.demand = demand
        self.bounds_ms = bounds_ms  # the shortest sleep that each limit allows, by BY_BATTERY...
        self.limit = bounds_ms.index(max(bounds_ms))
        # The mean, from the end of an exchange to the next carrier sense.
        self.sleep_ms = min(max(bounds_ms[self.limit], 1), LONGEST_MEAN_SLEEP_MS)
        self.feedback_every = feedback_every
        self.spread_ms = 0  # waits are uniform within this of the mean; 0 for exponential ones
        self.retry_ms = 0  # the mean wait before another try; 0 for none
        self.retries = 0  # further uplinks after a missed feedback
        self.senses = True  # the carrier, before each uplink
        self.may_turn_down = False  # the transmitter


def choose_rhythm(schedule: Schedule, mode: int, costs: Costs, needs: Needs) -> Rhythm:
    policy, timer, calm = mode & POLICY_MASK, mode & TIMER_MASK, not mode & CONTENDED
    if policy == ALOHA:
        rhythm = _aloha(schedule, costs, needs)
    elif timer == AUTO and policy != PAPER:
        rhythm = _auto(schedule, costs, needs)
    else:
        jittered = timer == JITTERED or (timer == AUTO and calm)
        rhythm = _plain(schedule, costs, needs, policy != PAPER, jittered)
    if calm and policy != PAPER:
        rhythm.may_turn_down = needs.unanswered < _bearable_misses(rhythm.feedback_every, costs)
    return rhythm


def _bearable_misses(feedback_every: int, costs: Costs) -> int:
    """Each missed feedback restores full power, and coming down again takes a few dear exchanges.
    Beyond this share of misses they outweigh the saving, which grows with the time on air."""
    return min(60 + 40 * feedback_every + costs.uplink_us // 6000, 400)


def _seldom(schedule: Schedule, period_ms: int) -> int:
    """The fewest asks that still bring orders in time."""
    every = min(max(ASK_WITHIN_MS // (period_ms + 1), LEAST_ASK_EVERY), MOST_ASK_EVERY)
    return max(every, schedule.feedback_every)


def _thousandths(value: int) -> int:
    return value * 1000 + (ONE >> 1) >> FRACTION_BITS


def _plain(
    schedule: Schedule, costs: Costs, needs: Needs, wake_aware: bool, jittered: bool
) -> Rhythm:
    """One kind of wait, whatever became of the last try."""
    free = free_share(schedule.x, schedule.eps) if wake_aware else ONE
    every = schedule.feedback_every
    for _ in range(2):
        priced = Costs(
            costs.boot_nc,
            costs.sense_nc + costs.carrier_nc,
            costs.exchange_nc + costs.feedback_nc // every,
            costs.light_sleep_na,
            costs.uplink_us,
        )
        demand = settle_demand(
            schedule, priced, needs.weight, needs.spare_na, needs.duty_ppm, wake_aware, jittered
        )[0]
        bounds_ms = _plain_bounds_ms(schedule, demand, wake_aware, free)
        bounds_ms.append(needs.min_interval_ms)
        rhythm = Rhythm(demand, bounds_ms, every)
        every = _seldom(schedule, divide(rhythm.sleep_ms, free))
        if not wake_aware or rhythm.limit != BY_BATTERY or every == rhythm.feedback_every:
            break
    if needs.min_interval_ms:
        demand.duty_hz = min(demand.duty_hz, free * 1000 // needs.min_interval_ms)
    if jittered:
        rhythm.spread_ms = rhythm.sleep_ms // 5 + 1
    return rhythm


def _plain_bounds_ms(
    schedule: Schedule, demand: Demand, wake_aware: bool, free: int
) -> "list[int]":
    """The mean sleep for each term of `node_rate`."""
    x, exchange_us = schedule.x, schedule.exchange_us
    b = per_exchange(demand.budget_hz, exchange_us)
    d = per_exchange(demand.duty_hz, exchange_us)
    if wake_aware:
        b, d = divide(b, free + demand.wake_ratio), divide(d, free)
    else:
        b, d = multiply(b, x), multiply(d, x)
    share = multiply(multiply(schedule.beta, square_root(demand.weight)), x)
    return [(divide(exchange_us, max(rate, 1)) + 999) // 1000 for rate in (b, d, share)]


def _aloha(schedule: Schedule, costs: Costs, needs: Needs) -> Rhythm:
    """Send and sleep. Feedback serves only to keep the session and to bring orders."""
    periods = _Periods(schedule, costs, needs)
    first = periods.rhythm(0, MOST_ASK_EVERY)
    rhythm = periods.rhythm(0, _seldom(schedule, first.sleep_ms))
    rhythm.spread_ms = rhythm.sleep_ms // 5 + 1
    return rhythm


def _auto(schedule: Schedule, costs: Costs, needs: Needs) -> Rhythm:
    """Of a few ways to use feedback, the one with the lowest mean age."""
    periods = _Periods(schedule, costs, needs)
    periods.sense_others(0, 1000 * LONGEST_MEAN_SLEEP_MS)
    first = periods.rhythm(0, max(LEAST_ASK_EVERY, schedule.feedback_every))
    # Its own part of x, generously: the rhythm that it reported is cheaper than this first one.
    own = node_rate(schedule, first.demand, True) * 5 // 4
    periods.sense_others(own, periods.period_ms * 1_000_000 // periods.senses)
    if first.limit == BY_BATTERY:
        periods.skip_dear_sense()
    seldom = _seldom(schedule, periods.period_ms)
    best = periods.rhythm(0, seldom)
    least_age = periods.mean_age
    if needs.unanswered < _ONE_WAY_UNANSWERED:
        for retries, often in ((2, False), (1, True), (2, True)):
            # Retries ask too, and the gateway has room for only one ask in N uplinks.
            fewest = 1 + (periods.tries(retries) * (schedule.feedback_every - 1) + 999) // 1000
            other = periods.rhythm(retries, min(fewest if often else max(fewest, seldom), 255))
            if periods.mean_age < least_age:
                best, least_age = other, periods.mean_age
    # Enough to part two nodes that have collided, and too little to show in the age.
    spread_ms = max(best.sleep_ms >> 4, _SPREAD_EXCHANGES * schedule.exchange_us // 1000)
    best.spread_ms = min(spread_ms, best.sleep_ms // 5) + 1
    return best


class _Periods:
    """Works out the shortest period that every limit allows. It starts with no carrier sense."""

    def __init__(self, schedule: Schedule, costs: Costs, needs: Needs) -> None:
        self._schedule = schedule
        self._costs = costs
        self._needs = needs
        self._unanswered = max(needs.unanswered, _LEAST_UNANSWERED)
        share = multiply(multiply(schedule.beta, square_root(needs.weight)), schedule.x)
        self._share_us = divide(schedule.exchange_us, max(share, 1))  # between senses, at least
        self._blind_us = multiply(schedule.eps, schedule.exchange_us)
        self._others = self._least_sleep_ms = 0
        self._free = 1000
        self._sensing = False
        self._retry_ms = 0
        self.senses = self.period_ms = self.mean_age = 0  # of the last rhythm

    def sense_others(self, own: int, between_us: int) -> None:
        """`own` is this node's part of x, and `between_us` its mean time between senses."""
        schedule = self._schedule
        self._others = others = max(schedule.x - own, 0)
        self._sensing = True
        self._free = max(_thousandths(free_share(others, schedule.eps)), 1)
        # With no wait at all, two that collide would stay in step.
        parting_ms = self._costs.work_ms + _PARTING_BLIND_TIMES * self._blind_us // 1000
        self._least_sleep_ms = parting_ms if 4 * others > schedule.x else 0
        # The more nodes are waiting, the more they must spread out.
        retry_us = schedule.exchange_us * (2 * ONE + 8 * others) >> FRACTION_BITS
        most_ms = between_us // 4000 - self._costs.work_ms  # or the waits would be uneven again
        self._retry_ms = max(min(retry_us // 1000, most_ms), 1)

    def skip_dear_sense(self) -> None:
        """A sense costs charge, and ages the sample by about a blind time. Without it, frames meet
        twice the load's share of the time, and each meeting costs a period."""
        load = _thousandths(self._others)
        if load > _MOST_UNSENSED_LOAD or self._unanswered > _CLEAN_UNANSWERED + 3 * load:
            return
        period_nc = self._needs.spare_na * self.period_ms // 1000
        cost = self._costs.carrier_nc * 1000 // max(period_nc, 1)
        cost += 2 * self._blind_us // max(self.period_ms, 1)
        noticed = multiply(load, max(ONE - 2 * self._schedule.eps, 0))
        if self._costs.carrier_nc and cost > 4 * (noticed + _LEAST_LOAD):
            self._sensing, self._free = False, 1000

    def tries(self, retries: int) -> int:
        """The uplinks of a period that asks for feedback."""
        tries = 1000
        for _ in range(retries):
            tries = 1000 + tries * self._unanswered // 1000
        return tries

    def rhythm(self, retries: int, every: int) -> Rhythm:
        costs, needs = self._costs, self._needs
        asks = self.tries(retries)
        sends = 1000 + (asks - 1000) // every
        self.senses = senses = sends * 1000 // self._free
        sense_nc = costs.sense_nc + self._sensing * costs.carrier_nc
        exchange_nc = max(costs.exchange_nc + costs.feedback_nc * asks // (every * sends), 1)
        working_nc = (senses * sense_nc + sends * exchange_nc) // 1000
        retry_nc = min(costs.boot_nc, costs.light_sleep_na * self._retry_ms // 1000)
        waiting_nc = costs.boot_nc + (senses - 1000) * retry_nc // 1000
        battery_ms = (working_nc + waiting_nc) * 1000 // max(needs.spare_na, 1) + 1
        if needs.spare_na > costs.light_sleep_na:  # it can do without deep sleep
            napping_ms = working_nc * 1000 // (needs.spare_na - costs.light_sleep_na) + 1
            battery_ms = min(battery_ms, napping_ms)

        sending_us = sends * costs.uplink_us // 1000
        duty_ms, duty_hz = 0, UNLIMITED
        if needs.duty_ppm != NO_LIMIT_PPM:
            duty_hz = divide(needs.duty_ppm * _EVEN_DUTY_PERCENT, max(costs.uplink_us, 1) * 100)
            duty_ms = sending_us * 100_000 // (needs.duty_ppm * _EVEN_DUTY_PERCENT) + 1
        if needs.min_interval_ms:
            duty_hz = min(duty_hz, divide(1000, needs.min_interval_ms))
        share_ms = senses * self._share_us // 1_000_000 + self._sensing * sending_us // 1000
        busy_ms = sending_us // 1000 + (senses - 1000) * (self._retry_ms + costs.work_ms) // 1000
        periods_ms = (battery_ms, duty_ms, share_ms, needs.min_interval_ms * sends // 1000)
        self.period_ms = period_ms = min(max(periods_ms), LONGEST_MEAN_SLEEP_MS)
        self.mean_age = period_ms * self._ageing(retries, every)

        waiting_nc = min(waiting_nc, costs.light_sleep_na * period_ms // 1000)
        demand = Demand(
            needs.weight,
            divide(max(needs.spare_na, 0), exchange_nc),
            divide(sense_nc + waiting_nc * 1000 // senses, exchange_nc),
            duty_hz,
        )
        bounds_ms = [each_ms - busy_ms for each_ms in periods_ms]
        bounds_ms[BY_CHANNEL] = max(bounds_ms[BY_CHANNEL], self._least_sleep_ms)
        if needs.min_interval_ms:  # this one is a promise, so it rests on no guess of busy senses
            bounds_ms[BY_MIN_INTERVAL] += busy_ms
        rhythm = Rhythm(demand, bounds_ms, every)
        rhythm.retry_ms, rhythm.retries, rhythm.senses = self._retry_ms, retries, self._sensing
        return rhythm

    def _ageing(self, retries: int, every: int) -> int:
        """By how much lost periods multiply the mean age: (1 + p) / (1 - p)."""
        # Losses are taken as alike both ways: 1 - sqrt(1 - unanswered), by its series.
        unanswered = self._unanswered
        lost = unanswered * (8_000_000 + unanswered * (2000 + unanswered)) // 16_000_000
        all_lost = lost
        for _ in range(retries):
            all_lost = all_lost * lost // 1000
        lost_ppm = (all_lost + (every - 1) * lost) * 1000 // every
        return (1_000_000 + lost_ppm) * 1000 // (1_000_000 - lost_ppm)
