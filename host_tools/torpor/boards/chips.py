"""Facts about the MCUs and radios that hold on every board."""

from dataclasses import dataclass
from itertools import pairwise


@dataclass(frozen=True, slots=True)
class McuPins:
    usable: frozenset[int]  # leaves out those that the flash chip takes
    input_only: frozenset[int]
    adc: frozenset[int]  # ADC1; ADC2 is shared with Wi-Fi


MCU_PINS = {
    "esp32": McuPins(
        usable=frozenset({*range(6), *range(12, 20), 21, 22, 23, 25, 26, 27, *range(32, 40)}),
        input_only=frozenset(range(34, 40)),
        adc=frozenset(range(32, 40)),
    ),
    "esp32s3": McuPins(
        usable=frozenset({*range(22), *range(33, 49)}),
        input_only=frozenset(),
        adc=frozenset(range(1, 11)),
    ),
}

RAILS = ("aldo1", "aldo2", "aldo3", "aldo4")  # of an AXP2101, in the order of its registers
# (dBm at full drive, paDutyCycle, hpMax). The smallest that reaches a power draws the least.
SX1262_PA_SETS = ((14, 2, 2), (17, 2, 3), (20, 3, 5), (22, 4, 7))
REFERENCE_POWER_DBM = 14
# (dBm, mA) over the range that the drivers use. SX1262: the data sheet's figures for its optimal
# PA settings from 14 dBm up. SX1276: its figure for PA_BOOST at 17 dBm, where we stop because
# 20 dBm is rated for 1 % duty only. The lower points of both are assumed.
_TX_CURVES = {
    "sx1262": ((-9, 18.0), (0, 24.0), (10, 36.0), (14, 45.0), (17, 58.0), (20, 84.0), (22, 118.0)),
    "sx1276": ((2, 33.0), (10, 48.0), (14, 65.0), (17, 87.0)),
}


def power_range_dbm(chip: str) -> tuple[int, int]:
    curve = _TX_CURVES[chip]
    return curve[0][0], curve[-1][0]


def relative_tx_current(chip: str, power_dbm: float) -> float:
    """The current at this power as a multiple of that at the reference power."""
    return _tx_current_ma(chip, power_dbm) / _tx_current_ma(chip, REFERENCE_POWER_DBM)


def _tx_current_ma(chip: str, power_dbm: float) -> float:
    curve = _TX_CURVES[chip]
    for (low_dbm, low_ma), (high_dbm, high_ma) in pairwise(curve):
        if power_dbm <= high_dbm:
            return low_ma + (high_ma - low_ma) * max(power_dbm - low_dbm, 0) / (high_dbm - low_dbm)
    return curve[-1][1]
