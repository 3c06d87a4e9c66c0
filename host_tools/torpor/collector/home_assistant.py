"""Home Assistant's device discovery: one retained message for each node and each gateway."""

import json
import zlib
from collections.abc import Sequence
from importlib.metadata import version
from typing import Any

from torpor.collector.topics import Topics, payload
from torpor.sensors import CONTACT, COUNTER, Field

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
    ("sampled", "Last reading", "reading", "timestamp", None),
    ("rssi_dbm", "Signal strength", "reading", "signal_strength", "dBm"),
    ("battery_percent", "Battery level", "state", "battery", "%"),
    ("projected_end", "Projected battery end", "state", "timestamp", None),
)
_OF_A_BATTERY = ("battery_percent", "projected_end")
_IS_SERVED = "{{ 'online' if value_json.get('gateway_online', true) else 'offline' }}"
_IS_HEARD = "{{ 'offline' if value_json.state in ('silent', 'flat') else 'online' }}"

Component = dict[str, Any]
Components = dict[str, Component]


class Discovery:
    def __init__(self, prefix: str, topics: Topics, network_id: str) -> None:
        self._prefix = prefix
        self._topics = topics
        self._network_id = network_id
        self._origin = {"name": "Torpor", "sw_version": version("torpor")}
        self._collector = [{"topic": topics.status}]
        self._gateway = [*self._collector, {"topic": topics.gateway}]

    def topic(self, address: int | str) -> str:
        return f"{self._prefix}/device/{self._device_id(address)}/config"

    def node_message(
        self, address: int, name: str, board: str, components: Components
    ) -> tuple[str, str]:
        return self._message(address, {"name": name, "model": board}, components)

    def gateway_message(self, network_name: str, several: bool = False) -> tuple[str, str]:
        """With `several` gateways, this device stands for them all."""
        connected = self._connected(self._topics.gateway)
        alarm = _alarm(self._topics.alarms, "value_json") | _available(self._collector)
        components = self._identified("gateway", {"connected": connected, "alarm": alarm})
        name = f"{network_name} {'network' if several else 'gateway'}"
        return self._message("gateway", {"name": name}, components)

    def named_gateway_message(self, key: str, name: str) -> tuple[str, str]:
        topic = self._topics.gateway_state(name)
        is_ok = "{{ 'online' if value_json.state == 'ok' else 'offline' }}"
        components = {
            "connected": self._connected(topic) | {"value_template": is_ok},
            "nodes": self._diagnostic("nodes", "Nodes", topic, _sensor(None, None, "measurement")),
        }
        return self._message(key, {"name": f"{name} gateway"}, self._identified(key, components))

    def components(
        self,
        address: int,
        name: str,
        fields: Sequence[Field],
        mains: bool = False,
        several_gateways: bool = False,
    ) -> Components:
        topics = self._topics
        state_topic = topics.node(name, "state")
        served = [{"topic": state_topic, "value_template": _IS_SERVED}] * several_gateways
        served = self._gateway + served
        heard = [*served, {"topic": state_topic, "value_template": _IS_HEARD}]
        components: Components = {}
        for field in fields:
            is_contact = field.role == CONTACT
            topic = topics.node(name, "contacts" if is_contact else "reading")
            components[f"{'contact' if is_contact else 'field'}_{_entity_key(field)}"] = {
                **_field_entity(field),
                "name": field.label or field.name.replace("_", " ").capitalize(),
                "state_topic": topic,
                **_available(heard),
            }
        for key, title, leaf, device_class, unit in _DIAGNOSTICS:
            if not (mains and key in _OF_A_BATTERY):
                state_class = None if device_class == "timestamp" else "measurement"
                sensor = _sensor(device_class, unit, state_class)
                components[key] = self._diagnostic(key, title, topics.node(name, leaf), sensor)
        if several_gateways:
            sensor = _sensor(None, None, None)
            components["gateway"] = self._diagnostic("gateway", "Gateway", state_topic, sensor)
        # With no gateway nothing is known of a node, and "no problem" would be a lie.
        components["alarm"] = _alarm(state_topic, "value_json.alarms") | _available(served)
        return self._identified(address, components)

    def _connected(self, topic: str) -> Component:
        return {
            "platform": "binary_sensor",
            "device_class": "connectivity",
            "name": "Connected",
            "state_topic": topic,
            "payload_on": "online",
            "payload_off": "offline",
            **_available(self._collector),
        }

    def _diagnostic(self, key: str, title: str, topic: str, sensor: Component) -> Component:
        return {
            **sensor,
            "name": title,
            "state_topic": topic,
            "value_template": f"{{{{ value_json.{key} }}}}",
            "entity_category": "diagnostic",
            **_available(self._collector),
        }

    def _device_id(self, address: int | str) -> str:
        return f"torpor-{self._network_id}-{address}"

    def _identified(self, address: int | str, components: Components) -> Components:
        device_id = self._device_id(address)
        return {key: each | {"unique_id": f"{device_id}-{key}"} for key, each in components.items()}

    def _message(
        self, address: int | str, device: dict[str, str], components: Components
    ) -> tuple[str, str]:
        config = {
            "device": {"identifiers": [self._device_id(address)], **device},
            "origin": self._origin,
            "components": components,
            "qos": 1,
        }
        return self.topic(address), payload(config)


def platforms(components: Components) -> dict[str, str]:
    return {key: component["platform"] for key, component in components.items()}


def _available(conditions: list[dict[str, str]]) -> Component:
    return {"availability": conditions, "availability_mode": "all"}


def _alarm(topic: str, alarms: str) -> Component:
    return {
        "platform": "binary_sensor",
        "device_class": "problem",
        "name": "Alarm",
        "state_topic": topic,
        "value_template": f"{{{{ 'ON' if {alarms} else 'OFF' }}}}",
        "entity_category": "diagnostic",
    }


def _entity_key(field: Field) -> str:
    """In ASCII, and the same wherever the field stands among the node's."""
    return field.name if field.name.isascii() else f"{zlib.crc32(field.name.encode()):08x}"


def _field_entity(field: Field) -> Component:
    name, unit = (json.dumps(text, ensure_ascii=False) for text in (field.name, field.unit))
    # Brackets, as `values` is also the name of a dictionary's method.
    value = f"value_json['values'].get({name})"
    if field.role == CONTACT:
        return {
            "platform": "binary_sensor",
            "device_class": field.device_class or "opening",
            "value_template": f"{{{{ {{1: 'ON', 0: 'OFF'}}.get({value}) }}}}",
        }
    # Until a node has taken an update, it may send this name in its former unit.
    value += f" if value_json.get('units', {{}}).get({name}, {unit}) == {unit} else None"
    state_class = "total_increasing" if field.role == COUNTER else "measurement"
    return {
        **_sensor(_device_class(field), field.unit or None, state_class),
        "value_template": f"{{{{ {value} }}}}",
        "suggested_display_precision": field.decimals,
    }


def _device_class(field: Field) -> str | None:
    if field.device_class or field.role == COUNTER:
        return field.device_class or None
    if field.unit == "%":
        return next((kind for kind in _PERCENT_CLASSES if kind in field.name), None)
    return _CLASS_BY_UNIT.get(field.unit)


def _sensor(device_class: str | None, unit: str | None, state_class: str | None) -> Component:
    options = {
        "platform": "sensor",
        "device_class": device_class,
        "unit_of_measurement": unit,
        "state_class": state_class,
    }
    return {key: value for key, value in options.items() if value}
