"""Events on flash, as a host sees them: through restarts, power cuts, damage and a full store."""

import itertools
import random
import struct
from collections import Counter
from contextlib import suppress
from unittest.mock import patch

import pytest

from support import reference_protocol as reference
from support.desk import MASTER_KEY, Desk, Host, NorFlash, Peer, PowerCut
from support.reference_protocol import EVENT, PARTIAL, part
from torpor_core.wire.readings import pack_values
from torpor_gateway.host.backlog import Backlog
from torpor_gateway.host.events import JOIN_EVENT, READING_EVENT, URGENT_READING, log_event

LATE = GAPS = 6
KEEPS_READINGS = 2
NODES = 3


class Gateway:
    """Logs readings whose value counts them, and does its chores in between."""

    def __init__(self, blocks=16, block_bytes=1024, has_lulls=True):
        self.flash, self.has_lulls = NorFlash(blocks, block_bytes), has_lulls
        self.boots = self.values = 0
        self.logged = []  # value, boot and seq of each reading that the store has taken
        self.restart()

    def restart(self, network=b"ours"):
        self.boots += 1
        self.backlog = Backlog(8, self.flash, network, self.boots.to_bytes(8))
        self.host = Host(self.backlog)

    def log(self, count, kind=READING_EVENT):
        backlog = self.backlog
        for _ in range(count):
            value, seq, self.values = self.values, backlog.next_seq, self.values + 1
            numbers = (value % NODES + 1, 7, value, 0, 0, -80, 5)
            log_event(backlog, kind, value << 20, numbers, pack_values([value]))
            self.logged.append((value, self.boots, seq))
            if self.has_lulls:
                backlog.prepare(True)
                for _ in range(3):
                    if backlog.store.can_thin():
                        backlog.thin()

    def confirm(self):
        status = self.host.status()
        self.host.tell("stored", store=status["store"], to=status["end"])


def readings(kept):
    assert all(line["t_ms"] == line["values"][0] << 20 for line in kept)
    return [(line["values"][0], int(line["of_boot"], 16), line["of_seq"]) for line in kept]


def assert_every_number_is_accounted_for(kept, start=0):
    for line in kept:
        assert line["number"] - line.get("thinned", 0) - line.get("lost", 0) == start
        start = line["number"] + 1


def test_events_outlast_restarts_with_their_own_boot_and_time():
    gateway = Gateway(block_bytes=4096)
    for _ in range(200):  # a restart must not cost a block
        gateway.log(3)
        gateway.restart()
    kept = gateway.host.recall()
    assert readings(kept) == gateway.logged
    assert [line["number"] for line in kept] == list(range(600))
    assert readings(gateway.host.recall(411)) == gateway.logged[411:]


def test_a_recalled_line_has_all_that_the_live_one_had():
    gateway = Gateway()
    gateway.log(1)
    live, (kept,) = gateway.host.lines()[-1], gateway.host.recall()
    own = {"event": kept.pop("kind"), "boot": kept.pop("of_boot"), "seq": kept.pop("of_seq")}
    assert kept | own == live


def test_live_events_go_before_recalled_ones():
    gateway = Gateway()
    gateway.log(200)  # which no host has read
    status = gateway.host.status()
    gateway.host.tell("recall", store=status["store"], to=200, **{"from": 0})
    assert [line["event"] for line in gateway.host.lines(3)] == ["status", "kept", "kept"]
    gateway.log(2)
    assert [line["number"] for line in gateway.host.lines()] == [200, 201, *range(2, 200)]


@pytest.mark.parametrize("has_lulls", [True, False])
def test_a_full_store_thins_each_nodes_oldest_readings_and_says_so(has_lulls):
    gateway = Gateway(blocks=32, has_lulls=has_lulls)
    gateway.log(100)
    gateway.log(5, READING_EVENT | URGENT_READING)
    log_event(gateway.backlog, JOIN_EVENT, 0, (9,))
    gateway.log(1500)
    kept = gateway.host.recall()
    assert_every_number_is_accounted_for(kept)
    assert not any(line.get("lost") for line in kept)
    assert sum("urgent" in line for line in kept) == 5 and "join" in [k["kind"] for k in kept]
    kept = [line for line in kept if line["kind"] == "reading"]
    assert readings(kept)[-750:] == gateway.logged[-750:]
    for node in range(1, NODES + 1):
        own = [line for line in kept if line["node"] == node]
        values = [line["values"][0] for line in own]
        assert values[0] == node - 1
        assert max(b - a for a, b in itertools.pairwise(values)) == 16 * NODES
        told = len(own) + sum(line.get("node_thinned", 0) for line in own)
        assert 0 <= len(range(node - 1, gateway.values, NODES)) - told < 16


