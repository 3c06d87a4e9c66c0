"""What the serial link may cost the gateway in time and heap, and the commands that it refuses."""

from itertools import pairwise

import pytest

from support import reference_protocol as reference
from support.desk import Peer
from support.gateway_rig import Rig
from support.scripted_gateway import line
from torpor_gateway.host.lines import decode_line

STATUS = line({"command": "status"})


@pytest.fixture
def rig():
    with Rig() as rig:
        rig.wait(1)
        yield rig


def test_lines_never_outrun_the_uart_even_for_a_host_that_talks(rig):
    for _ in range(10):
        rig.tell("replay", 0.02, seq=0)
    assert len(rig.writes) > 15
    for (at_ms, piece), (next_ms, _) in pairwise(rig.writes):
        assert len(piece) <= 128 and next_ms - at_ms >= len(piece) / 11.52


def test_after_a_stall_the_gateway_waits_ever_longer_or_until_the_host_speaks(rig):
    rig.write_stall_ms = 200
    rig.writes.clear()
    rig.wait(4 * 3600)
    pauses_min = [round((b - a) / 60_000) for (a, _), (b, _) in pairwise(rig.writes)]
    assert pauses_min == [1, 2, 4, 8, 16, 32, 60, 60]
    rig.write_stall_ms = 0
    rig.output.clear()
    assert rig.status()["faults"] == 0


def test_a_stall_is_forgotten_once_a_listener_has_taken_some_lines(rig):
    for _ in range(2):
        rig.write_stall_ms = 200
        rig.writes.clear()
        rig.wait(61)
        rig.write_stall_ms = 0
        rig.wait(250)
        assert rig.writes[1][0] - rig.writes[0][0] < 61_000


def test_endless_noise_does_not_spoil_the_longest_command(rig):
    longest = line({"command": "status", "x": "x" * 195})
    assert len(longest) == 240
    for turn, noise_bytes in enumerate((242, 300, 480, 1500), 2):
        rig.input += b"x" * noise_bytes
        rig.wait(0.1)
        rig.input += longest
        rig.wait(0.1)
        assert len(rig.events("status")) == turn


def test_damaged_and_malformed_commands_are_dropped_without_a_fault(rig):
    rig.input += b"\n" + STATUS.replace(b"status", b"statis") + line({"command": "set"})
    rig.tell("network", policy="unknown")
    assert rig.status()["faults"] == 0 and len(rig.events("status")) == 2


def test_a_replay_begins_with_a_status_and_one_from_the_future_skips_nothing(rig):
    rig.tell("replay", seq=0)
    assert len(rig.events("status")) == len(rig.events("boot")) == 2
    rig.tell("replay", seq=50)
    rig.tell("set", node=1, revision=1)
    assert len(rig.events("queued")) == 1


def test_a_line_needs_its_mark_and_may_have_1024_bytes():
    longest = line({"x": "x" * 998})
    assert len(longest) == 1024
    assert decode_line(b"noise" + longest) == {"x": "x" * 998}
    assert decode_line(line({"x": "x" * 999})) is None
    assert decode_line(line([1])) is None
    assert decode_line(b"x" + STATUS[2:]) is None


@pytest.mark.parametrize(
    ("key", "least", "most"),
    [
        ("node", 1, 1000),
        ("revision", 1, 65535),
        ("lifetime_s", 0, 2**32 - 1),
        ("battery", 0, 255),
        ("battery_mv", 0, 65535),
    ],
)
def test_an_order_is_taken_up_to_the_limits_of_its_fields(rig, key, least, most):
    for value, queued in ((least - 1, 0), (most + 1, 0), (least, 1), (most, 2)):
        rig.tell("set", 0.5, **{"node": 1, "revision": 1, key: value})
        assert len(rig.events("queued")) == queued
    assert rig.status()["faults"] == 0


@pytest.mark.parametrize(
    ("command", "answer"),
    [
        ({"command": "set", "node": 1, "revision": 1}, "queued"),
        ({"command": "network", "policy": "aloha"}, "network"),
    ],
)
def test_a_command_that_flash_refused_is_answered_only_when_a_repeat_is_saved(rig, command, answer):
    rig.flash_works = False
    rig.saves.clear()
    rig.tell(seconds=2, **command)
    assert not rig.events(answer) and len(rig.saves) == rig.status()["faults"] == 1
    rig.flash_works = True
    for repeats in (1, 2):
        rig.tell(seconds=1, **command)
        assert len(rig.events(answer)) == repeats and len(rig.saves) == 2


def test_an_order_that_the_heap_cannot_save_is_not_tried_again_unasked(rig):
    def write_record(*_):
        raise MemoryError

    rig.write_record = write_record
    rig.tell("set", 2, node=1, revision=1)
    assert not rig.events("queued") and rig.status()["faults"] == 1


def test_orders_are_stored_by_64_addresses_and_only_new_ones_are_announced(rig):
    for address in (63, 64, 65, 1000):
        rig.tell("set", 0.5, node=address, revision=address)
    assert [each["node"] for each in rig.events("queued")] == [63, 64, 65, 1000]
    for number, addresses in ((0, [63]), (1, [64, 65]), (15, [1000])):
        entries = [each.to_bytes(2) + reference.order(each) + bytes(2) for each in addresses]
        assert rig.records[f"orders{number}", 2] == b"".join(entries)


def test_a_start_writes_nothing_but_its_count_and_announces_no_order(rig):
    rig.tell("network", 1, timer="auto")
    rig.saves.clear()
    rig.restart()
    rig.tell("network", 1, timer="auto")
    assert len(rig.saves) == len(rig.events("network")) == 1


def test_a_changed_setting_holds_even_if_flash_refuses_it_and_a_released_one_is_read(rig):
    rig.records["orders0", 1] = b"\0\5" + reference.order(3)
    rig.restart()
    rig.flash_works = False
    rig.tell("set", 1, node=6, revision=65535)
    assert [Peer(rig, node).ask()["order"] for node in (5, 6)] == [
        reference.order(3),
        reference.order(65535),
    ]


def test_a_changed_policy_outlasts_a_restart_but_not_a_flashing_with_another(rig):
    flashed = rig.settings["mode"]
    rig.tell("network", 1, policy="aloha")
    policies = []
    for rig.settings["mode"] in (flashed, reference.PAPER | reference.AUTO, flashed):
        rig.restart()
        policies.append(rig.status()["policy"])
    assert policies == ["aloha", "paper", "wake-aware"]
