"""The rules of docs/reference/lifetime.md on round numbers.

With its reserve, this battery of 1000 C is planned to last 1,000,000 s: a drain of 1 mA.
"""

import numpy as np
import pytest

from torpor_node.battery import gauge, harvest, ledger
from torpor_node.battery.fields import LedgerState

COULOMB = 10**9
NOTHING, ONLY_FULL, CHARGE = range(3)  # what the voltage tells


def battery(sleep_ua=20, harvest_ua=0, tells=CHARGE):
    currents = {"sleep_na": 1000 * sleep_ua, "harvest_na": 1000 * harvest_ua}
    currents["self_discharge_na"] = 10_000
    return currents | {"capacity_nc": 10**12, "cutoff_mv": 3100, "resume_mv": 3500, "gauge": tells}


def ledger_at(age_s=0, left_c=1000, mean_mv=0, **fields):
    state = LedgerState()
    vars(state).update(
        lifetime_s=980_000, age_ms=1000 * age_s, remaining_nc=round(left_c * COULOMB)
    )
    vars(state).update({"mean_eighth_mv": 8 * mean_mv, "battery_mv": mean_mv} | fields)
    return state


@pytest.mark.parametrize(
    ("age_s", "left_c", "dearer_percent", "spare_ua"),
    [
        (0, 1000, 0, 970),
        (500_000, 250, 0, 470),
        (500_000, 500, 25, 770),
        (900_000, 1000, 0, 3970),  # at most four times the plan
        (980_000, 1000, 0, 970),  # from the target on, no faster than planned
        (5_000_000, 10, 0, 470),  # and with the reserve as its horizon
        (500_000, 0, 0, 97),
    ],
)
def test_what_is_left_is_spread_over_the_time_that_is_left(age_s, left_c, dearer_percent, spare_ua):
    state = ledger_at(age_s, left_c, dearer_percent=dearer_percent)
    assert ledger.spare_current_na(state, battery()) == 1000 * spare_ua


def test_an_overdrawn_ledger_takes_nothing_from_a_harvest_that_is_taken_on_trust():
    state = ledger_at(500_000, -100, 3600, empty_at_nc=1)
    assert ledger.spare_current_na(state, battery(harvest_ua=500, tells=NOTHING)) == 470_000


def test_a_board_whose_sleep_takes_it_all_has_nothing_to_spare():
    assert ledger.spare_current_na(ledger_at(), battery(sleep_ua=2000)) == 0


@pytest.mark.parametrize(
    ("sure_c", "left_c", "cell", "spare_ua"),
    [
        (400, 500, battery(harvest_ua=1000), 1970),
        (219, 500, battery(harvest_ua=1000), 1189),  # half of the harvest, past and to come
        (100, 500, battery(harvest_ua=1000), 170),
        (400, 100, battery(harvest_ua=1000), 1770),
        (0, 500, battery(harvest_ua=1000), 97),  # the least pace counts on no panel
        (0, 500, battery(890, 1000), 25),  # but is a 40th of the plan where that needs one
        (0, 500, battery(890, 50, ONLY_FULL), 15),
    ],
)
def test_harvest_is_spent_as_far_as_the_sure_charge_allows(sure_c, left_c, cell, spare_ua):
    drawn_c = 300 + 5  # booked, and leaked
    state = ledger_at(500_000, left_c, 3700, priced_nc=300 * COULOMB)
    state.empty_at_nc = (drawn_c + sure_c) * COULOMB
    assert ledger.spare_current_na(state, cell) == 1000 * spare_ua


