"""Home Assistant's device discovery: one retained message for each node."""

from collections.abc import Mapping, Sequence
from importlib.metadata import version
from typing import Any

from torpor.collector.topics import Topics, payload
from torpor.sensors import Field

# Home Assistant refuses a class whose unit does not fit it.
_CLASS_BY_UNIT = {
    "°C": "temperature",
    "°F": "temperature",
    "V": "voltage",
    "mV": "voltage",
    "A": "current",
    "mA": "current",
    "hPa": "pressure",
    "lx": "illuminance",
}
_PERCENT_CLASSES = ("humidity", "moisture")
_DIAGNOSTICS = (
    # key of the payload, name, last level of the topic, class, unit
    ("rssi_dbm", "Signal strength", "reading", "signal_strength", "dBm"),
    ("battery_percent", "Battery level", "state", "battery", "%"),
    ("projected_end", "Projected battery end", "state", "timestamp", None),
)


class Discovery:
    def __init__(self, prefix: str, topics: Topics, network_id: str) -> None:
        self._prefix = prefix
        self._topics = topics
        self._network_id = network_id
        self._origin = {"name": "Torpor", "sw_version": version("torpor")}

    def message(self, node: Mapping[str, Any], fields: Sequence[Field]) -> tuple[str, str]:
        """Topic and payload. An empty payload removes a node that has left the fleet."""
        device_id = f"torpor-{self._network_id}-{node['address']}"
        topic = f"{self._prefix}/device/{device_id}/config"
        if node["state"] == "removed":
            return topic, ""
        components = self._components(node["name"], fields)
        for key, component in components.items():
            component["unique_id"] = f"{device_id}-{key}"
        config = {
            "device": {"identifiers": [device_id], "name": node["name"], "model": node["board"]},
            "origin": self._origin,
            "components": components,
            "qos": 1,
        }
        return topic, payload(config)

    def _components(self, name: str, fields: Sequence[Field]) -> dict[str, dict[str, Any]]:
        topics = self._topics
        state_topic = topics.node(name, "state")
        collector = {"topic": topics.status}
        heard = {
            "topic": state_topic,
            "value_template": "{{ 'offline' if value_json.state == 'silent' else 'online' }}",
        }
        components: dict[str, dict[str, Any]] = {
            f"field_{field.name}": {
                **_sensor(_device_class(field), field.unit or None),
                "name": field.name.replace("_", " ").capitalize(),
                "state_topic": topics.node(name, "reading"),
                # Brackets, as `values` is also the name of a dictionary's method.
                "value_template": f"{{{{ value_json['values'].get('{field.name}') }}}}",
                "suggested_display_precision": field.decimals,
                "availability": [collector, heard],
                "availability_mode": "all",
            }
            for field in fields
        }
        for key, title, leaf, device_class, unit in _DIAGNOSTICS:
            components[key] = {
                **_sensor(device_class, unit),
                "name": title,
                "state_topic": topics.node(name, leaf),
                "value_template": f"{{{{ value_json.{key} }}}}",
                "entity_category": "diagnostic",
                "availability": [collector],
            }
        components["alarm"] = {
            "platform": "binary_sensor",
            "device_class": "problem",
            "name": "Alarm",
            "state_topic": state_topic,
            "value_template": "{{ 'ON' if value_json.alarms else 'OFF' }}",
            "entity_category": "diagnostic",
            "availability": [collector],
        }
        return components


def _device_class(field: Field) -> str | None:
    if field.unit == "%":
        return next((kind for kind in _PERCENT_CLASSES if kind in field.name), None)
    return _CLASS_BY_UNIT.get(field.unit)


def _sensor(device_class: str | None, unit: str | None) -> dict[str, str]:
    options = {
        "platform": "sensor",
        "device_class": device_class,
        "unit_of_measurement": unit,
        "state_class": None if device_class == "timestamp" else "measurement",
    }
    return {key: value for key, value in options.items() if value}
