"""The node's account of its battery: what is left, and what it may spend. Integers only, no I/O.

Every wake books charge as the board file prices it. Now and then the voltage corrects that count:
see discharge.py, or harvest.py for a node that leans on a panel.
"""

from torpor_node.battery.discharge import follow_discharge
from torpor_node.battery.fields import GAIN_SHIFT, MEAN_SHIFT
from torpor_node.battery.gauge import FULL, TELLS_CHARGE, calibrated_mv, least_share
from torpor_node.battery.harvest import leans_on_harvest, prove_charge, trusted_share

TYPE_CHECKING = False
if TYPE_CHECKING:
    from torpor_node.battery.settings import BatterySettings
    from torpor_node.memory.state import State

RESERVE_PERCENT = 2  # kept back for the randomness of the last wakes and errors of the ledger

# An ESP32 cannot run below the first, and no single cell reads as high as the second.
_LOWEST_READING_MV = 2400
_HIGHEST_READING_MV = 4600
_GLITCH_MV = 64  # a reading counts as no further below the mean
# A reading further from the mean shows that one of the two is off. On a knee, the mean lags.
_SETTLED_ABOVE_MV = 30
_SETTLED_BELOW_MV = 200
_SUDDEN_FALL_MV = 250  # is not reported until the next reading bears it out
_REPLACED_RISE_MV = 100
_CLOCK_STEP_MS = 1000

_FASTEST_PACE = 4  # times the planned drain
_SLOWEST_PACE_DIVISOR = 10


def account(state: "State", battery: "BatterySettings", elapsed_ms: int, active_nc: int) -> None:
    """Book `elapsed_ms` of sleep current, and `active_nc` on top of it."""
    spent_nc = active_nc + battery["sleep_na"] * elapsed_ms // 1000
    gained_nc = (battery["harvest_na"] - battery["self_discharge_na"]) * elapsed_ms // 1000
    state.remaining_nc = min(state.remaining_nc + gained_nc - spent_nc, battery["capacity_nc"])
    state.priced_nc += spent_nc
    state.age_ms += elapsed_ms


def must_rest(state: "State", battery: "BatterySettings", reading_mv: int) -> bool:
    """Call once for each fresh reading, which is corrected and goes into the mean.

    One low reading costs one rest. Two in a row latch, until the resume voltage is reached.
    Far below the mean it takes three: two glitches must not end a half-full battery.
    """
    reading_mv += reading_mv * state.gain_4096ths >> GAIN_SHIFT
    mean, before_mv, state.battery_mv = state.mean_eighth_mv, state.battery_mv, 0
    if _LOWEST_READING_MV < reading_mv < _HIGHEST_READING_MV:
        if min(before_mv, mean >> MEAN_SHIFT) - reading_mv < _SUDDEN_FALL_MV:
            state.battery_mv = reading_mv
        step_mv = max(reading_mv - (mean >> MEAN_SHIFT), -_GLITCH_MV)
        state.mean_eighth_mv = mean + step_mv if mean else reading_mv << MEAN_SHIFT
        if reading_mv + state.eased_mv < battery["resume_mv" if state.latched else "cutoff_mv"]:
            state.latched |= state.resting > (step_mv == -_GLITCH_MV)
            state.resting += 1
            return True
    state.latched = state.resting = 0
    return False


def new_battery(state: "State", battery: "BatterySettings") -> None:
    """Start afresh. If the battery is not full, the voltage finds that out."""
    state.remaining_nc = battery["capacity_nc"]
    state.priced_nc = state.age_ms = state.clock_s = state.resting = state.latched = 0
    state.mean_eighth_mv = state.peak_mv = state.mark_mv = 0
    state.empty_at_nc = state.dearer_percent = state.eased_mv = 0


def set_lifetime(state: "State", lifetime_s: int) -> None:
    state.lifetime_s = lifetime_s


def take_clock(state: "State", battery: "BatterySettings", clock_s: int) -> None:
    """The sleep timer may be 5 % off, which would end the battery 5 % early; the gateway's
    crystal puts the battery's age right. It also shows how much a loss of power took."""
    if state.clock_s:
        counted_ms = state.age_ms - state.clock_age_ms
        error_ms = (clock_s - state.clock_s) * 1000 - counted_ms
        if abs(error_ms) <= counted_ms // 8 + _CLOCK_STEP_MS:  # or the gateway has restarted
            account(state, battery, error_ms, 0)
    state.clock_s, state.clock_age_ms = clock_s, state.age_ms


