"""A capacitive soil probe on GPIO 4, powered from GPIO 5 only while it is read.

Use it with `sensor = ["battery", "sensor.py"]` in the fleet file.
"""

import time

from machine import ADC, Pin

FIELDS = [("moisture", "%", 1), ("probe", "V", 3)]  # name, unit, decimals
DURATION_S = 0.2

DRY_V, WET_V = 2.4, 1.0  # measure yours in air and in water
UNPLUGGED_V = 0.3


def read() -> "tuple[float | None, float]":
    power = Pin(5, Pin.OUT, value=1)
    try:
        time.sleep_ms(200)
        volts = ADC(Pin(4), atten=ADC.ATTN_11DB).read_uv() / 1e6
    finally:
        power.value(0)
    if volts < UNPLUGGED_V:
        return None, volts  # None marks a failed field
    return min(max(100 * (DRY_V - volts) / (DRY_V - WET_V), 0), 100), volts
