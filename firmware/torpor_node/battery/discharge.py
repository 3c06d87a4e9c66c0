"""When a 4.2 V cell will be empty, from the way its voltage has fallen. Integers only, no I/O.

A level is misread with another cell, a divider that is off, or frost. The shape of the fall is not.
So the node weighs stories: each is a published curve, a share that the battery held at the start,
and a price for the charge that the ledger has counted since. At each mark, a story's misfit grows
by how far the drop since the last mark is from the drop that it foretold. Misfits are bounded and
fade, so a story that a cold spell has ruled out comes back.

Misfits are in eighths of a bit: 8 more make a story half as likely. Shares are in thousandths.
"""

from torpor_node.battery.gauge import CURVES_MV, FULL, calibrated_mv, share_at, voltages_at_mv

TYPE_CHECKING = False
if TYPE_CHECKING:
    from torpor_node.memory.state import State

# The share at the start, true over counted charge in percent, and the misfit that it starts with.
_STORIES = (
    (1000, 100, 0),
    (1000, 75, 72),
    (1000, 85, 64),
    (1000, 93, 56),
    (1000, 104, 18),
    (1000, 108, 18),
    (1000, 112, 18),
    (1000, 117, 18),
    (1000, 122, 18),
    (1000, 127, 18),
    (1000, 133, 21),
    (1000, 141, 26),
    (1000, 150, 31),
    (1000, 163, 38),
    (1000, 185, 50),
    (920, 100, 29),
    (840, 100, 29),
    (760, 100, 29),
    (680, 100, 29),
    (590, 100, 29),
    (500, 100, 29),
    (410, 100, 29),
    (300, 100, 29),
    (150, 100, 29),
)
_MARK_DROP_MV = 20  # on the knee, marks come this often
_RECHARGE_RISE_MV = 300  # more than a thaw gives back
_DROP_ERROR_MV = 9
_READS_LOW_MV = 250  # a level may be low from gain error and cold
_READS_HIGH_MV = 90
_WORST_STEP = 48
_WORST_THAW_STEP = 10  # no story foretells a rise, so it says little about any
_KEPT_32NDS = 29  # of a misfit, from one mark to the next
_WORST_MISFIT = 120
_KNEE_SHARE = 250
# This much of the stories' weight may end sooner than the one that is believed. In the last tenth
# of the lifetime it rises, since a knee that shows by then holds enough to get there.
_RISK_PERCENT = 28
_LAST_RISK_PERCENT = 60
# An early mistake can be made up for, so the board file has the benefit of the doubt at first.
_FIRST_FAITH = 40
_FAITH_ENDS_AT = 250
_PROVED_FULL_AT = 700  # a battery that has given so much was full, whatever it read then
_FULL_READS_MV = 4170
_FULL_READS_AT_LEAST_MV = 3900  # in frost, or through a divider that is 5 % off
_WORST_START = 72
_MOST_EASED_MV = 150  # a reading that is 5 % high takes a cell as deep