def test_only_when_the_thinned_readings_fill_their_share_are_any_dropped():
    gateway = Gateway(blocks=32)
    gateway.log(4000)
    first, *others = kept = gateway.host.recall()
    assert_every_number_is_accounted_for(kept)
    assert first["lost"] == gateway.host.status()["oldest"] < 4000 - 2 * 850
    assert not any(line.get("lost") for line in others)


def test_what_the_host_has_stored_is_not_thinned_and_a_restart_remembers_most_of_that():
    gateway = Gateway()
    for _ in range(20):
        gateway.log(100)
        gateway.confirm()
    gateway.restart()
    gateway.log(100)
    assert 1900 <= gateway.host.status()["stored"] <= 2000
    assert not gateway.flash.erases[0], "the first blocks are the thinned ring's"


def test_a_command_for_another_store_changes_nothing():
    gateway = Gateway()
    gateway.log(5)
    gateway.host.lines()
    for command in ("stored", "recall"):
        gateway.host.tell(command, store="00000000", to=5, **{"from": 0})
        assert [(line["event"], line["stored"]) for line in gateway.host.lines()] == [("status", 0)]
    gateway.host.tell("stored", store=gateway.host.status()["store"], to=10**30)
    assert gateway.host.status()["stored"] == 5


@pytest.mark.parametrize("done_share", [0.05, 0.6, 1])
def test_a_power_cut_in_any_write_loses_doubles_and_garbles_nothing(done_share):
    """From a store that is nearly full, until both its rings have gone round."""
    before = Gateway(blocks=8, block_bytes=512)
    before.log(40)
    for cut in itertools.count(1):
        gateway = Gateway(blocks=8, block_bytes=512)
        flash, gateway.values, gateway.logged = gateway.flash, 40, before.logged.copy()
        flash.content[:] = before.flash.content
        flash.cut_at, flash.done_share = cut, done_share
        gateway.restart()
        try:
            gateway.log(50)
            gateway.log(40, READING_EVENT | URGENT_READING)
            gateway.log(70)
            break
        except PowerCut:
            gateway.restart()
        torn = gateway.values - 1
        gateway.log(3)
        kept = gateway.host.recall()
        assert_every_number_is_accounted_for(kept)
        found = [each for each in readings(kept) if each[0] != torn]
        whole = [each for each in gateway.logged if each[0] != torn]
        assert found == sorted(set(found) & set(whole)), cut
        assert found[-35:] == whole[-35:], cut
        assert not any(line.get("lost") for line in kept[1:]), cut
        values = {line["values"][0] for line in kept}
        urgent = {each[0] for each in whole if 90 <= each[0] < 130 and each[0] > min(values)}
        assert urgent <= values, cut
    assert cut > 120 and flash.erases[0] > 1


def test_a_flipped_bit_costs_at_most_its_block_and_is_told_as_a_loss():
    rng = random.Random(1)
    for _ in range(40):
        gateway = Gateway()
        gateway.log(150)
        gateway.flash.content[rng.randrange(2048, 2048 + 5000)] ^= 1 << rng.randrange(8)
        if rng.random() < 0.5:
            gateway.restart()
        gateway.host.lines()
        gateway.log(40)
        kept = gateway.host.recall()
        assert_every_number_is_accounted_for(kept)
        assert set(readings(kept)) <= set(gateway.logged) and len(kept) >= 190 - 32
        assert readings(kept)[-40:] == gateway.logged[-40:]


def test_a_worn_out_block_is_passed_over():
    gateway = Gateway()
    erase = gateway.flash.erase

    def erase_but_for_stuck_bytes(address):
        erase(address)
        gateway.flash.content[4 * 1024 + 300 : 4 * 1024 + 332] = bytes(32)

    gateway.flash.erase = erase_but_for_stuck_bytes
    gateway.log(200)
    gateway.restart()
    assert readings(gateway.host.recall()) == gateway.logged


