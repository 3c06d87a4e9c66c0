"""From one deep sleep to the next, and the light sleeps in between."""

import pytest

from support.node_chip import (
    AWAKE_MA,
    BOOT_MA,
    DEEP_SLEEP,
    DOZE_MA,
    GENERATION,
    HARD,
    SETTINGS,
    booted_node,
    chip,
    device,
    fields_of,
    imported,
    new_chip,  # noqa: F401
    running_node,
    state_in,
)

MARKED = SETTINGS | {"phase_pins": (5, 6)}


@pytest.fixture
def wake(monkeypatch):
    """Runs a node whose restart and cycles give these waits. Returns the steps that it took."""

    def run(*waits_ms, settings=SETTINGS, uptime_us=50_000, slot=(), **fields):
        steps, waits = [], iter(waits_ms)

        def step(name):
            def take(node, *args):
                steps.append((name, *args))
                node.must_boot = run.must_boot
                return None if name == "nap" else next(waits)

            return take

        monkeypatch.setattr(device.wake, "run_cycle", step("cycle"))
        monkeypatch.setattr(device.restart, "restart", step("restart"))
        monkeypatch.setattr(device.nap, "nap", step("nap"))
        monkeypatch.setattr(imported("sensor_watch"), "run_watched", step("watch"))
        running_node(**fields).keep_state()
        chip.now_us = uptime_us
        device.wake.run_node(settings, *slot)
        return steps

    run.must_boot = False
    return run


def test_a_wake_books_its_boot_and_its_sleep_and_takes_the_next_boot_out_of_the_wait(wake):
    assert wake(60_000, uptime_us=370_000) == [("cycle",)]
    state = state_in(chip.rtc)
    assert state.boot_us == 110_000  # a 32nd of the way from 100 ms to 420 ms
    assert (chip.deep_sleep_ms, chip.log) == (60_000 - 110, ["park", "deep sleep"])
    assert (state.age_ms, state.priced_nc) == (420 + 59_890, 420_000 * BOOT_MA)
    assert (chip.radio.waking_us, chip.watchdog_ms, chip.pins) == (1200, 9000, {})


def test_a_boot_counts_for_ten_seconds_at_most(wake):
    wake(600_000, uptime_us=500_000_000)
    assert state_in(chip.rtc).priced_nc == 10_050_000 * BOOT_MA


@pytest.mark.parametrize(
    ("cause", "generation", "slot"), [(HARD, GENERATION, ()), (DEEP_SLEEP, GENERATION - 1, (36,))]
)
def test_any_other_start_is_a_restart_and_sleeps_before_it_sends(wake, cause, generation, slot):
    chip.cause = cause
    assert wake(60_000, generation=generation, slot=slot) == [("restart", sum(slot), 100_000)]


def test_waits_that_cost_less_than_a_boot_are_naps(wake):
    # 100 ms at 60 mA are worth 3 s at 2 mA.
    assert wake(2500, 10, 3500) == [("cycle",), ("nap", 2500), ("cycle",), ("nap", 10), ("cycle",)]
    assert chip.deep_sleep_ms == 3400


def test_a_deep_sleep_is_never_of_0_ms_which_would_be_for_ever(wake):
    wake.must_boot = True
    wake(30)
    assert chip.deep_sleep_ms == 1


def test_a_node_that_watches_a_switch_leaves_its_cycles_to_the_watch(wake):
    assert wake(777, settings=SETTINGS | {"watch": ()}) == [("watch", None)]
    assert chip.deep_sleep_ms == 777


def test_the_pins_are_parked_whatever_ends_a_wake(wake):
    with pytest.raises(StopIteration):
        wake()
    assert chip.log == ["park"]


def test_the_wakes_pin_is_high_until_deep_sleep(wake):
    wake(60_000, settings=MARKED)
    assert (chip.seen["park"].pins, chip.seen["deep sleep"].pins) == ({5: 1, 6: 0}, {5: 0, 6: 0})


def test_one_phase_pin_shows_only_the_wake():
    booted_node(SETTINGS | {"phase_pins": (5,)}).port.mark(1, 0)
    assert chip.pins == {5: 1}


def test_a_new_cycle_counts_its_time_from_0_and_shows_on_its_pin():
    port = booted_node(MARKED).port
    port.mark(0, 0)
    chip.run(5000)
    port.start_cycle()
    chip.run(30)
    assert (port.elapsed_us(), chip.pins) == (30, {5: 1, 6: 0})


def closed_node():
    """20 ms into a cycle that is booked with 3 ms more."""
    node = running_node(MARKED)
    chip.run(20_000)
    node.closed = (23_000, 23_000 * AWAKE_MA)
    return node


@pytest.mark.parametrize(("wait_ms", "pauses"), [(900, 1), (4997, 1), (4998, 2), (17_000, 4)])
def test_a_nap_ends_on_time_and_books_all_that_the_cycle_has_not(wait_ms, pauses):
    node = closed_node()
    device.nap.nap(node, wait_ms)
    assert (chip.now_us, node.state.age_ms) == (23_000 + 1000 * wait_ms, wait_ms)
    drawn_nc = 20_000 * AWAKE_MA + (chip.now_us - 20_000) * DOZE_MA
    assert node.state.priced_nc == drawn_nc - 23_000 * AWAKE_MA
    assert (node.port.elapsed_us(), node.spent_nc()) == (0, 0)
    assert chip.longest_unfed_us <= 5_000_000 and chip.fed_us == chip.now_us
    assert chip.log == ["collect", "park", *["pause"] * pauses, "unpark"]
    assert (chip.seen["pause"].pins, chip.pins) == ({5: 0, 6: 0}, {5: 1, 6: 0})


@pytest.mark.parametrize(("oversleep_us", "booked_ms"), [(499, 900), (501, 901)])
def test_a_nap_is_booked_to_the_nearest_millisecond(oversleep_us, booked_ms):
    node, chip.oversleep_us = closed_node(), oversleep_us
    device.nap.nap(node, 900)
    assert node.state.age_ms == booked_ms


@pytest.mark.parametrize(("wait_ms", "pauses"), [(0, 0), (1, 1), (5000, 1), (12_000, 3)])
def test_a_wait_within_a_cycle_is_light_sleep_with_the_watchdog_fed(wait_ms, pauses):
    node = running_node()
    chip.run(1000)
    node.doze(wait_ms)
    assert (chip.now_us, chip.log) == (1000 + 1000 * wait_ms, ["pause"] * pauses)
    assert chip.longest_unfed_us <= 5_000_000 and chip.fed_us == chip.now_us
    node.radio_nc, node.sensor_nc = 300, 40
    assert node.spent_nc() == 1000 * AWAKE_MA + 1000 * wait_ms * DOZE_MA + 340


def test_a_cycle_inherits_nothing_from_the_one_before():
    node = running_node()
    names = ("radio_nc", "sensor_nc", "exchange_nc", "finished_us", "confirm", "answered")
    vars(node).update(dict.fromkeys(names, 7), most_ms=7)
    node.start_cycle()
    assert not any(fields_of(node, *names)) and node.most_ms > 12 * 86_400_000


@pytest.mark.parametrize(("sample", "mean"), [(1320, 1010), (680, 990), (1015, 1000), (1017, 1001)])
def test_a_running_mean_moves_a_32nd_of_the_way_to_the_nearest_whole(sample, mean):
    assert device.node.averaged(1000, sample) == mean


def test_a_node_without_phase_pins_naps_and_drives_none():
    node = running_node()
    node.closed = (0, 0)
    device.nap.nap(node, 10)
    assert (chip.now_us, chip.pins) == (10_000, {})
