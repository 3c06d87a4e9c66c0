"""The `modbus` kind and the testbed's UART, against pymodbus."""

import pytest
from pymodbus.client.mixin import ModbusClientMixin
from pymodbus.framer import FramerRTU
from pymodbus.pdu import DecodePDU, ExceptionResponse
from pymodbus.pdu import register_message as messages

from support.sensor_rig import SensorRig, sensor_fleet
from torpor.errors import TorporError
from torpor.sensors import layout_hash
from torpor.testbed.parts.wiring import Framing
from torpor.testbed.runner.errors import ErrorLog

TYPES = ModbusClientMixin.DATATYPE
SOIL = 'register = 0, name = "soil", unit = "%", scale = 0.1'


def modbus(keys):
    return f'{{ kind = "modbus", tx = 6, rx = 5, {keys} }}'


class PymodbusDevice:
    """Has these registers, by address, function and first register."""

    def __init__(self, registers):
        self.registers, self.framer = registers, FramerRTU(DecodePDU(True))

    def hear(self, data, framing, start_us):
        used, request = self.framer.handleFrame(data, 0, 0)
        assert used == len(data)
        function = request.function_code
        words = self.registers.get((request.dev_id, function, request.address))
        if words is None:
            answer = ExceptionResponse(function, 2, request.dev_id)
        else:
            assert request.count == len(words)
            kinds = {
                3: messages.ReadHoldingRegistersResponse,
                4: messages.ReadInputRegistersResponse,
            }
            answer = kinds[function](registers=words, dev_id=request.dev_id)
        return 5000, self.framer.buildFrame(answer)


def test_every_type_is_read_as_pymodbus_sends_it():
    cases = [
        (1, 3, 0, "int16", "", -123),
        (1, 4, 0, "uint16", "", 65_000),
        (2, 3, 0x0200, "int32", "big", -2_000_000_000),
        (2, 3, 300, "uint32", "little", 4_000_000_001),
        (247, 4, 65_534, "float32", "big", -12.375),
        (247, 3, 8, "float32", "little", 1013.25),
        (9, 3, 1, "float32", "big", float("nan")),
    ]
    sensors, registers = [], {}
    for address, function, register, kind, order, value in cases:
        keys = f'address = {address}, function = {function}, register = {register}, type = "{kind}"'
        sensors.append(modbus(keys + f', word_order = "{order}"' * bool(order)))
        words = ModbusClientMixin.convert_to_registers(value, TYPES[kind.upper()], order or "big")
        registers[address, function, register] = words
    with SensorRig(*sensors, modbus("register = 40001")) as rig:
        rig.node.peripherals.wiring.serial[6, 5][:] = [PymodbusDevice(registers)]
        values = list(rig.next_values().values())
        assert values == [case[-1] for case in cases[:-1]] + [None, None]
        assert "no such register" in dict(rig.faults())["value_8"]


def test_pymodbus_reads_the_testbeds_device():
    client = FramerRTU(DecodePDU(False))
    with SensorRig(modbus(f"address = 7, {SOIL}")) as rig:
        rig.hold(fill=0.5)
        rig.run(20)

        def ask(register):
            request = messages.ReadHoldingRegistersRequest(address=register, count=1, dev_id=7)
            _, answer = rig.parts[0].hear(client.buildFrame(request), Framing(9600, 8, 0, 1), 10**9)
            return client.handleFrame(answer, 7, 0)[1]

        assert ask(0).registers == [250]
        assert ask(1).exception_code == 2


def test_a_switched_probe_behind_an_enable_pin_and_its_faults():
    line = 'enable = 4, baud = 4800, parity = "even", power = "vext"'
    warmth = 'register = "0x0200", name = "warmth", unit = "°C", scale = 0.1'
    with SensorRig(
        modbus(f'{SOIL}, {line}, current = "30 mA"'), modbus(f"{warmth}, {line}")
    ) as rig:
        rig.hold(fill=0.7, probe_c=-4.2)
        soil, other = rig.parts
        other.echoes = True
        assert rig.next_values() == {"soil": 35, "warmth": -4.2}
        for fault, cause in (("missing", "baud = 4800"), ("noisy", "damaged data")):
            rig.node.errors = ErrorLog()
            soil.fail(fault)
            assert rig.next_values() == {"soil": None, "warmth": -4.2}
            assert cause in dict(rig.faults())["soil"]
        rig.run(1)
        assert rig.node.meter.current_a == pytest.approx(24e-6)


def test_a_users_file_has_a_uart(tmp_path):
    (tmp_path / "probe.py").write_text(
        'from machine import UART\nFIELDS = [("moisture", "%", 1)]\ndef read():\n'
        "    uart = UART(1, baudrate=4800, tx=6, rx=7, timeout=200)\n"
        '    uart.write(b"\\x01\\x03\\x00\\x00\\x00\\x01\\x84\\x0a")\n'
        '    return int.from_bytes(uart.read(7)[3:5], "big") / 10\n'
    )
    with SensorRig("probe.py", folder=tmp_path) as rig:
        rig.hold(fill=0.6)
        assert rig.next_values() == {"moisture": 30}


def test_another_register_is_another_layout():
    fleets = (sensor_fleet(modbus(f"register = {register}")) for register in (0, 1))
    assert len({layout_hash(fleet.nodes[0].sensors) for fleet in fleets}) == 2


@pytest.mark.parametrize(
    ("sensors", "message"),
    [
        (["address = 1"], "register: missing"),
        (["register = 0, address = 0"], "address: 0 will not do"),
        (['register = 0, type = "float"'], 'did you mean "float32"'),
        (['register = 0, word_order = "little"'], "only a 32-bit type"),
        (["register = 0, enable = 6"], "GPIO 6 is given twice"),
        (["register = 0", "register = 1, enable = 4"], "not its enable pin"),
        (["register = 0", "register = 0"], "given twice"),
    ],
)
def test_mistakes_are_named(sensors, message):
    with pytest.raises(TorporError, match=message):
        sensor_fleet(*map(modbus, sensors))
