"""Pins that switch a sensor's power, or keep it asleep."""

from machine import Pin

TYPE_CHECKING = False
if TYPE_CHECKING:
    from torpor_node.sensors.settings import Setting, Steps, Supply


def hold_pin(gpio: int, level: int) -> None:
    """A pin that is not held floats in light and deep sleep."""
    Pin(gpio, Pin.OUT, None, value=level, hold=True)  # type: ignore[arg-type, call-arg]


def switch_supply(supply: "Supply", on: bool) -> None:
    gpio, on_level, lines = supply
    if not on:
        for line in lines:  # or the part would feed on their pull-ups
            Pin(line, Pin.IN, None, hold=False)  # type: ignore[arg-type, call-arg]
    hold_pin(gpio, on_level if on else 1 - on_level)


def switch_off_if_idle(
    supply: "Supply", settings: "tuple[Setting, ...]", queue: "list[tuple[int, int, Steps]]"
) -> bool:
    for turn in queue:
        if settings[turn[1]][3] == supply:
            return False
    switch_supply(supply, False)
    return True
