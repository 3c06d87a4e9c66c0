"""The built-in sensors.

Charges and currents are the data sheets' typical ones at 3.3 V over the longest conversion, but for
those marked as assumed. A driver's work, in units of a board's `call_time`, is fitted.
"""

from dataclasses import dataclass

from torpor.sensors.model import CONTACT, COUNTER, Field
from torpor.sensors.pins import Use
from torpor_node.sensors import kinds as device

_I2C_BYTE_S = 90e-6
ONE_WIRE_BYTE_S = 560e-6
ONE_WIRE_RESET_S = 960e-6


@dataclass(frozen=True, slots=True)
class Quantity:
    """A field, and the integers that its driver gives."""

    field: Field
    least: int
    greatest: int
    usual: int = 0


@dataclass(frozen=True, slots=True)
class Kind:
    code: int
    modules: tuple[str, ...]  # the device modules that read it, by their last names
    quantities: tuple[Quantity, ...]
    pins: tuple[tuple[str, Use], ...] = ()  # keys of Sensor.pin and Sensor.clock_pin
    addresses: tuple[int, ...] = ()  # on I2C, the usual one first
    calls: int = 0
    busy_s: float = 0.0  # awake besides the calls: bits on the wire, and waits within them
    waits_s: tuple[float, ...] = ()
    power_up_s: float = 0.0  # the least warm-up on a switched supply
    charge_c: float = 0.0
    idle_current_a: float = 0.0

    @property
    def fields(self) -> tuple[Field, ...]:
        return tuple(quantity.field for quantity in self.quantities)


def _measured(name: str, unit: str, decimals: int, max_bytes: int, device_class: str) -> Field:
    return Field(name, unit, decimals, max_bytes, device_class=device_class)


_I2C: tuple[tuple[str, Use], ...] = (("sda", "bus"), ("scl", "bus"))
_TEMPERATURE = Quantity(_measured("temperature", "°C", 2, 3, "temperature"), -5500, 13_000, 2000)
_HUMIDITY = Quantity(_measured("humidity", "%", 1, 2, "humidity"), 0, 1000, 600)
_PRESSURE = Quantity(
    _measured("pressure", "hPa", 2, 3, "atmospheric_pressure"), 30_000, 110_000, 100_000
)


def _bosch(quantities: tuple[Quantity, ...], calls: int, wire_bytes: int, charge_c: float) -> Kind:
    return Kind(
        device.SENSOR_BME280,
        ("i2c", "bme280"),
        quantities,
        _I2C,
        (0x76, 0x77),
        calls=calls,
        busy_s=wire_bytes * _I2C_BYTE_S,
        waits_s=(0.010,),
        power_up_s=0.003,
        charge_c=charge_c,
        idle_current_a=0.1e-6,
    )


