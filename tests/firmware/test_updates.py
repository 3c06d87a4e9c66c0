"""Updates by radio with the real firmware. A marked program shows itself in its readings."""

import errno
from dataclasses import replace
from functools import partial

import pytest

from support.fleets import make_fleet
from support.released import mixed_testbed
from support.updates import (
    NODE,
    SAMPLE,
    Field,
    failing_in,
    field_of,
    marked,
    rewritten,
    slot_address,
    update_through,
)
from torpor.fleet.signing import make_signing_key
from torpor.image.filesystem import build_filesystem, gateway_files, node_program
from torpor.testbed.runner.network import GATEWAY, Testbed
from torpor.testbed.standin.wire import FLASH_ERASE, FLASH_PROGRAM
from torpor.update.parcel import make_patch, seal_parcel
from torpor.update.rollout import Transfer
from torpor_core.wire.update_format import HEADER_BYTES, PATCH_AT
from torpor_node.boot.flash_map import (
    FIRST_SLOT_BLOCK,
    REJECTED_AT,
    REJECTED_CRASHED,
    SCRATCH_BLOCK,
    SECOND_SLOT_BLOCK,
    SIZE_AT,
    TRIAL_AT,
)

pytestmark = pytest.mark.usefixtures("micropython")


def install(field, mark, **options):
    field.updater.update(field.fleet, marked(mark, **options))
    field.finish()
    assert field.next_values() == [mark, mark]


def last_report(field):
    reports = []
    field.bed.observer.on_event.append(
        lambda event: event["event"] == "report" and reports.append(event)
    )
    return lambda: reports[-1]


def test_a_changed_setting_arrives_within_half_an_hour_and_one_node_goes_first():
    with field_of({"count": 3}) as field:
        bed, updater, report = field.bed, field.updater, last_report(field)
        started_s, fetches = bed.now_s, []
        bed.observer.on_event.append(
            lambda event: event["event"] == "fetch" and fetches.append((event["node"], bed.now_s))
        )
        changes = updater.update(make_fleet(NODE | {"count": 3, "weight": 3}, timer="auto"))
        assert all(len(change.parcel) < PATCH_AT + 150 for change in changes)
        field.finish()
        assert len(bed.updated_at_s) == 3
        assert max(bed.updated_at_s.values()) < started_s + 1800
        assert min(at_s for node, at_s in fetches if node != 1) > bed.updated_at_s["n0-1"]
        assert report()["weight"] == pytest.approx(3, rel=1e-3)
        bed.raise_if_crashed()


def test_ledger_and_orders_carry_over_and_a_current_node_gets_nothing():
    with field_of() as field:
        bed, report = field.bed, last_report(field)
        field.order(revision=1, lifetime_s=400 * 86400)
        bed.run(3600)
        for mark in (72, 73):  # there and back between the slots
            install(field, mark)
        assert (report()["revision"], report()["lifetime_s"]) == (1, 400 * 86400)
        assert report()["age_s"] == pytest.approx(report()["t_ms"] / 1000, rel=0.06)
        spent_c = field.fleet.nodes[0].battery_c - report()["remaining_mc"] / 1000
        assert spent_c == pytest.approx(bed.nodes["n0"].meter.charge_c, rel=0.15)
        (change,) = field.updater.changes(field.fleet, marked(73))
        assert not change.parcel and not change.refusal


BAD_PROGRAMS = {
    "crashes": (rewritten(SAMPLE, "1 // 0"), "crashed"),
    "hangs": (rewritten(SAMPLE, "[__import__('utime').sleep_ms(500) for _ in range(999)]"), "hung"),
    "has a wrong key": (
        rewritten("'key': b", "'key': b'0123456789abcdef', 'x': b", "torpor_settings.py"),
        "no answer",
    ),
    "fails after a loss of power": (failing_in("battery_was_replaced"), "crashed"),
    "cannot fetch": (failing_in("_store"), "crashed"),
    "cannot decipher": (rewritten("b'update'", "b'other'", None), "could not install"),
}


