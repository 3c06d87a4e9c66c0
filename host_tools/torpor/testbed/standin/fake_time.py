"""`time` in virtual time, with the ESP32's 30-bit ticks."""

from link import link, whole_number

_PERIOD = 1 << 30


def ticks_us() -> int:
    link.spend(link.call_us)
    return (link.now_us - link.ticks_zero_us) % _PERIOD


def ticks_ms() -> int:
    link.spend(link.call_us)
    return (link.now_us - link.ticks_zero_us) // 1000 % _PERIOD


def ticks_add(ticks: int, delta: int) -> int:
    if not -_PERIOD // 2 < delta < _PERIOD // 2:
        raise OverflowError("ticks interval overflow")
    return (ticks + delta) % _PERIOD


def ticks_diff(later: int, earlier: int) -> int:
    return (later - earlier + _PERIOD // 2) % _PERIOD - _PERIOD // 2


def sleep_us(duration_us: int) -> None:
    link.spend(link.call_us + max(whole_number(duration_us), 0))


def sleep_ms(duration_ms: int) -> None:
    link.spend(link.call_us + 1000 * max(whole_number(duration_ms), 0))


def sleep(duration_s: float) -> None:
    sleep_ms(int(duration_s * 1000))


def time_ns() -> int:
    """Since power-on: the clock runs through deep sleep."""
    link.spend(link.call_us)
    return 1000 * (link.now_us - int(link.boot["powered_at_us"]))


def time() -> int:
    return time_ns() // 1_000_000_000
