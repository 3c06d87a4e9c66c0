"""The waits that a policy of the firmware gives each node, by the firmware's own code.

A node's demand depends on its rate, on the cadence of feedback and on what becomes of its frames.
In a real network the reports and the schedule settle over a few rounds; so they do here.
"""

from dataclasses import dataclass, replace

import numpy as np

from torpor.plan.columns import Columns, Labels
from torpor.plan.flow import Experience, Flow, settle_flow
from torpor.plan.traffic import Medium
from torpor.plan.waits import Waits
from torpor.schedule.formulas import Floats
from torpor.schedule.policies import run_to_end
from torpor_core.maths.fixed import ONE
from torpor_core.maths.rates import UNLIMITED, Schedule
from torpor_core.wire.modes import policy_name
from torpor_gateway.schedule.scheduler import Timing, plan_schedule
from torpor_node.pace.demand import LONGEST_MEAN_SLEEP_MS, Costs
from torpor_node.pace.rhythm import Needs, Rhythm, choose_rhythm

LONGEST_SLEEP_S = LONGEST_MEAN_SLEEP_MS / 1000
_MOST_ROUNDS = 16
_SETTLED = 3e-3
_MOST_REPORTS = 200
_LEAST_DAMAGED = 1 / 8
_NO_SCHEDULE = Schedule(ONE, UNLIMITED, ONE, 1_000_000, 1)


@dataclass(frozen=True)
class Pace:
    waits: Waits
    limit: Labels  # an index into LIMITS
    experience: Experience
    exchange_s: float
    eps: float
    feedback_every: int  # the gateway's floor; 0 for no feedback
    schedule: Schedule | None = None
    turns_down: bool = False  # most nodes may lower their transmit power


def timing_of(nodes: Columns, medium: Medium, sleep_s: Floats) -> Timing:
    uplink_s = nodes.mean(nodes.uplink_s, 1 / sleep_s)
    times_s = nodes.mean(nodes.blind_s), uplink_s, medium.span_s, medium.feedback_s
    return Timing(*(round(time_s * 1e6) for time_s in times_s))


def firmware_pace(nodes: Columns, medium: Medium, mode: int, least_feedback_every: int) -> Pace:
    """In a long list, similar rows report as one, and each then scales that one's limits."""
    labels = _clusters(nodes)
    merged = nodes.merged(labels)
    schedule, rhythms, flow = _settle(merged, medium, mode, least_feedback_every)
    bounds_s = np.array([rhythm.bounds_ms for rhythm in rhythms], float)[labels].T / 1000
    bounds_s[0] *= _buying_s(nodes) / _buying_s(merged)[labels]
    bounds_s[1] *= nodes.uplink_s / merged.uplink_s[labels]
    bounds_s[2] *= np.sqrt(merged.weight[labels] / nodes.weight)
    bounds_s[3] += nodes.min_interval_s - merged.min_interval_s[labels]
    sleep_s = np.clip(bounds_s.max(axis=0), 1e-3, LONGEST_SLEEP_S)
    waits = replace(_waits_of(rhythms).rows(labels), sleep_s=sleep_s)
    return Pace(
        waits,
        bounds_s.argmax(axis=0),
        flow.experience.rows(labels),
        schedule.exchange_us / 1e6,
        schedule.eps / ONE,
        schedule.feedback_every,
        schedule,
        merged.mean(np.array([rhythm.may_turn_down for rhythm in rhythms], float)) > 0.5,
    )


def _settle(
    nodes: Columns, medium: Medium, mode: int, least_feedback_every: int
) -> tuple[Schedule, list[Rhythm], Flow]:
    policy = policy_name(mode)
    # A node that nobody hears reports nothing; but if all are so, show what they would spend.
    counts = (nodes.count * nodes.in_range if nodes.in_range.any() else nodes.count).tolist()
    met, listening_c = Experience.untroubled(len(counts)), nodes.feedback_c
    rhythms = _rhythms(nodes, listening_c, met.unanswered, medium, _NO_SCHEDULE, mode)
    waits, unanswered = _waits_of(rhythms), met.unanswered + 1 - (1 - medium.loss) ** 2
    least_eps, as_met = 0, nodes
    for done in range(_MOST_ROUNDS):
        reports = [
            (each.demand, round(count))
            for each, count in zip(rhythms, counts, strict=True)
            if count
        ]
        timing = timing_of(nodes, medium, waits.sleep_s)
        work = plan_schedule(
            reports.__iter__,
            policy != "paper",
            timing,
            medium.duty_ppm,
            least_feedback_every,
            least_eps,
            mode,
        )
        solved = run_to_end(work)
        assert solved is not None  # a fleet has at least one node
        schedule = solved
        rhythms = _rhythms(as_met, listening_c, unanswered, medium, schedule, mode)
        before, waits = waits, _waits_of(rhythms)
        flow = settle_flow(policy, nodes, waits, medium.under(policy, schedule.feedback_every), met)
        met, listening_c = flow.experience, flow.listening_c
        sense_c = nodes.sense_c - nodes.setup_c + flow.nodes.setup_c
        as_met = replace(nodes, upkeep_a=flow.nodes.upkeep_a, sense_c=sense_c)
        # A node near the point where retries pay would otherwise switch in every round.
        unanswered = unanswered + (met.unanswered - unanswered) / max(done - 1, 1)
        if policy == "wake-aware":
            least_eps = _eps_of_collisions(flow, schedule, timing, least_eps)
        if done and np.max(np.abs(waits.sleep_s / before.sleep_s - 1)) < _SETTLED:
            break
    return schedule, rhythms, flow


