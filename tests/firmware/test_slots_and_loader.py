"""The real main.py, loader and guard, under programs that only say their name and do one thing."""

import pytest

from support.fleets import make_fleet
from support.updates import flip_bit, slot_address
from torpor.image.bundle.compiler import compile_mpy
from torpor.image.filesystem import build_filesystem, node_files
from torpor.image.program import flashed_slot, pack_program
from torpor.testbed.runner.network import Testbed

FIRST, SECOND = 16, 36  # the slots' blocks, and below their marks, as nodes in the field have them
DAMAGED, CRASHED, HUNG, UNANSWERED = 1, 2, 3, 4
HOUR_S = 3600

SLEEPS = "pass"
CRASHES = "1 // 0"
HANGS = "while True: sleep_ms(500)"
PANICS = "reset()"  # the chip tells a panic and a reset alike
PROGRAM = """
from machine import RTC, deepsleep, reset
from utime import sleep_ms
SETTINGS = None
def run_node(settings, slot):
    print("{name}")
    {deed}
    deepsleep(60000)
"""


class Board:
    def __init__(self, bed, image):
        self.bed, self.node, self._said = bed, bed.nodes["n0"], bytearray()
        self.node.power_off()
        bed.put_filesystem(self.node, image)
        self.node.on_serial[:] = [self._said.extend]

    def hold(self, block, name, deed=SLEEPS, rank=9, rejected=0xFF, trial=False):
        source = PROGRAM.format(name=name, deed=deed)
        slot = flashed_slot(pack_program({"torpor_wake.mpy": compile_mpy("", source)}))
        mark = rank.to_bytes(4) + bytes([rejected, 0xFF * trial])
        self.node.flash.load(slot_address(block), mark + slot[len(mark) :])

    def hold_both(self, deed, **mark):
        self.hold(FIRST, "old")
        self.hold(SECOND, "new", deed, rank=8, **mark)

    def empty(self, block):
        self.node.flash.load(slot_address(block), b"\xff" * 4096)

    def damage(self, block):
        """So that the program does not load."""
        flip_bit(self.node.flash, slot_address(block) + 128 + 4 + len("/torpor_wake.mpy") + 9)

    def verdict(self, block):
        return self.node.flash.read(slot_address(block) + 4, 1)[0] % 0xFF

    def run(self, duration_s):
        """The programs that were started."""
        self.node.power_on()
        self._said.clear()
        self.bed.run(duration_s)
        return [word for word in self._said.decode().split() if word in ("old", "new")]

    def awake_share(self, duration_s):
        changes = [(self.bed.now_s, self.node.state)]
        self.node.on_state.append(lambda state: changes.append((self.bed.now_s, state)))
        self.run(duration_s)
        self.node.on_state.pop()
        ends_s = [at_s for at_s, _ in changes[1:]] + [self.bed.now_s]
        spans = zip(changes, ends_s, strict=True)
        return sum(end - at for (at, state), end in spans if state != "deep sleep") / duration_s


@pytest.fixture(scope="module")
def flashed():
    with Testbed(make_fleet({"battery": "900000 mAh"}), switch_on=False) as bed:
        yield bed, build_filesystem(node_files(bed.fleet, bed.fleet.nodes[0], bed.keys, 1), 64)


@pytest.fixture
def board(flashed, micropython):
    return Board(*flashed)


@pytest.mark.parametrize(
    ("first", "second", "runs"),
    [
        ({"rank": 0x100}, {"rank": 0xFF}, "new"),
        ({"rank": 0xFF}, {"rank": 0x100}, "old"),
        ({"rank": 8, "rejected": HUNG}, {"rank": 9}, "new"),
        ({"rank": 9}, {"rank": 8, "rejected": HUNG}, "old"),
    ],
)
def test_the_lower_rank_runs_unless_it_was_rejected(board, first, second, runs):
    board.hold(FIRST, "old", **first)
    board.hold(SECOND, "new", **second)
    assert board.run(100) == [runs] * 2


@pytest.mark.parametrize(
    ("deed", "starts", "reason"),
    [
        (CRASHES, 1, CRASHED),
        ("raise SystemExit", 1, CRASHED),
        (HANGS, 1, HUNG),
        ("return", 1, HUNG),
        (PANICS, 64, UNANSWERED),
        (SLEEPS, 64, UNANSWERED),
    ],
)
def test_a_program_that_fails_its_trial_gives_way(board, deed, starts, reason):
    board.hold_both(deed, trial=True)
    started = board.run(65 * 61 if deed == SLEEPS else 100)
    assert started[: starts + 1] == ["new"] * starts + ["old"] and "new" not in started[starts:]
    assert board.verdict(SECOND) == reason


