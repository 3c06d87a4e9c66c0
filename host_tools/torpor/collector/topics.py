"""Topics and payloads (docs/reference/mqtt.md)."""

import json
import math
from collections.abc import Iterable, Mapping
from typing import Any
from urllib.parse import quote

from torpor.files.units import DAY_S
from torpor.sensors import CONTACT
from torpor.store.readings import StoredReading, iso_time

NODE_LEAVES = ("reading", "contacts", "state")  # those that are retained
_STATE_KEYS = ("state", "alarms", "weight", "battery_v", "unanswered_percent", "mains", "gateway")
_ALARM_KEYS = ("gateway", "field", "side", "limit")
_GATEWAY_KEYS = ("state", "nodes", "frequency_hz", "spreading_factor")


def payload(content: Any) -> str:
    return json.dumps(content, ensure_ascii=False, separators=(",", ":"))


class Topics:
    def __init__(self, prefix: str, network_id: str) -> None:
        self._root = f"{prefix}/{network_id}"
        self.status = f"{self._root}/status"
        self.gateway = f"{self._root}/gateway"
        self.alarms = f"{self._root}/alarms"

    def node(self, name: str, leaf: str) -> str:
        return f"{self._root}/node/{_level(name)}/{leaf}"

    def gateway_state(self, name: str) -> str:
        return f"{self._root}/gateways/{_level(name)}/state"


def _level(name: str) -> str:
    """A name is one level of the topic, whatever it holds."""
    return "".join(quote(c, safe="") if c in "/+#%" else c for c in name)


def reading_messages(topics: Topics, reading: StoredReading) -> list[tuple[str, str]]:
    """Contacts have a topic of their own too, as they also report between whole readings."""
    if reading.held:
        return []
    if reading.late:
        return [(topics.node(reading.node, "late"), reading_payload(reading))]
    messages = []
    contacts = [pair for pair in reading.values if pair[0].role == CONTACT]
    if contacts or reading.partial:
        told = reading._replace(values=contacts or reading.values)
        messages.append((topics.node(reading.node, "contacts"), reading_payload(told)))
    if not reading.partial:
        messages.append((topics.node(reading.node, "reading"), reading_payload(reading)))
    return messages


def reading_payload(reading: StoredReading) -> str:
    return payload(
        {
            "id": reading.id,
            "node": reading.node,
            "sampled": None if reading.undated else iso_time(reading.sampled_s),
            "values": {field.name: value for field, value in reading.values},
            "units": {field.name: field.unit for field, _ in reading.values},
            "rssi_dbm": reading.rssi_dbm,
            "snr_db": reading.snr_db,
        }
    )


def alarms_payload(alarms: Iterable[Mapping[str, Any]]) -> str:
    return payload(
        [
            {"kind": alarm["kind"], "node": alarm["node"]}
            | {key: alarm[key] for key in _ALARM_KEYS if alarm.get(key) is not None}
            for alarm in alarms
        ]
    )


def gateway_payload(gateway: Mapping[str, Any]) -> str:
    return payload({"gateway": gateway["name"], **{key: gateway[key] for key in _GATEWAY_KEYS}})


def state_payload(node: Mapping[str, Any], gateway_online: bool = True) -> str:
    """Holds nothing that moves with the clock, so that it is sent only when there is news."""

    def end(lifetime_days: float | None) -> str | None:
        fitted_s = node["battery_fitted_s"]
        if fitted_s is None or lifetime_days is None:
            return None
        return iso_time(fitted_s + lifetime_days * DAY_S, "minutes")

    percent, share = node["battery_percent"], node["history"]["share"]
    return payload(
        {
            "node": node["name"],
            **{key: node[key] for key in _STATE_KEYS},
            "gateway_online": gateway_online,
            "complete_percent": share and math.floor(1000 * share) / 10,
            "battery_percent": percent and round(percent, 1),
            "projected_end": end(node["projected_lifetime_days"]),
            "measured_lifetime_days": node["measured_lifetime_days"],
            "target_end": end(node["target_lifetime_days"]),
        }
    )
