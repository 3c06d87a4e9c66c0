"""Now and then a node works out its pace afresh, from its battery, its costs and the schedule."""

from torpor_core.maths.fixed import FRACTION_BITS, ONE, divide
from torpor_core.maths.rates import UNLIMITED, Demand, Schedule
from torpor_core.wire.messages import pack_demand, unpack_demand, unpack_order, unpack_schedule
from torpor_core.wire.modes import PAPER, POLICY_MASK, mode_in_force
from torpor_core.wire.parts import DETAILS_DUE
from torpor_node.battery.ledger import correct_by_voltage, spare_current_na
from torpor_node.link.fields import REPORT_SOON, ask_within, is_cut_off, limit_cut, tell
from torpor_node.pace.demand import Costs
from torpor_node.pace.rhythm import Needs, Rhythm, choose_rhythm

TYPE_CHECKING = False
if TYPE_CHECKING:
    from torpor_node.node import Node

_MINUTE_MS = 60_000
_HOUR_MS = 3_600_000
_DAY_MS = 86_400_000
_WAKES_BETWEEN_REVIEWS = 32
_WAKES_BETWEEN_REPORTS = 256
_MOVED_ONE_PART_IN = 25  # a demand that has moved by more is reported
_BUSY_LIMIT_WITHOUT_SCHEDULE = 100


def _mode(node: "Node") -> int:
    return mode_in_force(node.settings["mode"], node.state.mode)


def _rhythm(node: "Node", schedule: Schedule) -> Rhythm:
    state, settings = node.state, node.settings
    costs = Costs(
        state.boot_us * settings["boot_na"] // 1_000_000,
        state.sense_nc,
        state.uplink_us * (settings["light_sleep_na"] + state.tx_na) // 1_000_000,
        settings["light_sleep_na"],
        state.uplink_us,
        state.feedback_nc,
        state.lead_us // 1000,
        settings["carrier_nc"],
    )
    order = unpack_order(state.order)
    needs = Needs(
        0 if order.retired else order.weight or divide(settings["weight_ppm"], 1_000_000),
        state.spare_na,
        settings["duty_ppm"],
        settings["min_interval_ms"],
        1000 if is_cut_off(state) else state.unanswered_permille,
    )
    return choose_rhythm(schedule, _mode(node), costs, needs)


def _moved(now: int, before: int) -> bool:
    return abs(now - before) * _MOVED_ONE_PART_IN > before


def choose_pace(node: "Node") -> Demand:
    state, settings = node.state, node.settings
    battery = settings["battery"]
    state.wake_aware = int(_mode(node) & POLICY_MASK != PAPER)
    if state.wake_aware:
        state.spare_na = spare_current_na(state, battery)
    else:
        state.spare_na = battery["capacity_nc"] // state.lifetime_s + battery["harvest_na"]
    # Without one, assume the costliest case: every wake finds the channel free.
    schedule = unpack_schedule(state.schedule) or Schedule(ONE, UNLIMITED, ONE, 1_000_000, 1)
    rhythm = _rhythm(node, schedule)
    told, every = (state.cut_db, not state.spread_ms), state.feedback_every

    state.mean_sleep_ms, state.spread_ms = rhythm.sleep_ms, rhythm.spread_ms
    state.retry_ms, state.retries, state.senses = rhythm.retry_ms, rhythm.retries, rhythm.senses
    state.feedback_every = rhythm.feedback_every
    # An honest channel is busy that many times in a row about once in e**16 tries.
    state.busy_limit = 16 * ((schedule.x >> FRACTION_BITS) + 2)
    if not state.schedule[0]:
        state.mean_sleep_ms = max(state.mean_sleep_ms, settings["join_ms"])
        state.busy_limit = _BUSY_LIMIT_WITHOUT_SCHEDULE
        state.retry_ms = state.retries = 0
    if not rhythm.demand.weight:  # retired
        state.mean_sleep_ms, state.feedback_every = _DAY_MS, 1
        state.spread_ms = state.spread_ms and _DAY_MS // 5
        state.retry_ms = state.retries = 0
    state.demand = pack_demand(rhythm.demand)
    ask_within(state, state.feedback_every - 1)

    deepest_db = settings["deepest_cut_db"] if rhythm.may_turn_down else 0
    if deepest_db > state.deepest_cut_db:
        tell(state, DETAILS_DUE)  # its answer brings the margin
        ask_within(state, schedule.feedback_every - 1)
    state.deepest_cut_db = deepest_db
    state.reviewed_cut_db = state.tx_cut_db
    limit_cut(state, deepest_db)
    # Each report has the details too, so a small drift of the feedback's rate can wait.
    if told != (state.cut_db, not state.spread_ms) or 4 * abs(state.feedback_every - every) > every:
        tell(state, DETAILS_DUE)
    return rhythm.demand


def review(node: "Node") -> None:
    state = node.state
    # Wakes cost more in an outage, which the running mean would take hours to forget.
    if not is_cut_off(state):
        if state.was_cut_off and state.connected_sense_nc:
            state.sense_nc = state.connected_sense_nc
        state.connected_sense_nc = state.sense_nc
    state.was_cut_off = is_cut_off(state)
    if _mode(node) & POLICY_MASK != PAPER:
        correct_by_voltage(state, node.settings["battery"])
    demand = choose_pace(node)
    between_ms = max(_WAKES_BETWEEN_REVIEWS * state.mean_sleep_ms, _MINUTE_MS)
    state.review_at_ms = state.now_ms + min(between_ms, state.lifetime_s * 1000 // 64, _DAY_MS)
    if state.cut_db != state.reviewed_cut_db:  # the next uplink shows the new current
        state.review_at_ms = 0

    reported = unpack_demand(state.reported_demand)
    quiet_ms = min(max(_WAKES_BETWEEN_REPORTS * state.mean_sleep_ms, 15 * _MINUTE_MS), 6 * _HOUR_MS)
    if (
        _moved(demand.budget_hz, reported.budget_hz)
        or _moved(demand.wake_ratio + ONE, reported.wake_ratio + ONE)
        or _moved(demand.duty_hz, reported.duty_hz)
        or state.now_ms - state.reported_at_ms > quiet_ms
    ):
        tell(state, REPORT_SOON)
