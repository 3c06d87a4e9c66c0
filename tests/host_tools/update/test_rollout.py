"""The host's rollout with the gateway's courier, and nodes that only ask."""

import random
import struct

import pytest

from torpor.update.rollout import Rollout, Transfer
from torpor_gateway.host.lines import LONGEST_COMMAND_BYTES, encode_line
from torpor_gateway.members.courier import Courier

GENERATION = 2**32 - 1


class Log(list):
    def add(self, *event):
        self.append(event)


class Network:
    def __init__(self, nodes, loss=0.0):
        self.rng, self.loss, self.now_s = random.Random(1), loss, 0
        self.parcels = {1000 - place: self.rng.randbytes(1000) for place in range(nodes)}
        self.rollout = Rollout(
            Transfer(address, 1, GENERATION, parcel, place)
            for place, (address, parcel) in enumerate(self.parcels.items())
        )
        self.held = dict.fromkeys(self.parcels, b"")
        self.restart_gateway()

    def restart_gateway(self):
        self.backlog = Log()
        self.courier = Courier(self.backlog, lambda: 1000 * self.now_s)
        self.rollout.gateway_restarted()

    def say(self, address, **details):
        self.rollout.take({"event": "details", "node": address, "program": 1} | details, self.now_s)

    def minute(self, silent=()):
        self.now_s += 60
        while command := self.rollout.next_command(self.now_s):
            text = str(command).replace(" ", "")
            assert len(encode_line(text)) <= LONGEST_COMMAND_BYTES
            if self.rng.random() >= self.loss:
                self.courier.take(command, 1000 * self.now_s)
        for address, held in self.held.items():
            if address in silent:
                continue
            if held == self.parcels[address]:
                self.say(address, program=GENERATION)
                continue
            self.backlog.clear()
            answer = self.courier.answer(address, struct.pack("<IH", GENERATION, len(held)), 200)
            if answer[6:8] == struct.pack("<H", len(held)) and self.rng.random() >= self.loss:
                self.held[address] += answer[8:]
            if self.backlog:
                numbers = struct.unpack("<HIHH", self.backlog[0][2])
                event = dict(zip(("node", "generation", "offset", "held_to"), numbers, strict=True))
                self.rollout.take(event | {"event": "fetch"}, self.now_s)

    def progress(self):
        return [each.progress for each in self.rollout.transfers.values()]


@pytest.mark.parametrize("loss", [0, 0.3])
def test_more_nodes_than_the_gateway_holds_all_get_their_own_bytes(loss):
    network = Network(60, loss)
    for minute in range(1, 240):
        network.minute()
        begun = sum(map(bool, network.held.values()))
        assert begun <= 1 or network.progress()[0] == "updated"
        if loss and minute % 25 == 0:
            network.restart_gateway()
        if set(network.progress()) == {"updated"}:
            break
    assert network.held == network.parcels
    assert loss or minute <= 4 * (6 + 2)  # one, then 24 at a time; six fragments each


def test_a_silent_first_node_passes_its_turn_on_and_keeps_its_place():
    network = Network(3)
    for _ in range(5 * 60):
        network.minute(silent={1000})
    assert network.progress() == ["offered", "updated", "updated"]
    for _ in range(10):
        network.minute()
    assert network.held == network.parcels


def test_a_failure_stops_the_rest_only_while_no_node_runs_the_program():
    failure = {"update_generation": GENERATION, "update_state": 3, "update_error": 9}
    network = Network(3)
    network.say(1000, **failure)
    assert network.progress() == ["failed", "cancelled", "cancelled"]
    network = Network(3)
    network.say(1000, program=GENERATION)
    network.say(999, **failure)
    assert network.progress() == ["updated", "failed", "waiting"]


def test_a_node_that_was_flashed_meanwhile_is_not_sent_a_patch_for_its_old_program():
    network = Network(1)
    network.say(1000, program=5)
    assert network.progress() == ["failed"] and network.rollout.next_command(0) is None


@pytest.mark.parametrize(
    "wrong",
    [{"node": "1"}, {"size": 65536}, {"generation": -1}, {"offset": 9}, {"data": 5}, {"data": "A"}],
)
def test_the_gateway_refuses_a_malformed_line(wrong):
    line = {"node": 1, "generation": 2, "size": 10, "offset": 0, "data": "AAAA"}
    courier = Courier(Log(), lambda: 0)
    with pytest.raises(ValueError):
        courier.take(line | wrong, 0)
    assert courier.answer(1, b"", 200) == b""
    courier.take(line, 0)
    assert courier.answer(1, b"", 200) == struct.pack("<IH", 2, 10)


def test_an_offer_lapses_when_the_host_has_gone():
    network = Network(1)
    network.minute()
    network.now_s += 1801
    assert network.courier.answer(1000, struct.pack("<IH", GENERATION, 180), 200) == b"\0"
