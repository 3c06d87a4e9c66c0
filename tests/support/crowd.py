"""Many nodes played from the host, to load a real gateway without booting each of them."""

import json
import random

from support import reference_protocol as reference
from torpor.testbed.runner.network import GATEWAY
from torpor_gateway.host.lines import encode_line

_POSITION = (100.0, 0.0)
_WINDOW_US = 50_000


class Crowd:
    """One frame at a time, sent only while the gateway is silent, as carrier sense would see to."""

    def __init__(self, bed):
        self.bed = bed
        self.sessions = {}  # [key, next counter] by address
        self.turnarounds_us = []
        self.requests = self.feedbacks = 0
        self._heard = []
        bed.air.on_transmission.append(lambda t: t.sender == GATEWAY and self._heard.append(t))

    def _ask(self, frame, kind):
        bed = self.bed
        while bed.air.active or not self._gateway_listens():
            bed.run(0.005)
        self._heard.clear()
        self.requests += 1
        sent = bed.air.inject(frame, bed.fleet.network, _POSITION)
        bed.clock.run_until(sent.end_us + _WINDOW_US)
        answer = next((t for t in self._heard if t.payload[0] & 0xF8 == kind), None)
        if answer:
            self.turnarounds_us.append(answer.start_us - sent.end_us)
            return answer.payload
        return None

    def _gateway_listens(self):
        return self.bed.gateway.circuit.radio.state.name == "RX"

    def join(self, address):
        master_key, offer = self.bed.keys.master_key, None
        request = reference.join(master_key, address, bytes(8))
        for _ in range(5):
            offer = offer or self._ask(request, reference.OFFER)
        key = reference.session_key(reference.device_key(master_key, address), offer, request)
        self.sessions[address] = [key, 0]

    def send(self, address, report=b""):
        """The feedback's flags and text, or None."""
        session = key, counter = self.sessions[address]
        session[1] += 1
        sender = reference.sender(self.bed.keys.master_key, address)
        frame = reference.uplink(key, sender, counter, report + b"\x07", 3 if report else 1)
        feedback = self._ask(frame, reference.FEEDBACK)
        self.feedbacks += bool(feedback)
        nonce = reference.nonce(reference.FEEDBACK, counter)
        return feedback and (feedback[0] & 7, reference.unseal(key, nonce, feedback))


def load_gateway(bed, nodes):
    """All nodes join, report and get an order, while the gateway solves and saves under traffic."""
    rng, crowd, scheduled = random.Random(bed.seed), Crowd(bed), []
    bed.observer.on_event.append(
        lambda e: e["event"] == "schedule" and scheduled.append(e["nodes"])
    )
    bed.gateway.power_on()
    bed.run(2)
    for address in range(1, nodes + 1):
        crowd.join(address)
        report = reference.report(rng.uniform(0.1, 10), 10 ** rng.uniform(-2, 0), rng.uniform(1, 5))
        any(crowd.send(address, report) for _ in range(10))
        order = {"command": "set", "node": address, "revision": 1, "weight_ppm": 5}
        bed.gateway.send_serial(encode_line(json.dumps(order)))
    for number in range(3 * nodes + 1000):
        if nodes in scheduled and number > 100:
            break
        crowd.send(number % nodes + 1)
    bed.run(15)
    bed.gateway.send_serial(encode_line('{"command":"status"}'))
    bed.run(0.2)
    return crowd
