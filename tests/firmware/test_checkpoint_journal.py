"""When checkpoints are written, what they put at stake, and the ring of flash that holds them."""

import struct
import zlib

import pytest

from support.modules import load
from support.node_chip import (
    BLOCK,
    CAPACITY_NC,
    FIRST,
    HOUR_MS,
    JOURNAL,
    SETTINGS,
    chip,
    device,
    fields_of,
    new_chip,  # noqa: F401
    running_node,
    saved_state,
    state_in,
)

CELL = BLOCK // 6


def save(**fields):
    state = running_node(**fields).state
    device.checkpoint.save_checkpoint(state)
    return state


def append(*numbers):
    return all(device.journal.append_to_journal(b"entry %d" % number) for number in numbers)


@pytest.mark.parametrize(
    ("run_h", "last_run_ms", "lifetime_days", "gap_s"),
    [
        (0, 0, 100, 900),  # it reckons with four hours
        (0, HOUR_MS, 100, 225),
        (0, 60_000, 100, 120),
        (32, HOUR_MS, 100, 7200),
        (32, 0, 1, 3600),
        (1000, 0, 256, 86_400),
    ],
)
def test_the_gap_is_a_sixteenth_of_how_long_the_power_has_lasted(
    run_h, last_run_ms, lifetime_days, gap_s
):
    age_ms = (50 + run_h) * HOUR_MS
    times = {"age_ms": age_ms, "started_at_ms": 50 * HOUR_MS, "last_run_ms": last_run_ms}
    state = save(lifetime_s=lifetime_days * 86_400, unsaved_nc=5, **times)
    assert (state.saved_at_ms, state.unsaved_nc) == (age_ms, 0)
    assert state.save_at_ms == age_ms + 1000 * gap_s


@pytest.mark.parametrize(
    ("sleep_s", "spread_ms", "stake_s", "spending_s"),
    [
        (100, 0, 500, 450),
        (400, 9, 600, 400),  # even waits: two wakes in the gap, and the third writes
        (0, 9, 450, 450),
        (86_400, 0, 7650, 450),  # the power is not expected to last for such a sleep
    ],
)
def test_half_of_the_time_to_the_next_checkpoint_is_at_stake(
    sleep_s, spread_ms, stake_s, spending_s
):
    save(mean_sleep_ms=1000 * sleep_s, spread_ms=spread_ms, spare_na=300_000)
    state = saved_state()
    device.checkpoint.book_lost_time(state, SETTINGS["battery"])
    assert (state.age_ms, state.priced_nc) == (1000 * stake_s, 300_000 * spending_s)


@pytest.mark.parametrize(
    ("saved_at_ms", "age_ms", "unsaved_nc", "pace_na"),
    [
        (0, 120_000, 12_000_000, 100_000),
        (60_000, 300_000, 12_000_000, 50_000),
        (0, 119_999, 12_000_000, 300_000),  # too short to tell
        (-1, 240_000, 12_000_000, 300_000),
        (0, 120_000, 99_000_000, 300_000),  # a burst will not last
    ],
)
def test_a_node_that_spends_less_than_it_may_puts_less_at_stake(
    saved_at_ms, age_ms, unsaved_nc, pace_na
):
    state = save(saved_at_ms=saved_at_ms, age_ms=age_ms, unsaved_nc=unsaved_nc, spare_na=300_000)
    assert state.stake_nc == 450 * pace_na


def test_a_run_that_ended_at_once_is_not_taken_for_an_unknown_one():
    state = running_node(age_ms=500, started_at_ms=500).state
    device.checkpoint.book_lost_time(state, SETTINGS["battery"])
    device.checkpoint.save_checkpoint(state)
    assert state.save_at_ms == 500 + 120_000


@pytest.mark.parametrize("slot", [0, FIRST])
def test_every_saved_field_comes_back_and_no_other(slot):
    state, fields = state_in(b""), {}
    for number, name in enumerate(device.state.SAVED_FIELDS):
        blank = getattr(state, name)
        is_bytes = isinstance(blank, bytes)
        fields[name] = b"\0ab".ljust(len(blank), b"\0") if is_bytes else (-200) ** (number % 8)
    written = save(slot=slot, counter=9, **fields)
    assert fields_of(saved_state(slot), *fields, "counter") == (*fields_of(written, *fields), 0)
    assert (bool(chip.files), bool(chip.flash.writes)) == (not slot, bool(slot))


def test_the_longest_checkpoint_fits_the_journal():
    blanks = {name: getattr(state_in(b""), name) for name in device.state.SAVED_FIELDS}
    save(
        slot=FIRST, **{name: b"\1" * len(each) if each else 2**62 for name, each in blanks.items()}
    )
    assert saved_state(FIRST).faults == 2**62


