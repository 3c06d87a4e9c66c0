"""A node's true battery, and what its ADC makes of it. No two are alike, and none is quite the
cell that the firmware assumes (torpor.fleet.chemistry).
"""

import math
from collections.abc import Sequence
from random import Random

import numpy as np

from torpor.fleet.chemistry import CHEMISTRIES
from torpor.fleet.model import Node

SHARES = np.array((0, 1, 3, 5, 7, 10, 20, 30, 40, 50, 60, 70, 80, 90, 95, 100)) / 100

# The first two follow published discharges: of a Heltec V3's cell (ropg/heltec_esp32_lora_v3)
# and of an IoT-LAB node's (iot-lab/oml-plot-tools). The flat two are assumed.
# fmt: off
TRUE_CURVES_V = {
    "li-ion": (3.00, 3.15, 3.34, 3.40, 3.44, 3.49, 3.58, 3.64,
               3.73, 3.81, 3.86, 3.92, 3.98, 4.03, 4.10, 4.19),
    "lipo": (3.00, 3.26, 3.48, 3.59, 3.64, 3.66, 3.71, 3.74,
             3.76, 3.80, 3.84, 3.91, 3.98, 4.08, 4.13, 4.19),
    "lifepo4": (2.50, 2.80, 3.00, 3.10, 3.17, 3.20, 3.24, 3.27,
                3.29, 3.29, 3.30, 3.31, 3.33, 3.33, 3.34, 3.40),
    "li-socl2": (2.50, 3.05, 3.35, 3.47, 3.53, 3.57, 3.60, 3.61,
                 3.61, 3.62, 3.62, 3.62, 3.62, 3.63, 3.63, 3.66),
}
# fmt: on

# All assumed.
_RESISTANCE_OHM = (0.1, 0.4)
_CURVE_ERROR_V = 0.025
_GAIN_ERROR = 0.015
_NOISE_V = 0.010
_GLITCH_CHANCE = 0.002  # of a reading that is far too low
_RATE_ERROR = 0.1  # of harvest and of self-discharge
_EMPTY_TERMINALS_V = (2.4, 4.3)  # a charger keeps trying them
_MILD_C = 15  # below this a cell reads low under load, by 0.2 V at -20 °C
_SAG_V_PER_K = 0.2 / 35

_DAY_S = 86_400
_LONGEST_STEP_S = 3600


class Battery:
    """`drawn_c` is the total on the node's meter and `elapsed_s` the time; neither ever falls.

    Harvest comes by day only, and is lost while the battery is full. Self-discharge is three
    times as fast when full as when empty. Cold lowers the voltage, and takes no charge.
    A node on the mains has none, and its empty terminals read anything.
    """

    def __init__(self, node: Node, rng: Random) -> None:
        self.capacity_c = node.battery_c
        self.curve_v: Sequence[float] = TRUE_CURVES_V[node.chemistry]  # of the next cell put in
        self._rng, self._is_absent = rng, node.mains
        self.temperature_c = 20.0
        self.adc_gain = 1 + self._error(_GAIN_ERROR)
        self.harvest_a = node.harvest_a * (1 + self._error(_RATE_ERROR))
        self._dawn_s = rng.uniform(-_DAY_S, 0)
        self._nominal_leak_a = CHEMISTRIES[node.chemistry].self_discharge_per_s * node.battery_c
        self.replace(0.0, 0.0)

    def replace(self, drawn_c: float, elapsed_s: float, share: float = 1.0) -> None:
        """Put in another cell, which holds `share` of a full charge."""
        self._drawn_c, self._elapsed_s = drawn_c, elapsed_s
        self._charge_c = share * self.capacity_c
        self._resistance_ohm = self._rng.uniform(*_RESISTANCE_OHM)
        self._leak_a = self._nominal_leak_a * (1 + self._error(_RATE_ERROR))
        bends_v = [self._error(_CURVE_ERROR_V) for _ in range(4)]
        self._curve_v = np.interp(SHARES, np.linspace(0, 1, 4), bends_v) + self.curve_v

    def remaining_c(self, drawn_c: float, elapsed_s: float) -> float:
        if self._is_absent:
            return self.capacity_c
        span_s = max(elapsed_s - self._elapsed_s, 0)
        steps = math.ceil(span_s / _LONGEST_STEP_S) or 1
        for _ in range(steps):
            start_s, self._elapsed_s = self._elapsed_s, self._elapsed_s + span_s / steps
            gained_c = self._harvested_c(self._elapsed_s) - self._harvested_c(start_s)
            leaked_c = self._leak_a * (0.5 + self._charge_c / self.capacity_c) * span_s / steps
            change_c = gained_c - leaked_c - (drawn_c - self._drawn_c) / steps
            self._charge_c = min(max(self._charge_c + change_c, 0.0), self.capacity_c)
        self._drawn_c = drawn_c
        return self._charge_c

    def terminal_v(self, drawn_c: float, elapsed_s: float, load_a: float) -> float:
        """What a multimeter shows."""
        share = self.remaining_c(drawn_c, elapsed_s) / self.capacity_c
        resting_v = np.interp(share, SHARES, self._curve_v)
        sag_v = max(_MILD_C - self.temperature_c, 0) * _SAG_V_PER_K
        return float(resting_v - load_a * self._resistance_ohm - sag_v)

    def voltage_v(self, drawn_c: float, elapsed_s: float, load_a: float) -> float:
        """One reading, as the node's ADC sees it."""
        if self._is_absent:
            return self._rng.uniform(*_EMPTY_TERMINALS_V)
        reading_v = self.terminal_v(drawn_c, elapsed_s, load_a) * self.adc_gain
        if self._rng.random() < _GLITCH_CHANCE:
            return reading_v * self._rng.uniform(0.3, 0.9)
        return self._rng.gauss(reading_v, _NOISE_V)

    def _error(self, bound: float) -> float:
        return self._rng.uniform(-bound, bound)

    def _harvested_c(self, time_s: float) -> float:
        """Since the first dawn. The current is half a sine wave, twelve hours long."""
        days, day_share = divmod((time_s - self._dawn_s) / _DAY_S, 1)
        today = (1 - math.cos(2 * math.pi * min(day_share, 0.5))) / 2
        return self.harvest_a * _DAY_S * (days + today)
