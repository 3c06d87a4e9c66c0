"""A ranger with trigger and echo pins, such as the HC-SR04 or JSN-SR04T, in millimetres."""

from time import sleep_us

from machine import Pin, time_pulse_us

from torpor_node.sensors.supply import hold_pin

TYPE_CHECKING = False
if TYPE_CHECKING:
    from torpor_node.sensors.settings import Steps

_TRIGGER_US = 20
_SOUND_M_PER_S = 343  # in air at 20 degrees Celsius
_SHORTEST_ECHO_US = 100
_LONGEST_ECHO_US = 35_000  # 6 m. With no echo, an HC-SR04 gives 38 ms
_NEVER_ROSE = -2


def read_ultrasonic(argument: "tuple[int, int, bool]") -> "Steps":
    echo_gpio, trigger_gpio, has_pulls = argument
    echo = Pin(echo_gpio, Pin.IN, Pin.PULL_DOWN if has_pulls else None)  # type: ignore[arg-type]
    trigger = Pin(trigger_gpio, Pin.OUT, value=0, hold=False)  # type: ignore[call-arg]
    try:
        if echo():
            raise OSError("line high")
        trigger(1)
        sleep_us(_TRIGGER_US)
        trigger(0)
        echo_us = time_pulse_us(echo, 1, _LONGEST_ECHO_US)
    finally:
        hold_pin(trigger_gpio, 0)
    if echo_us < _SHORTEST_ECHO_US:
        raise OSError("no answer" if echo_us == _NEVER_ROSE else "out of range")
    yield [(echo_us * _SOUND_M_PER_S + 1000) // 2000]
