"""An HX711's channel A at a gain of 128, in counts."""

from machine import Pin, disable_irq, enable_irq

from torpor_node.sensors.supply import hold_pin

TYPE_CHECKING = False
if TYPE_CHECKING:
    from torpor_node.sensors.settings import Steps

HX711_SETTLING_MS = 400  # after power-down, at 10 samples a second
_HX711_PATIENCE_MS = 50
_HX711_LOOKS = 8
_HX711_BITS = 24
_HX711_FULL_SCALE = 0x7FFFFF


def read_hx711(argument: "tuple[int, int, bool]") -> "Steps":
    data_gpio, clock_gpio, has_pulls = argument
    data = Pin(data_gpio, Pin.IN, Pin.PULL_UP if has_pulls else None)  # type: ignore[arg-type]
    hold_pin(clock_gpio, 0)
    try:
        if not data():  # it cannot have settled yet, so it was on already or the line is shorted
            _shift_in(data, clock_gpio)
        yield HX711_SETTLING_MS
        for _ in range(_HX711_LOOKS):
            if not data():
                break
            yield _HX711_PATIENCE_MS
        else:
            raise OSError("no answer")
        count = _shift_in(data, clock_gpio)
    finally:
        hold_pin(clock_gpio, 1)  # powers it down, and the bridge with it
    # The ends of the range mean an open or overloaded bridge; -1 is a line that stayed high.
    if count == -1 or not -_HX711_FULL_SCALE <= count < _HX711_FULL_SCALE:
        raise OSError("out of range")
    yield [count]


def _shift_in(data: Pin, clock_gpio: int) -> int:
    clock = Pin(clock_gpio, Pin.OUT, value=0, hold=False)  # type: ignore[call-arg]
    bits = 0
    clock(0)  # the first call is slow, and a pulse of over 60 us would power the part down
    # The pulse after the last bit chooses the next gain, and sends the data line high.
    for _ in range(_HX711_BITS + 1):
        interrupts = disable_irq()
        clock(1)
        clock(0)
        enable_irq(interrupts)
        bits = bits << 1 | data()
    hold_pin(clock_gpio, 0)
    if not bits & 1:
        raise OSError("line low")
    return (bits >> 1) - (bits >> _HX711_BITS << _HX711_BITS)
