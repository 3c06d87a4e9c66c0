from copy import copy
from statistics import mean, median

import pytest

from support.cells import TUNED, UNTUNED
from support.ledger_model import WAKE_C, cold_start, fresh_state, make_node, run_down
from torpor.fleet.costs import spare_current_a
from torpor_node.battery.gauge import take_meter_reading
from torpor_node.battery.ledger import (
    account,
    battery_was_replaced,
    correct_by_voltage,
    must_rest,
    new_battery,
    spare_current_na,
)

DAY_MS = 86_400_000
SEEDS = range(8)


def see(state, settings, *readings_mv):
    rests = []
    for reading_mv in readings_mv:
        rests.append(must_rest(state, settings, reading_mv))
        correct_by_voltage(state, settings)
    return rests


def used(share, battery_mv, **fields):
    """A node that started full, and has booked `share` of its battery and no time."""
    state, settings = fresh_state(make_node(**fields))
    account(state, settings, 0, round(share * settings["capacity_nc"]))
    see(state, settings, *[battery_mv] * 60)
    return state, settings


def left(state, settings):
    return state.remaining_nc / settings["capacity_nc"]


@pytest.mark.parametrize("chemistry", ["li-ion", "lipo", "lifepo4", "li-socl2"])
@pytest.mark.parametrize("extra", [{}, {"harvest": "0.5 mW"}])
def test_a_new_battery_allows_what_the_plan_does(chemistry, extra):
    node = make_node("2600 mAh", "2 years", chemistry=chemistry, **extra)
    planned_na = spare_current_a(node, "wake-aware") * 1e9
    assert spare_current_na(*fresh_state(node)) == pytest.approx(planned_na, abs=2)


def test_a_day_is_booked():
    node = make_node("1000 mAh", "1 year", sleep_current="100 uA", harvest="40 uA")
    state, settings = fresh_state(node)
    account(state, settings, DAY_MS, 2 * 10**9)
    leaked_c = 36 / 30.4375  # 1 % a month
    assert state.remaining_nc / 1e9 == pytest.approx(3600 - 2 - 8.64 + 3.456 - leaked_c, abs=1e-3)
    assert state.age_ms == DAY_MS


def test_harvest_cannot_overfill():
    state, settings = fresh_state(make_node(harvest="1 mA"))
    account(state, settings, DAY_MS, 0)
    assert left(state, settings) == 1


def test_cut_off_latches_until_the_resume_voltage():
    rests = see(*fresh_state(make_node()), 3150, 3090, 3090, 3300, 3490, 3510, 3300)
    assert rests == [False, True, True, True, True, False, False]


def test_two_glitches_in_a_row_do_not_latch_but_a_fall_that_lasts_does():
    state, settings = used(0.6, 3480)
    assert see(state, settings, 2980, 2950, 3480) == [True, True, False]
    assert all(see(state, settings, *[3050] * 3, 3480, 2500, 3480))


def test_one_low_reading_costs_one_rest():
    assert see(*fresh_state(make_node()), 3300, 2900, 3300) == [False, True, False]


@pytest.mark.parametrize("battery_mv", [0, 1250, 4600, 65535])
def test_an_impossible_voltage_changes_nothing(battery_mv):
    state, settings = used(0.5, battery_mv)
    assert not state.resting
    assert left(state, settings) == pytest.approx(0.5)


@pytest.mark.parametrize("glitch_mv", range(2500, 4400, 100))
def test_one_glitch_leaves_no_mark(glitch_mv):
    state, settings = fresh_state(make_node())
    see(state, settings, *[4170] * 5, glitch_mv, *[4170] * 40)
    assert left(state, settings) == 1


def test_flat_chemistries_go_by_the_count():
    assert left(*used(0.3, 3000, chemistry="lifepo4")) == pytest.approx(0.7)


def test_a_battery_that_is_not_full_is_found_out():
    # At that voltage the published cells hold 30 % to 56 %.
    assert 0.3 <= left(*used(0, 3770)) <= 0.6


def test_charging_in_place_is_noticed():
    state, settings = used(0.7, 3650)
    see(state, settings, *[4180] * 60)
    assert left(state, settings) > 0.9


@pytest.mark.parametrize(
    ("chemistry", "share", "before_mv", "after_mv", "replaced"),
    [
        ("li-ion", 0.9, 3490, 4150, True),
        ("li-ion", 0.9, 3490, 3850, True),
        ("li-ion", 0.3, 3920, 4170, True),
        ("li-ion", 0.5, 3770, 3800, False),
        ("li-ion", 0.99, 3150, 3400, False),  # a flat cell recovers a little at rest
        ("li-ion", 0.5, 3770, 0, False),
        ("li-ion", 0.5, 3770, 5000, False),
        ("lifepo4", 0.95, 3150, 3330, True),
        ("lifepo4", 0.8, 2950, 3330, True),
        ("lifepo4", 0.5, 3290, 3300, False),
        ("li-socl2", 0.97, 3500, 3650, True),
        ("li-socl2", 0.97, 3000, 3100, False),
    ],
)
def test_replacement(chemistry, share, before_mv, after_mv, replaced):
    state, settings = used(share, before_mv, chemistry=chemistry)
    assert battery_was_replaced(state, settings, after_mv) is replaced


@pytest.mark.parametrize("share_left", [-0.2, 0, 0.02, 0.5, 1])
def test_the_rate_is_never_wild(share_left):
    new, settings = fresh_state(make_node(sleep_current="5 uA"))
    planned_na = spare_current_na(new, settings)
    state = copy(new)
    state.remaining_nc = round(share_left * settings["capacity_nc"])
    for age_ms, most in [(-DAY_MS, 4.2), (-1, 4.2), (0, 1), (1, 1), (1000 * DAY_MS, 1)]:
        state.age_ms = 10 * DAY_MS + age_ms
        assert 0.099 <= spare_current_na(state, settings) / planned_na <= most


