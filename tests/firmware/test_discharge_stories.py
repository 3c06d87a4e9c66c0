"""How a node weighs the stories of its battery's fall. Misfits are in eighths of a bit."""

import numpy as np
import pytest

from torpor_node.battery import discharge
from torpor_node.battery.fields import LedgerState
from torpor_node.battery.gauge import CURVE_PERCENTS, CURVES_MV

COULOMB = 10**9  # and so a thousandth of this battery
CAPACITY_NC = 1000 * COULOMB
BOARD_FILE = (1000, 100, 0)  # full at the start, and priced right


def ledger(**fields):
    state = LedgerState()
    vars(state).update({"lifetime_s": 1000, "peak_mv": 4180} | fields)
    return state


def follow(state, drawn_c, mean_mv):
    discharge.follow_discharge(state, CAPACITY_NC, round(drawn_c * COULOMB), mean_mv)
    return state


def curves_at(share):
    return np.array([np.interp(share / 10, CURVE_PERCENTS, curve) for curve in CURVES_MV])


def huber(errors):
    """A normal error's 5.8 eighths of a bit at one sigma, taken as 6; straight from two sigma."""
    sigmas = np.abs(errors)
    near = np.minimum(sigmas, 2)
    return 12 * (near**2 / 2 + 2 * (sigmas - near))


@pytest.fixture
def weigh(monkeypatch):
    """One story alone. Returns its share left, price and misfit, on each of the curves."""

    def run(state, counted_before, counted, drop_mv, story=BOARD_FILE):
        monkeypatch.setattr(discharge, "_STORIES", (story,))
        return np.array(discharge._weigh_stories(state, counted_before, counted, drop_mv)).T

    return run