@pytest.mark.parametrize(("build", "reason"), BAD_PROGRAMS.values(), ids=BAD_PROGRAMS)
def test_a_bad_program_gives_way_to_the_old_and_spares_the_other_nodes(build, reason):
    with field_of({}, {}) as field:
        field.bed.nodes["n1"].power_off()  # only to save the test's time
        field.updater.update(field.fleet, build)
        field.finish()
        first, second = map(field.updater.transfer, ("n0", "n1"))
        assert first.progress == "failed" and reason in first.reason
        assert (second.progress, second.sent_bytes) == ("cancelled", 0)
        assert all(3000 < battery_mv < 4300 for battery_mv in field.next_values())


@pytest.mark.extended
def test_a_parcel_of_the_largest_size_installs_in_the_heap_of_a_real_chip():
    """An emulated ESP32 has about as many bytes, and smaller objects."""
    with field_of(testbed={"node_heap_bytes": 140 * 1024}) as field:
        (small,) = field.updater.changes(field.fleet, marked(71, ballast_bytes=30_000))
        ballast_bytes = 30_000 + 32_768 - len(small.parcel) - 100
        (change,) = field.updater.update(field.fleet, marked(71, ballast_bytes))
        assert 32_500 < len(change.parcel) <= 32_768
        field.finish(within_s=12 * 3600)
        assert field.next_values(count=1) == [71] and not field.bed.nodes["n0"].errors()


def test_what_the_owner_has_not_signed_for_this_node_and_program_changes_nothing():
    with field_of({}, {}) as field:
        updater, keys, node = field.updater, field.bed.keys, field.fleet.nodes[0]
        old = node_program(field.fleet, node, keys, 1)

        def parcel(generation, keys=keys, address=1, base=old, damage=lambda patch: patch):
            new = marked(66)(field.fleet, node, field.bed.keys, generation)
            return seal_parcel(keys, address, generation, base, new, damage(make_patch(base, new)))

        def flipped(content, at):
            return content[:at] + bytes([content[at] ^ 1]) + content[at + 1 :]

        stolen = replace(keys, signing_key=make_signing_key())  # a gateway holds all the rest
        cases = [
            (lambda g: flipped(parcel(g), 6), "not signed"),
            (lambda g: flipped(parcel(g), HEADER_BYTES + 9), "not signed"),
            (lambda g: flipped(parcel(g), PATCH_AT + 9), "not signed"),
            (lambda g: parcel(g)[:-1], "not signed"),
            (lambda g: parcel(g, keys=stolen), "not signed"),
            (lambda g: parcel(g, address=2), "not signed"),
            (lambda g: parcel(g - 1), "not signed"),
            (lambda g: parcel(g, base=old + b"x"), "another program"),
            (lambda g: parcel(g, damage=lambda patch: patch[:-20]), "did not give"),
            (lambda g: parcel(g, damage=lambda _: make_patch(old, old * 2)), "did not give"),
        ]
        for generation, (make, reason) in enumerate(cases, 3):
            updater.send([Transfer(1, 1, generation, make(generation))])
            field.finish()
            assert reason in updater.transfer("n0").reason, generation
        assert 66 not in field.values["n0"]
        updater.send([Transfer(1, 1, 20, parcel(20))])
        field.finish()
        assert field.next_values() == [66, 66]


def test_a_forged_offer_of_the_last_generation_does_not_lock_the_owner_out():
    with field_of() as field:
        field.updater.send([Transfer(1, 1, 2**32 - 1, bytes(400))])
        field.finish()
        install(field, 71)