def test_while_flash_fails_events_pass_through_ram_under_another_stores_name():
    gateway = Gateway()
    gateway.log(10)
    store = gateway.host.lines()[-1]["store"]
    gateway.flash.works = False
    gateway.log(2)
    status, *live = gateway.host.lines()
    assert [line["seq"] for line in live] == [10, 11]
    assert status["store_bytes"] == 0 and status["store"] == live[0]["store"] != store
    gateway.flash.works = True
    gateway.log(5)  # each is 17 minutes later
    assert gateway.host.status()["store"] == store
    found = readings(gateway.host.recall())
    assert found[:10] == gateway.logged[:10] and found[-1] == gateway.logged[-1]


def test_another_networks_events_and_old_files_are_not_passed_on():
    gateway = Gateway()
    gateway.flash.content[:] = random.Random(1).randbytes(len(gateway.flash.content))
    stores = set()
    for network in (b"ours", b"your"):
        gateway.restart(network)
        assert not gateway.host.recall()
        gateway.log(600)
        assert readings(gateway.host.recall())[0] == gateway.logged[-600]
        stores.add(gateway.host.status()["store"])
    assert len(stores) == 2


def test_a_host_that_only_knows_replay_is_told_from_where_nothing_is_missing():
    gateway = Gateway()
    gateway.log(50)
    gateway.restart()
    gateway.log(1000)
    gateway.host.tell("replay", seq=0)
    status, *events = gateway.host.lines()
    assert [event["seq"] for event in events] == list(range(status["first"], 1000))
    assert 500 < status["first"] < 700 and status["next"] == 1000


def test_all_blocks_wear_alike_and_last_25_years_at_4_events_a_second():
    """Scaled to the smallest board's 352 blocks."""
    gateway = Gateway(blocks=16, block_bytes=4096)
    gateway.log(10_000)
    main = [gateway.flash.erases[block] for block in range(2, 16)]
    assert max(main) - min(main) <= 1 and gateway.flash.erases[0] <= min(main)
    erases_per_event = sum(main) / 10_000 / (352 * 7 / 8)
    assert erases_per_event * 4 * 25 * 365.25 * 86_400 < 100_000


@pytest.fixture
def desk():
    with Desk() as desk:
        yield desk


def report_with(layout):
    report = reference.report(1, 0.1, 4)
    return report[:32] + struct.pack(">H", layout) + report[34:]


def test_a_reading_has_the_layout_of_its_own_session_or_none(desk):
    node = Peer(desk, 1)
    node.ask()
    node.ask(report=report_with(0))
    assert [event.get("layout") for event in desk.events("reading")] == [None, 0]
    updated = Peer(desk, 1)
    updated.ask()
    desk.restart()
    updated.ask()
    updated.ask(report=report_with(0xBEEF))
    desk.restart()
    updated.ask()
    kept = [line for line in Host(desk.backlog).recall() if line["kind"] == "reading"]
    assert [line.get("layout") for line in kept] == [None, 0, None, None, 0xBEEF, 0xBEEF]
    tags = [int.from_bytes(reference.derive(each.key, b"T")[:4]) for each in (node, updated)]
    assert Counter(line["session"] for line in kept) == {tags[0]: 2, tags[1]: 4}


def test_what_an_answer_confirms_is_on_flash_before_it_leaves(desk):
    node, late = Peer(desk, 1), bytes(range(200))
    node.ask(report=report_with(5))
    frame = node.uplink(parts=part(LATE, late))
    answer = desk.responder.answer(frame, 5000, -80, 5)
    assert reference.feedback_in(node.key, 1, answer) == {}
    desk.restart()
    desk.hear(frame)
    *_, reading, event = Host(desk.backlog).recall()
    assert (reading["kind"], event["kind"], event["packed"]) == ("reading", "late", late.hex())
    assert all(event[key] == reading[key] for key in ("session", "counter", "sample_ms", "layout"))


def test_an_answer_names_the_counters_that_are_not_safe(desk):
    node = Peer(desk, 1)
    assert node.ask(parts=b"") == {}
    node.counter += 2
    desk.hear(node.uplink(asks=False))
    assert node.ask()[GAPS] == bytes((255, 0b1100))
    desk.restart()
    assert node.ask()[GAPS] == bytes((1,)), "of those before a restart it knows nothing"
    desk.flash.works = False
    assert node.ask()[GAPS] == bytes((2, 0b1))


