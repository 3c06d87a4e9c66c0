"""Sessions that outlast the gateway's restarts, and what must never follow from that."""

import copy
import random
from contextlib import suppress
from unittest.mock import patch

import pytest

from support import reference_protocol as reference
from support.desk import MASTER_KEY, Desk, Peer, PowerCut
from torpor_gateway.members import sessions

YEARS_25_S = 25 * 365.25 * 86_400
FREE_BLOCKS = 80  # of the 160 in a gateway's filesystem, with 1,000 nodes
RATED_ERASES = 100_000


@pytest.fixture
def desk():
    with Desk() as desk:
        yield desk


@pytest.fixture
def after_a_burst(monkeypatch):
    """Dense traffic needs leases at once, not after a hundred files."""
    monkeypatch.setattr(sessions, "BURST_FILES", 0)


def test_a_restart_keeps_sessions_schedule_and_broadcast_key(desk):
    nodes = [Peer(desk, address) for address in (1, 40, 1000)]
    for node in nodes:
        node.enrol()
    for _ in range(700):  # more than the files' journals hold
        for node in nodes:
            desk.now_ms += 100
            node.ask()
        desk.now_ms += 100
    offer = desk.hear(reference.join(MASTER_KEY, 2, bytes(8)))
    before = desk.hear(b"")
    desk.restart()
    assert [node.ask() for node in nodes] == [{}] * 3
    after = desk.hear(b"")
    assert after[1:5] > before[1:5]
    key = reference.broadcast_key(MASTER_KEY, offer)
    texts = [reference.unseal(key, frame[:5].ljust(13, b"\0"), frame) for frame in (before, after)]
    assert texts[0] and texts[0] == texts[1]
    desk.wait(10)
    assert desk.events("schedule")[-1]["nodes"] == 3


@pytest.mark.parametrize("step", [1, 0x7FFF, 0x8001, 0xFFFF])
def test_counters_beyond_their_low_half_survive(desk, step):
    node = Peer(desk, 1)
    for _ in range(4):
        frame = node.uplink()
        assert desk.hear(frame)[0] == reference.FEEDBACK
        desk.restart()
        assert desk.hear(frame)[0] & 0xF8 == reference.OFFER
        node.counter += step - 1


def test_a_copy_on_another_board_is_not_trusted(desk):
    node = Peer(desk, 1)
    node.ask()
    desk.stamp = b"another."
    desk.restart()
    assert node.ask() is None


def test_no_damaged_byte_lets_a_replay_in():
    """But in the very last entry, which looks like one that a power cut tore."""
    with Desk() as desk:
        nodes = [Peer(desk, address) for address in (1, 2)]
        frames = [node.uplink(asks=False) for _ in range(12) for node in nodes]
        for frame in frames:
            desk.hear(frame)
        ((path, block),) = desk.files.contents.items()
        whole, desk.flash = bytes(block), None
        end = len(whole[:-3].rstrip(b"\xff")) - 6
        for at in (*range(0, 120, 3), *range(end - 300, end)):
            block[:] = whole[:at] + bytes([whole[at] ^ 0x44]) + whole[at + 1 :]
            desk.files.contents = {path: block}
            desk.restart()
            for frame in frames[-8:]:
                desk.hear(frame)
            assert not desk.totals["received"], at


def _fleet_in_three_files(desk):
    nodes = [Peer(desk, address) for address in (1, 40, 80)]
    for node in nodes:
        node.ask()
    for _ in range(3):
        desk.restart()
    return nodes


def _assert_all_sessions_end(desk, nodes, recorded):
    desk.restart()
    assert all(desk.hear(frame)[0] & 0xF8 == reference.OFFER for frame in recorded)
    assert [node.ask() for node in nodes] == [None] * len(nodes)
    assert not desk.totals["received"]
    newcomer = Peer(desk, 1)
    newcomer.ask()
    desk.restart()
    assert newcomer.ask() == {}, "and new ones are kept"


@pytest.mark.parametrize("lost", [{0}, {1}, {2}, {1, 2}, {0, 1}], ids=str)
@pytest.mark.parametrize("emptied", [False, True], ids=["removed", "emptied"])
def test_any_lost_file_ends_all_sessions(desk, lost, emptied):
    nodes = _fleet_in_three_files(desk)
    recorded = [node.uplink() for node in nodes]
    assert all(map(desk.hear, recorded))
    for number in lost:
        desk.files.contents[f"/sessions_{number}"] = b""
        if not emptied:
            del desk.files.contents[f"/sessions_{number}"]
    _assert_all_sessions_end(desk, nodes, recorded)


