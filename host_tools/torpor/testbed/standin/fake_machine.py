"""`machine` as the ESP32 port has it, as far as Torpor and simple sensors use it."""

from binascii import unhexlify

import wire
from buses import ADC, I2C, SPI, SoftI2C
from link import link, whole_number
from pins import Pin

__all__ = ["ADC", "I2C", "SPI", "Pin", "SoftI2C"]

PWRON_RESET = 1
HARD_RESET = 2
WDT_RESET = 3
DEEPSLEEP_RESET = 4
SOFT_RESET = 5

_RTC_MEMORY_BYTES = 2048


def reset_cause() -> int:
    link.spend(link.call_us)
    return int(link.boot["reset_cause"])


def unique_id() -> bytes:
    return unhexlify(link.boot["unique_id"])


def freq() -> int:
    return 160_000_000


def reset() -> None:
    link.ask(wire.RESET)


def deepsleep(duration_ms: int = -1) -> None:
    """With no time, or a negative one, the chip never wakes."""
    link.ask(wire.DEEP_SLEEP, whole_number(duration_ms))


def lightsleep(duration_ms: int = -1) -> None:
    link.ticks_zero_us += link.ask(wire.LIGHT_SLEEP, whole_number(duration_ms))


class WDT:
    def __init__(self, id: int = 0, timeout: int = 5000) -> None:
        if id or whole_number(timeout) <= 0:
            raise ValueError("WDT timeout too short")
        link.scratch["watchdog_ms"] = timeout
        self.feed()

    def feed(self) -> None:
        link.tell(wire.WATCHDOG, link.scratch["watchdog_ms"])


class RTC:
    def memory(self, content: "bytes | None" = None) -> "bytes | None":
        if content is None:
            link.spend(link.call_us)
            return link.scratch.get("rtc", unhexlify(link.boot["rtc"]))
        if len(content) > _RTC_MEMORY_BYTES:
            raise ValueError("buffer too long")
        link.scratch["rtc"] = bytes(content)
        link.tell(wire.RTC_WRITE, 0, content)
        return None