def test_a_checkpoint_spends_no_bytes_on_zeros():
    state = state_in(b"")
    state.faults = 0x0102
    device.checkpoint.save_checkpoint(state)
    faults = struct.pack("<IB", zlib.crc32(b"faults"), 2) + b"\x02\x01"
    assert chip.files["node", 2].startswith(faults) and len(chip.files["node", 2]) < 20


@pytest.mark.parametrize("slot", [0, FIRST])
def test_flash_that_fails_is_a_fault_and_no_more(slot):
    chip.files_full, chip.flash.dead = True, set(range(JOURNAL, JOURNAL + 4))
    assert fields_of(save(slot=slot, faults=2), "faults", "last_fault") == (3, 4)


@pytest.mark.parametrize(
    ("journal", "file", "released", "age_ms"),
    [(9, 8, 7, 1), (8, 9, 7, 2), (7, 8, 9, 3), (9, 9, 9, 1)],
)
def test_of_several_installations_the_last_flashing_counts(journal, file, released, age_ms):
    save(slot=FIRST, generation=journal, age_ms=1)
    save(generation=file, age_ms=2)
    chip.files["node", 1] = struct.pack("<11s11q", b"", released, 0, 3, *[0] * 8)
    assert saved_state(FIRST).age_ms == age_ms


def test_a_node_without_slots_has_no_journal_to_read():
    save(slot=FIRST)
    assert saved_state() is None


def test_a_first_releases_checkpoint_of_the_wrong_size_is_passed_over():
    chip.files["node", 1] = bytes(98)
    assert saved_state() is None


@pytest.mark.parametrize("latched", [0, 1])
def test_the_first_releases_word_of_voltages_is_taken_apart(latched):
    word = 4101 << 17 | latched << 16 | 33_001
    fields = device.ledger_state.ledger_from_version_1(word, 0, 0)
    assert [fields[name] for name in ("peak_mv", "latched", "mean_eighth_mv")] == [
        4101,
        latched,
        33_001,
    ]


def test_a_new_battery_resets_every_time_that_was_on_the_old_ones_scale():
    names = ("debt_nc", "clock_s", "started_at_ms", "save_at_ms", "review_at_ms", "reported_at_ms")
    names += ("benched_at_ms", "age_ms", "priced_nc", "resting", "latched", "mean_eighth_mv")
    names += ("peak_mv", "mark_mv", "empty_at_nc", "dearer_percent", "eased_mv")
    node = running_node(remaining_nc=5, gain_4096ths=40, **dict.fromkeys(names, 7))
    device.checkpoint.start_ledger(node)
    assert not any(fields_of(node.state, *names))
    assert (node.state.remaining_nc, node.state.gain_4096ths) == (CAPACITY_NC, 40)


def test_any_program_finds_the_generation_at_the_start_of_rtc_memory():
    state = load("torpor_node.memory.state").State(b"")
    state.generation, state.key = 0x0102, b"k" * 16
    record = state.record()
    assert record[:9] == b"\x02\x02\x01" + bytes(6) and state_in(record).key == state.key


def test_the_journal_fills_cell_after_cell_and_erases_a_block_only_on_entering_it():
    assert device.journal.read_journal() is None
    assert append(*range(26))
    cells = [block * BLOCK + cell * CELL for block in (4, 5, 6, 7) for cell in range(6)]
    assert [at for at, _ in chip.flash.writes] == cells + cells[:2]
    assert chip.flash.erased == [4, 5, 6, 7, 4]


def test_a_journals_entry_is_a_serial_number_a_length_and_a_checked_record():
    append(7)
    record = b"\x01" + struct.pack("<I", 1) + b"entry 7"
    entry = struct.pack("<IH", 1, 16) + record + struct.pack("<I", zlib.crc32(record))
    assert chip.flash.at(JOURNAL, 0, 23) == entry + b"\xff"


@pytest.mark.parametrize("written", [1, 5, 6, 12, 21])
def test_a_write_that_is_cut_short_leaves_the_entry_before_and_its_cell_is_passed_over(written):
    append(1, 2)
    chip.flash.put(JOURNAL, CELL + written, b"\xff" * 30)
    assert device.journal.read_journal() == b"entry 1"
    assert append(3) and device.journal.read_journal() == b"entry 3"
    assert [at % BLOCK for at, _ in chip.flash.writes] == [0, CELL, 2 * CELL]


def test_an_old_entry_whose_serial_number_has_rotted_is_not_taken_for_the_newest():
    append(1, 2)
    chip.flash.put(JOURNAL, 0, b"\x09")
    assert device.journal.read_journal() == b"entry 2"


@pytest.mark.parametrize(("dead", "written"), [({5}, True), ({5, 6}, True), ({5, 6, 7}, False)])
def test_the_journal_passes_dead_blocks_but_never_erases_its_newest_entry(dead, written):
    append(*range(6))
    chip.flash.dead = dead
    assert append(6) == written
    assert device.journal.read_journal() == (b"entry 6" if written else b"entry 5")
