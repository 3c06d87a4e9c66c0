"""What a node measures: from the fleet file to device settings, and from the air to numbers."""

from torpor.sensors.model import Field, Sensor, decode_values, layout_hash
from torpor.sensors.parse import parse_sensors
from torpor.sensors.pins import parse_phase_pins
from torpor.sensors.settings import sensor_files, sensor_modules, sensor_settings

__all__ = [
    "Field",
    "Sensor",
    "decode_values",
    "layout_hash",
    "parse_phase_pins",
    "parse_sensors",
    "sensor_files",
    "sensor_modules",
    "sensor_settings",
]