def test_a_recorded_update_is_refused_also_after_it_has_failed():
    with field_of() as field:
        updater, flash = field.updater, field.bed.nodes["n0"].flash
        (failed,) = updater.update(field.fleet, rewritten(SAMPLE, "1 // 0"))
        field.finish()
        updater.send([Transfer(1, 1, 9, bytes(400))])  # so that the node forgets the last offer
        field.finish()
        erases = flash.erases.copy()
        updater.send([Transfer(1, 1, 2, failed.parcel)])
        field.next_values(count=12)
        assert not updater.transfer("n0").sent_bytes
        assert all(block < SCRATCH_BLOCK for block in flash.erases - erases), (
            "only the journal is written"
        )

        (older,) = updater.update(field.fleet, marked(71))
        field.finish()
        install(field, 72)
        updater.send([Transfer(1, 4, 3, older.parcel)])
        assert set(field.next_values(count=12)) == {72}


def test_a_transfer_outlasts_loss_and_restarts_of_node_gateway_and_host():
    with field_of() as field:
        bed, updater = field.bed, field.updater
        bed.air.loss = 0.2
        updater.update(field.fleet, marked(71, ballast_bytes=5000))
        transfer, offsets = updater.transfer("n0"), []
        bed.observer.on_event.append(
            lambda event: event["event"] == "fetch" and offsets.append(event["offset"])
        )
        for sent_bytes, device in ((1500, bed.nodes["n0"]), (3000, bed.gateway), (4000, None)):
            assert field.run_until(lambda least=sent_bytes: transfer.sent_bytes > least, 4 * 3600)
            if device:
                device.power_off()
                device.power_on()
            else:
                updater.rollout = type(updater.rollout)([transfer])
        field.finish()
        assert field.next_values() == [71, 71]
        before_the_trial = offsets[offsets.index(1440) : offsets.index(max(offsets))]
        assert min(before_the_trial) > 1024, "it goes on from its last checkpoint"


def test_a_cancelled_transfer_stops_and_the_node_goes_back_to_its_pace():
    with field_of() as field:
        field.updater.update(field.fleet, marked(71, ballast_bytes=5000))
        transfer = field.updater.transfer("n0")
        assert field.run_until(lambda: transfer.sent_bytes > 1000, 3600)
        transfer.progress = "cancelled"
        field.next_values(count=4)
        answers = []
        field.bed.air.on_transmission.append(
            lambda sent: sent.sender == GATEWAY and answers.append(len(sent.payload))
        )
        assert 71 not in field.next_values(count=12)
        assert len(answers) <= 4 and max(answers) < 30


def test_flash_that_takes_nothing_changes_nothing():
    with field_of() as field:
        flash = field.bed.nodes["n0"].flash
        flash.errno = errno.ENOSPC
        field.updater.update(field.fleet, marked(71))
        field.finish()
        assert "flash did not take" in field.updater.transfer("n0").reason
        assert 71 not in field.next_values()
        flash.errno = 0
        install(field, 72)


def test_a_nearly_flat_battery_puts_an_update_off():
    with Testbed(make_fleet(NODE, timer="auto"), seed=1) as bed:
        field, node = Field(bed), bed.nodes["n0"]
        node.battery.replace(0, 0, share=0.017)
        field.updater.update(field.fleet, marked(71))
        transfer = field.updater.transfer("n0")
        assert field.run_until(lambda: "battery is too low" in transfer.reason, 3600)
        assert 71 not in field.next_values(count=6, within_s=86400)
        assert max(node.flash.erases, default=0) < SCRATCH_BLOCK
        node.power_off()
        node.battery.replace(node.meter.charge_c, bed.now_s)
        node.power_on()
        field.finish()
        assert field.next_values() == [71, 71]


def test_a_change_that_would_cut_a_node_off_or_void_its_account_is_refused():
    with field_of() as field:
        for network, node, words in (
            ({"region": "US915"}, {}, "could not stay on its present channel"),
            ({}, {"board": "heltec-stick-lite-v3"}, "would cut it off"),
            ({}, {"battery": "1000 mAh"}, "battery would change"),
        ):
            (change,) = field.updater.changes(make_fleet(NODE | node, timer="auto", **network))
            assert words in change.refusal and not change.parcel


