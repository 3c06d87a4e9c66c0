"""A DS18B20, DS1822 or DS18S20 on a wire, in hundredths of a degree Celsius."""

from _onewire import readbit
from machine import Pin

from torpor_node.sensors.drivers.wire import ask_probe

TYPE_CHECKING = False
if TYPE_CHECKING:
    from torpor_node.memory.state import State
    from torpor_node.sensors.settings import Steps

DS18B20_CONVERSION_MS = 750  # the longest, at 12 bits; each bit less halves it
_READ_ROM = b"\x33"
_MATCH_ROM = b"\x55"
_SKIP_ROM = b"\xcc"
_CONVERT = b"\x44"
_CONFIGURE = b"\x4e\x4b\x46"  # with the factory's alarm limits; the resolution follows
_READ_SCRATCHPAD = b"\xbe"


def read_ds18b20(
    argument: "tuple[int, int, bytes | None, tuple[int, int, int] | None]",
    state: "State",
    proven: int,
) -> "Steps":
    """GPIO and bits. A probe that is not alone has its ROM code, or places for sensor_probes."""
    gpio, bits, rom, places = argument
    pin = Pin(gpio, Pin.OPEN_DRAIN, Pin.PULL_UP, value=1)
    if places:
        from torpor_node.sensors.drivers.probes import probe_at

        rom = probe_at(pin, places, state, proven)
    elif not (rom or proven):
        ask_probe(pin, _READ_ROM, 8)  # a second probe that answers along spoils the code's CRC
    select = _MATCH_ROM + rom if rom else _SKIP_ROM
    if bits < 12:
        ask_probe(pin, select + _CONFIGURE + bytes((bits - 9 << 5 | 0x1F,)), 0)
    ask_probe(pin, select + _CONVERT, 0)
    yield -(-DS18B20_CONVERSION_MS >> 12 - bits)
    # A probe holds time slots low while it converts, but only until the wire's next reset.
    if not (rom or readbit(pin)):
        raise OSError("not ready" if pin() else "line low")
    low, high, _, _, setup, _, remainder, _, _ = ask_probe(pin, select + _READ_SCRATCHPAD, 9)
    sixteenths = (high << 8 | low) - (high >> 7 << 16)
    used_bits = min(9 + (setup >> 5), 12)
    if used_bits > bits:  # some copies of the chip cannot be set
        raise OSError("fixed resolution")
    if setup == 0xFF:  # a DS18S20 counts in halves, and gives the rest apart
        sixteenths = (sixteenths >> 1 << 4) + 12 - remainder
    sixteenths &= -1 << 12 - used_bits  # the others are undefined
    # A probe that lost power answers with its start-up value. After a real conversion to
    # 85 degrees, the remainder is 0x10.
    if sixteenths == 85 * 16 and remainder == 0x0C:
        raise OSError("lost power")
    if not -55 * 16 <= sixteenths <= 125 * 16:
        raise OSError("out of range")
    yield [(sixteenths * 25 + 2) >> 2]
