"""What a cell's voltage says about its charge. Integers only, no I/O.

One reading says little: cells differ, and so do dividers and ADCs. It gives a range of charge, from
what the flattest cell would hold to what the most sloping one would.
"""

from torpor_node.battery.fields import GAIN_SHIFT, MEAN_SHIFT

TYPE_CHECKING = False
if TYPE_CHECKING:
    from torpor_node.memory.state import State

TELLS_NOTHING = 0
TELLS_FULL = 1  # LiFePO4, which is flat but for its two ends
TELLS_CHARGE = 2  # cells that are charged to 4.2 V

# Published discharges of 4.2 V cells, down to the cut-off. docs/reference/lifetime.md names them.
CURVE_PERCENTS = (0, 2, 5, 10, 20, 30, 40, 50, 60, 70, 80, 90, 100)
CURVES_MV = (
    (3100, 3140, 3200, 3300, 3420, 3530, 3630, 3720, 3800, 3890, 3990, 4050, 4190),
    (3100, 3190, 3290, 3394, 3508, 3601, 3675, 3762, 3854, 3946, 4039, 4086, 4190),
    (3100, 3280, 3410, 3495, 3582, 3643, 3733, 3812, 3861, 3921, 3981, 4030, 4190),
    (3100, 3400, 3595, 3661, 3711, 3740, 3761, 3801, 3842, 3911, 3981, 4080, 4190),
    (3100, 3568, 3670, 3688, 3741, 3775, 3793, 3821, 3884, 3945, 4008, 4086, 4190),
)
FULL = 1000  # shares of a battery are in thousandths

_READING_ERROR_MV = 60
_CHARGED_MV = 4180  # a full cell under the load of a running ESP32
_NEARLY_CHARGED_MV = 4080
_LARGEST_GAIN_ERROR = 615  # 15 %: a multimeter further off was held to something else


def calibrated_mv(reading_mv: int, peak_mv: int) -> int:
    """Takes out the gain error that shows in the highest reading of this battery.

    No cell rests above its charging voltage, so a higher peak is all error. A slightly lower one
    may be error or a cell that was not quite full, and counts as half of each.
    """
    if peak_mv < _NEARLY_CHARGED_MV:
        return reading_mv
    return reading_mv * min(_CHARGED_MV, (_CHARGED_MV + peak_mv) // 2) // peak_mv


def share_at(voltage_mv: int, curve_mv: "tuple[int, ...]") -> int:
    if voltage_mv <= curve_mv[0]:
        return 0
    for upper in range(1, len(curve_mv)):
        if voltage_mv < curve_mv[upper]:
            above_mv = voltage_mv - curve_mv[upper - 1]
            below_mv = curve_mv[upper] - voltage_mv
            weighted = CURVE_PERCENTS[upper] * above_mv + CURVE_PERCENTS[upper - 1] * below_mv
            return 10 * weighted // (above_mv + below_mv)
    return FULL


def voltages_at_mv(share: int) -> "list[int]":
    """On each of the curves. Below empty they go on falling."""
    upper = 1
    while 10 * CURVE_PERCENTS[upper] < share and upper < len(CURVE_PERCENTS) - 1:
        upper += 1
    above = share - 10 * CURVE_PERCENTS[upper - 1]
    below = 10 * CURVE_PERCENTS[upper] - share
    return [(mv[upper] * above + mv[upper - 1] * below) // (above + below) for mv in CURVES_MV]


def least_share(voltage_mv: int) -> int:
    return share_at(voltage_mv - _READING_ERROR_MV, CURVES_MV[-1])


def most_share(voltage_mv: int) -> int:
    return share_at(voltage_mv + _READING_ERROR_MV, CURVES_MV[0])


def take_meter_reading(state: "State", meter_mv: int) -> None:
    """The user has measured the battery: from now on, readings are scaled to agree."""
    mean_mv = state.mean_eighth_mv >> MEAN_SHIFT
    if not mean_mv or meter_mv == state.meter_mv:  # an order may be sent again, months later
        return
    state.meter_mv = meter_mv
    one = 1 << GAIN_SHIFT
    gain_4096ths = (one + state.gain_4096ths) * meter_mv // mean_mv - one
    if abs(gain_4096ths) <= _LARGEST_GAIN_ERROR:
        state.gain_4096ths, state.eased_mv = gain_4096ths, 0
        state.mean_eighth_mv = meter_mv << MEAN_SHIFT
        state.battery_mv = state.battery_mv * meter_mv // mean_mv
        state.peak_mv = state.peak_mv * meter_mv // mean_mv
        state.mark_mv = state.mark_mv * meter_mv // mean_mv
