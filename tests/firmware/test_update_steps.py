"""A node's side of an update, step by step: fetching, installing and the trial."""

import struct
import zlib
from functools import cache
from random import Random

import pytest

from support.node_chip import (
    BLOCK,
    CAPACITY_NC,
    FIRST,
    GENERATION,
    HOUR_MS,
    KEYS,
    SCRATCH,
    SECOND,
    SETTINGS,
    chip,
    device,
    fields_of,
    new_chip,  # noqa: F401
    running_node,
    saved_state,
)
from torpor.fleet.signing import sign
from torpor.update.parcel import make_patch, seal_parcel

IDLE, FETCHING, ON_TRIAL, FAILED = range(4)
CRASHED, HUNG, UNANSWERED, LOW_BATTERY, NOT_SIGNED, OTHER_BASE = range(2, 8)
BAD_PATCH, FLASH_FAILED, INTERRUPTED = range(8, 11)
REPORT_DUE, DETAILS_DUE, UPDATE_DUE = 1, 4, 64
NEXT = GENERATION + 1

OLD = Random(1).randbytes(7000)
NEW = OLD[3000:] + Random(2).randbytes(1065) + OLD[:999] + b"!" + OLD[1000:3000]  # 2 blocks + 1


def offer(node, size=5000, offset=None, data=b"", generation=NEXT):
    answer = struct.pack("<IH", generation, size)
    answer += b"" if offset is None else struct.pack("<H", offset) + data
    device.update.take_update(node, answer)
    return node.state


def fetching_node(**fields):
    usual = {"update_state": FETCHING, "update_generation": NEXT, "update_bytes": 5000}
    return running_node(slot=FIRST, **usual | fields)


def progress(state):
    return state.update_state, state.update_error


def hurries(node):
    return node.state.until_feedback == 0 and node.most_ms == 4 * 8000


@pytest.mark.parametrize(
    ("fields", "generation", "size", "taken"),
    [
        ({}, NEXT, 306, True),
        ({}, NEXT, 305, False),  # no more than header and signature
        ({}, NEXT, 32_768, True),
        ({}, NEXT, 32_769, False),
        ({}, GENERATION, 5000, False),
        ({"signed_generation": NEXT}, NEXT, 5000, False),
        ({"update_generation": NEXT, "update_state": FAILED}, NEXT, 5000, False),
    ],
)
def test_an_offer_is_taken_up_if_it_is_newer_and_fits(fields, generation, size, taken):
    node = running_node(slot=FIRST, fetched_bytes=7, update_tries=3, report_due=65, **fields)
    state = offer(node, size, generation=generation)
    assert hurries(node) == taken
    assert state.report_due == REPORT_DUE | DETAILS_DUE | UPDATE_DUE * taken
    if taken:
        names = ("update_generation", "update_bytes", "fetched_bytes", "update_tries")
        assert fields_of(saved_state(FIRST), *names) == (NEXT, size, 0, 0)
        assert progress(state) == (FETCHING, 0)


def test_with_no_offer_or_no_slots_a_node_stops_asking():
    node = fetching_node(report_due=UPDATE_DUE)
    device.update.take_update(node, b"\0")
    assert node.state.report_due == 0
    assert fields_of(offer(running_node(report_due=UPDATE_DUE)), "report_due", "update_state") == (
        0,
        0,
    )


@pytest.mark.parametrize(
    ("generation", "offset", "data", "stored", "due"),
    [
        (NEXT, 100, b"x", True, UPDATE_DUE),
        (NEXT, 100, b"", False, UPDATE_DUE),
        (NEXT, 99, b"x", False, UPDATE_DUE),
        (NEXT, None, b"", False, UPDATE_DUE),
        (GENERATION, 100, b"x", False, DETAILS_DUE),
    ],
)
def test_only_the_bytes_that_were_asked_for_are_a_step_forward(
    generation, offset, data, stored, due
):
    node = fetching_node(fetched_bytes=100)
    state = offer(node, 5000, offset, data, generation)
    assert (state.fetched_bytes, hurries(node), state.report_due) == (100 + stored, stored, due)
    assert state.review_at_ms > 0


def test_on_a_contended_channel_a_node_fetches_at_its_usual_pace():
    node = fetching_node(mode=16)
    assert offer(node, offset=0, data=b"x").until_feedback == 0 and node.most_ms > HOUR_MS


@pytest.mark.parametrize("step", [128, 180])
def test_a_parcel_lands_in_the_scratch_blocks_and_a_power_cut_costs_under_a_kib(step):
    chip.flash.put(SCRATCH, 0, bytes(3 * BLOCK))
    node = fetching_node()
    for at in range(0, 5000, step):
        state, saved = offer(node, 5000, at, OLD[at : at + step]), saved_state(FIRST)
        assert state.fetched_bytes - (saved.fetched_bytes if saved else 0) < 1024
    assert chip.flash.at(SCRATCH, 0, 5001) == OLD[:5000] + b"\xff"
    assert [block for block in chip.flash.erased if block >= SCRATCH] == [SCRATCH, SCRATCH + 1]
    assert sum(at < SCRATCH * BLOCK for at, _ in chip.flash.writes) == 4  # checkpoints
    assert fields_of(state, "fetched_bytes", "review_at_ms", "report_due") == (5000, 0, 0)