@pytest.mark.parametrize("chemistry", ["li-ion", "lifepo4", "li-socl2"])
def test_a_right_board_file_meets_the_target_at_a_steady_pace(chemistry):
    for seed in SEEDS:
        outcome = run_down(make_node(chemistry=chemistry), seed)
        assert outcome.life >= 1
        assert outcome.unspent < 0.05
        assert outcome.staleness < 1.05
        steady = [0.8 < pace < 1.25 for pace in outcome.paces]
        assert sum(steady) > 0.8 * len(steady)


def test_caution_on_a_flat_cell_costs_little_freshness():
    """On its plateau a right board file looks much like a dear one, so the node holds back."""
    outcomes = [run_down(make_node(chemistry="lipo"), seed) for seed in SEEDS]
    assert all(outcome.life >= 1 and outcome.unspent < 0.05 for outcome in outcomes)
    assert mean(1 / pace for outcome in outcomes for pace in outcome.paces) < 1.1


_MISSED = pytest.mark.xfail(reason="at or below the target: see docs/figures.md", strict=False)
_MISSED_CELLS = ("Toshiba Gigabeat S", "DIY-Thermocam", "Samsung INR21700")


@pytest.mark.parametrize(
    "cell", [pytest.param(cell, marks=[_MISSED] * (cell in _MISSED_CELLS)) for cell in UNTUNED]
)
def test_voltage_saves_a_board_that_draws_a_quarter_more(cell):
    lives = [run_down(make_node(), seed, dearer=1.25, curve_v=UNTUNED[cell]).life for seed in SEEDS]
    assert median(lives) >= 0.95


def test_without_the_voltage_such_a_board_dies_at_four_fifths():
    open_loop = run_down(make_node(), 0, dearer=1.25, closed_loop=False)
    assert open_loop.life == pytest.approx(1 / 1.25, abs=0.03)


@pytest.mark.parametrize("cell", TUNED | UNTUNED)
def test_no_cell_dies_early_with_a_right_board_file(cell):
    assert run_down(make_node(), 0, curve_v=(TUNED | UNTUNED)[cell]).life >= 1


@pytest.mark.parametrize("chemistry", ["li-ion", "lipo"])
@pytest.mark.parametrize(
    "fault",
    [
        {"adc_gain": 0.95},
        {"adc_gain": 1.05},
        {"weather": cold_start(-2.5)},
        {"weather": cold_start(-20)},
    ],
)
def test_a_wrong_reading_costs_neither_life_nor_charge(chemistry, fault):
    for seed in SEEDS[:3]:
        outcome = run_down(make_node(chemistry=chemistry), seed, **fault)
        assert outcome.life >= 0.97
        assert outcome.unspent < 0.08


@pytest.mark.parametrize(("adc_gain", "metered"), [(0.95, False), (0.88, True)])
def test_the_charge_below_a_cut_off_that_reads_low_is_used(adc_gain, metered):
    """This cell holds 8 % below 3.26 V, which reads as 3.1 V when the divider is 5 % off."""
    truth = {"adc_gain": adc_gain, "curve_v": TUNED["Meshtastic's default"]}
    assert run_down(make_node(), 0, metered=metered, **truth).unspent < 0.06


@pytest.mark.parametrize(
    ("peak_mv", "used_share", "meter_mv", "cutoff_mv"),
    [
        (4180, 0.8, 0, 3100),
        (4090, 0.8, 0, 3040),
        (3800, 0.8, 0, 2950),
        (3800, 0.6, 0, 3100),  # it may simply not have been full
        (3800, 0.8, 3800, 3100),
    ],
)
def test_the_cut_off_falls_only_for_a_battery_that_has_proved_to_read_low(
    peak_mv, used_share, meter_mv, cutoff_mv
):
    state, settings = used(0, peak_mv)
    state.meter_mv = meter_mv
    account(state, settings, 0, round(used_share * settings["capacity_nc"]))
    see(state, settings, *[3500] * 80)
    assert see(copy(state), settings, cutoff_mv) == [False]
    assert see(copy(state), settings, cutoff_mv - 1) == [True]
    new_battery(state, settings)
    assert see(state, settings, 3099) == [True]


def test_a_multimeter_reading_counts_once_and_only_if_it_is_plausible():
    state, settings = used(0, 3900)
    take_meter_reading(state, 5000)
    see(state, settings, 3900)
    assert state.battery_mv == 3900
    take_meter_reading(state, 4095)
    see(state, settings, *[3600] * 60)
    take_meter_reading(state, 4095)
    see(state, settings, 3600)
    assert state.battery_mv == pytest.approx(3600 * 1.05, abs=2)


@pytest.mark.parametrize("chemistry", ["li-ion", "lipo", "lifepo4"])
@pytest.mark.parametrize("harvest", ["15 uA", "50 uA", "300 uA"])
@pytest.mark.parametrize("fails_at", [0, 0.4, 0.8])
def test_a_panel_may_fail_at_any_time(chemistry, harvest, fails_at):
    node = make_node(chemistry=chemistry, harvest=harvest)
    assert run_down(node, 0, panel_fails_at=fails_at).life >= 0.95


@pytest.mark.parametrize("chemistry", ["li-ion", "lipo"])
def test_a_panel_that_works_is_used(chemistry):
    dark = run_down(make_node(chemistry=chemistry), 0)
    sunny = run_down(make_node(chemistry=chemistry, harvest="100 uA"), 0)
    harvested_c = 100e-6 * 10 * 86_400
    assert (sunny.readings - dark.readings) * WAKE_C > 0.75 * harvested_c
