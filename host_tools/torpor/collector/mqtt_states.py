"""The retained messages that describe a network, and empty ones that take back what has gone."""

from collections.abc import Iterator, Mapping
from typing import Any

from torpor.collector.home_assistant import Components, Discovery, platforms
from torpor.collector.topics import (
    NODE_LEAVES,
    Topics,
    alarms_payload,
    gateway_payload,
    state_payload,
)
from torpor.monitor.snapshot import take_snapshot
from torpor.store.database import Database, get_meta, set_meta, transaction
from torpor.store.layouts import Layouts

_ONCE_IN_FLEET = "SELECT address, name, layout, mains, in_fleet FROM nodes WHERE board NOT NULL"
_REPORTED_LAYOUTS = "SELECT DISTINCT layout FROM reports WHERE node = ?"

Message = tuple[str, str]


class States:
    """What the broker holds of ours is kept in the database: nodes' names, and their entities."""

    def __init__(self, topics: Topics, discovery_prefix: str | None, network_id: str) -> None:
        self._topics = topics
        self._discovery = discovery_prefix and Discovery(discovery_prefix, topics, network_id)
        self._sent: dict[str, Any] = {}
        self._saved: dict[str, Any] = {}

    def messages(self, db: Database) -> list[Message]:
        """To be published in this order."""
        with transaction(db, write=False):
            return self._messages(db)

    def _messages(self, db: Database) -> list[Message]:
        snapshot, topics = take_snapshot(db), self._topics
        if not self._sent:
            self._sent = self._saved = get_meta(db, "mqtt_retained") or {"names": [], "devices": {}}
        alarms = [alarm for alarm in snapshot["alarms"] if alarm["kind"] != "broker"]
        gateways = {gateway["name"]: gateway for gateway in snapshot["gateways"]}
        offline = {alarm["gateway"] for alarm in alarms if alarm["kind"] == "gateway"}
        deaf = offline == gateways.keys()
        messages = [(topics.status, "online"), (topics.gateway, "offline" if deaf else "online")]
        sent = {"names": [node["name"] for node in snapshot["nodes"]], "gateways": list(gateways)}
        devices = dict(self._sent["devices"])
        if self._discovery:
            messages += self._devices(db, self._discovery, snapshot, devices)
        for name in sorted(set(self._sent["names"]) - set(sent["names"])):
            messages += [(topics.node(name, leaf), "") for leaf in NODE_LEAVES]
        for name in sorted(self._sent.get("gateways", []) - gateways.keys()):
            messages.append((topics.gateway_state(name), ""))
        for name, gateway in gateways.items():
            messages.append((topics.gateway_state(name), gateway_payload(gateway)))
        for node in snapshot["nodes"]:
            served = node["gateway"] in gateways.keys() - offline
            messages.append((topics.node(node["name"], "state"), state_payload(node, served)))
        self._sent = {**sent, "devices": devices}
        return [*messages, (topics.alarms, alarms_payload(alarms))]

    def note_delivered(self, db: Database) -> None:
        """The broker has acknowledged all messages so far."""
        if self._sent is not self._saved:
            if self._sent != self._saved:
                set_meta(db, "mqtt_retained", self._sent)
            self._saved = self._sent

    def _devices(
        self, db: Database, discovery: Discovery, snapshot: Mapping[str, Any], sent: dict[str, Any]
    ) -> Iterator[Message]:
        """Brings `sent`, the platforms of each device's entities, up to date."""
        layouts = Layouts(db)
        boards = {node["address"]: node["board"] for node in snapshot["nodes"]}
        several = len(snapshot["gateways"]) > 1
        yield discovery.gateway_message(snapshot["network"]["name"], several)
        named = {f"gateway-{each['id']}": each["name"] for each in snapshot["gateways"] if several}
        for key in [key for key in sent if key.startswith("gateway-") and key not in named]:
            yield discovery.topic(key), ""
        for key, name in named.items():
            sent[key] = {}
            yield discovery.named_gateway_message(key, name)
        for address, name, layout, mains, in_fleet in db.execute(_ONCE_IN_FLEET).fetchall():
            if not in_fleet:
                sent[str(address)] = {}
                yield discovery.topic(address), ""
                continue
            before = sent.get(str(address))
            if before is None:  # version 1 kept no record, and made a sensor of every field
                reported = db.execute(_REPORTED_LAYOUTS, (address,))
                fields = (field for (each,) in reported for field in layouts.fields(each))
                before = {f"field_{field.plain_name}": "sensor" for field in fields}
                before = before if get_meta(db, "mqtt_reading") else {}
            components = discovery.components(address, name, layouts.fields(layout), mains, several)
            sent[str(address)] = platforms(components)
            # Home Assistant forgets an entity only if it is first sent with its platform alone.
            gone: Components = {
                key: {"platform": platform}
                for key, platform in before.items()
                if key not in components
            }
            for each in [components | gone] * bool(gone) + [components]:
                yield discovery.node_message(address, name, boards[address], each)
