"""The makers' and Adafruit's drivers, unchanged, read the models; and so does a node."""

import importlib
import sys
import time
from importlib.util import find_spec
from random import Random
from types import SimpleNamespace

import pytest

import outside
from support.sensor_rig import SensorRig, sensor_fleet, table
from torpor.testbed.medium.air import Air
from torpor.testbed.medium.clock import Clock
from torpor.testbed.parts.meter import Meter
from torpor.testbed.parts.peripherals import Peripherals
from torpor.testbed.sensors.fitting import wire_sensors
from torpor.testbed.sensors.sensirion import with_crcs
from torpor.testbed.standin import wire

NAMES = ("air_c", "humidity_percent", "pressure_pa", "light_lux", "co2_ppm", "probe_c")
CONDITIONS = [
    dict(zip(NAMES, values, strict=True)) | {"load_share": share, "fill": fill}
    for *values, share, fill in (
        (20.0, 48.3, 100_653, 28_067, 500, 25.0625, 0.5, 0.6),
        (-17.42, 97.5, 71_234, 12, 2345, -10.125, -0.25, 0.1),
        (58.1, 3.2, 108_000, 900, 39_000, 125, 0.001, 0.95),
    )
]
KINDS = ("sht3x", "sht4x", "scd4x", "bme280", "bmp280", "bh1750", "hx711", "ultrasonic", "ds18b20")


class Breadboard:
    """One sensor, and CircuitPython's and Sensirion's ways to its pins."""

    def __init__(self, *sensors):
        node = sensor_fleet(*sensors).nodes[0]
        self.clock, self.sensor = Clock(), node.sensors[0]
        air, meter = Air(self.clock, Random(0)), Meter(self.clock)
        self.pins = Peripherals("b", node.board, self.clock, air, (0, 0), Random(0), meter, id)
        wire_sensors(node.sensors, self.pins, self.clock)
        self.parts = self.pins.wiring.parts
        self.pins.wiring.show(None, 1)
        self.sleep(0.1)

    def sleep(self, duration_s):
        self.clock.run_until(self.clock.now_us + round(duration_s * 1e6))

    def now_s(self):
        self.sleep(1e-6)
        return self.clock.now_us / 1e6

    def _transfer(self, address, data=b"", count=0):
        head = bytes((self.sensor.clock_pin, self.sensor.pin, address))
        errno, answer = self.pins.operations[wire.I2C_READ](count, head + bytes(data))
        if errno:
            raise OSError(errno)
        return answer

    def try_lock(self):
        return True

    def unlock(self):
        pass

    def writeto(self, address, data, start=0, end=None):
        self._transfer(address, data[start:end])

    def readfrom_into(self, address, buffer, start=0, end=None):
        buffer[start:end] = self._transfer(address, count=len(buffer[start:end]))

    API_VERSION, channel_count = 1, None

    def transceive(self, slave_address, tx_data, rx_length, read_delay, timeout):
        try:
            if tx_data is not None:
                self._transfer(slave_address, tx_data)
            self.sleep(read_delay)
            return 0, None, self._transfer(slave_address, count=rx_length) if rx_length else b""
        except OSError as error:
            return 2, error, b""

    def line(self, gpio):
        def read(_):
            self.sleep(10e-6 if gpio == self.sensor.pin and self.sensor.kind == "hx711" else 0)
            return self.pins.read(gpio)

        def write(_, level):
            self.pins.pads.configure(gpio, wire.PIN_OUT, 0, int(level), 0)

        return type("Line", (), {"value": property(read, write)})()

    def one_wire(self, gpio):
        def slot(bit):
            self.sleep(70e-6)
            return self.pins.operations[wire.ONE_WIRE_READ](gpio, bytes((bit, 1)))[0]

        def reset():
            return not self.pins.operations[wire.ONE_WIRE_RESET](gpio, b"")[0]

        return SimpleNamespace(reset=reset, read_bit=lambda: slot(1), write_bit=slot)

    def standins(self):
        return {
            "micropython": SimpleNamespace(const=int),
            "busio": SimpleNamespace(I2C=object, SPI=object),
            "circuitpython_typing": SimpleNamespace(ReadableBuffer=bytes, WriteableBuffer=bytes),
            "digitalio": SimpleNamespace(
                DigitalInOut=self.line, Direction=SimpleNamespace(INPUT=0, OUTPUT=1)
            ),
            "onewireio": SimpleNamespace(OneWire=self.one_wire),
            "microcontroller": SimpleNamespace(
                Pin=int,
                delay_us=lambda us: self.sleep(us / 1e6),
                disable_interrupts=lambda: None,
                enable_interrupts=lambda: None,
            ),
            "time": SimpleNamespace(**vars(time) | {"sleep": self.sleep, "monotonic": self.now_s}),
        }

    def load(self, name):
        """A fresh copy, on this board's clock."""
        package = name.partition(".")[0]
        outside.require(find_spec(package), f"the {package} package")
        with pytest.MonkeyPatch.context() as patch:
            for standin in self.standins().items():
                patch.setitem(sys.modules, *standin)
            importlib.import_module("adafruit_bus_device.i2c_device")  # some import it late
            return importlib.import_module(name)


@pytest.fixture(autouse=True)
def forget_the_drivers():
    yield
    for name in [name for name in sys.modules if name.startswith(("adafruit_", "sensirion_"))]:
        del sys.modules[name]


