"""The rules for switches: saving totals, muting, repaying, and repeating events."""

from types import SimpleNamespace

import pytest

from support.sensor_pads import EXT0, EXT1, chip, switch_setting
from torpor_core.wire.parts import DETAILS_DUE, EVENT_DUE, UPDATE_DUE
from torpor_node.memory.state import FAULT_CHATTER, State

saved = []
events = chip.load(
    "sensor_events", checkpoint={"save_checkpoint": lambda state: saved.append(state.switch_values)}
)
switches = chip.load("sensor_switch")


@pytest.fixture
def state():
    chip.reset()
    saved.clear()
    return State(b"")


def make_switch(counts, **fields):
    switch = switches.Switch(switch_setting(counts, allowance_nc=8000), bytes(21))
    vars(switch).update(fields)
    return switch


def sent(values, place=0):
    return chip.read(switches.read_switch((0, 0, place), SimpleNamespace(switch_values=values)))[0]


def saves_of(state, tries):
    before = len(saved)
    for _ in range(tries):
        events.save_counts(state, [])
    return len(saved) - before


def test_a_total_is_in_the_checkpoint_before_it_is_sent(state):
    counter = make_switch(True, pulse_count=9)
    events.save_counts(state, [counter])
    assert ([sent(values) for values in saved], counter.saved_count) == ([9], 9)
    assert len(state.switch_values) == len(State.switch_values)


@pytest.mark.parametrize(("later_ms", "saves"), [(0, 0), (1, 1), (225_000, 1), (225_001, 2)])
def test_after_a_burst_of_256_a_total_is_saved_once_in_225_seconds(state, later_ms, saves):
    state.age_ms = 10**9
    assert saves_of(state, 260) == 256
    state.age_ms += later_ms
    assert saves_of(state, 5) == saves


@pytest.mark.parametrize(("beyond_ms", "saves"), [(0, 0), (1, 256), (10**10, 256)])
def test_a_new_battery_starts_the_ration_anew(state, beyond_ms, saves):
    state.counts_paid_ms = 257 * 225_000 + beyond_ms  # further than any saving can take it
    assert saves_of(state, 260) == saves


def test_a_switch_is_muted_beyond_its_allowance_and_alarmed_until_half_is_repaid(state):
    switch, seen = make_switch(True), []
    state.muted_sensors = 1  # another's
    debts = (8000, 8001, 7001, 7000, 8001, 4001, 4000, 8000)
    for switch.owed_nc in debts:
        state.report_due, state.until_feedback = UPDATE_DUE, 5
        events.mind_debt(state, switch)
        assert state.faults == (1 if seen else 0)  # from the first muting on
        told = (state.report_due, state.until_feedback)
        assert told in ((UPDATE_DUE, 5), (UPDATE_DUE | DETAILS_DUE, 0))
        seen.append((switch.is_muted, state.muted_sensors, state.until_feedback == 0))
    assert seen == [
        (False, 1, False),
        (True, 3, True),
        (True, 3, False),
        (False, 3, False),
        (True, 3, False),
        (False, 3, False),
        (False, 1, True),
        (False, 1, False),
    ]
    assert (state.faults, state.last_fault) == (1, FAULT_CHATTER)


def test_a_flat_battery_mutes_a_switch_without_an_alarm_and_it_resumes_at_its_new_level(state):
    switch = make_switch(True)
    state.resting = 1
    events.mind_debt(state, switch)
    assert (switch.is_muted, chip.armed[EXT1][0], state.muted_sensors) == (True, [], 0)
    chip.pads[6].outside, state.resting = 0, 0
    events.mind_debt(state, switch)
    assert (switch.is_muted, switch.settled_level, switch.is_moving) == (False, 0, False)
    assert chip.pads[6].handler
    assert switch.pulse_count == 0


@pytest.mark.parametrize(
    ("spare_na", "owed", "left"),
    [
        (100, (0, 0), (0, 0)),
        (100, (9000, 0), (3000, 0)),
        (100, (9000, 9000), (6000, 6000)),
        (100, (9000, 1), (6000, 0)),
        (0, (9000, 0), (9000, 0)),
        (-100, (9000, 0), (9000, 0)),
    ],
)
def test_a_period_takes_over_one_periods_budget_shared_among_debtors(state, spare_na, owed, left):
    state.spare_na, state.mean_sleep_ms, state.debt_nc = spare_na, 60_000, 50
    both = [make_switch(True, owed_nc=owed[0]), make_switch(False, owed_nc=owed[1])]
    paid_nc = events.begin_period(state, both)
    assert tuple(switch.owed_nc for switch in both) == left
    assert paid_nc == state.debt_nc - 50 == sum(owed) - sum(left)
    assert (saved, chip.armed) == ([], {})


