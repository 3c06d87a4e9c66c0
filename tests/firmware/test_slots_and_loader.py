"""Which of its two programs a node runs, and how a bad one gives way."""

import hashlib
import struct

import pytest

from support.node_chip import (
    DEEP_SLEEP,
    FIRST,
    HARD,
    SECOND,
    SETTINGS,
    WATCHDOG,
    chip,
    device,
    imported,
    new_chip,  # noqa: F401
)

DAMAGED, CRASHED, HUNG, UNANSWERED, NOT_REJECTED = 1, 2, 3, 4, 0xFF
LARGEST_BYTES = 80 * 1024 - 128


def program_of(files):
    """As flash_map.py describes it."""
    table, contents = b"", b""
    start = 4 + sum(len(path) + 9 for path in files)
    for path, content in files.items():
        table += path.encode() + struct.pack("<xII", start + len(contents), len(content))
        contents += content
    return struct.pack("<HH", 1, len(table)) + table + contents


FILES = {"/a.mpy": b"first" * 300, "/b.mpy": b"names /a\0" * 200}
PROGRAM = program_of(FILES)


def hold_both(damaged=False, **mark):
    """The first slot has the program in question, and the second a good, older one."""
    chip.flash.hold(FIRST, PROGRAM, rank=8, **mark)
    chip.flash.hold(SECOND, PROGRAM)
    if damaged:
        chip.flash.put(FIRST, 128 + len(PROGRAM) - 1, b"?")


def verdict():
    return chip.flash.at(FIRST, 4, 1)[0]


def boots():
    return chip.flash.at(FIRST, 44, 84).count(0)


@pytest.fixture
def boot(monkeypatch):
    """Returns the slots whose program was run."""
    monkeypatch.setattr(device.loader, "path", ["", "/lib"])

    def run(error=None):
        ran = []

        def run_node(settings, slot):
            assert settings is SETTINGS and chip.mounted[0].block == slot
            ran.append(slot)
            if error:
                raise error

        monkeypatch.setattr(imported("torpor_wake"), "run_node", run_node)
        device.loader.boot()
        return ran

    return run


@pytest.mark.parametrize(
    ("first", "second", "runs"),
    [
        ({"rank": 0xFFFFFFFE}, None, FIRST),
        ({"rank": 0x100}, {"rank": 0xFF}, SECOND),
        ({"rank": 0xFF}, {"rank": 0x100}, FIRST),
        ({"rank": 8, "rejected": HUNG}, {"rank": 9}, SECOND),
        ({"rank": 9}, {"rank": 8, "rejected": HUNG}, FIRST),
    ],
)
def test_the_lower_rank_runs_unless_it_was_rejected(boot, first, second, runs):
    chip.flash.hold(FIRST, PROGRAM, **first)
    if second:
        chip.flash.hold(SECOND, PROGRAM, **second)
    assert boot() == [runs]
    assert (chip.watchdog_ms, chip.deep_sleep_ms) == (None, None)  # the guard was not even loaded


def test_a_programs_files_come_first_for_import(boot):
    hold_both()
    boot()
    program, folder = chip.mounted
    assert (folder, device.loader.path) == ("/p", ["/p", ".frozen", "", "/lib"])
    program.mount(False, False)
    for name, content in FILES.items():
        assert program.open(name, "rb").read() == content
        assert program.stat(name)[:8] == (0,) * 8 and len(program.stat(name)) == 10
    with pytest.raises(ValueError, match="not found"):
        program.stat("/a")


@pytest.mark.parametrize(
    ("cause", "mark", "reason", "boots_after"),
    [
        (HARD, {}, NOT_REJECTED, 0),
        (WATCHDOG, {"boots": 2}, NOT_REJECTED, 2),  # a program that has proved itself may hang
        (HARD, {"damaged": True}, DAMAGED, 0),
        (DEEP_SLEEP, {"trial": True, "damaged": True}, NOT_REJECTED, 1),  # a wake hashes nothing
        (DEEP_SLEEP, {"trial": True, "boots": 63}, NOT_REJECTED, 64),
        (DEEP_SLEEP, {"trial": True, "boots": 64}, UNANSWERED, 64),
        (HARD, {"trial": True, "boots": 1}, NOT_REJECTED, 2),
        (WATCHDOG, {"trial": True, "boots": 1}, HUNG, 1),
        (WATCHDOG, {"trial": True}, NOT_REJECTED, 1),  # it was the old one that hung
    ],
)
def test_the_guard_counts_a_trials_boots_and_turns_a_bad_program_down(
    boot, cause, mark, reason, boots_after
):
    hold_both(**mark)
    chip.cause = cause
    assert boot() == [FIRST if reason == NOT_REJECTED else SECOND]
    assert (verdict(), boots(), chip.watchdog_ms) == (reason, boots_after, 20_000)