@pytest.mark.parametrize(
    ("story", "counted", "shares", "level_mv", "drop_mv", "worst"),
    [
        (BOARD_FILE, (400, 500), (600, 500), 3800, 80, 48),
        (BOARD_FILE, (400, 500), (600, 500), 3400, 160, 48),
        (BOARD_FILE, (400, 500), (600, 500), 4000, 0, 48),
        (BOARD_FILE, (400, 500), (600, 500), 3800, -9, 48),
        (BOARD_FILE, (400, 500), (600, 500), 3800, -10, 10),  # a thaw says little
        ((1000, 200, 7), (250, 300), (500, 400), 3700, 56, 48),
        ((800, 100, 29), (400, 500), (400, 300), 3700, 40, 48),
    ],
)
def test_a_story_is_judged_by_the_drop_and_the_level_that_it_foretold(
    weigh, story, counted, shares, level_mv, drop_mv, worst
):
    state = ledger(mark_mv=level_mv)
    left, price, misfit = weigh(state, *counted, drop_mv, story)
    before_mv, now_mv = map(curves_at, shares)
    of_drop = np.minimum(huber((before_mv - now_mv - drop_mv) / (9 + abs(drop_mv) // 8)), worst)
    of_level = huber((level_mv - now_mv) / np.where(level_mv > now_mv, 90, 250))
    assert misfit == pytest.approx(of_drop + of_level + story[2] - 1, abs=1.001)
    assert list(state.misfits) == pytest.approx(of_drop - of_drop.min(), abs=1)
    assert (set(left), set(price)) == ({shares[1] * 100 / story[1]}, {story[1]})


def test_a_divider_that_reads_a_tenth_high_changes_no_verdict(weigh):
    true = weigh(ledger(mark_mv=3800), 400, 500, 80)
    assert (weigh(ledger(mark_mv=4180, peak_mv=4598), 400, 500, 88) == true).all()


def test_old_misfits_fade_and_are_bounded_and_only_their_differences_are_kept(weigh):
    state = ledger(mark_mv=3800, misfits=bytes([32, 64, 96, 128, 224]))
    misfit = weigh(state, 500, 500, 0)[2] - weigh(ledger(mark_mv=3800), 500, 500, 0)[2]
    assert (list(misfit), list(state.misfits)) == ([29, 58, 87, 116, 203], [0, 29, 58, 87, 120])


@pytest.mark.parametrize(("counted", "faith"), [(0, 40), (125, 20), (249, 0), (500, 0)])
def test_the_board_file_has_the_benefit_of_the_doubt_for_the_first_quarter(weigh, counted, faith):
    doubted = weigh(ledger(mark_mv=3900), counted, counted, 0, (1000, 100, 5))[2] - 5
    assert set(doubted - weigh(ledger(mark_mv=3900), counted, counted, 0)[2]) == {faith}


@pytest.mark.parametrize(
    ("start", "peak_mv", "doubt"),
    [(1000, 3900, 0), (1000, 3840, 30), (1000, 3600, 72), (920, 3600, 0)],
)
def test_a_battery_that_never_read_3900_mv_was_hardly_full(weigh, start, peak_mv, doubt):
    low, high = (
        weigh(ledger(mark_mv=3600, peak_mv=each_mv), 500, 500, 0, (start, 100, 1))[2]
        for each_mv in (peak_mv, 4000)
    )
    assert low - high == pytest.approx([doubt] * 5)
    assert high == pytest.approx(weigh(ledger(mark_mv=3600), 500, 500, 0, (start, 100, 1))[2])
    level_mv = 3600 - curves_at(start - 500)
    assert high == pytest.approx(huber(level_mv / np.where(level_mv > 0, 90, 250)) + 0.5, abs=0.6)


@pytest.mark.parametrize(
    ("counted", "reading_mv", "eased_mv", "left"),
    [
        (800, 3420, 0, 200),
        (800, 3220, 0, 100),  # reads 200 mV low, so the cut-off comes at 3.3 V
        (800, 3220, 100, 150),
        (750, 3275, 0, 250),  # above the knee, the reading may yet recover
    ],
)
def test_on_the_knee_only_the_charge_above_the_cut_offs_reading_is_left(
    weigh, counted, reading_mv, eased_mv, left
):
    assert weigh(ledger(mark_mv=reading_mv, eased_mv=eased_mv), counted, counted, 0)[0][0] == left


@pytest.mark.parametrize("behind", [0, 3, 4, 7, 8, 12, 16, 29])
@pytest.mark.parametrize("best", [-20, 0, 37])
def test_eight_more_of_misfit_halve_a_storys_weight(best, behind):
    verdicts = [(500, 100, best), (300, 125, best + behind)]
    believed = sum(discharge._cautious(verdicts, risk) == (300, 125) for risk in range(100))
    assert believed == pytest.approx(100 / (1 + 2 ** (behind / 8)) + 1, abs=1.01)


@pytest.mark.parametrize(("behind", "left"), [(79, 300), (80, 500)])
def test_a_story_that_is_a_thousand_times_less_likely_is_dropped(behind, left):
    assert discharge._cautious([(500, 100, 9), (300, 100, 9 + behind)], 0)[0] == left


@pytest.fixture
def weighed(monkeypatch):
    """What each mark is weighed with. A hundred equal stories then have 0 to 99 left."""
    marks = []

    def weigh_stories(_, *mark):
        marks.append(mark)
        return [(left, 125, 0) for left in range(100)]

    monkeypatch.setattr(discharge, "_weigh_stories", weigh_stories)
    return marks


def marked(end_c=1000, **fields):
    """The fit began at 100 C, and the last mark was at 300 C and 3800 mV."""
    marks = {"fit_from_nc": 100 * COULOMB, "mark_nc": 300 * COULOMB, "mark_mv": 3800}
    return ledger(empty_at_nc=end_c * COULOMB, misfits=b"\x07" * 120, **marks | fields)


@pytest.mark.parametrize(
    ("end_c", "drawn_c", "mean_mv", "marks"),
    [
        (1000, 301, 3781, []),
        (1000, 301, 3780, [(200, 201, 20)]),
        (1000, 371, 3800, []),
        (1000, 372, 3800, [(200, 272, 0)]),  # a fourteenth of the battery
        (380, 319.9, 3800, []),
        (380, 320, 3800, [(200, 220, 0)]),  # a third of what is left
        (300, 307.7, 3800, []),
        (300, 308, 3800, [(200, 208, 0)]),  # but a 128th at least
        (1000, 301, 4100, []),
    ],
)
def test_a_mark_follows_a_drop_of_20_mv_or_a_share_of_the_battery(
    weighed, end_c, drawn_c, mean_mv, marks
):
    state = follow(marked(end_c), drawn_c, mean_mv)
    assert weighed == marks and any(state.misfits)
    assert (state.mark_nc / COULOMB, state.mark_mv) == (
        (drawn_c, mean_mv) if marks else (300, 3800)
    )


def test_after_charging_in_place_the_comparison_starts_again(weighed):
    state = follow(marked(remaining_nc=5), 400, 4101)
    assert (weighed, state.misfits, state.fit_from_nc) == ([(0, 0, 0)], bytes(120), 400 * COULOMB)


def test_a_first_mark_takes_in_what_the_ledger_has_counted_so_far(weighed):
    state = follow(ledger(remaining_nc=700 * COULOMB), 400, 3900)
    assert (weighed, state.fit_from_nc) == ([(300, 300, 0)], 100 * COULOMB)


@pytest.mark.parametrize(
    ("age_s", "left_c"), [(0, 28), (900, 28), (950, 44), (1000, 60), (2000, 60)]
)
def test_the_planned_end_is_a_cautious_one_until_the_last_tenth(weighed, age_s, left_c):
    state = follow(marked(age_ms=1000 * age_s), 400, 3700)
    assert (state.empty_at_nc, state.dearer_percent) == ((400 + left_c) * COULOMB, 25)


@pytest.mark.parametrize(
    ("drawn_c", "peak_mv", "eased_mv"), [(799, 4090, 0), (800, 4090, 60), (800, 4200, 0)]
)
def test_the_cut_off_is_eased_once_70_percent_have_been_given(weighed, drawn_c, peak_mv, eased_mv):
    assert follow(marked(peak_mv=peak_mv), drawn_c, 3500).eased_mv == eased_mv