@pytest.mark.parametrize(
    ("sleep_ua", "harvest_ua", "left_s", "kept_c", "all_from_c"),
    [
        (20, 0, 10**6, 155, 233),  # its idle 30 µA and an eighth of the plan
        (20, 1000, 10**6, 366, 466),  # and a quarter of the other 845 µA
        (20, 3000, 10**6, 471, 571),  # or three eighths
        (1590, 1000, 200_000, 360, 460),  # its idle 1600 µA and an eighth of that
        (1590, 1000, 10**6, 750, 850),
        (20, 1000, 0, 0, 1),
    ],
)
def test_a_node_keeps_more_in_hand_the_more_it_leans_on_its_panel(
    sleep_ua, harvest_ua, left_s, kept_c, all_from_c
):
    cell = battery(sleep_ua, harvest_ua)
    shares = [
        harvest.trusted_share(cell, sure_c * COULOMB, 1000 * left_s, 10**6)
        for sure_c in (-5, kept_c, kept_c + 1, all_from_c - 1, all_from_c, 1000)
    ]
    assert shares[:2] == [0, 0] and shares[2] > 0 and shares[3] < 1000 == shares[4] == shares[5]


@pytest.mark.parametrize(
    ("tells", "harvest_ua", "mean_mv", "leans"),
    [
        (CHARGE, 200, 3700, False),
        (CHARGE, 201, 3700, True),
        (CHARGE, 500, 0, False),
        (ONLY_FULL, 1, 3300, True),
        (ONLY_FULL, 0, 3300, False),
        (NOTHING, 500, 3600, False),
    ],
)
def test_a_node_leans_on_a_harvest_that_it_can_watch_and_that_is_not_small(
    tells, harvest_ua, mean_mv, leans
):
    state = ledger_at(mean_mv=mean_mv, lifetime_s=10**6)
    assert harvest.leans_on_harvest(state, battery(20, harvest_ua, tells)) is leans


@pytest.mark.parametrize(
    ("tells", "mean_mv", "peak_mv", "before_c", "after_c"),
    [
        (CHARGE, 3881, 0, 100, 500),  # the flattest cell, read 60 mV high
        (CHARGE, 3660, 0, 900, 500),  # the most sloping one, read 60 mV low
        (CHARGE, 3770, 0, 400, 400),
        (CHARGE, 4026, 4598, 900, 500),  # 3660 mV, read a tenth high
        (ONLY_FULL, 3330, 3340, 100, 950),
        (ONLY_FULL, 3329, 3340, 100, 100),
        (ONLY_FULL, 3375, 3400, 100, 950),
        (ONLY_FULL, 3374, 3400, 0, 0),
        (ONLY_FULL, 3400, 3400, 990, 990),
    ],
)
def test_the_voltage_moves_both_counts_of_a_leaning_node_into_its_range(
    tells, mean_mv, peak_mv, before_c, after_c
):
    state = ledger_at(500_000, before_c, mean_mv, peak_mv=peak_mv, priced_nc=300 * COULOMB)
    ledger.correct_by_voltage(state, battery(20, 1000, tells))
    assert (state.remaining_nc, state.empty_at_nc) == (after_c * COULOMB, (305 + after_c) * COULOMB)


def test_harvest_raises_the_count_but_not_the_sure_charge():
    state, cell = ledger_at(0, 400, 3770), battery(20, 1000)
    ledger.correct_by_voltage(state, cell)
    ledger.account(state, cell, 10**8, 0)
    ledger.correct_by_voltage(state, cell)
    assert (state.remaining_nc, state.empty_at_nc) == (497 * COULOMB, 400 * COULOMB)


def test_a_small_harvest_is_counted_as_stated_and_a_dearer_board_has_more_left_at_its_prices():
    state = ledger_at(
        500_000, priced_nc=300 * COULOMB, empty_at_nc=655 * COULOMB, dearer_percent=25
    )
    ledger.correct_by_voltage(state, battery(harvest_ua=100))
    assert state.remaining_nc == 1.25 * (655 - 300 - 5 + 50) * COULOMB


@pytest.mark.parametrize(
    ("off_mv", "counts"), [(30, True), (31, False), (-200, True), (-201, False)]
)
def test_a_mean_counts_only_while_the_last_reading_is_near_it(off_mv, counts):
    state = ledger_at(mean_mv=3900, battery_mv=3900 + off_mv)
    ledger.correct_by_voltage(state, battery())
    assert state.peak_mv == state.mark_mv == 3900 * counts