def test_a_trial_whose_boots_cannot_be_counted_does_not_begin(boot):
    hold_both(trial=True)
    chip.flash.dead = {FIRST}
    assert boot() == [SECOND]


@pytest.mark.parametrize("other", ["blank", "rejected", "damaged"])
def test_a_bad_program_runs_if_there_is_no_better(boot, other):
    chip.flash.hold(FIRST, PROGRAM, rank=8, trial=True, boots=64)
    if other != "blank":
        chip.flash.hold(SECOND, PROGRAM, rejected=HUNG if other == "rejected" else NOT_REJECTED)
    if other == "damaged":
        chip.flash.put(SECOND, 128, b"?")
    assert (boot(), verdict()) == ([FIRST], NOT_REJECTED)


@pytest.mark.parametrize(
    ("error", "mark", "reason", "rest_ms"),
    [
        (KeyError("x"), {}, NOT_REJECTED, 600_000),
        (KeyError("x"), {"trial": True}, CRASHED, 1),
        (KeyError("x"), {"damaged": True}, DAMAGED, 1),
        (KeyboardInterrupt(), {"trial": True}, NOT_REJECTED, 600_000),  # noise on the line
    ],
)
def test_an_exception_ends_in_deep_sleep_with_the_state_wiped(
    boot, capsys, error, mark, reason, rest_ms
):
    hold_both(**mark)
    chip.rtc = b"state"
    boot(error)
    assert (verdict(), chip.deep_sleep_ms, chip.rtc) == (reason, rest_ms, b"")
    assert capsys.readouterr().out == f"{error!r}\n"


def test_a_trial_that_crashes_with_nothing_to_go_back_to_does_not_boot_in_a_loop(boot):
    chip.flash.hold(FIRST, PROGRAM, trial=True)
    boot(KeyError())
    assert chip.deep_sleep_ms == 600_000


@pytest.mark.parametrize(("cause", "args"), [(HARD, ()), (DEEP_SLEEP, ("selftest",))])
def test_maintenance_keeps_the_state_and_lasts_a_quarter_of_an_hour(boot, cause, args):
    hold_both()
    chip.cause, chip.rtc = cause, b"state"
    boot(KeyboardInterrupt(*args))
    assert (chip.deep_sleep_ms, chip.watchdog_ms, chip.rtc) == (None, 900_000, b"state")


@pytest.mark.parametrize(("running", "spare"), [(FIRST, SECOND), (SECOND, FIRST)])
def test_an_offered_program_runs_from_the_next_boot_and_its_rank_is_written_last(
    boot, running, spare
):
    chip.flash.hold(running, PROGRAM, rank=0x100)
    chip.flash.put(spare, 128, b"new")
    assert not device.slots.offer_program(running, 3, hashlib.sha256(b"other").digest())
    assert not chip.flash.writes
    assert device.slots.offer_program(running, 3, hashlib.sha256(b"new").digest())
    assert (
        chip.flash.writes[-1] == (spare * 4096, 4) and chip.flash.at(spare, 0, 4) == b"\0\0\0\xff"
    )
    chip.cause = HARD
    assert boot() == [spare] and device.slots.is_on_trial(spare)
    device.slots.keep_program(spare)
    assert not device.slots.is_on_trial(spare)


@pytest.mark.parametrize(("size", "fits"), [(LARGEST_BYTES, True), (LARGEST_BYTES + 1, False)])
def test_a_program_may_fill_its_slot_and_no_more(size, fits):
    chip.flash.hold(SECOND, PROGRAM)
    digest = hashlib.sha256(chip.flash.at(FIRST, 128, size)).digest()
    assert device.slots.offer_program(SECOND, size, digest) == fits
    chip.flash.put(FIRST, 8, struct.pack("<I", size) + digest)
    assert device.slots.is_whole(FIRST) == fits
