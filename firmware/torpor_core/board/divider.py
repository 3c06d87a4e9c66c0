"""The battery's voltage through a resistive divider."""

from time import sleep_us

from machine import ADC, Pin

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

DIVIDER_SETTLE_MS = 5


def read_divider_mv(
    least_mv: int,
    gpio: int,
    attenuation: int,
    permille: int,
    enable: int,
    level: "int | None",
    pause: "Callable[[int], None]" = sleep_us,
) -> int:
    """`enable` is -1 on a divider with no switch. `level` is None if board revisions differ."""
    if enable < 0:
        return _read_mv(gpio, attenuation, permille)
    # A resistor on the board holds the switch off, so the other level should turn it on.
    first = 1 - _switch(enable, None)() if level is None else level
    for active in (first, 1 - first):
        _switch(enable, active)
        pause(DIVIDER_SETTLE_MS * 1000)
        millivolts = _read_mv(gpio, attenuation, permille)
        if level is not None or millivolts >= least_mv:
            break
    _switch(enable, None if level is None else 1 - level)
    return millivolts


def _switch(gpio: int, level: "int | None") -> Pin:
    """None lets go of the pin. A level is held, so that it lasts through sleep."""
    mode = Pin.IN if level is None else Pin.OUT
    return Pin(gpio, mode, None, value=level, hold=level is not None)  # type: ignore[arg-type, call-arg]


def _read_mv(gpio: int, attenuation: int, permille: int) -> int:
    try:
        return int(ADC(Pin(gpio), atten=attenuation).read_uv() // 1000 * permille // 1000)
    except OSError:  # an early ESP32 has no calibration, and its raw reading may be 10 % off
        return 0