def _eps_of_collisions(flow: Flow, schedule: Schedule, timing: Timing, before: int) -> int:
    """What the gateway concludes from the damaged frames of nodes that cannot hear each other."""
    traffic, nodes = flow.traffic, flow.nodes
    heard_hz = nodes.count * nodes.in_range * traffic.sends_hz
    if not heard_hz.any():
        return 0
    intact = (nodes.count * traffic.deliveries_hz).sum() / heard_hz.sum() / (1 - flow.medium.loss)
    others = schedule.x / ONE * (1 - 1 / max(nodes.count.sum(), 2))
    eps = int(min(-np.log(max(intact, 1e-9)) / others, 1) * ONE)
    if before:
        return eps if abs(eps - before) > before // 4 else before
    hidden = traffic.hidden_loss > _LEAST_DAMAGED and eps > 2 * timing.eps(schedule.feedback_every)
    return eps if hidden else 0


def _rhythms(
    nodes: Columns,
    listening_c: Floats,
    unanswered: Floats,
    medium: Medium,
    schedule: Schedule,
    mode: int,
) -> list[Rhythm]:
    costs = (
        nodes.boot_c * 1e9,
        (nodes.sense_c - nodes.carrier_c) * 1e9,
        nodes.uplink_c * 1e9,
        nodes.light_sleep_a * 1e9,
        nodes.uplink_s * 1e6,
        listening_c * 1e9,
        nodes.least_sleep_s * 1e3,
        nodes.carrier_c * 1e9,
    )
    # A node pays for its upkeep wake by wake, so however little it has, some is left to send with.
    upkeep_a = np.minimum(nodes.upkeep_a, nodes.spare_a / 2) * (policy_name(mode) != "paper")
    needs = nodes.weight * float(ONE), (nodes.spare_a - upkeep_a) * 1e9, nodes.min_interval_s * 1e3
    rhythms = []
    for row in np.array([*needs, unanswered * 1e3, *costs]).T.tolist():
        weight, spare_na, min_interval_ms, permille, *own_costs = map(round, row)
        own_needs = Needs(weight, spare_na, medium.duty_ppm, min_interval_ms, permille)
        rhythms.append(choose_rhythm(schedule, mode, Costs(*own_costs), own_needs))
    return rhythms


def _waits_of(rhythms: list[Rhythm]) -> Waits:
    rows = [
        (
            each.sleep_ms / 1000,
            min(each.spread_ms / each.sleep_ms, 1),
            each.retry_ms / 1000,
            each.retries,
            each.feedback_every,
            each.senses,
        )
        for each in rhythms
    ]
    return Waits(*np.array(rows, float).T)


def _buying_s(nodes: Columns) -> Floats:
    """How long the spare current takes to buy one uplink, with or without deep sleep."""
    working_c, spare_a = nodes.sense_c + nodes.uplink_c, np.maximum(nodes.spare_a, 1e-12)
    napping_s = working_c / np.maximum(spare_a - nodes.light_sleep_a, 1e-15)
    return np.minimum((working_c + nodes.boot_c) / spare_a, napping_s)


def _clusters(nodes: Columns) -> Labels:
    """A label for each row, shared only if there are too many rows for a report each."""
    labels = np.arange(len(nodes.count))
    if len(labels) <= _MOST_REPORTS:
        return labels
    wake_c = nodes.boot_c + nodes.sense_c + nodes.uplink_c
    traits = np.sqrt(nodes.weight), _buying_s(nodes), wake_c, nodes.min_interval_s + 0.1
    logs = np.log(traits)
    logs -= logs.min(axis=1, keepdims=True)
    width = 0.02
    while labels.max() >= _MOST_REPORTS:
        cells = np.vstack([(logs / width).astype(np.intp), nodes.in_range])
        keys = np.ravel_multi_index(tuple(cells), tuple(cells.max(axis=1) + 1))
        labels = np.unique(keys, return_inverse=True)[1]
        width *= max((labels.max() / _MOST_REPORTS) ** (1 / len(traits)), 1.2)
    return labels
