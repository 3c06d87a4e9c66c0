"""What a sensor's table says of a Modbus device, and what its driver is told."""

import struct
from dataclasses import replace

from torpor.boards import Board
from torpor.errors import TorporError
from torpor.sensors.entries import Table
from torpor.sensors.hookup import pin_of
from torpor.sensors.kinds import Quantity
from torpor.sensors.model import Field, Modbus, Sensor
from torpor_node.sensors.kinds import LARGEST_MODBUS_FLOAT

MODBUS_KEYS = (
    *("address", "register", "function", "type", "word_order"),
    *("baud", "parity", "stop_bits", "enable", "timeout"),
)
_LARGEST_FLOAT = 1000 * LARGEST_MODBUS_FLOAT
_TYPES = {  # each one's code for `struct`, and what the driver gives for it
    "int16": (">h", Quantity(Field("value", "", 0, 3), -0x8000, 0x7FFF, 300)),
    "uint16": (">H", Quantity(Field("value", "", 0, 3), 0, 0xFFFF, 300)),
    "int32": (">i", Quantity(Field("value", "", 0, 5), -(1 << 31), (1 << 31) - 1, 300)),
    "uint32": (">I", Quantity(Field("value", "", 0, 5), 0, (1 << 32) - 1, 300)),
    "float32": (">f", Quantity(Field("value", "", 3, 6), -_LARGEST_FLOAT, _LARGEST_FLOAT, 30_000)),
}
_PARITIES = {"none": None, "even": 0, "odd": 1}  # as machine.UART takes them
_REQUEST_BYTES, _FRAMING_BYTES, _SILENT_BYTES = 8, 5, 3.5
ANSWERING_S = 0.02  # assumed: from the end of a request to the start of its answer


def with_modbus_keys(sensor: Sensor, table: Table, board: Board) -> tuple[Sensor, Quantity]:
    if "register" not in table:
        raise TorporError("register: missing; give its address as sent, like register = 0")
    number_format, quantity = _TYPES[table.choice("type", "int16", _TYPES)]
    size = struct.calcsize(number_format)
    if "word_order" in table and size == 2:
        raise TorporError("word_order: only a 32-bit type has one; remove it, or give the type")
    modbus = Modbus(
        function=table.whole("function", 3, 3, 4),
        register=table.whole("register", 0, 0, 0x10000 - size // 2),
        number_format=number_format,
        low_word_first=table.choice("word_order", "big", ("big", "little")) == "little",
        baud=table.whole("baud", 9600, 1200, 115_200),
        parity=_PARITIES[table.choice("parity", "none", _PARITIES)],
        stop_bits=table.whole("stop_bits", 1, 1, 2),
        enable_pin=pin_of(table, "enable", board, "output") if "enable" in table else None,
        timeout_s=table.quantity("timeout", "duration", 0.3, 0.02, 2),
    )
    sent_bytes = _SILENT_BYTES + _REQUEST_BYTES + _FRAMING_BYTES + size
    duration_s = sensor.duration_s + ANSWERING_S + sent_bytes * modbus.byte_s
    address = table.whole("address", 1, 1, 255)
    return replace(sensor, modbus=modbus, address=address, duration_s=duration_s), quantity


def modbus_argument(sensor: Sensor) -> tuple[object, ...]:
    modbus = sensor.modbus
    assert modbus
    assert sensor.pin is not None
    assert sensor.clock_pin is not None
    size = struct.calcsize(modbus.number_format)
    port = modbus.baud, 8, modbus.parity, modbus.stop_bits
    limit_ms = round(1000 * (modbus.timeout_s + (_FRAMING_BYTES + size) * modbus.byte_s))
    return (
        (sensor.clock_pin, sensor.pin, modbus.enable_pin, port, limit_ms),
        struct.pack(">BBHH", sensor.address, modbus.function, modbus.register, size // 2),
        modbus.number_format,
        modbus.low_word_first,
    )