def test_a_lost_file_ends_all_sessions_also_if_it_was_the_first_of_its_name(desk):
    nodes = [Peer(desk, 1), Peer(desk, 40)]
    while "/sessions_1" not in desk.files.contents:
        nodes[0].ask(), nodes[1].ask()
    recorded = [node.uplink() for node in nodes]
    assert all(map(desk.hear, recorded))
    del desk.files.contents["/sessions_1"]
    _assert_all_sessions_end(desk, nodes, recorded)


@pytest.mark.parametrize("restored", [{0, 1, 2}, "newest"], ids=["all", "newest"])
@pytest.mark.parametrize("restarts", range(5))
def test_files_from_a_backup_end_all_sessions_even_with_no_event_store(restored, restarts):
    with Desk() as desk:
        desk.flash = None
        desk.files.contents.clear()
        desk.restart()
        nodes, files = _fleet_in_three_files(desk), desk.files.contents
        backup = {path: bytes(content) for path, content in files.items()}
        if restored == "newest":
            backup = dict([max(backup.items(), key=lambda item: item[1][17])])
        for _ in range(restarts):
            desk.restart()
        recorded = [node.uplink() for node in nodes]
        assert all(desk.hear(frame)[0] == reference.FEEDBACK for frame in recorded)
        files.update(backup)
        _assert_all_sessions_end(desk, nodes, recorded)


def test_an_older_image_of_the_whole_filesystem_ends_all_sessions(desk):
    nodes = _fleet_in_three_files(desk)
    nodes[0].ask()
    image = copy.deepcopy((desk.files.contents, desk.files.blocks))
    desk.restart()
    recorded = [node.uplink() for node in nodes]
    assert all(map(desk.hear, recorded))
    desk.files.contents, desk.files.blocks = image
    _assert_all_sessions_end(desk, nodes, recorded)


def test_a_new_file_that_a_power_cut_left_empty_is_ignored(desk):
    node = Peer(desk, 1)
    node.ask()
    desk.files.contents["/sessions_5"] = b""
    desk.restart()
    assert node.ask() == {}


@pytest.mark.parametrize("cut_after_bytes", [1, 5, 20, 51])
def test_a_torn_last_entry_costs_no_other_node_its_session(desk, cut_after_bytes):
    node, newcomer = Peer(desk, 1), Peer(desk, 2)
    node.ask()
    desk.files.cut_after_bytes = cut_after_bytes
    with pytest.raises(PowerCut):
        newcomer.ask()
    desk.restart()
    assert node.ask() == {}


def test_offers_never_repeat_across_restarts_and_a_new_id_comes_before_their_numbers_end(desk):
    request, headers = reference.join(MASTER_KEY, 1, bytes(8)), []
    for _ in range(3):
        headers += [desk.hear(request)[1:13] for _ in range(3)]
        desk.restart()
    assert headers == sorted(set(headers))
    with patch.object(sessions, "LAST_SERIAL", 4000):
        headers += [desk.hear(request)[1:13] for _ in range(1500)]
    assert len(set(headers)) == len(headers) and len({each[:8] for each in headers}) == 2


@pytest.mark.parametrize("where", ["packing", "writing"])
def test_offers_never_repeat_after_memory_ran_out_for_their_entry(desk, where):
    request = reference.join(MASTER_KEY, 1, bytes(8))
    target = (sessions, "pack") if where == "packing" else (desk.files, "writeblocks")
    with patch.object(*target, side_effect=MemoryError), suppress(MemoryError):
        desk.hear(request)
    offer = desk.hear(request)
    desk.restart()
    assert desk.hear(request) != offer


def test_a_retry_that_leaves_a_file_behind_lets_no_frame_in_twice(desk):
    node = Peer(desk, 1)
    desk.files.refuses = {"write"}
    node.ask()
    desk.files.refuses = set()

    def fail(*_):
        desk.files.refuses = {"remove"}
        raise OSError

    desk.wait(3601)
    with patch.object(desk.files, "writeblocks", fail):
        node.ask()
    assert desk.files.contents
    desk.hear(frame := node.uplink())
    received, desk.files.refuses = desk.totals["received"] - 2, set()
    desk.restart()
    desk.hear(frame)
    assert received + desk.totals["received"] == 1


