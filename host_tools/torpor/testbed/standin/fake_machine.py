"""`machine` as the ESP32 port has it, as far as Torpor and simple sensors use it."""

from binascii import unhexlify
from struct import pack

import fake_time
import wire
from buses import ADC, I2C, SPI, UART, SoftI2C, SoftSPI
from link import link, whole_number
from pins import Pin

__all__ = ["ADC", "I2C", "SPI", "UART", "Pin", "SoftI2C", "SoftSPI"]

PWRON_RESET = 1
HARD_RESET = 2
WDT_RESET = 3
DEEPSLEEP_RESET = 4
SOFT_RESET = 5

PIN_WAKE = EXT0_WAKE = wire.EXT0_WAKE
EXT1_WAKE = wire.EXT1_WAKE
TIMER_WAKE = wire.TIMER_WAKE

_RTC_MEMORY_BYTES = 2048
_INTERRUPT_WATCHDOG_MS = 300


def reset_cause() -> int:
    link.spend(link.call_us)
    return int(link.boot["reset_cause"])


def unique_id() -> bytes:
    return unhexlify(link.boot["unique_id"])


def freq() -> int:
    return 160_000_000


def reset() -> None:
    link.ask(wire.RESET)


def wake_reason() -> int:
    link.spend(link.call_us)
    return int(link.scratch.get("wake_reason", link.boot["wake_reason"]))


def _wake_pins() -> bytes:
    pins = link.scratch.get("wake_pins")
    return pack(wire.WAKE_PINS_FORMAT, *pins) if pins else b""


def deepsleep(duration_ms: int = -1) -> None:
    """With no time, or a negative one, only a pin wakes the chip."""
    gpio_mask = link.scratch["wake_pins"][4] if "wake_pins" in link.scratch else 0
    if gpio_mask and link.boot["chip"] != "esp32c3":
        raise ValueError("DEEPSLEEP with gpio pins not supported on this chip")
    if gpio_mask & ~link.boot["rtc_pins"]:
        raise ValueError("wake-up pin not supported")
    link.spend(link.call_us)
    link.tell(wire.SPENT, 0, pack(wire.SPENT_FORMAT, *link.spent_us))
    link.ask(wire.DEEP_SLEEP, whole_number(duration_ms), _wake_pins())


def lightsleep(duration_ms: int = -1) -> None:
    uncounted_us = link.ask(wire.LIGHT_SLEEP, whole_number(duration_ms), _wake_pins())
    link.ticks_zero_us += uncounted_us
    link.wall_zero_us += uncounted_us
    link.scratch["wake_reason"] = link.data[0]


def idle() -> None:
    link.spend(link.call_us)


def disable_irq() -> int:
    if link.masked is not None:
        return 1
    link.ask(wire.SYNC)
    link.masked, link.scratch["masked_at_us"] = [], link.now_us
    return 0


def enable_irq(state: int) -> None:
    if state or link.masked is None:
        return
    if link.now_us - link.scratch["masked_at_us"] > 1000 * _INTERRUPT_WATCHDOG_MS:
        link.tell(wire.WATCHDOG, 0)
    link.ask(wire.SYNC)
    pins, link.masked = link.masked, None
    for gpio in sorted(set(pins)):
        if gpio in link.handlers:
            link.handlers[gpio]()


def time_pulse_us(pin: Pin, level: int, timeout_us: int = 1_000_000) -> int:
    """-2 if the pulse never begins, and -1 if it never ends."""
    return link.ask(wire.TIME_PULSE, whole_number(timeout_us), bytes((pin.gpio, bool(level))))


class _Registers:
    """Words that keep their value until the power goes. Writing one has no other effect."""

    def __getitem__(self, address: int) -> int:
        value = link.ask(wire.REGISTER_READ, 0, self._word(address, 0))
        return value - (value >> 31 << 32)

    def __setitem__(self, address: int, value: int) -> None:
        link.tell(wire.REGISTER_WRITE, 0, self._word(address, value))

    def _word(self, address: int, value: int) -> bytes:
        if address & 3:
            raise ValueError("address %08x is not aligned to 4 bytes" % address)
        return pack(wire.REGISTER_FORMAT, address, value & 0xFFFFFFFF)


mem32 = _Registers()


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

    def datetime(self, moment: "tuple[int, ...] | None" = None) -> "tuple[int, ...] | None":
        if moment is None:
            seconds, rest_us = divmod(fake_time.time_ns() // 1000, 1_000_000)
            now = fake_time.gmtime(seconds)
            return now[0], now[1], now[2], now[6], now[3], now[4], now[5], rest_us
        year, month, day, _, hour, minute, second, rest_us = moment
        seconds = fake_time.mktime((year, month, day, hour, minute, second))
        link.wall_zero_us = link.now_us - 1_000_000 * seconds - rest_us
        link.tell(wire.SET_WALL_CLOCK, 0, pack(wire.WALL_CLOCK_FORMAT, link.wall_zero_us))
        return None