def test_a_trial_whose_boots_cannot_be_counted_does_not_begin(board):
    board.hold_both(SLEEPS, trial=True)
    board.node.flash.errno = 5
    assert board.run(100) == ["old"] * 2


@pytest.mark.parametrize(("deed", "reason"), [(CRASHES, CRASHED), (HANGS, HUNG), (PANICS, CRASHED)])
def test_a_program_that_was_kept_gives_way_at_its_seventh_crash(board, deed, reason):
    board.hold_both(deed)
    started = board.run(HOUR_S + 100 if deed == CRASHES else 200)
    assert started[:8] == ["new"] * 7 + ["old"] and "new" not in started[7:]
    assert board.verdict(SECOND) == reason


@pytest.mark.parametrize("trial", [False, True])
@pytest.mark.parametrize("deed", [CRASHES, HANGS, PANICS])
def test_with_nothing_to_go_back_to_a_crashing_program_sleeps_and_is_tried_again(
    board, deed, trial
):
    board.hold_both(deed, trial=trial)
    board.empty(FIRST)
    board.run(300)
    assert board.awake_share(HOUR_S) < (0.04 if deed == HANGS else 0.001)
    assert 2 <= len(board.run(HOUR_S / 2)) <= 3


def test_losses_of_power_and_resets_at_the_cable_are_no_crashes(board):
    board.hold_both("sleep_ms(3000); reset()")
    for _ in range(12):
        assert board.run(4) == ["new"] * 2
        board.node.send_serial(b"\x03")
        board.run(3)
        assert board.node.state == "repl"
        board.node.power_off()


@pytest.mark.parametrize("asleep", [False, True])
@pytest.mark.parametrize("old_verdict", [0xFF, CRASHED])
def test_a_damaged_program_gives_way_to_any_whole_one(board, asleep, old_verdict):
    board.hold(FIRST, "old", rejected=old_verdict)
    board.hold(SECOND, "new", rank=8)
    assert not asleep or board.run(30) == ["new"]
    board.damage(SECOND)
    assert board.run(110) == ["old"] * 2


def test_a_damaged_program_with_no_other_never_runs_and_one_bad_read_is_not_the_end(board):
    board.hold_both(PANICS)
    board.empty(FIRST)
    in_its_name = slot_address(SECOND) + 128 + 40
    flip_bit(board.node.flash, in_its_name)
    assert board.run(HOUR_S) == [] and board.awake_share(HOUR_S) < 0.001
    flip_bit(board.node.flash, in_its_name)
    assert "new" in board.run(700)


def test_a_trial_gives_way_even_to_a_program_that_was_rejected(board):
    board.hold(FIRST, "old", rejected=DAMAGED)
    board.hold(SECOND, "new", CRASHES, rank=8, trial=True)
    assert board.run(100) == ["new", "old", "old"]


def test_a_program_that_runs_as_the_last_resort_rests_between_hangs_too(board):
    board.hold(FIRST, "old", HANGS, rejected=DAMAGED)
    board.hold(SECOND, "new", rank=8, rejected=CRASHED, trial=True)
    assert set(board.run(300)) == {"old"}
    assert board.awake_share(HOUR_S) < 0.04


def test_flash_that_takes_no_verdict_is_no_reason_to_boot_in_a_loop(board):
    board.hold_both(SLEEPS)
    board.run(30)
    board.node.flash.errno = 5
    board.damage(SECOND)
    assert board.awake_share(HOUR_S) < 0.001


def test_maintenance_keeps_the_state_and_lasts_a_quarter_of_an_hour(board):
    board.hold_both('RTC().memory(b"state"); sleep_ms(3000)')
    board.run(1)
    board.node.send_serial(b"\x03")
    assert board.run(890) == [] and (board.node.state, board.node.rtc_memory) == ("repl", b"state")
    assert board.run(20) == ["new"]


@pytest.mark.parametrize("again_after_ms", [None, 1, 8])
def test_a_ctrl_c_at_any_moment_of_a_wake_ends_in_sleep_and_costs_no_program(board, again_after_ms):
    board.hold_both("sleep_ms(1)")
    board.run(30)
    node, moments_ms, states = board.node, list(range(30, 110)), set()

    def note(state):
        states.add(state)
        if state == "booting" and moments_ms:
            at_ms = moments_ms.pop()
            for after_ms in filter(None, (at_ms, again_after_ms and at_ms + again_after_ms)):
                board.bed.clock.call_after(1000 * after_ms, lambda: node.send_serial(b"\x03"))

    node.on_state.append(note)
    started = board.run(80 * 600)
    node.on_state.pop()
    assert not moments_ms and "repl" not in states
    assert set(started) == {"new"} and len(started) < 80 * 600 / 60 - 50  # some were interrupted