def test_scratch_blocks_that_take_nothing_fail_the_update():
    chip.flash.dead = {SCRATCH}
    state = offer(fetching_node(), offset=0, data=b"x")
    assert progress(state) == (FAILED, FLASH_FAILED)
    assert (state.fetched_bytes, state.report_due) == (0, DETAILS_DUE)


@pytest.mark.parametrize("was_low", [False, True])
@pytest.mark.parametrize(
    ("mean_mv", "remaining_nc", "low"),
    [
        (3300, 0, False),
        (3299, CAPACITY_NC, True),
        (0, 2 * 10**11, False),
        (0, 2 * 10**11 - 1, True),
    ],
)
def test_a_low_battery_puts_an_update_off_and_each_change_is_told(
    mean_mv, remaining_nc, low, was_low
):
    node = fetching_node(mean_eighth_mv=8 * mean_mv, remaining_nc=remaining_nc)
    node.state.update_error = LOW_BATTERY * was_low
    state = offer(node, offset=0, data=b"x")
    assert (state.fetched_bytes, state.update_error) == (not low, LOW_BATTERY * low)
    assert state.report_due & DETAILS_DUE == DETAILS_DUE * (low != was_low)


@cache
def parcel_of(new=NEW, old=OLD, patch=None, generation=NEXT):
    return seal_parcel(KEYS, 1, generation, old, new, patch or make_patch(old, new))


def signed_with(at, field):
    parcel = parcel_of()
    header, body = parcel[:at] + field + parcel[at + len(field) : 49], parcel[305:]
    return header + sign(KEYS.signing_key, SETTINGS["sender"] + header + body) + body


def install(parcel, **fields):
    chip.flash.hold(FIRST, OLD)
    chip.flash.put(SECOND, 0, bytes(4 * BLOCK))
    chip.flash.put(SCRATCH, 0, parcel)
    node = fetching_node(**{"update_bytes": len(parcel), "fetched_bytes": len(parcel)} | fields)
    device.update.review_update(node)
    return node


@pytest.mark.parametrize(("new", "blocks"), [(NEW, 3), (NEW[:-1], 2), (b"x", 1)], ids=range(3))
def test_a_whole_parcel_becomes_the_other_slots_program_on_trial(new, blocks):
    node = install(parcel_of(new), age_ms=500, update_tries=7)
    assert chip.flash.at(SECOND, 128, len(new)) == new and device.slots.is_whole(SECOND)
    assert [block - SECOND for block in chip.flash.erased if block > SCRATCH] == [*range(blocks)]
    saved = saved_state(FIRST)
    assert fields_of(saved, "signed_generation", "trial_from_ms") == (NEXT, 500)
    assert (progress(saved), node.must_boot, node.most_ms) == ((ON_TRIAL, 0), True, 1000)
    assert (node.state.until_feedback, node.state.report_due) == (0, DETAILS_DUE)


def test_installing_feeds_the_watchdog_and_writes_whole_pages():
    node = install(parcel_of())
    chip.longest_unfed_us, chip.flash.writes = 0, []
    chip.feed()
    device.install.build_program(node)
    assert chip.longest_unfed_us <= 45_000  # one erase
    assert [size for _, size in chip.flash.writes] == [384, *[512] * 15, 1]


def flipped(at):
    parcel = bytearray(parcel_of())
    parcel[at] ^= 1
    return parcel


def deflated(steps):
    return zlib.compress(steps, 9, -10)


BAD_PARCELS = {
    "header altered": (lambda: flipped(6), NOT_SIGNED),
    "signature altered": (lambda: flipped(100), NOT_SIGNED),
    "patch altered": (lambda: flipped(-1), NOT_SIGNED),
    "not the one offered": (lambda: parcel_of(generation=NEXT + 1), NOT_SIGNED),
    "for another program": (lambda: parcel_of(old=OLD[1:]), OTHER_BASE),
    "a later format": (lambda: signed_with(0, b"\x02"), BAD_PATCH),
    "empty": (lambda: parcel_of(b""), BAD_PATCH),
    "too large": (lambda: parcel_of(bytes(81_793), patch=b"?"), BAD_PATCH),
}


@pytest.mark.parametrize("kind", BAD_PARCELS)
def test_a_bad_parcel_is_refused_before_the_spare_slot_is_touched(kind):
    make, reason = BAD_PARCELS[kind]
    node = install(make())
    assert (progress(saved_state(FIRST)), node.must_boot) == ((FAILED, reason), False)
    assert SECOND not in chip.flash.erased
    assert node.state.signed_generation == (0 if reason == NOT_SIGNED else NEXT)


