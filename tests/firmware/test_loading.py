"""The loader's safety net and the journal. test_updates.py has the change from slot to slot."""

import pytest

from support.fleets import make_fleet
from support.thrift import run_until, save_at_every_wake, settle
from support.wear import RATED_ERASES, worst_erases_in_25_years
from torpor.testbed.runner.network import GATEWAY, Testbed
from torpor.testbed.runner.power_cuts import cut_power_at_write
from torpor.testbed.standin.wire import FILESYSTEM_ADDRESS
from torpor_node.boot.flash_map import BLOCK_BYTES, FIRST_SLOT_BLOCK, SECOND_SLOT_BLOCK
from torpor_node.memory.state import State

FLEET = make_fleet({"lifetime": "1 year"}, timer="auto")


def rests_and_tries_again(bed):
    device = bed.nodes["n0"]
    bed.run(1300)
    return device.state == "deep sleep" and device.boots.total() == 3


def test_a_program_that_cannot_load_leaves_the_node_asleep(micropython):
    def patch(name, sources):
        if name != GATEWAY:
            sources["torpor_wake.py"] += "1 // 0\n"

    with Testbed(FLEET, patch=patch) as bed:
        assert rests_and_tries_again(bed)
        assert ["ZeroDivisionError" in error.line for error in bed.nodes["n0"].errors()] == [True]


def test_so_do_slots_that_are_wiped(micropython):
    with Testbed(FLEET) as bed:
        for block in (FIRST_SLOT_BLOCK, SECOND_SLOT_BLOCK):
            slot_address = FILESYSTEM_ADDRESS + block * BLOCK_BYTES
            bed.nodes["n0"].flash.load(slot_address, b"\xff" * BLOCK_BYTES)
        assert rests_and_tries_again(bed)


def test_and_a_loader_that_is_damaged(micropython):
    with Testbed(FLEET) as bed:
        flash = bed.nodes["n0"].flash
        start = flash.path.read_bytes().index(b"flashbdev") // BLOCK_BYTES * BLOCK_BYTES
        flash.load(FILESYSTEM_ADDRESS + start, b"??")
        assert rests_and_tries_again(bed)


@pytest.mark.parametrize("share", [0.02, 0.6])
def test_a_checkpoint_that_is_cut_short_leaves_the_one_before(micropython, share):
    """Eight in a row take in the erase of a block."""
    with Testbed(FLEET) as bed:
        device = bed.nodes["n0"]
        for number in range(8):
            settle(bed, len(bed.observer.deliveries["n0"]) + 1, step_s=20)
            left = save_at_every_wake(device, 2)
            run_until(bed, lambda left=left: not left, 1, 3600)
            before = State(device.rtc_memory)
            cut = cut_power_at_write(device, bed.clock, 1 + number % 2, share)
            run_until(bed, lambda cut=cut: cut.at_s, 1, 3 * 3600)
            bed.run(6)
            after = State(device.rtc_memory)
            assert after.cold_starts == before.cold_starts + 1 and not after.faults
            assert after.priced_nc > before.priced_nc
        assert device.flash.erases.total() > 2


def test_the_journal_wears_no_block_to_a_tenth_of_its_rating_in_25_years(micropython):
    assert worst_erases_in_25_years(96) < RATED_ERASES / 10
