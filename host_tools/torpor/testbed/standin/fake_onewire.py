"""micropython-lib's `onewire`, as far as `ds18x20` needs it. Bits on the wire are not modelled."""

from pins import Pin


class OneWireError(Exception):
    pass


class OneWire:
    def __init__(self, pin: Pin) -> None:
        self.pin = pin
        pin.init(pin.OPEN_DRAIN, pin.PULL_UP)
