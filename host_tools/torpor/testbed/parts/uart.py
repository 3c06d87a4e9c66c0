"""The ESP32's spare UARTs. Each byte takes its time on the wire."""

import struct
from collections import deque
from dataclasses import dataclass, field

from torpor.testbed.medium.clock import Clock
from torpor.testbed.parts.pads import Pads
from torpor.testbed.parts.wiring import Framing, Wiring
from torpor.testbed.standin import wire


@dataclass(slots=True)
class _Port:
    rx: int
    framing: Framing
    sent_until_us: int = 0
    arriving: deque[tuple[int, int]] = field(default_factory=deque)  # time and byte


class Uarts:
    """Operations name a port by the GPIO of its TX."""

    def __init__(self, clock: Clock, pads: Pads, wiring: Wiring) -> None:
        self._clock, self._pads, self._wiring = clock, pads, wiring
        self._ports: dict[int, _Port] = {}

    def set_up(self, tx: int, data: bytes) -> tuple[int, bytes]:
        self._ports.pop(tx, None)
        if data:
            _, rx, *framing = struct.unpack(wire.UART_FORMAT, data)
            self._ports[tx] = _Port(rx, Framing(*framing))
            self._pads.configure(tx, wire.PIN_OUT, wire.UNCHANGED, 1, wire.UNCHANGED)
        return 0, b""

    def write(self, tx: int, data: bytes) -> tuple[int, bytes]:
        port, now_us = self._ports[tx], self._clock.now_us
        start_us = max(port.sent_until_us, now_us)
        port.sent_until_us = start_us + round(len(data) * port.framing.byte_us)

        def deliver() -> None:
            if self._ports.get(tx) is not port or self._pads.is_held(tx):
                return
            for part in self._wiring.serial_parts(tx, port.rx):
                delay_us, answer = part.hear(data, port.framing, start_us)
                for count, byte in enumerate(answer, 1):
                    after_us = delay_us + round(count * port.framing.byte_us)
                    port.arriving.append((self._clock.now_us + after_us, byte))

        self._clock.call_at(port.sent_until_us, deliver)
        return port.sent_until_us - now_us, b""

    def read(self, most: int, tx: bytes) -> tuple[int, bytes]:
        arriving, now_us = self._ports[tx[0]].arriving, self._clock.now_us
        arrived = sum(at_us <= now_us for at_us, _ in arriving)
        taken = bytes(arriving.popleft()[1] for _ in range(min(arrived, most)))
        return arrived - len(taken), taken