def follow_discharge(state: "State", capacity_nc: int, drawn_nc: int, mean_mv: int) -> None:
    """Call with each settled mean. At a mark, it sets empty_at_nc, dearer_percent and eased_mv."""
    drop_mv = state.mark_mv - mean_mv
    # Marks close up towards the end, so that an end which does not come is soon disbelieved.
    gap_nc = min(max((state.empty_at_nc - drawn_nc) // 3, capacity_nc // 128), capacity_nc // 14)
    if not state.mark_mv or drop_mv < -_RECHARGE_RISE_MV:
        counted_nc = 0 if state.mark_mv else capacity_nc - state.remaining_nc
        state.fit_from_nc = drawn_nc - counted_nc
        state.mark_nc = drawn_nc
        state.misfits = bytes(len(state.misfits))
        drop_mv = 0
    elif drop_mv < _MARK_DROP_MV and drawn_nc - state.mark_nc < gap_nc:
        return
    counted = (drawn_nc - state.fit_from_nc) * FULL // capacity_nc
    counted_at_mark = (state.mark_nc - state.fit_from_nc) * FULL // capacity_nc
    state.mark_nc, state.mark_mv = drawn_nc, mean_mv
    if counted >= _PROVED_FULL_AT and not state.meter_mv:
        # Or a reading that is low would leave the last of a sloping cell unused.
        state.eased_mv = min(max(_FULL_READS_MV - state.peak_mv, 0) * 3 // 4, _MOST_EASED_MV)

    verdicts = _weigh_stories(state, counted_at_mark, counted, drop_mv)
    late = min(max(state.age_ms // max(state.lifetime_s, 1) - 900, 0), 100)
    risk_percent = _RISK_PERCENT + (_LAST_RISK_PERCENT - _RISK_PERCENT) * late // 100
    left, price_percent = _cautious(verdicts, risk_percent)
    state.empty_at_nc = state.fit_from_nc + (counted + left) * capacity_nc // FULL
    state.dearer_percent = price_percent - 100


def _weigh_stories(
    state: "State", counted_before: int, counted: int, drop_mv: int
) -> "list[tuple[int, int, int]]":
    """Takes in the newest mark. Gives each story's counted share left, price and misfit."""
    level_mv = calibrated_mv(state.mark_mv, state.peak_mv)
    drop_mv = drop_mv * level_mv // state.mark_mv
    usual_mv = _DROP_ERROR_MV + abs(drop_mv) // 8
    worst = _WORST_STEP if drop_mv > -usual_mv else _WORST_THAW_STEP
    faith = _FIRST_FAITH * max(_FAITH_ENDS_AT - counted, 0) // _FAITH_ENDS_AT
    unfull = min(max(_FULL_READS_AT_LEAST_MV - state.peak_mv, 0) // 2, _WORST_START)

    misfits: "list[int]" = []
    verdicts = []
    for start, price_percent, doubt in _STORIES:
        share = start - counted * price_percent // 100
        before_mv = voltages_at_mv(start - counted_before * price_percent // 100)
        for curve, now_mv in enumerate(voltages_at_mv(share)):
            step = _misfit(before_mv[curve] - now_mv - drop_mv, usual_mv)
            misfits.append(state.misfits[len(misfits)] * _KEPT_32NDS // 32 + min(step, worst))
            off_mv = level_mv - now_mv
            level = _misfit(off_mv, _READS_HIGH_MV if off_mv > 0 else _READS_LOW_MV)
            left = share
            if share < _KNEE_SHARE:  # the cut-off goes by the reading, right or wrong
                last_mv = CURVES_MV[curve][0] - state.eased_mv + now_mv - state.mark_mv
                left -= share_at(last_mv, CURVES_MV[curve])
            misfit = misfits[-1] + level + (doubt or -faith) + (unfull if start == FULL else 0)
            verdicts.append((left * 100 // price_percent, price_percent, misfit))
    best = min(misfits)
    state.misfits = bytes([min(each - best, _WORST_MISFIT) for each in misfits])
    return verdicts


def _misfit(error_mv: int, usual_mv: int) -> int:
    """Grows as for a normal error up to twice the usual one, and evenly from there."""
    error_mv = abs(error_mv)
    if error_mv < 2 * usual_mv:
        return 6 * error_mv * error_mv // (usual_mv * usual_mv)
    return 24 * error_mv // usual_mv - 24


def _cautious(verdicts: "list[tuple[int, int, int]]", risk_percent: int) -> "tuple[int, int]":
    """The counted share left and the price, of a story that few likely ones end before."""
    best = min(misfit for _, _, misfit in verdicts)
    weighted = sorted(
        (left, price_percent, (16 - (misfit - best & 7)) << 10 >> (misfit - best >> 3))
        for left, price_percent, misfit in verdicts
        if misfit - best < 80
    )
    risk = sum(weight for _, _, weight in weighted) * risk_percent // 100
    for left, price_percent, weight in weighted:  # noqa: B007
        risk -= weight
        if risk < 0:
            break
    return left, price_percent
