"""The interpreter's end of the wire, and its clock. Every stand-in call is charged through here."""

import json
import sys
from struct import pack, pack_into, unpack_from

import chip_times
import wire

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

MICROPYTHON = sys.implementation.name == "micropython"

_LONGEST_UNSYNCED_US = 250_000  # so that a power cut or the watchdog can end a loop
_FULL_BATCH_BYTES = 512
_LENGTH_BYTES = 4  # in front of a batch
_OPERATION_US = chip_times.OPERATION_US
_NO_CALLS = (wire.SYNC, wire.BOOTED, wire.SPENT, wire.PIN_READ)  # or charged for elsewhere


class Halt(BaseException):
    """The chip has stopped. Every stand-in call raises it until the next boot."""


class Link:
    def __init__(self) -> None:
        self.connect(sys.stdin.buffer, sys.stdout.buffer)
        self.halted = True
        # Counted code and littlefs add to these. The next call into the port moves the clock on.
        self.work_us = self.littlefs_us = 0
        self.boot: "dict[str, Any]" = {}
        # Used again and again, so that the device's heap has little garbage but its own.
        self._batch = bytearray(2 * _FULL_BATCH_BYTES)
        self._reply = bytearray(wire.REPLY_BYTES + wire.INLINE_BYTES)

    def connect(self, source: "Any", sink: "Any") -> None:
        self._read, self._read_into = source.read, source.readinto
        self._sink = sink

    def await_boot(self) -> bool:
        """False when the testbed has gone."""
        size = self._read(_LENGTH_BYTES)
        if len(size) < _LENGTH_BYTES:
            return False
        self.boot = json.loads(self._read(unpack_from(wire.BATCH_FORMAT, size)[0]))
        self.now_us: int = self.boot["now_us"]
        self.ticks_zero_us: int = self.boot["ticks_zero_us"]
        self.wall_zero_us: int = self.boot["wall_zero_us"]
        self.call_us = chip_times.CALL_US if MICROPYTHON else chip_times.UNCOUNTED_WORK_US
        self.booting = self.collects = True
        self.work_us = self.littlefs_us = self.garbage_bytes = 0
        self.threshold_bytes = -1
        self._refill_us = 0  # the cache misses that are still to come
        self.spent_us = [0] * len(wire.WORK)
        self._pace_percent: int = 0 if self.boot["free_boot"] else self.boot["pace_percent"]
        self._room_bytes: int = self.boot["room_bytes"]
        self._called: "set[object]" = set()
        self.halted = self.input_waiting = False
        self.data = b""  # of the last reply
        self.handlers: "dict[int, Callable[[], None]]" = {}
        self.masked: "list[int] | None" = None  # with interrupts off: the pins that had an edge
        self.scratch: "dict[Any, Any]" = {}  # for stand-ins' state, which a boot must lose
        self._steady_pin = self._steady_level = self._steady_until_us = -1
        self._used = _LENGTH_BYTES
        self._sync_at_us = -1
        return True

    def charge(self, work: int, duration_us: int) -> None:
        """For one kind of wire.WORK, given its time on the emulated chip."""
        duration_us = (duration_us * self._pace_percent + 50) // 100
        self.now_us += duration_us
        self.spent_us[work] += duration_us

    def call(self, kind: object, work: int, duration_us: int) -> None:
        """The same, for code of the port that the first call has to fetch from flash."""
        if kind not in self._called:
            self._called.add(kind)
            duration_us *= chip_times.FIRST_CALL_FACTOR
        self.charge(work, duration_us)

    def charge_import(self) -> None:
        self._catch_up()
        self.charge(wire.IMPORTING, chip_times.IMPORT_US)
        self._refill_us = chip_times.CACHE_REFILL_US

    def collect(self) -> None:
        self.garbage_bytes = 0
        self.charge(wire.COLLECTING, self.boot["collection_us"])

    def end_boot(self) -> None:
        self._catch_up()
        self.booting, self._pace_percent = False, self.boot["pace_percent"]
        self.tell(wire.BOOTED)

    def _catch_up(self) -> None:
        """With what the firmware has done since its last call."""
        work_us, self.work_us = self.work_us, 0
        self.charge(wire.COMPUTING, work_us)
        if self._refill_us and not self.booting:  # a boot's prices are those of a cold cache
            missed_us = min(work_us, self._refill_us)
            self._refill_us -= missed_us
            self.charge(wire.CACHE_MISSES, missed_us)
        if self.littlefs_us:
            self.charge(wire.LITTLEFS_READS, self.littlefs_us)
            self.littlefs_us = 0
        garbage = self.garbage_bytes + work_us * chip_times.GARBAGE_BYTES_PER_MS // 1000
        limit = self.threshold_bytes if 0 < self.threshold_bytes < self._room_bytes else 0
        limit = limit or self._room_bytes
        while garbage > limit and self.collects:
            self.collect()
            garbage -= limit
        self.garbage_bytes = garbage

    def spend(self, duration_us: int) -> None:
        """For a wait, or a call that is too short to have a kind."""
        if self.halted:
            raise Halt
        if self.work_us or self.littlefs_us:
            self._catch_up()
        self.now_us += duration_us
        if self.now_us > self._sync_at_us:
            self.ask(wire.SYNC)

    def tell(self, code: int, argument: int = 0, data: "bytes | bytearray" = b"") -> None:
        if self.halted:
            raise Halt
        if self.booting and code not in wire.OF_A_BOOT:
            self.end_boot()
        if self.work_us or self.littlefs_us:
            self._catch_up()
        if code in _OPERATION_US:
            self.call(code, wire.CALLS, _OPERATION_US[code])
        if not MICROPYTHON and code not in _NO_CALLS:
            self.charge(wire.COMPUTING, self.call_us)
        self._steady_pin = -1
        batch, start = self._batch, self._used + wire.OPERATION_BYTES
        pack_into(wire.OPERATION_FORMAT, batch, self._used, code, self.now_us, argument, len(data))
        self._used = end = start + len(data)
        if data:
            if end + wire.OPERATION_BYTES > len(batch):
                batch.extend(bytes(len(data)))
            batch[start:end] = data
        if end > _FULL_BATCH_BYTES and code < wire.ASKING:
            self.ask(wire.SYNC)

    def read_pin(self, gpio: int) -> int:
        self.spend(self.call_us)
        self.call(wire.PIN_READ, wire.CALLS, chip_times.PIN_READ_US)
        if gpio != self._steady_pin or self.now_us >= self._steady_until_us:
            asked_us = self.now_us
            answer = self.ask(wire.PIN_READ, gpio)
            self._steady_pin, self._steady_level = gpio, answer & 1
            self._steady_until_us = asked_us + (answer >> 1)
        return self._steady_level

    def ask(self, code: int, argument: int = 0, data: "bytes | bytearray" = b"") -> int:
        """The reply's value. Its data are in `self.data`."""
        self.tell(code, argument, data)
        used, self._used = self._used, _LENGTH_BYTES
        pack_into(wire.BATCH_FORMAT, self._batch, 0, used - _LENGTH_BYTES)
        if MICROPYTHON:
            self._sink.write(self._batch, used)
        else:
            self._sink.write(self._batch[:used])
            self._sink.flush()

        reply = self._reply if self._read_into(self._reply) else _GONE
        flags, pin, edge_us, now_us, value, size = unpack_from(wire.REPLY_FORMAT, reply)
        if flags & wire.HALT:
            self.halted = True
            raise Halt
        answer = bytes(reply[wire.REPLY_BYTES : wire.REPLY_BYTES + size]) if size else b""
        if size > wire.INLINE_BYTES:
            answer += self._read(size - wire.INLINE_BYTES)
        if flags & wire.EDGE and self.masked is not None:
            self.masked.append(pin)
        elif flags & wire.EDGE and pin in self.handlers:
            # On the chip the handler ran between two bytecodes, soon after the edge.
            self.now_us = edge_us
            self._sync_at_us = now_us + _LONGEST_UNSYNCED_US
            self.handlers[pin]()
            now_us += self.now_us - edge_us
        self.now_us = now_us
        self._sync_at_us = now_us + _LONGEST_UNSYNCED_US
        if self.booting:  # a loader asks for nothing, and must still meet a Ctrl-C in time
            self._sync_at_us = min(now_us + value, self._sync_at_us) if code == wire.SYNC else -1
        self.input_waiting = bool(flags & wire.INPUT_WAITING)
        if flags & wire.MORE_EDGES:
            self.ask(wire.SYNC)
        self.data = answer
        if flags & wire.CTRL_C:
            raise KeyboardInterrupt
        return value


_GONE = pack(wire.REPLY_FORMAT, wire.HALT, 0, 0, 0, 0, 0)
link = Link()


def whole_number(value: int) -> int:
    """As C functions of the port take them: no floats, and 32 bits at most."""
    if not isinstance(value, int):
        raise TypeError("can't convert to int")
    if not -0x80000000 <= value <= 0x7FFFFFFF:
        raise OverflowError("overflow converting long int to machine word")
    return value
