"""What each setting of a radio's power amplifier sends, and what it draws.

SX1262: medians of the eleven runs on one module in radiolib-org/power-tests, at 3.3 V. Semtech's
own figures for the same settings are higher. SX1276 on PA_BOOST: the commonly quoted
87 mA at 17 dBm, where we stop because 20 dBm is rated for 1 % duty only; lower points are assumed.
"""

from bisect import bisect_left
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

from torpor.radio.network import Network
from torpor.radio.regions import power_limit_dbm

REFERENCE_POWER_DBM = 14  # of a board file's tx_current
_RANGES_DBM = {"sx1262": (-9, 22), "sx1276": (2, 17)}
_SHORTFALL_DB = 0.5  # that is accepted for a lower current
# From 5 dBm up, Semtech's SWSD003 rates the SX1262's settings below up to this much higher.
_RATED_EXCESS_DB = {"sx1262": 1.7, "sx1276": 0.0}

_DRIVES = (-9, -5, -1, 4, 8, 11, 14, 17, 18, 20, 22)  # of SetTxParams
# dBm and mA at each drive, by paDutyCycle and hpMax.
_SX1262_CURVES = {
    (1, 1): ((-17.5, -12.5, -9.1, -4.9, -1.9, 0.1, 1.6, 2.2, 2.4, 3.6, 4.8),
             (9.8, 11.3, 12.9, 16.1, 18.9, 20.3, 21.5, 22.3, 22.5, 23.0, 23.4)),
    (1, 2): ((-14.4, -9.5, -6.0, -1.4, 1.9, 4.3, 6.2, 7.5, 7.9, 9.4, 10.3),
             (11.3, 13.3, 15.8, 20.6, 25.2, 28.7, 32.2, 34.7, 35.4, 36.2, 37.2)),
    (2, 2): ((-13.2, -8.3, -4.9, -0.3, 3.1, 5.5, 7.4, 8.6, 9.1, 10.7, 11.6),
             (11.8, 14.3, 17.1, 22.9, 28.3, 32.5, 36.5, 39.5, 40.2, 41.2, 42.5)),
    (2, 3): ((-11.8, -6.9, -3.4, 1.1, 4.7, 7.2, 9.4, 11.3, 12.2, 13.8, 14.7),
             (13.1, 16.1, 19.5, 26.4, 33.0, 38.5, 45.0, 50.7, 52.2, 55.0, 57.3)),
    (2, 5): ((-10.2, -5.5, -2.0, 2.6, 6.2, 8.8, 11.3, 13.6, 14.6, 16.6, 17.8),
             (15.3, 18.8, 22.9, 31.1, 39.2, 46.5, 55.5, 63.5, 66.4, 73.7, 80.4)),
    (3, 5): ((-9.6, -4.7, -1.2, 3.4, 7.2, 9.8, 12.4, 14.8, 15.9, 17.8, 19.0),
             (15.9, 20.0, 24.7, 34.1, 43.7, 52.7, 64.0, 73.3, 77.3, 86.0, 93.8)),
    (4, 7): ((-8.5, -3.6, -0.1, 4.6, 8.4, 11.2, 13.9, 16.7, 17.8, 19.8, 21.2),
             (18.4, 23.2, 28.9, 39.9, 51.6, 63.2, 77.9, 91.4, 97.7, 111.6, 127.0)),
}  # fmt: skip
_SX1276_CURVE = ((2, 10, 14, 17), (33.0, 48.0, 65.0, 87.0))


class PaSetting(NamedTuple):
    power_dbm: float
    current_ma: float
    values: bytes  # SX1262: paDutyCycle, hpMax and drive. SX1276: RegPaConfig, and padding


def _interpolate(places: Sequence[int], values: Sequence[float], place: float) -> float:
    high = min(max(bisect_left(places, place), 1), len(places) - 1)
    share = (place - places[high - 1]) / (places[high] - places[high - 1])
    return round(values[high - 1] + share * (values[high] - values[high - 1]), 2)


def sx1262_setting(duty_cycle: int, hp_max: int, drive: int) -> PaSetting | None:
    """None for a setting that is not in the table."""
    curve = _SX1262_CURVES.get((duty_cycle, hp_max))
    if curve is None or not _DRIVES[0] <= drive <= _DRIVES[-1]:
        return None
    power_dbm, current_ma = (_interpolate(_DRIVES, values, drive) for values in curve)
    return PaSetting(power_dbm, current_ma, bytes((duty_cycle, hp_max, drive & 255)))


def sx1276_setting(power_dbm: int) -> PaSetting:
    values = bytes((0xF0 | power_dbm - 2 & 15, 0, 0))
    return PaSetting(power_dbm, _interpolate(*_SX1276_CURVE, power_dbm), values)


def power_range_dbm(chip: str) -> tuple[int, int]:
    return _RANGES_DBM[chip]


def lawful_dbm(chip: str, network: Network, power_dbm: float) -> float:
    """So much of a power that a radio as strong as its maker rates it stays within the limit."""
    limit_dbm = power_limit_dbm(network.region, network.frequency_hz)
    return min(power_dbm, limit_dbm - _RATED_EXCESS_DB[chip])


@cache
def setting_for(chip: str, power_dbm: float) -> PaSetting:
    """The thriftiest that was measured just under a power. The chip's range bounds the power."""
    least_dbm, most_dbm = power_range_dbm(chip)
    power_dbm = min(max(power_dbm, least_dbm), most_dbm)
    if chip == "sx1276":
        return sx1276_setting(int(power_dbm))
    under = [
        setting
        for duty_cycle, hp_max in _SX1262_CURVES
        for drive in range(_DRIVES[0], _DRIVES[-1] + 1)
        if (setting := sx1262_setting(duty_cycle, hp_max, drive)) and setting.power_dbm <= power_dbm
    ]
    enough_dbm = min(power_dbm - _SHORTFALL_DB, max(under).power_dbm)
    return min((each for each in under if each.power_dbm >= enough_dbm), key=lambda s: s.current_ma)
