"""What a Li-ion or LiPo cell's voltage says about its charge. Integers only, no I/O.

It says little: cells differ, and so do dividers and ADCs. So a voltage gives a range of charge.
Too much hope empties a battery early while too little only slows the node, so the bottom of the
range comes from the highest curve of any such cell, and the top from this chemistry's own.
"""

CURVE_PERCENTS = (0, 2, 5, 10, 20, 30, 40, 50, 60, 70, 80, 90, 100)

_MAY_READ_LOW_MV = 60
_MAY_READ_HIGH_MV = 60
_CHARGED_MV = 4180  # a full cell under the load of a running ESP32
_NEARLY_CHARGED_MV = 4080


def calibrated_mv(reading_mv: int, peak_mv: int) -> int:
    """Takes out the gain error that shows in the highest reading of this battery.

    No cell rests above its charging voltage, so a higher peak is all error. A slightly lower one
    may be error or a cell that was not quite full, and counts as half of each.
    """
    if peak_mv < _NEARLY_CHARGED_MV:
        return reading_mv
    return reading_mv * min(_CHARGED_MV, (_CHARGED_MV + peak_mv) // 2) // peak_mv


def charge_at_nc(voltage_mv: int, curve_mv: "tuple[int, ...]", capacity_nc: int) -> int:
    if voltage_mv <= curve_mv[0]:
        return 0
    for upper in range(1, len(curve_mv)):
        if voltage_mv < curve_mv[upper]:
            above_mv = voltage_mv - curve_mv[upper - 1]
            below_mv = curve_mv[upper] - voltage_mv
            weighted = CURVE_PERCENTS[upper] * above_mv + CURVE_PERCENTS[upper - 1] * below_mv
            return capacity_nc * weighted // (100 * (above_mv + below_mv))
    return capacity_nc


def least_charge_nc(voltage_mv: int, highest_curve_mv: "tuple[int, ...]", capacity_nc: int) -> int:
    return charge_at_nc(voltage_mv - _MAY_READ_HIGH_MV, highest_curve_mv, capacity_nc)


def most_charge_nc(voltage_mv: int, curve_mv: "tuple[int, ...]", capacity_nc: int) -> int:
    return charge_at_nc(voltage_mv + _MAY_READ_LOW_MV, curve_mv, capacity_nc)
