"""What a node measures: from the fleet file to device settings, and from the air to numbers."""

from torpor.sensors.alarms import value_alarms
from torpor.sensors.costs import SensorCosts, sensor_costs
from torpor.sensors.faults import SensorCheck, fault_in_line, judge_sensors, set_aside
from torpor.sensors.model import (
    CONTACT,
    COUNTER,
    MEASUREMENT,
    Field,
    Sensor,
    ValueAlarm,
    decode_values,
    layout_hash,
)
from torpor.sensors.naming import with_stored_names
from torpor.sensors.parse import parse_sensors
from torpor.sensors.pins import parse_phase_pins
from torpor.sensors.settings import sensor_board, sensor_files, sensor_modules, sensor_settings

__all__ = [
    "CONTACT",
    "COUNTER",
    "MEASUREMENT",
    "Field",
    "Sensor",
    "SensorCheck",
    "SensorCosts",
    "ValueAlarm",
    "decode_values",
    "fault_in_line",
    "judge_sensors",
    "layout_hash",
    "parse_phase_pins",
    "parse_sensors",
    "sensor_board",
    "sensor_costs",
    "sensor_files",
    "sensor_modules",
    "sensor_settings",
    "set_aside",
    "value_alarms",
    "with_stored_names",
]