@pytest.mark.parametrize(
    ("reading_mv", "mean_mv", "rests"),
    [
        (3980, 3910, False),
        (3860, 3895, False),
        (2401, 3892, True),
        (2400, 3900, False),
        (4600, 3900, False),
    ],
)
def test_a_plausible_reading_moves_the_mean_by_an_eighth_and_a_glitch_by_8_mv(
    reading_mv, mean_mv, rests
):
    state = ledger_at(mean_mv=3900)
    assert (ledger.must_rest(state, battery(), reading_mv), state.mean_eighth_mv) == (
        rests,
        8 * mean_mv,
    )


@pytest.mark.parametrize(
    ("tells", "reading_mv", "mean_mv", "left_c", "replaced"),
    [
        (CHARGE, 3881, 3781, 299, True),  # at least half full: a fifth more than the count
        (CHARGE, 3881, 3781, 300, False),
        (CHARGE, 3881, 3780, 449, True),  # after a rise, a twentieth is enough
        (CHARGE, 3881, 3780, 450, False),
        (CHARGE, 3881, 0, 449, False),
        (ONLY_FULL, 3500, 3500, 99, True),
        (ONLY_FULL, 3500, 3500, 100, False),
        (ONLY_FULL, 3499, 3300, 0, False),
        (ONLY_FULL, 4600, 3300, 0, False),
    ],
)
def test_a_battery_is_new_if_its_voltage_is_too_good_for_the_count(
    tells, reading_mv, mean_mv, left_c, replaced
):
    state = ledger_at(0, left_c, mean_mv)
    assert ledger.battery_was_replaced(state, battery(tells=tells), reading_mv) is replaced


@pytest.mark.parametrize(("reading_mv", "replaced"), [(3200, True), (3100, False)])
def test_a_new_batterys_voltage_is_judged_with_the_multimeters_correction(reading_mv, replaced):
    state = ledger_at(0, 0, gain_4096ths=512)  # an eighth more
    assert ledger.battery_was_replaced(state, battery(tells=ONLY_FULL), reading_mv) is replaced


@pytest.mark.parametrize(
    ("peak_mv", "true_peak_mv"), [(4079, 4079), (4080, 4130), (4180, 4180), (4400, 4180)]
)
def test_a_high_peak_is_all_error_and_a_slightly_low_one_half(peak_mv, true_peak_mv):
    assert gauge.calibrated_mv(peak_mv, peak_mv) == true_peak_mv


def test_the_curves_are_straight_between_their_points_and_go_on_beyond_their_ends():
    shares = 10 * np.array(gauge.CURVE_PERCENTS)
    for number, curve in enumerate(gauge.CURVES_MV):
        for voltage_mv in (*range(3090, 4200, 13), *curve):
            error = np.interp(voltage_mv, curve, shares) - gauge.share_at(voltage_mv, curve)
            assert -1e-6 < error < 1
        for share in range(0, 1001, 8):
            error_mv = np.interp(share, shares, curve) - gauge.voltages_at_mv(share)[number]
            assert -1e-6 < error_mv < 1
    assert (gauge.voltages_at_mv(-20)[0], gauge.voltages_at_mv(1100)[0]) == (3060, 4330)


@pytest.mark.parametrize(
    ("gain_4096ths", "meter_mv", "gain_after"),
    [(0, 4711, 615), (0, 4712, None), (0, 3481, -615), (0, 3480, None), (256, 3840, -16)],
)
def test_a_multimeters_reading_within_15_percent_adds_to_the_gain(
    gain_4096ths, meter_mv, gain_after
):
    state = ledger_at(mean_mv=4096, gain_4096ths=gain_4096ths, eased_mv=50)
    gauge.take_meter_reading(state, meter_mv)
    after = (0, 8 * 4096, 50) if gain_after is None else (gain_after, 8 * meter_mv, 0)
    assert (state.gain_4096ths, state.mean_eighth_mv, state.eased_mv) == after