def test_a_period_saves_new_pulses_and_reads_a_muted_contact(state):
    both = [make_switch(True, pulse_count=3), make_switch(False, is_muted=True)]
    events.begin_period(state, both)
    events.begin_reading(state, both)
    assert [sent(saved[0]), sent(state.switch_values, 1)] == [3, 1]
    assert (chip.pads[5].pull, chip.armed[EXT0][0]) == (None, [])


@pytest.mark.parametrize(
    ("spare_na", "debt_nc", "longer_ms"),
    [(100, 5000, 0), (100, 6000, 0), (100, 7000, 10_000), (100, 10**6, 30_000), (0, 10**6, 3e6)],
)
def test_a_wait_grows_only_for_what_its_own_budget_leaves_unpaid(
    state, spare_na, debt_nc, longer_ms
):
    state.spare_na, state.debt_nc = spare_na, debt_nc
    assert events.repayment_ms(state, 3000, 60_000) == longer_ms


@pytest.mark.parametrize(
    ("was_due", "told_level", "event_from"), [(0, 0, 21), (0, 1, 21), (1, 0, 21), (1, 1, 7)]
)
def test_only_a_repeat_keeps_the_frame_from_which_its_event_counts(
    state, was_due, told_level, event_from
):
    state.counter, state.event_from, state.report_due = 20, 7, DETAILS_DUE | EVENT_DUE * was_due
    contact = make_switch(False, is_unconfirmed=True, event_level=1, told_level=told_level)
    assert events.begin_reading(state, [make_switch(True), contact]) == [contact]
    assert (state.event_from, state.report_due) == (event_from, DETAILS_DUE | EVENT_DUE)
    assert sent(state.switch_values, 1) == 1


def test_a_reading_with_nothing_to_tell_is_no_event(state):
    state.report_due = DETAILS_DUE | EVENT_DUE
    assert events.begin_reading(state, [make_switch(False)]) == []
    assert state.report_due == DETAILS_DUE


def test_a_change_that_comes_while_a_reading_is_made_up_waits_for_its_own_event(state):
    contact = make_switch(False)

    class Interrupted(list):
        def __iter__(self):
            yield contact
            if not contact.has_changed:
                contact.flip_level()

    assert events.begin_reading(state, Interrupted()) == []
    assert (sent(state.switch_values), contact.is_unconfirmed) == (0, True)


def follow(answered, telling, tries, entropy=0):
    port = SimpleNamespace(entropy=lambda count: bytes([entropy] * count))
    node = SimpleNamespace(answered=answered, state=SimpleNamespace(uplink_us=70_000), port=port)
    return events.follow_event(node, telling, tries)


@pytest.mark.parametrize(
    ("answered", "tries", "present", "next_level", "unconfirmed"),
    [
        (True, 3, 1, 1, False),
        (True, 3, 0, 0, True),
        (False, 4, 0, 1, True),
        (False, 5, 0, 0, True),
        (False, 5, 1, 1, True),
    ],
)
def test_a_past_level_gives_way_once_confirmed_or_tried_six_times(
    state, answered, tries, present, next_level, unconfirmed
):
    contact = make_switch(
        False, is_unconfirmed=True, event_level=1, told_level=1, settled_level=present
    )
    follow(answered, [contact], tries)
    assert (contact.event_level, contact.is_unconfirmed) == (next_level, unconfirmed)


@pytest.mark.parametrize(("tries", "gap_ms"), [(0, 320), (1, 640), (4, 5120), (14, 320 * 2**13)])
def test_a_repeat_comes_after_one_to_two_times_a_gap_that_doubles(tries, gap_ms):
    waits = [follow(False, [], tries, entropy) for entropy in (0, 128)]
    assert waits == [(min(tries + 1, 14), gap_ms), (min(tries + 1, 14), 1.5 * gap_ms)]
    assert follow(True, [], tries, 128) == (0, 0)