def forget_clock(state: "State") -> None:
    """Another gateway has another clock."""
    state.clock_s = 0


def _drawn_nc(state: "State", battery: "BatterySettings", harvest_na: int) -> int:
    """All that has left this battery by the count, if `harvest_na` has come in."""
    return state.priced_nc + (battery["self_discharge_na"] - harvest_na) * state.age_ms // 1000


def correct_by_voltage(state: "State", battery: "BatterySettings") -> None:
    leans = leans_on_harvest(state, battery)
    if not leans and battery["gauge"] != TELLS_CHARGE:
        return
    drawn_nc = _drawn_nc(state, battery, 0 if leans else battery["harvest_na"])
    if not state.empty_at_nc:
        state.empty_at_nc = drawn_nc + state.remaining_nc
    mean_mv = state.mean_eighth_mv >> MEAN_SHIFT
    if mean_mv and -_SETTLED_BELOW_MV <= state.battery_mv - mean_mv <= _SETTLED_ABOVE_MV:
        state.peak_mv = max(state.peak_mv, mean_mv)
        if leans:
            prove_charge(state, battery, drawn_nc, mean_mv)
        else:
            follow_discharge(state, battery["capacity_nc"], drawn_nc, mean_mv)
    if not leans:
        state.remaining_nc = (state.empty_at_nc - drawn_nc) * (100 + state.dearer_percent) // 100


def spare_current_na(state: "State", battery: "BatterySettings") -> int:
    """What may be spent on top of sleeping, at the board file's prices."""
    harvest_na = battery["harvest_na"]
    idle_na = battery["sleep_na"] + battery["self_discharge_na"]

    # The reserve is kept as time: the battery is planned to end a little after the target.
    # Near and past the target, that margin is the horizon, which so never shrinks to nothing.
    target_ms = max(state.lifetime_s, 1) * 1000
    margin_ms = target_ms * RESERVE_PERCENT // (100 - RESERVE_PERCENT)
    left_ms = max(target_ms - state.age_ms, 0)
    planned_na = battery["capacity_nc"] * 1000 // (target_ms + margin_ms)

    usable_nc = state.remaining_nc * 100 // (100 + state.dearer_percent)
    slowest_na = planned_na + harvest_na - idle_na
    if state.empty_at_nc and leans_on_harvest(state, battery):
        sure_nc = state.empty_at_nc - _drawn_nc(state, battery, 0)
        trusted = trusted_share(battery, sure_nc, left_ms, planned_na)
        usable_nc = sure_nc + max(usable_nc - sure_nc, 0) * trusted // FULL
        harvest_na = harvest_na * trusted // FULL
        slowest_na = min(slowest_na, max(planned_na - idle_na, planned_na // 4))
    drain_na = min(
        max(usable_nc, 0) * 1000 // (left_ms + margin_ms),
        planned_na * _FASTEST_PACE if left_ms else planned_na,
    )
    # A node that still runs keeps reporting, whatever the ledger says.
    return max(drain_na + harvest_na - idle_na, slowest_na // _SLOWEST_PACE_DIVISOR, 0)


def battery_was_replaced(state: "State", battery: "BatterySettings", reading_mv: int) -> bool:
    """After a loss of power: is the fresh reading too good for the battery of the checkpoint?"""
    reading_mv += reading_mv * state.gain_4096ths >> GAIN_SHIFT
    if not battery["resume_mv"] <= reading_mv < _HIGHEST_READING_MV:
        return False
    capacity_nc = battery["capacity_nc"]
    mean_mv = state.mean_eighth_mv >> MEAN_SHIFT
    risen = mean_mv > 0 and reading_mv > mean_mv + _REPLACED_RISE_MV
    if battery["gauge"] == TELLS_CHARGE:
        least_nc = capacity_nc * least_share(calibrated_mv(reading_mv, state.peak_mv)) // FULL
        return least_nc > state.remaining_nc + capacity_nc // (20 if risen else 5)
    # A flat cell looks the same full or half full. Taking a spent one for new does little harm.
    return risen or state.remaining_nc < capacity_nc // 10
