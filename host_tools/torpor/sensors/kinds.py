"""The built-in sensors."""

from dataclasses import dataclass

from torpor.sensors.model import Field
from torpor_node import sensors as device


@dataclass(frozen=True, slots=True)
class Kind:
    code: int
    module: str | None  # the device module that reads it
    duration_s: float
    fields: tuple[Field, ...]
    has_pin: bool = False


# The battery is read on every wake anyway. The two long times are the waits in the device module
# and in MicroPython's driver, plus the bits on the wire; the two short ones are assumed.
KINDS = {
    "battery": Kind(device.SENSOR_BATTERY, None, 0.0, (Field("battery", "V", 3, 3),)),
    "chip-temperature": Kind(
        device.SENSOR_CHIP,
        "torpor_node.sensor_chip",
        0.001,
        (Field("chip_temperature", "°C", 0, 2),),
    ),
    "adc": Kind(
        device.SENSOR_ADC, "torpor_node.sensor_adc", 0.001, (Field("voltage", "V", 3, 2),), True
    ),
    "ds18b20": Kind(
        device.SENSOR_DS18B20,
        "torpor_node.sensor_ds18b20",
        0.78,
        (Field("temperature", "°C", 2, 3),),
        True,
    ),
    "dht22": Kind(
        device.SENSOR_DHT22,
        "torpor_node.sensor_dht22",
        2.3,
        (Field("temperature", "°C", 1, 2), Field("humidity", "%", 1, 2)),
        True,
    ),
}
