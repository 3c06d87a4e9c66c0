"""True ages, from what happened on the air and in the nodes, not from what the gateway says."""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from torpor.fleet.model import DEFAULT_GATEWAY_NAME
from torpor.schedule.ages import AgeSums
from torpor.testbed.medium.air import Transmission
from torpor.testbed.runner.device import Device
from torpor_core.wire.sizes import UPLINK_HEADER_BYTES
from torpor_gateway.host.lines import decode_line

Event = dict[str, Any]
_UPLINKS_REMEMBERED = 256


@dataclass(frozen=True, slots=True)
class Delivery:
    sampled_s: float
    delivered_s: float


@dataclass(frozen=True, slots=True)
class Ages:
    """None where too little was delivered to tell."""

    delivered: int
    peak_age_s: float | None
    peak_age_error_s: float | None  # the standard error of peak_age_s
    mean_age_s: float | None


class Observer:
    def __init__(self, nodes: Mapping[str, Device], addresses: Mapping[str, int]) -> None:
        self._nodes = nodes
        self._names = {addresses[name]: name for name in nodes}
        self._sent: dict[str, dict[int, Delivery]] = {name: {} for name in nodes}
        self._lines: dict[str, bytes] = {}  # by gateway: the one that it has not finished
        self._seen: set[tuple[str, int]] = set()  # a gateway's boot, and an event's number in it
        self.gateway_of: dict[str, str] = {}  # by node: the one that heard its newest reading
        self.deliveries: dict[str, list[Delivery]] = {name: [] for name in nodes}
        self.frames_sent: Counter[str] = Counter()
        self.last_values: dict[str, list[int | None]] = {}  # as they were on the air
        self.failing_sensors: dict[str, int] = {}  # the bits of each node's last details
        self.unexplained: list[Event] = []  # readings that no node sent, or that came twice
        self.on_event: list[Callable[[Event], None]] = []  # each once, with its "gateway"

    def note_transmission(self, transmission: Transmission) -> None:
        sent = self._sent.get(transmission.sender)
        if sent is not None:
            self.frames_sent[transmission.sender] += 1
            sampled_us = self._nodes[transmission.sender].peripherals.sampled_us
            counter = transmission.payload[UPLINK_HEADER_BYTES - 2 : UPLINK_HEADER_BYTES]
            sent.pop(int.from_bytes(counter), None)
            sent[int.from_bytes(counter)] = Delivery(sampled_us / 1e6, transmission.end_us / 1e6)
            if len(sent) > _UPLINKS_REMEMBERED:
                del sent[next(iter(sent))]

    def note_serial(self, data: bytes, gateway: str = DEFAULT_GATEWAY_NAME) -> None:
        *lines, self._lines[gateway] = (self._lines.get(gateway, b"") + data).split(b"\n")
        for event in filter(None, map(decode_line, lines)):
            if "seq" in event:
                if (event["boot"], event["seq"]) in self._seen:
                    continue  # replayed for a host
                self._seen.add((event["boot"], event["seq"]))
            event["gateway"] = gateway
            if event["event"] == "reading":
                self._note_reading(event)
            elif event["event"] == "details" and event["node"] in self._names:
                self.failing_sensors[self._names[event["node"]]] = event.get("failing_sensors", 0)
            for callback in self.on_event:
                callback(event)

    def _note_reading(self, event: Event) -> None:
        name = self._names.get(event["node"], "")
        if delivery := self._sent.get(name, {}).pop(event["counter"] & 0xFFFF, None):
            self.deliveries[name].append(delivery)
            self.gateway_of[name] = event["gateway"]
            values, before = event["values"], self.last_values.get(name, [])
            if event.get("partial") and len(before) == len(values):
                values = [
                    old if new is None else new for old, new in zip(before, values, strict=True)
                ]
            self.last_values[name] = values
        else:
            self.unexplained.append(event)

    def age_sums(self, name: str, start_s: float, end_s: float) -> AgeSums:
        """Between the two times. Age exists from the first delivery on."""
        sums = AgeSums()
        deliveries = [d for d in self.deliveries[name] if d.delivered_s <= end_s]
        for number, delivery in enumerate(deliveries, 1):
            followed = number < len(deliveries)
            until_s = deliveries[number].delivered_s if followed else end_s
            if until_s >= start_s:
                span_s = until_s - max(delivery.delivered_s, start_s)
                sums.add(span_s, until_s - delivery.sampled_s, followed)
        return sums

    def ages(self, name: str, start_s: float, end_s: float) -> Ages:
        sums = self.age_sums(name, start_s, end_s)
        peak = sums.peak_age()
        return Ages(
            delivered=sum(start_s <= d.delivered_s <= end_s for d in self.deliveries[name]),
            peak_age_s=peak.value_s,
            peak_age_error_s=peak.error_s,
            mean_age_s=sums.mean_age().value_s,
        )
