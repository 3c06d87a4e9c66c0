"""One number from a Modbus RTU device on RS-485. A float is given in thousandths.

Frames are as in "MODBUS over Serial Line", V1.02, section 2.5.1. The UART stops in light sleep, so
the processor stays awake from a request to its answer.
"""

from struct import unpack
from time import sleep_ms, ticks_diff, ticks_ms

from machine import UART, Pin

from torpor_node.sensors.kinds import LARGEST_MODBUS_FLOAT
from torpor_node.sensors.supply import hold_pin

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from torpor_node.sensors.settings import Steps

_RETRY_MS = 50
_REFUSED = 0x80  # added to the function's code
_FRAMING_BYTES = 5  # address, function, length or exception, and CRC


def read_modbus(argument: "tuple[Any, bytes, str, bool]") -> "Steps":
    """`line` is the rest of what `_exchange` takes. The request lacks its CRC."""
    line, request, number_format, low_word_first = argument
    try:
        data = _exchange(request, *line)
    except OSError:  # a device that has just got power may take the first request for noise
        yield _RETRY_MS
        data = _exchange(request, *line)
    value = unpack(number_format, data[2:] + data[:2] if low_word_first else data)[0]
    if isinstance(value, float):
        if not abs(value) <= LARGEST_MODBUS_FLOAT:  # NaN too
            raise OSError("out of range")
        value = round(value * 1000)
    yield [value]


def modbus_crc(frame: bytes) -> int:
    """0 for a frame that ends in its own."""
    crc = 0xFFFF
    for byte in frame:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ 0xA001 * (crc & 1)
    return crc


def _exchange(
    request: bytes, tx: int, rx: int, enable: "int | None", port: "tuple[Any, ...]", limit_ms: int
) -> bytes:
    """`port` has the baud rate, data bits, parity and stop bits."""
    Pin(tx, Pin.OUT, value=1, hold=False)  # type: ignore[call-arg]
    uart = UART(1, *port, tx=tx, rx=rx)
    try:
        if enable is not None:
            hold_pin(enable, 1)
        sleep_ms(2 + 39_000 // port[0])  # 3.5 characters of silence begin a frame
        uart.read()
        uart.write(request + modbus_crc(request).to_bytes(2, "little"))
        uart.flush()
        if enable is not None:
            hold_pin(enable, 0)
        return _await_answer(uart, request, limit_ms)
    finally:
        uart.deinit()
        hold_pin(tx, 1)  # a low or floating line would make a transceiver drive the bus
        if enable is not None:
            hold_pin(enable, 0)


def _await_answer(uart: UART, request: bytes, limit_ms: int) -> bytes:
    """Its data. Stray bytes may come first, or the request's own echo."""
    size, heard, started = 2 * request[5], b"", ticks_ms()
    answer_start = request[:2] + bytes((size,))
    refusal_start = bytes((request[0], request[1] | _REFUSED))
    while ticks_diff(ticks_ms(), started) < limit_ms:
        sleep_ms(1)
        if more := uart.read():
            heard = heard[-32:] + more
            if answer := _frame_in(heard, answer_start, _FRAMING_BYTES + size):
                return answer[3:-2]
            if refusal := _frame_in(heard, refusal_start, _FRAMING_BYTES):
                raise OSError("refused %d" % refusal[2])
    raise OSError("garbled" if heard.split(request)[-1][2:] else "no answer")


def _frame_in(heard: bytes, start: bytes, length: int) -> bytes:
    at = heard.find(start)
    while 0 <= at <= len(heard) - length:
        if not modbus_crc(heard[at : at + length]):
            return heard[at : at + length]
        at = heard.find(start, at + 1)
    return b""