def test_a_gap_is_told_three_times_and_a_new_one_begins_the_count_again(desk):
    node, told = Peer(desk, 1), []
    node.ask(parts=b"")
    for skipped in (1, 0, 1, 0, 0, 0, 0):
        node.counter += skipped
        desk.hear(node.uplink(asks=False))
        told.append(GAPS in node.ask())
    assert told == [True] * 5 + [False] * 2
    desk.restart()
    assert [GAPS in node.ask() for _ in range(4)] == [True] * 3 + [False]


def test_a_node_whose_details_say_that_it_keeps_no_readings_is_told_of_no_gaps(desk):
    node = Peer(desk, 1)
    for history in (0, 1, 0):
        node.counter += 1
        assert (GAPS in node.ask(parts=reference.details(6, 14, *[0] * 8, history))) == history


def test_a_node_that_began_to_keep_readings_is_told_of_gaps_after_a_restart(desk):
    node = Peer(desk, 1)
    node.ask(report=report_with(0), parts=reference.details(6, 14))
    node.ask(parts=reference.details(6, 14, *[0] * 8, 1))
    desk.restart()
    node.counter += 1
    assert node.ask()[GAPS] == bytes((2, 0b10))


def test_a_node_is_told_of_gaps_until_it_follows_paper_and_as_soon_as_it_may_leave_it(desk):
    node = Peer(desk, 1)
    node.enrol(parts=b"")

    def is_told_of_a_gap(**content):
        node.counter += 1
        return GAPS in node.ask(**content)

    desk.coordinator.order_mode(reference.PAPER)
    desk.wait(10)
    assert is_told_of_a_gap(), "in the answer that switches it"
    assert not is_told_of_a_gap(parts=reference.details(reference.PAPER, 14))
    desk.coordinator.order_mode(reference.WAKE_AWARE)
    desk.wait(10)
    assert is_told_of_a_gap() and is_told_of_a_gap(), "before any new details"


def failing_once(method):
    """Its first call does its work, and then finds no memory for the result."""
    calls = itertools.count()

    def failing(*arguments):
        result = method(*arguments)
        if not next(calls):
            raise MemoryError
        return result

    return failing


@pytest.mark.parametrize("part_and_method", ["files.writeblocks", "flash.write", "flash.read"])
def test_a_fault_while_answering_confirms_nothing_that_a_host_cannot_get(desk, part_and_method):
    node, (name, method) = Peer(desk, 1), part_and_method.split(".")
    for _ in range(4):
        node.ask(parts=b"")
    node.counter += 1
    device = getattr(desk, name)
    with patch.object(device, method, failing_once(getattr(device, method))), suppress(MemoryError):
        node.ask()
    _, missing = node.ask()[GAPS]
    kept = [line for line in Host(desk.backlog).recall() if line["kind"] == "reading"]
    confirmed = {6 - back for back in range(7) if not missing >> back & 1}
    assert {0, 1, 2, 3, 6} <= confirmed <= {line["counter"] for line in kept}
    assert Host(desk.backlog).status()["next"] == kept[-1]["of_seq"] + 1


def test_a_repeat_of_a_contacts_change_counts_as_safe(desk):
    node = Peer(desk, 1)
    for ago in range(3):
        assert node.ask(parts=part(EVENT, bytes((ago,))) + part(PARTIAL)) == {}
    assert len(desk.events("reading")) == 1


@pytest.mark.parametrize("lacks", ["nothing", "flash", "history", "parts", "the policy"])
def test_only_a_gateway_with_flash_and_history_confirms_readings(lacks):
    settings = {"confirms_readings": lacks != "history"}
    if lacks == "the policy":
        settings["mode"] = reference.PAPER | reference.EXPONENTIAL
    with Desk(**settings) as desk:
        if lacks == "flash":
            desk.flash = NorFlash(0)
            desk.restart()
        offer = desk.hear(reference.join(MASTER_KEY, 2, bytes(8)))
        assert bool(offer[0] & KEEPS_READINGS) == (lacks not in ("flash", "history"))
        node = Peer(desk, 1)
        node.counter = 3
        assert (GAPS in node.ask(parts=None if lacks == "parts" else b"")) == (lacks == "nothing")