@pytest.mark.parametrize(
    "patch", [b"\xff\xff", deflated(bytes(11)), deflated(struct.pack("<IIi", 0, 3, 0) + b"odd")]
)
def test_a_patch_that_does_not_give_the_signed_program_is_refused(patch):
    node = install(parcel_of(b"new", patch=patch))
    assert (progress(node.state), node.must_boot) == ((FAILED, BAD_PATCH), False)


def test_a_program_may_fill_its_slot():
    patch = deflated(struct.pack("<IIi", 0, 81_792, 0) + bytes(81_792))
    assert progress(install(parcel_of(bytes(81_792), patch=patch)).state) == (ON_TRIAL, 0)


@pytest.mark.parametrize(
    ("fields", "after"),
    [
        ({"fetched_bytes": 400}, (FETCHING, 0)),
        ({"remaining_nc": 0}, (FETCHING, LOW_BATTERY)),
        ({"update_state": FAILED}, (FAILED, 0)),
        ({"update_tries": 8}, (FAILED, INTERRUPTED)),
    ],
)
def test_installing_needs_all_bytes_the_charge_and_fewer_than_eight_tries_before(fields, after):
    assert progress(install(parcel_of(), **fields).state) == after
    assert SECOND not in chip.flash.erased


def test_a_try_is_on_record_before_it_can_end_in_a_reset(monkeypatch):
    monkeypatch.setattr(device.install, "build_program", lambda _: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        install(parcel_of(), update_tries=2)
    assert saved_state(FIRST).update_tries == 3


def node_on_trial(**fields):
    chip.flash.hold(FIRST, b"old")
    chip.flash.hold(SECOND, b"new", rank=8, trial=True)
    return running_node(slot=SECOND, **{"update_state": ON_TRIAL, "trial_from_ms": 500} | fields)


def test_a_program_is_kept_after_two_answers():
    node = node_on_trial()
    for update_state in (ON_TRIAL, IDLE):
        node.state.review_at_ms = 10**12
        device.update.take_update(node, b"\0")
        assert node.state.review_at_ms == 0 and hurries(node)
        device.update.review_update(node)
        assert progress(node.state) == (update_state, 0)
        assert device.slots.is_on_trial(SECOND) == (update_state == ON_TRIAL)


@pytest.mark.parametrize(("sleep_ms", "trial_ms"), [(60_000, HOUR_MS), (HOUR_MS, 32 * HOUR_MS)])
def test_an_unanswered_trial_ends_after_an_hour_or_32_waits(sleep_ms, trial_ms):
    node = node_on_trial(mean_sleep_ms=sleep_ms, age_ms=499 + trial_ms)
    device.update.review_update(node)
    assert (node.must_boot, node.state.review_at_ms) == (False, 500 + trial_ms)
    node.state.age_ms += 1
    device.update.review_update(node)
    assert (node.must_boot, device.slots.rejection(SECOND)) == (True, UNANSWERED)
    assert saved_state(FIRST).age_ms == 500 + trial_ms


def test_a_trial_goes_on_after_a_crash_if_the_old_program_is_gone():
    node = node_on_trial()
    chip.flash.put(FIRST, 128, b"?")
    device.update.end_trial_after_crash(node)
    assert not node.must_boot


@pytest.mark.parametrize(("update_state", "from_ms"), [(ON_TRIAL, 500), (FETCHING, 900)])
def test_a_restart_begins_a_trials_answers_anew_but_not_its_time(update_state, from_ms):
    node = node_on_trial(update_state=update_state, age_ms=900, update_tries=1, report_due=1)
    device.update.resume_update(node)
    names = ("update_state", "update_generation", "update_tries", "trial_from_ms", "report_due")
    assert fields_of(node.state, *names) == (ON_TRIAL, GENERATION, 0, from_ms, 65)


@pytest.mark.parametrize(
    ("step", "update_state", "generation", "rejected", "after"),
    [
        ("resume_update", FAILED, GENERATION, HUNG, (IDLE, 0)),  # flashed since
        ("resume_update", FAILED, NEXT, HUNG, (FAILED, NOT_SIGNED)),
        ("resume_update", ON_TRIAL, NEXT, CRASHED, (FAILED, CRASHED)),
        ("resume_update", ON_TRIAL, NEXT, 0xFF, (FETCHING, 0)),  # the power failed first
        ("review_update", ON_TRIAL, NEXT, HUNG, (FAILED, HUNG)),
    ],
)
def test_the_old_program_reads_in_the_marks_how_it_went(
    step, update_state, generation, rejected, after
):
    chip.flash.hold(FIRST, b"old")
    chip.flash.hold(SECOND, b"new", trial=True, rejected=rejected)
    node = fetching_node(update_state=update_state, update_generation=generation, update_error=6)
    getattr(device.update, step)(node)
    assert progress(node.state) == after


def test_a_node_without_slots_is_never_on_trial():
    node = running_node()
    device.update.resume_update(node)
    assert progress(node.state) == (IDLE, 0)
