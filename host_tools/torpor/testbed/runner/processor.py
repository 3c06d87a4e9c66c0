"""The firmware of one boot: carries out its operations, each at its own virtual time."""

import struct
from collections import deque
from collections.abc import Callable, Mapping, Sequence

from torpor.testbed.medium.clock import Alarm, Clock
from torpor.testbed.parts.flash import ERASE_US, PROGRAM_US, Flash
from torpor.testbed.parts.peripherals import Peripherals, Reply
from torpor.testbed.parts.serial_port import USB_TIMEOUT_US, SerialPort
from torpor.testbed.runner.interpreter import Worker
from torpor.testbed.standin import wire

HUNG = -1  # in place of an operation's code: the firmware is stuck in a loop of its own

_OPERATION = struct.Struct(wire.OPERATION_FORMAT)
_SCHEDULER_DEPTH = 8  # MicroPython drops the handlers of further edges

Operation = Callable[[int, bytes], Reply | None]


class Processor:
    """`instant` are the operations that take effect at once, by code. `on_stop` gets those that
    stop the processor: sleeps, resets and HUNG. After a light sleep, call `resume`."""

    def __init__(
        self,
        worker: Worker,
        clock: Clock,
        *,
        peripherals: Peripherals,
        serial: SerialPort,
        flash: Flash,
        instant: Mapping[int, Operation],
        on_stop: Callable[[int, int, bytes], None],
        on_operation: Sequence[Callable[[int, int, bytes], None]],
    ) -> None:
        self.worker = worker
        self._clock = clock
        self._peripherals, self._serial, self._flash = peripherals, serial, flash
        self._instant = {**instant, wire.SYNC: lambda *_: (clock.quiet_us(), b"")}
        self._on_stop, self._on_operation = on_stop, on_operation
        self._batch, self._position = b"", 0
        self._next: Alarm | None = None
        self._tear_write: Callable[[], None] | None = None
        self._edges: deque[tuple[int, int]] = deque()  # GPIO and time, of handlers yet to run
        self._waiting = self._halted = False
        self._stalled_until_us = 0

    def run(self) -> None:
        skip_to, instant = self._clock.skip_to, self._instant
        batch, position = self._batch, self._position
        while True:
            if position >= len(batch):
                batch, position = self.worker.next_batch(), 4
                if not batch:
                    self._on_stop(HUNG, 0, b"")
                    return
            code, time_us, argument, size = _OPERATION.unpack_from(batch, position)
            if not skip_to(time_us):
                self._batch, self._position = batch, position
                self._next = self._clock.call_at(time_us, self.run)
                return
            start = position + wire.OPERATION_BYTES
            position = start + size
            data = batch[start:position]
            for callback in self._on_operation:
                callback(code, argument, data)
                if self._halted:
                    return
            if operation := instant.get(code):
                result = operation(argument, data)
                if self._halted:
                    return
                if result:
                    self._reply(*result)
            else:
                self._batch = b""  # each of the others is the last of its batch
                if not self._carry_out(code, argument, data):
                    return

    def resume(self, value: int = 0, data: bytes = b"") -> None:
        self._waiting, self._peripherals.on_line = False, None
        self._reply(value, data)
        self.run()

    def halt(self) -> None:
        self._halted = True
        if self._next:
            self._next.cancel()
        if self._tear_write:
            self._tear_write()

    def note_edge(self, gpio: int) -> None:
        if len(self._edges) < _SCHEDULER_DEPTH:
            # The handler cannot run while a flash write has the processor stopped.
            self._edges.append((gpio, max(self._clock.now_us, self._stalled_until_us)))
            self.end_wait()

    def end_wait(self) -> None:
        if self._waiting:
            self._waiting = False
            self._after(0, self.resume)

    def _after(self, delay_us: int, action: Callable[[], None]) -> None:
        """In place of whatever was to come next."""
        if self._next:
            self._next.cancel()
        self._next = self._clock.call_after(delay_us, action)

    def _reply(self, value: int = 0, data: bytes = b"") -> None:
        serial = self._serial
        flags = (wire.INPUT_WAITING if serial.input else 0) | (wire.CTRL_C if serial.ctrl_c else 0)
        pin = edge_us = 0
        if self._edges:
            pin, edge_us = self._edges.popleft()
            flags |= wire.EDGE | (wire.MORE_EDGES if self._edges else 0)
        serial.ctrl_c = False
        self.worker.reply(flags, pin, edge_us, self._clock.now_us, value, data)

    def _carry_out(self, code: int, argument: int, data: bytes) -> bool:
        """Returns whether the firmware runs on at once."""
        match code:
            case wire.WAIT if self._serial.input or self._edges or self._serial.ctrl_c:
                self._reply()
            case wire.USB_WRITE if not data or self._serial.write_usb(data):
                self._reply(self._serial.usb_room_bytes)
            case wire.FLASH_READ:
                (count,) = struct.unpack(wire.FLASH_READ_FORMAT, data)
                self._reply(0, self._flash.read(argument, count))
            case wire.FLASH_PROGRAM | wire.FLASH_ERASE if errno := self._flash.refusal(argument):
                self._reply(errno)
            case _:
                self._pause(code, argument, data)
                return False
        return True

    def _pause(self, code: int, argument: int, data: bytes) -> None:
        match code:
            case wire.WAIT:
                self._waiting = True
                if argument >= 0:
                    self._after(1000 * argument, self.resume)
            case wire.USB_WRITE:
                self._after(USB_TIMEOUT_US, self.resume)
            case wire.FLASH_PROGRAM | wire.FLASH_ERASE:
                self._write_flash(argument, data)
            case wire.TIME_PULSE:
                self._time_pulse(data[0], data[1], argument)
            case _:
                self._on_stop(code, argument, data)

    def _time_pulse(self, gpio: int, level: int, limit_us: int) -> None:
        began_us: int | None = None

        def look(_: int) -> None:
            nonlocal began_us
            active = self._peripherals.read(gpio) == level
            if active and began_us is None:
                began_us = self._clock.now_us
                self._after(limit_us, lambda: self.resume(-1))
            elif not active and began_us is not None:
                length_us, self._peripherals.on_line = self._clock.now_us - began_us, None
                self._after(0, lambda: self.resume(length_us))

        self._after(limit_us, lambda: self.resume(-2))
        self._peripherals.on_line = look
        look(gpio)

    def _write_flash(self, address: int, data: bytes) -> None:
        """No data means an erase. A halt before the end leaves a part of it done."""

        def write(share: float) -> None:
            self._tear_write = None
            self._flash.write(address, data, share)

        def finish() -> None:
            write(1)
            self.resume()

        began_us, duration_us = self._clock.now_us, PROGRAM_US if data else ERASE_US
        self._tear_write = lambda: write((self._clock.now_us - began_us) / duration_us)
        self._stalled_until_us = began_us + duration_us
        self._after(duration_us, finish)
