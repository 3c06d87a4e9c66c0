"""What a Li-ion or LiPo cell's voltage says about its charge. Integers only, no I/O.

It says little: cells differ, and so do dividers and ADCs. So a voltage gives a range of charge.
Too much hope empties a battery early while too little only slows the node, so the range reaches
further down than up.
"""

CURVE_PERCENTS = (0, 2, 5, 10, 20, 30, 40, 50, 60, 70, 80, 90, 100)

_MAY_READ_LOW_MV = 40
_MAY_READ_HIGH_MV = 60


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