def test_flash_that_works_again_is_used_again(desk):
    node = Peer(desk, 1)
    desk.files.refuses = {"write"}
    assert node.ask() == {} and desk.totals["faults"] == 1
    desk.files.refuses = set()
    desk.wait(3601)
    node.ask()
    desk.restart()
    assert node.ask() == {}


@pytest.mark.parametrize("seed", range(6))
def test_no_mishap_lets_a_frame_in_twice_or_repeats_a_nonce(desk, after_a_burst, seed):
    """Power cuts in any write, flash that refuses, and traffic so dense that it needs leases."""
    rng, sent, accepted, sealed = random.Random(seed), [], [], []
    nodes = [Peer(desk, address) for address in (1, 2, 40, 500)]

    def hear(node, key, counter, frame):
        received = desk.totals["received"]
        answer = desk.hear(frame)
        if desk.totals["received"] > received:
            accepted.append(frame)
        if answer and answer[0] & 0xF8 == reference.OFFER:
            sealed.append(answer[1:13])
            if counter == node.counter - 1 and key == node.key:
                device_key = reference.device_key(MASTER_KEY, node.address)
                node.key, node.counter = reference.session_key(device_key, answer, frame), 0
        elif answer:
            sealed.append((key, counter))

    def restart():
        desk.files.cut_after_bytes = rng.choice((None, None, rng.randrange(30)))
        with suppress(PowerCut):
            return desk.restart()
        desk.restart()

    for _ in range(3000):
        node, chance = rng.choice(nodes), rng.random()
        desk.now_ms += rng.randrange(1, 20) if seed % 2 else rng.randrange(100_000)
        if chance < 0.001 * (1 if seed % 2 else 20):
            desk.files.cut_after_bytes = rng.randrange(48)
        elif chance > 0.998:
            desk.files.refuses = rng.choice(({"write"}, {"write", "remove"}, set(), set()))
        sent.append((node, node.key, node.counter, node.uplink(asks=rng.random() < 0.7)))
        try:
            hear(*sent[-1])
        except PowerCut:
            restart()
            for old in sent[-40:]:
                hear(*old)
    assert len(set(accepted)) == len(accepted) > 2000
    assert len(set(sealed)) == len(sealed)
    assert desk.boots > 1


@pytest.mark.parametrize("uplinks_per_s", [2, 8])  # a busy farm, and SF7 full
def test_the_flash_lasts_25_years_on_a_full_channel(desk, after_a_burst, uplinks_per_s):
    nodes = [Peer(desk, address) for address in range(1, 21)]
    for span_s in (600, 900):
        erases = desk.files.erases
        for number in range(span_s * uplinks_per_s):
            desk.now_ms += 1000 // uplinks_per_s
            desk.hear(nodes[number % 20].uplink(asks=False))
    assert (desk.files.erases - erases + 1) / span_s * YEARS_25_S / FREE_BLOCKS < RATED_ERASES
    assert not desk.totals["rejected"]
    replays = [node.uplink(asks=False) for node in nodes]
    for frame in replays:
        desk.hear(frame)
    desk.restart()
    for frame in replays:
        desk.hear(frame)
    assert not desk.totals["received"]


def test_a_rush_of_newcomers_costs_nobody_its_session_at_a_restart(desk):
    nodes = []
    for address in range(1, 200):
        desk.now_ms += 200
        nodes.append(Peer(desk, address))
        nodes[-1].ask(report=reference.report(1, 0.1, 4))
        nodes[-1].ask()
    desk.restart()
    assert all(node.ask() == {} for node in nodes)


def test_sessions_end_if_their_stale_files_cannot_be_removed(desk):
    first, second = Peer(desk, 1), Peer(desk, 2)
    first.ask(), second.ask()
    desk.files.refuses = {"write", "remove"}
    assert first.ask() is second.ask() is None
    assert desk.totals["received"] == 2


def test_an_uplink_that_a_lease_covers_is_accepted_only_once(desk, after_a_burst):
    node = Peer(desk, 1)
    while desk.files.erases < 3:
        desk.now_ms += 10
        frame = node.uplink(asks=False)
        desk.hear(frame)
        desk.hear(frame)
    assert desk.totals["received"] == desk.totals["rejected"] == node.counter
