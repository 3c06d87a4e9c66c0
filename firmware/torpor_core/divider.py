"""The battery's voltage through a resistive divider."""

from time import sleep_ms

from machine import ADC, Pin

DIVIDER_SETTLE_MS = 5


def read_divider_mv(
    least_mv: int, gpio: int, attenuation: int, permille: int, enable: int, level: "int | None"
) -> int:
    """`enable` is -1 on a divider with no switch. `level` is None if board revisions differ."""
    adc = ADC(Pin(gpio), atten=attenuation)
    if enable < 0:
        return int(adc.read_uv() // 1000 * permille // 1000)
    # A resistor on the board holds the switch off, so the other level should turn it on.
    first = 1 - Pin(enable, Pin.IN, None)() if level is None else level  # type: ignore[arg-type]
    for active in (first, 1 - first):
        pin = Pin(enable, Pin.OUT, value=active)
        sleep_ms(DIVIDER_SETTLE_MS)
        millivolts: int = adc.read_uv() // 1000 * permille // 1000
        if level is not None:
            pin(1 - level)
            return millivolts
        if millivolts >= least_mv:
            break
    Pin(enable, Pin.IN)
    return millivolts
