"""One switch on its pad: debouncing, counting, waking and what it keeps."""

from types import SimpleNamespace

import pytest

from support.sensor_pads import EXT0, EXT1, GPIO, Pin, chip, switch_setting

module = chip.load("sensor_switch")


def watched(counts, level, **changes):
    chip.reset()
    switch = module.Switch(switch_setting(counts, gpio=6, **changes), bytes(21))
    chip.pads[6].outside = level
    switch.take_level()
    switch.watch_pin(False)
    chip.now_us = 0
    return switch


def follow(switch, *levels_at):
    chip.move(6, *levels_at)
    chip.spend_ms(1000)
    switch.look_at_pin(False)
    assert not switch.is_moving


@pytest.mark.parametrize(
    ("levels_at", "count"),
    [
        ([(5, 0), (15, 1)], 0),
        ([(5, 0), (16, 1)], 1),
        ([(5, 0)], 1),
        ([(5, 0), (6, 1), (8, 0), (60, 1), (61, 0), (63, 1)], 1),
        ([(5, 0), (50, 1), (100, 0), (150, 1)], 2),
        ([(5, 0), (50, 1), (55, 0), (150, 1)], 1),
        ([(5, 0), (12, 0), (19, 1)], 0),  # the handler at 12 ms missed a bounce
    ],
    ids=str,
)
def test_a_closing_counts_once_it_has_stood_for_the_debounce_time(levels_at, count):
    switch = watched(True, 1)
    follow(switch, *levels_at)
    assert (switch.pulse_count, switch.has_changed) == (count, count > 0)
    assert not switch.is_unconfirmed


def test_a_change_that_no_handler_saw_is_found_by_looking():
    switch = watched(True, 1)
    chip.pads[6].outside = 0
    switch.look_at_pin(False)
    assert (switch.is_moving, switch.pulse_count) == (True, 0)
    follow(switch)
    assert switch.pulse_count == 1


def test_a_handler_that_interrupts_a_look_leaves_it_alone():
    switch = watched(True, 1)
    chip.pads[6].outside = lambda: switch.look_at_pin(True) or 1
    switch.look_at_pin(False)
    assert not switch.is_moving


def test_a_total_wraps_at_32_bits():
    switch = watched(True, 1)
    switch.pulse_count = 2**32 - 1
    follow(switch, (5, 0))
    assert switch.pulse_count == 0


@pytest.mark.parametrize("level", [0, 1])
def test_a_contact_keeps_its_first_change_until_that_is_confirmed(level):
    switch = watched(False, level)
    assert (switch.event_level, switch.is_unconfirmed) == (level, False)
    follow(switch, (5, 1 - level), (100, level))
    assert (switch.event_level, switch.settled_level) == (1 - level, level)
    assert (switch.is_unconfirmed, switch.pulse_count) == (True, 0)


def test_taking_the_level_lets_a_cable_charge_and_forgets_what_went_before():
    switch = watched(False, 0)
    switch.is_moving = switch.is_unconfirmed = True
    switch.arm_wake()
    chip.move(6, (1, 1))
    switch.take_level()
    assert (switch.settled_level, switch.is_moving, switch.is_unconfirmed) == (1, False, False)
    assert not chip.pads[6].held


@pytest.mark.parametrize("edge", [True, False])
@pytest.mark.parametrize("pulled_up", [True, False])
def test_watching_takes_the_pad_back_from_sleep(pulled_up, edge):
    switch = watched(True, 1, pulled_up=pulled_up)
    switch.arm_wake()
    switch.watch_pin(edge)
    pad = chip.pads[6]
    assert (pad.mode, pad.pull, pad.held) == (Pin.IN, Pin.PULL_UP if pulled_up else None, False)
    assert switch.is_moving == edge


@pytest.mark.parametrize("cause", [EXT0, EXT1, GPIO])
@pytest.mark.parametrize(("level", "held", "pulled_up"), [(0, True, True), (1, False, False)])
def test_a_sleep_is_ended_by_the_other_level(cause, level, held, pulled_up):
    watched(True, level, cause=cause, held=held, pulled_up=pulled_up).arm_wake()
    pad = chip.pads[6]
    assert chip.armed == {cause: ([6], 1 - level)}
    assert (pad.held, pad.pull, pad.handler) == (held, Pin.PULL_UP if pulled_up else None, None)


@pytest.mark.parametrize("cause", [EXT0, EXT1, GPIO])
def test_a_muted_switch_draws_nothing_wakes_nothing_and_counts_nothing(cause):
    switch = watched(True, 1, cause=cause)
    switch.is_muted = True
    switch.watch_pin(False)
    follow(switch, (5, 0))
    assert (chip.armed[cause][0], chip.pads[6].pull, switch.pulse_count) == ([], None, 0)


def test_a_switch_comes_out_of_deep_sleep_as_it_went_in():
    switch = watched(False, 1)
    kept = {"pulse_count": 2**32 - 1, "saved_count": 7, "owed_nc": 2**40, "told_level": 0}
    kept |= {"settled_level": 1, "event_level": 0, "is_unconfirmed": True, "is_muted": False}
    vars(switch).update(kept)
    again = module.Switch(switch_setting(False, gpio=6), switch.to_record())
    again.watch_pin(False)
    assert {name: getattr(again, name) for name in kept} == kept
    assert not (again.is_moving or again.has_changed)


@pytest.mark.parametrize(("muted", "total"), [(False, 40), (True, None)])
def test_a_reading_has_the_saved_total_and_the_level_to_tell(muted, total):
    counter, contact = watched(True, 1), watched(False, 0)
    counter.pulse_count, counter.saved_count, contact.told_level = 45, 40, 1
    counter.is_muted = contact.is_muted = muted
    state = SimpleNamespace(switch_values=counter.to_value() + contact.to_value())
    read = [chip.read(module.read_switch((6, True, place), state)) for place in (0, 1)]
    assert read == [[total], [1]]


@pytest.mark.parametrize("place", [0, 1])
@pytest.mark.parametrize("muted", [False, True])
@pytest.mark.parametrize(
    ("gpio", "in_record", "counts"),
    [(0, 0, (40, 40)), (0, 45, (45, 40)), (1, 0, (0, 0)), (2, 0, (0, 0))],
)
def test_a_total_outlasts_a_restart_unless_the_pin_changes(place, muted, gpio, in_record, counts):
    contact = watched(False, 1)
    before = module.Switch(switch_setting(True, gpio=0), bytes(21))
    before.saved_count, before.is_muted, contact.told_level = 40, muted, 1
    values = [contact.to_value()]
    values.insert(place, before.to_value())
    after = module.Switch(switch_setting(True, gpio=gpio), bytes(21))
    after.pulse_count = in_record
    after.recall_count(b"".join(values))
    assert (after.pulse_count, after.saved_count) == counts
