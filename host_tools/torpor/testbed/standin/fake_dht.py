"""micropython-lib's `dht`, with a DHT22. Its probe answers with "CELSIUS PERCENT"."""

import wire
from link import link
from pins import Pin

_START_US = 268_000  # the driver's own wait and start pulse
_FRAME_US = 5000
_ETIMEDOUT = 116


class DHT22:
    def __init__(self, pin: Pin) -> None:
        self.pin = pin
        self._values = [0.0, 0.0]

    def measure(self) -> None:
        link.spend(_START_US)
        link.ask(wire.PROBE, self.pin.gpio)
        if not link.data:
            raise OSError(_ETIMEDOUT)
        self._values = [round(float(word) * 10) * 0.1 for word in link.data.decode().split()]
        link.spend(_FRAME_US)

    def temperature(self) -> float:
        return self._values[0]

    def humidity(self) -> float:
        return self._values[1]
