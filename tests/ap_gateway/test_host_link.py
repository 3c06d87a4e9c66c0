"""The serial link and the orders that come over it, with no board."""

import json
from collections import Counter
from itertools import pairwise
from types import SimpleNamespace

import pytest

from support import reference_protocol as reference
from support.modules import load
from support.scripted_gateway import line
from torpor_gateway.host.backlog import Backlog
from torpor_gateway.host.events import JOIN_EVENT, describe_event, log_event


class Port:
    def __init__(self):
        self.now_ms = self.stall_ms = 0
        self.input, self.writes = bytearray(), []
        poller = SimpleNamespace(register=lambda *_: None, poll=lambda _: bool(self.input))
        stream = SimpleNamespace(buffer=self)
        module = load(
            "torpor_gateway.host.host_link",
            select={"poll": lambda: poller, "POLLIN": 1},
            sys={"stdin": stream, "stdout": stream},
            time={"ticks_ms": lambda: self.now_ms, "ticks_diff": lambda new, old: new - old},
        )
        self.backlog = Backlog(8)
        self.link = module.HostLink("boot", "network", self.backlog, Counter(received=3))

    def read(self, count):
        return bytes([self.input.pop(0)])

    def write(self, piece):
        self.writes.append((self.now_ms, piece))
        self.now_ms += self.stall_ms

    def send(self, data):
        self.input += data
        while self.input:
            self.link.read(self.now_ms)

    def run(self, duration_ms):
        """The events that are written in that time."""
        end_ms, first = self.now_ms + duration_ms, len(self.writes)
        while (due_ms := max(self.link.due_at_ms(), self.now_ms)) <= end_ms:
            self.now_ms = due_ms
            self.link.write(due_ms, 2, reference.ALOHA | reference.AUTO)
        self.now_ms = max(self.now_ms, end_ms)
        texts = b"".join(piece for _, piece in self.writes[first:]).splitlines()
        return [json.loads(text[8:-9]) for text in texts if text.startswith(b"TORPOR1 ")]

    def log(self, count):
        for number in range(count):
            log_event(self.backlog, JOIN_EVENT, self.now_ms, (number,))


def test_lines_never_outrun_the_uart_and_a_status_comes_every_minute():
    port = Port()
    port.log(20)
    events = port.run(130_000)
    assert [event["seq"] for event in events if "seq" in event] == list(range(20))
    statuses = [event for event in events if "seq" not in event]
    assert [event["now_ms"] // 1000 for event in statuses] == [0, 60, 120]
    expected = {"first": 0, "next": 20, "nodes": 2, "policy": "aloha", "received": 3}
    assert statuses[0].items() >= expected.items()
    for (at_ms, piece), (next_ms, _) in pairwise(port.writes):
        assert len(piece) <= 128 and next_ms - at_ms >= len(piece) / 11.52
    assert events[20]["now_ms"] < 250, "nor do they dawdle"


def test_a_host_soon_learns_of_events_that_were_lost():
    port = Port()
    port.run(1000)
    port.log(1000)
    events = port.run(1100)
    assert events[0]["seq"] == port.backlog.first_seq() > 0
    assert [event["first"] for event in events if "first" in event] == [events[0]["seq"]]


def test_after_a_stall_the_gateway_waits_ever_longer_or_until_the_host_speaks():
    port = Port()
    port.stall_ms = 200
    port.log(5)
    port.run(4 * 3_600_000)
    times_ms = [at_ms for at_ms, _ in port.writes]
    pauses_min = [round((b - a) / 60_000) for a, b in pairwise(times_ms)]
    assert pauses_min == [1, 2, 4, 8, 16, 32, 60, 60]
    port.stall_ms = 0
    port.send(line({"command": "replay", "seq": 3}))
    assert [event.get("seq") for event in port.run(100)] == [None, 3, 4]


def test_a_command_is_found_after_any_amount_of_noise():
    port = Port()
    port.run(1000)
    for length in range(400, 560, 7):
        port.send(b"x" * length + line({"command": "status"}))
        assert len(port.run(100)) == 1
    for command in ({"command": ["status"]}, {"command": "replay", "seq": "0"}, {"command": "?"}):
        port.send(line(command))
        assert not port.run(100)


class Records(dict):
    works = True

    def module(self):
        def write_record(name, version, content):
            if self.works:
                self[name, version] = content
            return self.works

        standin = {"read_record": lambda *key: self.get(key), "write_record": write_record}
        return load("torpor_gateway.members.orders", flash_store=standin)


def announced(backlog):
    events = (describe_event(*backlog.get(seq), "") for seq in range(backlog.next_seq))
    return [list(json.loads("{" + members[1:] + "}").values()) for _, members in events]


def test_orders_are_announced_once_they_are_saved_and_come_back_after_a_restart():
    records, backlog = Records(), Backlog(20)
    orders = records.module().Orders(backlog)
    more = {"lifetime_s": 9, "retired": True, "battery": 4, "battery_mv": 3900}
    for address in (1, 63, 64, 1000, 1):
        orders.take({"node": address, "revision": 7, "weight_ppm": 2_000_000, **more}, 0)
    assert orders.unsaved == 4 and not announced(backlog)
    assert [orders.save(0) for _ in range(3)] == [True] * 3 and not orders.unsaved
    assert announced(backlog) == [[1, 7], [63, 7], [64, 7], [1000, 7]]

    backlog = Backlog(20)
    orders = records.module().Orders(backlog)
    packed = reference.order(7, 2, 9, 1, 4) + (3900).to_bytes(2)
    assert [orders.get(address) for address in (1, 2, 63, 64, 1000)] == [packed, None] + [
        packed
    ] * 3
    orders.take({"node": 64, "revision": 7, "weight_ppm": 2_000_000, **more}, 0)
    assert not orders.unsaved and announced(backlog) == [[64, 7]]


def test_an_order_holds_even_if_flash_refuses_it_and_a_released_one_is_read():
    records, backlog = Records({("orders0", 1): b"\0\5" + reference.order(3)}), Backlog(20)
    orders, records.works = records.module().Orders(backlog), False
    orders.take({"node": 6, "revision": 65535}, 0)
    assert not orders.save(0) and not orders.unsaved and not announced(backlog)
    assert [orders.get(5), orders.get(6)] == [reference.order(n) + b"\0\0" for n in (3, 65535)]


@pytest.mark.parametrize(
    "wrong", [{"node": 0}, {"node": 1001}, {"revision": 0}, {"battery": 256}, {"lifetime_s": 1.0}]
)
def test_a_malformed_order_is_refused(wrong):
    with pytest.raises(ValueError, match=next(iter(wrong))):
        Records().module().Orders(Backlog(20)).take({"node": 1, "revision": 1} | wrong, 0)


def test_an_ordered_policy_outlasts_a_restart_but_not_a_flashing_with_another():
    records, backlog, applied = Records(), Backlog(20), []

    def start(flashed):
        return records.module().NetworkOrder(flashed, backlog, applied.append)

    flashed = reference.WAKE_AWARE | reference.AUTO
    order = start(flashed)
    order.take({"policy": "aloha"}, 0)
    assert order.unsaved and not announced(backlog)
    assert order.save(0) and not order.unsaved
    order.take({"policy": "aloha"}, 0)
    assert announced(backlog) == [["aloha", "auto"]] * 2
    start(flashed), start(reference.PAPER | reference.AUTO), start(flashed)
    assert applied == [0, *[reference.ALOHA] * 3, 0, 0]