def move_gateway(bed, fleet):
    bed.gateway.power_off()
    bed.put_filesystem(bed.gateway, build_filesystem(gateway_files(fleet, bed.keys, 2), 160))
    bed.gateway.power_on()


def test_a_node_follows_its_gateway_to_another_channel_and_back():
    moved = make_fleet(NODE, timer="auto", frequency="868.3 MHz", spreading_factor=9)
    with field_of() as field:
        field.updater.update(moved)
        field.finish()
        assert field.updater.transfer("n0").progress == "updated"
        assert not field.updater.changes(moved)[0].parcel
        field.next_values()
        for fleet in (moved, field.fleet):
            move_gateway(field.bed, fleet)
            field.next_values(within_s=2 * 3600)


@pytest.mark.extended
def test_a_node_that_falls_back_to_a_program_from_before_a_move_is_not_stranded():
    node = NODE | {"min_interval": "5 min"}
    moved = make_fleet(node, timer="auto", frequency="868.3 MHz")
    with field_of(node) as field:
        bed, board = field.bed, field.bed.nodes["n0"]
        field.updater.update(moved, marked(71))
        field.finish()
        move_gateway(bed, moved)
        board.flash.load(slot_address(SECOND_SLOT_BLOCK) + REJECTED_AT, bytes([REJECTED_CRASHED]))
        board.press_reset()
        assert field.next_values(count=1, within_s=12 * 3600) == [71]


def test_an_installer_that_browns_the_board_out_is_given_up():
    with field_of() as field:
        node, erase_at = field.bed.nodes["n0"], slot_address(SECOND_SLOT_BLOCK)

        def brown_out(code, address, _):
            if (code, address) == (FLASH_ERASE, erase_at):
                node.power_off()
                field.bed.clock.call_after(1000, node.power_on)

        node.on_operation.append(brown_out)
        field.updater.update(field.fleet, marked(71))
        field.finish()
        assert "restarted each time" in field.updater.transfer("n0").reason
        assert 71 not in field.next_values()


def test_a_change_too_large_for_the_radio_is_refused():
    with field_of() as field:
        (change,) = field.updater.changes(field.fleet, marked(71, ballast_bytes=33_000))
        assert "does not fit" in change.refusal


def test_a_released_node_needs_the_cable_and_a_new_one_beside_it_does_not():
    text = '[network]\nregion = "EU868"\n' + "".join(
        f'[[node]]\nname = "{name}"\nboard = "heltec-v3"\n'
        'battery = "2600 mAh"\nlifetime = "1 year"\n'
        for name in ("old", "new")
    )
    with mixed_testbed(text, ["old"]) as bed:
        field = Field(bed)
        field.next_values("new")
        old, new = field.updater.update(bed.fleet, marked(71))
        assert "needs the cable" in old.refusal and new.parcel
        field.finish()
        assert field.next_values("new") == [71, 71] and field.next_values("old")


@pytest.mark.long
def test_a_power_cut_at_a_flash_operation_leaves_the_old_or_the_new():
    """Those that decide, by their place in the slot. benchmarks/updates.py cuts at every one."""
    with field_of() as field:
        node, clock, cuts = field.bed.nodes["n0"], field.bed.clock, []
        slots = [slot_address(block) for block in (FIRST_SLOT_BLOCK, SECOND_SLOT_BLOCK)]

        def cut_halfway(code, address, _):
            if cuts and code == cuts[0][0] and address - cuts[0][1] in slots:
                cuts.clear()
                clock.call_after(22_000 if code == FLASH_ERASE else 350, node.power_off)
                clock.call_after(1_000_000, node.power_on)

        node.on_operation.append(cut_halfway)
        places = (8192, SIZE_AT, 0, TRIAL_AT)
        for cut in ((FLASH_ERASE, 0), *((FLASH_PROGRAM, place) for place in places)):
            assert update_through(field, partial(cuts.append, cut)) == "updated", cut
            assert not cuts