def sensirion(board, name):
    driver = board.load("sensirion_i2c_driver")
    channel = board.load("sensirion_driver_adapters.i2c_adapter.i2c_channel").I2cChannel(
        driver.I2cConnection(board), board.sensor.address, driver.CrcCalculator(8, 0x31, 0xFF, 0)
    )
    return getattr(board.load(f"sensirion_i2c_{name.lower()}.device"), f"{name}Device")(channel)


def read_by_others(board):
    """In the order and the units of our fields."""
    sensor = board.sensor
    match sensor.kind:
        case "sht3x":
            high = board.load("sensirion_i2c_sht3x.commands").Repeatability.HIGH
            return [
                each.value for each in sensirion(board, "Sht3x").measure_single_shot(high, False)
            ]
        case "sht4x":
            return [each.value for each in sensirion(board, "Sht4x").measure_high_precision()]
        case "scd4x":
            chip = sensirion(board, "Scd4x")
            chip.wake_up()
            assert chip.measure_and_read_single_shot()[1].value < board.parts[0].site.air_c() - 3.9
            chip.set_temperature_offset_raw(0)
            signals = chip.measure_and_read_single_shot()
            chip.power_down()
            return [each.value for each in signals]
        case "bme280":
            chip = board.load("adafruit_bme280.basic").Adafruit_BME280_I2C(board, 0x76)
            return [chip.temperature, chip.pressure, chip.relative_humidity]
        case "bmp280":
            chip = board.load("adafruit_bmp280").Adafruit_BMP280_I2C(board, 0x76)
            return [chip.temperature, chip.pressure]
        case "bh1750":
            library = board.load("adafruit_bh1750")
            chip = library.BH1750(board)
            chip.resolution = library.Resolution.MID
            return [chip.lux]
        case "hx711":
            pins = board.line(sensor.pin), board.line(sensor.clock_pin)
            count = board.load("adafruit_hx711.hx711").HX711(*pins).read()
            return [count - (count >> 31 << 32)]  # it gives 32 bits without a sign
        case "ultrasonic":
            return [
                10 * board.load("adafruit_hcsr04").HCSR04(sensor.clock_pin, sensor.pin).distance
            ]
    bus = board.load("adafruit_onewire.bus").OneWireBus(sensor.pin)
    return [board.load("adafruit_ds18x20").DS18X20(bus, rom).temperature for rom in bus.scan()]


def truth_and_step(kind, site):
    """For each field: what is there, and the resolution of sensor and field."""
    air, humidity = (site["air_c"], 0.011), (site["humidity_percent"], 0.06)
    pressure = site["pressure_pa"] / 100, 0.011
    # An ultrasonic driver takes sound for as fast as at some room temperature.
    echo_mm = (3000 - 2000 * site["fill"]) * (293.15 / (273.15 + site["air_c"])) ** 0.5
    return {
        "sht3x": [air, humidity],
        "sht4x": [air, humidity],
        "scd4x": [(site["co2_ppm"], 0), air, humidity],
        "bme280": [air, pressure, humidity],
        "bmp280": [air, pressure],
        "bh1750": [(site["light_lux"], 2)],
        "hx711": [(800_000 * site["load_share"], 0)],
        "ultrasonic": [(echo_mm, echo_mm / 90)],  # Adafruit has 340 m/s, and we have 343
        "ds18b20": [(site["probe_c"], 0.006)],
    }[kind]


@pytest.fixture(scope="module")
def read_by_a_node():
    """By kind, the values under each of the conditions."""
    values = {kind: [] for kind in KINDS}
    for kinds in (KINDS[:5], KINDS[5:]):
        with SensorRig(*map(table, kinds)) as rig:
            for conditions in CONDITIONS:
                rig.hold(**conditions)
                reading = rig.next_values(2)
                for kind, sensor in zip(kinds, rig.sensors, strict=True):
                    values[kind].append([reading[field.name] for field in sensor.fields])
    return values


@pytest.mark.parametrize("case", range(len(CONDITIONS)))
@pytest.mark.parametrize("kind", KINDS)
def test_their_driver_and_ours_read_what_is_there(read_by_a_node, kind, case):
    board = Breadboard(table(kind))
    for name, value in CONDITIONS[case].items():
        setattr(board.parts[0].site, name, lambda *_, value=value: value)
    theirs, ours = read_by_others(board), read_by_a_node[kind][case]
    expected = truth_and_step(kind, CONDITIONS[case])
    assert theirs == [pytest.approx(value, abs=step) for value, step in expected]
    assert ours == [
        pytest.approx(value, abs=step) for value, (_, step) in zip(theirs, expected, strict=True)
    ]


def test_adafruits_search_finds_every_probe_on_a_wire():
    board = Breadboard(*["ds18b20:6"] * 5)
    board.parts[0].site.probe_c = lambda depth: 10 - 2.5 * depth
    assert sorted(read_by_others(board)) == [0, 2.5, 5, 7.5, 10]


def test_sensirions_driver_refuses_a_noisy_answer():
    assert with_crcs(0xBEEF) == b"\xbe\xef\x92"  # the data sheets' example
    board = Breadboard(table("sht4x"))
    board.parts[0].fault = "noisy"
    with pytest.raises(OSError, match="checksum"):
        read_by_others(board)
