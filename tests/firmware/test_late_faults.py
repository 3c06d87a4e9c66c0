"""A program that has passed its trial fails later, under today's loader and that of 7d7e607."""

from functools import cache

import pytest
from littlefs import LittleFS, UserContext

from support.fleets import make_fleet
from support.released import frozen_image
from support.updates import SAMPLE, Field, failing_in, flip_bit, marked, rewritten, slot_address
from torpor.fleet.keys import seeded_keys
from torpor.image.filesystem import BLOCK_BYTES, build_filesystem, node_files
from torpor.image.program import flashed_slot, program_files
from torpor.testbed.runner.network import Testbed
from torpor_core.wire.late import unpack_late
from torpor_node.boot.flash_map import FIRST_SLOT_BLOCK, MARK_BYTES, SECOND_SLOT_BLOCK

HOUR_S = 3600
FLEET = make_fleet({"lifetime": "2 years", "min_interval": "5 min"}, timer="auto")
KEYS = seeded_keys(FLEET, 1)


@cache
def image(loader):
    files = node_files(FLEET, FLEET.nodes[0], KEYS, 1)
    if loader == "released":
        context = UserContext(buffer=bytearray(frozen_image("flashed", "well")))
        frozen = LittleFS(context, block_size=BLOCK_BYTES, block_count=0)
        for name in ("main.py", "_node.mpy", "torpor_guard.mpy"):
            with frozen.open(name, "rb") as file:
                files[name] = file.read()
    return build_filesystem(files, 64)


@pytest.fixture(params=["today's", "released"])
def field(request, micropython):
    with Testbed(FLEET, KEYS, 1, filesystems={"n0": image(request.param)}) as bed:
        yield Field(bed)


def give(field, build):
    """As if it had come by radio, and been kept. Returns where each of its files starts."""
    program = build(FLEET, FLEET.nodes[0], KEYS, 2)
    start = slot_address(SECOND_SLOT_BLOCK)
    field.bed.nodes["n0"].flash.load(start, b"\xff\xff\xff\0" + flashed_slot(program)[4:])
    files = program_files(program).items()
    return {name: start + MARK_BYTES + program.index(file) for name, file in files}


def runs_the_old_program(field, within_s):
    values = field.values["n0"]
    values.clear()
    return field.run_until(lambda: values and values[-1] > 3000, within_s, step_s=60)


@pytest.mark.parametrize(
    "build",
    [
        rewritten(SAMPLE, "1 // 0"),
        failing_in("restore_state"),
        failing_in("restore_state", "while True: __import__('utime').sleep_ms(500)"),
    ],
    ids=["caught by the cycle", "caught by the guard", "hangs"],
)
def test_one_that_keeps_crashing_gives_way(field, build):
    give(field, build)
    assert runs_the_old_program(field, 1.5 * HOUR_S)
    field.next_values()


@pytest.mark.parametrize("field", ["today's"], indirect=True)
def test_crashes_that_are_hours_apart_are_forgiven(field):
    in_a_bad_spell = "600 < __import__('utime').time() % 36000 < 2100"
    give(field, rewritten(SAMPLE, f"(1 // 0 if {in_a_bad_spell} else pack_values([71]))"))
    said = []
    field.bed.nodes["n0"].on_serial.append(said.append)
    field.bed.run(11 * HOUR_S)
    assert b"".join(said).count(b"ZeroDivisionError") > 7
    assert field.values["n0"][-1] == 71


def test_damage_that_raises_an_exception_is_found_at_once(field):
    starts = give(field, marked(71))
    assert field.next_values(count=1) == [71]
    for name in starts.keys() - {"torpor_wake.mpy"}:
        flip_bit(field.bed.nodes["n0"].flash, starts[name])
    assert runs_the_old_program(field, HOUR_S)


@pytest.mark.parametrize("field", ["released"], indirect=True)
def test_damage_that_does_not_show_is_found_within_hours(field):
    starts = give(field, marked(71, ballast_bytes=10))
    assert field.next_values(count=1) == [71]
    flip_bit(field.bed.nodes["n0"].flash, starts["ballast.mpy"])
    assert runs_the_old_program(field, 10 * HOUR_S)


def test_a_damaged_node_with_no_other_program_sleeps(field):
    node = field.bed.nodes["n0"]
    flip_bit(node.flash, give(field, marked(71, ballast_bytes=10))["ballast.mpy"])
    node.flash.load(slot_address(FIRST_SLOT_BLOCK), b"\xff" * BLOCK_BYTES)
    field.bed.run(3 * HOUR_S)
    assert not field.values["n0"] and node.boots.total() <= 19


def test_a_node_that_was_only_ever_flashed_has_a_second_copy_and_can_be_updated_from_it():
    with Testbed(FLEET, KEYS, 1) as bed:
        field, node = Field(bed), bed.nodes["n0"]
        field.next_values(count=1)
        flip_bit(node.flash, slot_address(FIRST_SLOT_BLOCK) + MARK_BYTES + 5)
        node.press_reset()
        field.next_values(count=1)
        field.updater.update(FLEET, marked(71))
        field.finish()
        assert field.next_values(count=1) == [71]


@pytest.mark.parametrize("field", ["released"], indirect=True)
def test_where_readings_and_updates_share_their_flash_both_arrive_and_the_trial_is_whole(field):
    bed, late = field.bed, []
    bed.observer.on_event.append(lambda event: event["event"] == "late" and late.append(event))
    field.next_values()
    field.updater.update(FLEET, rewritten("b'update'", "b'other'", None))
    assert field.run_until(lambda: field.updater.transfer("n0").sent_bytes, HOUR_S, step_s=1)
    bed.switch_off(bed.gateway, 3 * HOUR_S)
    field.finish(within_s=12 * HOUR_S)
    assert "could not install" in field.updater.transfer("n0").reason
    kept = [unpack_late(bytes.fromhex(event["packed"])) for event in late]
    assert sum(len(each.readings) for each in kept) >= 30 and not kept[-1].thinned
