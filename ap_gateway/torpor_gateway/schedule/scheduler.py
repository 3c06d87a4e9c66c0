"""From the nodes' demands to the schedule that the gateway broadcasts."""

from torpor_core.maths.fixed import FRACTION_BITS, ONE, divide, multiply, round_up
from torpor_core.maths.rates import Schedule
from torpor_core.radio.duty import NO_LIMIT_PPM, PLANNED_PERCENT, bucket_size_us
from torpor_core.wire.modes import ALOHA, AUTO, POLICY_MASK, TIMER_MASK
from torpor_gateway.schedule.algorithm1 import PaperSolver
from torpor_gateway.schedule.solver import AlohaSolver, WakeAwareSolver

TYPE_CHECKING = False
if TYPE_CHECKING:
    from torpor_gateway.schedule.waterfill import Demands, Sliced

MOST_FEEDBACK_EVERY = 255
RETIMED_ONE_PART_IN = 40  # a change of T that always makes a new schedule
_CROWDED_FEEDBACK_EVERY = 16
_QUIET_X = ONE >> 3
_LEAST_QUIET_STEP = ONE >> 8  # of x, which moves a wait by as small a share


class Timing:
    """The parts of an exchange. The feedback's span runs from the end of the uplink."""

    def __init__(
        self, blind_us: int, uplink_us: int, feedback_span_us: int, feedback_airtime_us: int
    ) -> None:
        self.blind_us = blind_us
        self.uplink_us = uplink_us
        self.feedback_span_us = feedback_span_us
        self.feedback_airtime_us = feedback_airtime_us

    def exchange_us(self, feedback_every: int) -> int:
        """T"""
        return self.blind_us + self.uplink_us + self.feedback_span_us // feedback_every

    def exchange_under_us(self, mode: int, feedback_every: int) -> int:
        """The T that a schedule for this mode has."""
        if mode & POLICY_MASK == ALOHA:
            return max(self.uplink_us, 1)
        return self.exchange_us(feedback_every)

    def eps(self, feedback_every: int) -> int:
        return divide(max(self.blind_us, 1), self.exchange_us(feedback_every))


def plan_schedule(
    demands: "Demands",
    wake_aware: bool,
    timing: Timing,
    duty_ppm: int,
    least_feedback_every: int,
    least_eps: int = 0,
    mode: int = 0,
) -> "Sliced[Schedule | None]":
    """Yield after each slice of work; return the schedule, or None if there are no demands.

    `demands()` is called once for each pass over the fleet and must give the same nodes each time.
    If their numbers move meanwhile, the schedule is only as good as a stale one: solve again.
    `mode` matters if it says `aloha` or `auto`; `wake_aware` is false only for `paper`.
    """
    if not any(True for _ in demands()):
        return None
    if mode & POLICY_MASK == ALOHA:
        return (yield from _plan_aloha(demands, timing, duty_ppm, least_feedback_every))
    solver = WakeAwareSolver(demands) if wake_aware else PaperSolver(demands)
    every = least_feedback_every
    while True:
        exchange_us = timing.exchange_us(every)
        eps = round_up(max(timing.eps(every), least_eps))
        total_rate = yield from solver.estimate(eps, exchange_us)
        # Less feedback makes room for more uplinks, so N only has to rise.
        needed = feedback_every_for(total_rate, exchange_us, timing.feedback_airtime_us, duty_ppm)
        if wake_aware and mode & TIMER_MASK == AUTO:
            # On a crowded channel, an answer takes time that an uplink could have had.
            crowding = multiply(8 * total_rate, total_rate) >> FRACTION_BITS
            needed = max(needed, min(1 + crowding, _CROWDED_FEEDBACK_EVERY))
        if needed <= every:
            x, beta = yield from solver.finish()
            return Schedule(x, beta, eps, exchange_us, every)
        every = needed


def _plan_aloha(
    demands: "Demands", timing: Timing, duty_ppm: int, least_feedback_every: int
) -> "Sliced[Schedule]":
    solver = AlohaSolver(demands)
    uplink_us = timing.exchange_under_us(ALOHA, 1)
    total_rate = yield from solver.estimate(ONE, uplink_us)
    x, beta = yield from solver.finish()
    # Of x uplinks in a time T, exp(-2 x) get through. That is less than 1 / (1 + x).
    needed = feedback_every_for(total_rate, uplink_us, timing.feedback_airtime_us, duty_ppm)
    return Schedule(x, beta, ONE, uplink_us, max(needed, least_feedback_every))


def differs(new: int, old: int, one_part_in: int) -> bool:
    return abs(new - old) * one_part_in > old


def is_news(new: Schedule, old: Schedule) -> bool:
    """A change costs each node a longer feedback and a review, so small ones are passed over.

    On a quiet channel each node's own limits set its waits, and x and beta have more leeway.
    """
    retimed = differs(new.exchange_us, old.exchange_us, RETIMED_ONE_PART_IN)
    if retimed or new.feedback_every != old.feedback_every or differs(new.eps, old.eps, 5):
        return True
    if max(new.x, old.x) < _QUIET_X:
        shared_anew = differs(new.beta * new.x, old.beta * old.x, 8)
        return shared_anew or abs(new.x - old.x) > min(_LEAST_QUIET_STEP, old.x // 3)
    pairs = (new.x, old.x), (new.beta, old.beta), (new.exchange_us, old.exchange_us)
    return any(differs(now, before, 100) for now, before in pairs)


def feedback_every_for(total_rate: int, exchange_us: int, answer_us: int, duty_ppm: int) -> int:
    """The least N that fits the gateway's duty cycle. Exchanges fill S / (1 + S) of the time."""
    if duty_ppm == NO_LIMIT_PPM:
        return 1
    # Asks come in bunches. A bucket that holds few answers must be mostly full to serve them.
    tenths = max(30 - bucket_size_us(duty_ppm) // answer_us, 10)
    wanted = total_rate * answer_us * NO_LIMIT_PPM * 10 * tenths
    allowed = (ONE + total_rate) * exchange_us * duty_ppm * PLANNED_PERCENT
    return min((wanted + allowed - 1) // allowed, MOST_FEEDBACK_EVERY)
