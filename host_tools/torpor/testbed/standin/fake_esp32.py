"""`esp32`. What it holds depends on the chip and on MicroPython's version."""

import wire
from link import link
from partitions import Partition
from pins import Pin

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence

__all__ = ["Partition"]

WAKEUP_ALL_LOW = False
WAKEUP_ANY_HIGH = True

_EXT0, _EXT1, _GPIO = 0, 2, 4  # places in wire.WAKE_PINS_FORMAT


def gpio_deep_sleep_hold(enable: bool) -> None:
    link.tell(wire.DEEP_SLEEP_HOLD, int(bool(enable)))


def _wake_on(place: int, pins: "Sequence[Pin | int] | None", level: "bool | None") -> None:
    """None leaves a setting as it is. Settings last until the next boot."""
    link.spend(link.call_us)
    settings = link.scratch.setdefault("wake_pins", [0] * 6)
    if pins is not None:
        mask = sum({1 << Pin(pin).gpio for pin in pins})
        if place != _GPIO and mask & ~link.boot["rtc_pins"]:
            raise ValueError("invalid pin")
        settings[place] = mask
    if level is not None:
        settings[place + 1] = int(bool(level))


def _wake_on_ext0(pin: "Pin | int | None", level: "bool | None" = None) -> None:
    _wake_on(_EXT0, () if pin is None else (pin,), level)


def _wake_on_ext1(pins: "Sequence[Pin | int] | None" = None, level: "bool | None" = None) -> None:
    _wake_on(_EXT1, pins, level)


def _wake_on_gpio(pins: "Sequence[Pin | int] | None" = None, level: "bool | None" = None) -> None:
    _wake_on(_GPIO, pins, level)


def _celsius() -> int:
    link.ask(wire.PROBE, wire.CHIP_TEMPERATURE)
    return int(link.data)


def __getattr__(name: str) -> object:
    chip = link.boot["chip"]
    if name == "raw_temperature" and chip == "esp32":
        return lambda: _celsius() * 9 // 5 + 32
    if name == "mcu_temperature" and chip != "esp32":
        return _celsius
    if name == "wake_on_ext0" and chip != "esp32c3":
        return _wake_on_ext0
    if name == "wake_on_ext1" and chip != "esp32c3":
        return _wake_on_ext1
    if name == "wake_on_gpio" and link.boot["micropython"] >= [1, 27]:
        return _wake_on_gpio
    raise AttributeError(name)


HEAP_DATA = 4


def idf_heap_info(capabilities: int) -> "list[tuple[int, int, int, int]]":
    """Each region's size, free bytes, largest block and least free. Assumed, not modelled."""
    link.spend(link.call_us)
    return [(15_072, 4_000, 3_000, 2_000), (113_840, 30_000, 20_000, 10_000)]
