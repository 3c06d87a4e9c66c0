"""What the serial link may cost the gateway in time and heap, and the commands that it refuses."""

import pytest

from support import gateway_rig
from support import reference_protocol as reference
from support.gateway_rig import Rig
from support.scripted_gateway import line
from torpor_gateway.host.lines import decode_line

STATUS = line({"command": "status"})


@pytest.fixture
def rig():
    with Rig() as rig:
        rig.wait(1)
        yield rig


@pytest.mark.parametrize(("waiting", "left"), [(5, 0), (32, 0), (100, 68)])
def test_a_step_reads_what_is_waiting_up_to_32_bytes_and_waits_for_no_more(rig, waiting, left):
    rig.input += b"x" * waiting
    began_us = rig.now_us
    rig.end_us += 10**6
    rig.gateway._host.read(1000)
    assert len(rig.input) == left and rig.now_us - began_us < 1000


def test_endless_noise_does_not_fill_the_heap_or_spoil_the_longest_command(rig):
    longest = line({"command": "status", "x": "x" * 195})
    assert len(longest) == 240
    for turn, noise_bytes in enumerate((242, 300, 480, 1500), 2):
        rig.input += b"x" * noise_bytes
        rig.wait(0.1)
        assert len(rig.gateway._host._command) <= 480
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


def test_notes_that_cannot_be_written_do_not_pile_up(rig):
    for number in range(100):
        rig.gateway._host.note(f"note {number:026}")  # 32 bytes with its end
    rig.wait(1)
    assert rig.output.count(b"\nnote ") == 1024 // 32


def test_input_does_not_hurry_the_writing(rig):
    host = rig.gateway._host
    host.note("x" * 300)
    host.write(1000, 0, 0)
    rig.input += b"\n"
    host.read(1000)
    assert host.due_at_ms() > 1010


@pytest.mark.parametrize(("taken_bytes", "pause_min"), [(256, 2), (257, 1)])
def test_a_stall_is_forgotten_once_more_was_taken_than_the_port_can_hold(
    rig, monkeypatch, taken_bytes, pause_min
):
    host, write = rig.gateway._host, gateway_rig.Serial.write

    def write_taking(stall_ms):
        """Returns the minutes until the next write."""

        def slow_write(serial, piece):
            rig.now_us += 1000 * stall_ms
            write(serial, piece)

        monkeypatch.setattr(gateway_rig.Serial, "write", slow_write)
        host.write(1000, 0, 0)
        return host.due_at_ms() // 60_000

    host.note("x")
    assert write_taking(150) == 1
    host.note("x" * (taken_bytes - 2))  # after a line end, and with its own
    for _ in range(3):
        write_taking(149)
    host.note("x")
    assert write_taking(150) == pause_min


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