KINDS = {
    "battery": Kind(
        device.SENSOR_BATTERY, (), (Quantity(_measured("battery", "V", 3, 3, ""), 0, 5500, 3700),)
    ),
    "chip-temperature": Kind(
        device.SENSOR_CHIP,
        ("chip",),
        (Quantity(_measured("chip_temperature", "°C", 0, 2, "temperature"), -40, 125, 25),),
        calls=1,
    ),
    "adc": Kind(
        device.SENSOR_ADC,
        ("adc",),
        (Quantity(_measured("voltage", "V", 3, 2, "voltage"), 0, 3300, 1500),),
        (("pin", "analog input"),),
        calls=23,
        power_up_s=0.1,  # assumed: a capacitive soil probe's filter takes about that long
    ),
    "ds18b20": Kind(
        device.SENSOR_DS18B20,
        ("wire", "ds18b20"),
        (_TEMPERATURE,),
        (("pin", "bus"),),
        calls=45,
        busy_s=2 * ONE_WIRE_RESET_S + 13 * ONE_WIRE_BYTE_S,
        waits_s=(0.75,),
        power_up_s=0.01,
        charge_c=1e-3 * 0.75,
        idle_current_a=0.75e-6,
    ),
    "dht22": Kind(
        device.SENSOR_DHT22,
        ("dht22",),
        (Quantity(_measured("temperature", "°C", 1, 2, "temperature"), -400, 1250, 200), _HUMIDITY),
        (("pin", "bus"),),
        calls=31,
        busy_s=2 * 0.273,  # MicroPython's driver waits 268 ms before it asks
        waits_s=(1.75,),
        power_up_s=2.0,
        charge_c=1e-3 * 2 * 0.005,
        idle_current_a=15e-6,  # assumed: data sheets give 10 to 50 uA
    ),
    "sht3x": Kind(
        device.SENSOR_SHT,
        ("i2c", "sht"),
        (_TEMPERATURE, _HUMIDITY),
        _I2C,
        (0x44, 0x45),
        calls=68,
        busy_s=10 * _I2C_BYTE_S,
        waits_s=(0.016,),
        power_up_s=0.002,
        charge_c=600e-6 * 0.015,
        idle_current_a=0.2e-6,
    ),
    "sht4x": Kind(
        device.SENSOR_SHT,
        ("i2c", "sht"),
        (_TEMPERATURE, _HUMIDITY),
        _I2C,
        (0x44, 0x45, 0x46),
        calls=68,
        busy_s=9 * _I2C_BYTE_S,
        waits_s=(0.009,),
        power_up_s=0.002,
        charge_c=320e-6 * 0.0083,
        idle_current_a=0.08e-6,
    ),
    "bme280": _bosch((_TEMPERATURE, _PRESSURE, _HUMIDITY), 90, 125, 3.6e-6),
    "bmp280": _bosch((_TEMPERATURE, _PRESSURE), 73, 103, 2.7e-6),
    "bh1750": Kind(
        device.SENSOR_BH1750,
        ("i2c", "bh1750"),
        (Quantity(_measured("illuminance", "lx", 0, 3, "illuminance"), 0, 121_600, 5000),),
        _I2C,
        (0x23, 0x5C),
        calls=55,
        busy_s=14 * _I2C_BYTE_S,
        waits_s=(0.081,),
        power_up_s=0.002,
        charge_c=120e-6 * 0.081,
        idle_current_a=0.01e-6,
    ),
    "scd4x": Kind(
        device.SENSOR_SCD4X,
        ("i2c", "scd4x"),
        (
            Quantity(_measured("co2", "ppm", 0, 3, "carbon_dioxide"), 0, 65_535, 600),
            _TEMPERATURE,
            _HUMIDITY,
        ),
        _I2C,
        (0x62,),
        calls=181,
        busy_s=35 * _I2C_BYTE_S,
        waits_s=(0.030, 0.001, 5.0, 0.001, 0.001),
        power_up_s=1.0,
        charge_c=0.090,  # 0.45 mA with a sample in 5 minutes, less 0.15 mA of idling
        idle_current_a=0.5e-6,  # assumed, for an SCD41 that is powered down
    ),
    "hx711": Kind(
        device.SENSOR_HX711,
        ("supply", "hx711"),
        (Quantity(Field("load", "", 0, 4), -0x800000, 0x7FFFFF, 500_000),),
        (("dout", "input"), ("sck", "output")),
        calls=96,
        waits_s=(0.4,),
        charge_c=5e-3 * 0.4,  # 1.5 mA, and an assumed bridge of 1 kohm
        idle_current_a=0.5e-6,
    ),
    "ultrasonic": Kind(
        device.SENSOR_ULTRASONIC,
        ("supply", "ultrasonic"),
        (Quantity(_measured("distance", "mm", 0, 2, "distance"), 0, 6010, 1800),),
        (("echo", "input"), ("trigger", "output")),
        calls=12,
        busy_s=0.011,  # the burst, and an echo from an assumed 1.8 m
        power_up_s=0.1,  # assumed
        charge_c=15e-3 * 0.011,
        idle_current_a=2e-3,
    ),
    "modbus": Kind(
        device.SENSOR_MODBUS,
        ("supply", "modbus"),
        (Quantity(Field("value", "", 0, 3), -0x8000, 0x7FFF),),  # unless its `type` is another
        (("rx", "input"), ("tx", "output")),
        calls=130,
        busy_s=0.003,
        power_up_s=1.0,  # assumed
    ),
    "pulses": Kind(
        device.SENSOR_SWITCH,
        ("switch",),
        (Quantity(Field("pulses", "", 0, 5, role=COUNTER), 0, 0xFFFFFFFF, 1000),),
        (("pin", "wake"),),
    ),
    "contact": Kind(
        device.SENSOR_SWITCH,
        ("switch",),
        (Quantity(Field("contact", "", 0, 1, role=CONTACT, device_class="opening"), 0, 1),),
        (("pin", "wake"),),
    ),
}
