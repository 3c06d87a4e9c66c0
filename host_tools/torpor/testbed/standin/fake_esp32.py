"""`esp32`. Each chip has only its own kind of temperature call."""

import wire
from link import link

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable


def gpio_deep_sleep_hold(enable: bool) -> None:
    link.tell(wire.DEEP_SLEEP_HOLD, int(bool(enable)))


def _celsius() -> int:
    link.ask(wire.PROBE, wire.CHIP_TEMPERATURE)
    return int(link.data)


def __getattr__(name: str) -> "Callable[[], int]":
    if link.boot["chip"] == "esp32":
        if name == "raw_temperature":
            return lambda: _celsius() * 9 // 5 + 32
    elif name == "mcu_temperature":
        return _celsius
    raise AttributeError(name)
