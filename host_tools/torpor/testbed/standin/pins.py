"""`machine.Pin`. What a pad then does, holds included, is worked out by the testbed."""

import wire
from link import link

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

_NO_PULL_LINE = b"E gpio: GPIO number error (input-only pad has no internal pull)\n"
_LOG_LINE_US = 8000


class Pin:
    IN = wire.PIN_IN
    OUT = wire.PIN_OUT
    OPEN_DRAIN = wire.PIN_OPEN_DRAIN
    PULL_DOWN = wire.PULL_DOWN
    PULL_UP = wire.PULL_UP
    IRQ_RISING = wire.IRQ_RISING
    IRQ_FALLING = wire.IRQ_FALLING

    def __init__(
        self, number: "int | Pin", *settings: "int | None", **options: "int | None"
    ) -> None:
        self.gpio: int = number.gpio if isinstance(number, Pin) else number
        if (
            not isinstance(self.gpio, int)
            or self.gpio < 0
            or not link.boot["pins"] >> self.gpio & 1
        ):
            raise ValueError("invalid pin")
        if settings or options:
            self.init(*settings, **options)

    def init(
        self,
        mode: "int | None" = None,
        pull: "int | None" = -1,
        *,
        value: "int | None" = wire.UNCHANGED,
        drive: "int | None" = None,
        hold: "int | None" = wire.UNCHANGED,
    ) -> None:
        if mode and mode != wire.PIN_IN and not link.boot["output_pins"] >> self.gpio & 1:
            raise ValueError("pin can only be input")
        if pull and pull > 0 and not link.boot["output_pins"] >> self.gpio & 1:
            link.tell(wire.SERIAL_WRITE, 0, _NO_PULL_LINE)  # ESP-IDF refuses, and logs that
            link.spend(_LOG_LINE_US)
            pull = None
        settings = (
            wire.UNCHANGED if mode is None else mode,
            wire.UNCHANGED if pull == -1 else pull or 0,
            wire.UNCHANGED if value == wire.UNCHANGED else int(bool(value)),
            wire.UNCHANGED if hold == wire.UNCHANGED else int(bool(hold)),
        )
        link.tell(wire.PIN_INIT, self.gpio, bytes(settings))

    def value(self, level: "int | None" = None) -> "int | None":
        if level is None:
            return link.read_pin(self.gpio)
        link.tell(wire.PIN_WRITE, 2 * self.gpio + (1 if level else 0))
        return None

    __call__ = value

    def on(self) -> None:
        self.value(1)

    def off(self) -> None:
        self.value(0)

    def irq(self, handler: "Callable[[Pin], None] | None" = None, trigger: int = 3) -> None:
        if handler:
            link.handlers[self.gpio] = lambda: handler(self)
        else:
            link.handlers.pop(self.gpio, None)
        link.tell(wire.PIN_IRQ, self.gpio, bytes((trigger if handler else 0,)))
