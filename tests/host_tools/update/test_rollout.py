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
    def __init__(self, nodes, loss=0.0, kinds=1):
        self.rng, self.loss, self.now_s = random.Random(1), loss, 0
        self.parcels = {1000 - place: self.rng.randbytes(1000) for place in range(nodes)}
        self.rollout = Rollout(
            Transfer(address, 1, GENERATION, parcel, place, kind=str(place % kinds))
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

    def minute(self, silent=(), killed=()):
        """Those that are `killed` fall silent once they have their parcel."""
        self.now_s += 60
        while command := self.rollout.next_command(self.now_s):
            text = str(command).replace(" ", "")
            assert len(encode_line(text)) <= LONGEST_COMMAND_BYTES
            if self.rng.random() >= self.loss:
                self.courier.take(command, 1000 * self.now_s)
        for address, held in self.held.items():
            if address in silent or (address in killed and held == self.parcels[address]):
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


@pytest.mark.parametrize("loss", [0, 0.3])
@pytest.mark.parametrize("harmed_kinds", [{0, 1, 2}, {1}, {2}])
def test_an_update_that_silences_nodes_of_any_kind_costs_one_node(harmed_kinds, loss):
    network = Network(9, loss, kinds=3)
    killed = {address for address in network.parcels if (1000 - address) % 3 in harmed_kinds}
    for minute in range(12 * 60):
        network.minute(killed=killed)
        if minute % 150 == 20:  # the host restarts too, with what it has stored
            network.rollout = Rollout(network.rollout.transfers.values())
            network.restart_gateway()
    (lost,) = (address for address in killed if network.held[address])
    assert network.rollout.transfers[lost].progress == "failed"
    assert "not been heard" in network.rollout.transfers[lost].reason
    assert set(network.progress()) <= {"failed", "cancelled", "updated"}


def test_a_node_is_not_called_silent_while_it_is_heard_or_the_host_is_away():
    network = Network(2)
    for _ in range(10):
        network.minute(killed={1000})
    network.now_s += 86_400
    for _ in range(6 * 60):
        network.minute(killed={1000})
        network.rollout.take({"event": "reading", "node": 1000}, network.now_s)
    assert network.progress() == ["fetching", "waiting"]


def test_a_node_that_goes_back_later_is_told_of_and_stops_the_rest():
    network = Network(2)
    network.say(1000, program=GENERATION)
    network.say(1000, program=1)
    assert network.progress() == ["failed", "cancelled"]
    assert "the old one is back" in network.rollout.transfers[1000].reason


def test_a_first_node_that_falls_silent_after_its_trial_stops_those_that_are_not_done():
    network = Network(2)
    network.say(1000, program=GENERATION)
    for _ in range(125):
        network.minute(silent={1000, 999})
    assert network.progress() == ["failed", "cancelled"]


def test_an_offer_follows_its_node_and_one_node_goes_first_among_all_gateways():
    rollout = Network(2).rollout

    def offered(gateway):
        commands = iter(lambda: rollout.next_command(0, gateway), None)
        return {command["node"] for command in commands}

    rollout.take({"event": "reading", "node": 1000}, 0, "hill")
    rollout.take({"event": "reading", "node": 999}, 0, "barn")
    assert (offered("barn"), offered("hill")) == (set(), {1000})
    rollout.take({"event": "reading", "node": 1000}, 0, "barn")
    assert (offered("hill"), offered("barn")) == (set(), {1000})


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
