import numpy as np
import pytest
from matplotlib.image import imread

from support.meters import energy_json, energy_refusal, node_current, warning_codes, write_table
from torpor.cli import main
from torpor.energy import wakes
from torpor.energy.analysis import analyze
from torpor.energy.formats import text
from torpor.energy.trace import Block, Instrument, Trace
from torpor.fleet.chemistry import Chemistry

TIME_S = np.arange(0, 60, 0.01) + 0.005
HEADER = "time_s,current_A"


def analysis_of(time_s, current_a, block_size=10**9):
    whole = Block(time_s, current_a)
    blocks = [whole[at : at + block_size] for at in range(0, len(whole), block_size)]
    return analyze(Trace("memory", Instrument("test"), lambda: iter(blocks)))


@pytest.fixture
def run(tmp_path, capsys):
    def run(current_a, *flags, time_s=TIME_S, voltage_v=None):
        columns = [time_s, current_a] + ([] if voltage_v is None else [voltage_v])
        header = HEADER if voltage_v is None else f"{HEADER},voltage_V"
        return energy_json(
            capsys, "analyze", write_table(tmp_path / "t.csv", header, *columns), *flags
        )

    return run


def test_wakes_floor_and_lifetime(run):
    result = run(node_current(TIME_S), "--battery", "1000mAh", "--chemistry", "li-socl2")
    mean_a = 0.05 * 0.05 + 0.95 * 20e-6
    assert result["sleep_current_a"] == pytest.approx(20e-6)
    assert result["light_sleep_current_a"] is None
    assert [wake["start_s"] for wake in result["wakes"]] == pytest.approx(
        range(5, 60, 10), abs=0.011
    )
    assert [wake["charge_c"] for wake in result["wakes"]] == pytest.approx([0.025] * 6, rel=1e-3)
    assert result["lifetime_days"] == pytest.approx(1 / mean_a / 24, rel=1e-3)
    assert result["lifetime_low_days"] < result["lifetime_days"] < result["lifetime_high_days"]
    assert not result["warnings"]


def test_lifetime_counts_self_discharge_and_takes_energy(run):
    # 1 % a month of 1 Ah is 13.7 µA.
    result = run(np.full(len(TIME_S), 13.69e-6), "--battery", "3.7Wh")
    assert result["lifetime_days"] == pytest.approx(50 * 365.25 / 12, rel=1e-3)


def test_the_lifetime_range_holds_the_long_run_figure_nine_times_in_ten():
    rng, held = np.random.default_rng(1), 0
    for _ in range(100):
        lengths_s = np.column_stack([rng.exponential(30, 40), np.full(40, 0.5)]).ravel()
        time_s = np.repeat(np.append(0, np.cumsum(lengths_s)), 2)[1:-1]
        analysis = analysis_of(time_s, np.tile([0, 0, 0.05, 0.05], 40))
        low_s, high_s = analysis.lifetime(1.0, Chemistry(3.7, 0, 3, 3.5)).range_s
        held += low_s < 30.5 / 0.025 < high_s
    assert 82 <= held <= 97


@pytest.mark.parametrize("block_size", [10**9, 4099])
def test_two_floors_under_noise_and_regulator_spikes(block_size):
    time_s = np.arange(0, 6, 1e-5)
    current_a = node_current(time_s, period_s=1, wake_s=0.1)
    current_a[(time_s > 2.6) & (time_s < 4.5) & (current_a < 0.01)] = 2e-3
    current_a[::2000] += 0.1  # 1 µC at 50 Hz, which is part of the floor
    current_a += np.random.default_rng(0).normal(0, 20e-6, len(time_s))
    analysis = analysis_of(time_s, current_a, block_size)
    assert analysis.wake_count == len(analysis.complete_wakes) == 6
    assert analysis.sleep_a == pytest.approx(70e-6, rel=0.04)
    assert analysis.floors.light_sleep_a == pytest.approx(2.05e-3, rel=0.01)
    assert analysis.survey.charge_c == pytest.approx(np.sum(current_a) * 1e-5, rel=1e-4)


def test_noise_alone_has_no_wakes(run):
    result = run(np.random.default_rng(0).normal(1e-3, 1e-3, len(TIME_S)))
    assert result["wakes"] == [] and result["wake_threshold_a"] is None


def test_the_threshold_can_be_given(run):
    assert run(node_current(TIME_S), "--threshold", "60mA")["wake_count"] == 0


def test_missing_samples_are_one_gap_and_leave_the_mean(run, monkeypatch):
    monkeypatch.setattr(text, "CHUNK_BYTES", 4096)
    current_a = node_current(TIME_S)
    current_a[(TIME_S > 15.2) & (TIME_S < 35.2)] = np.nan
    result = run(current_a)
    [gap] = result["gaps"]
    assert (gap["duration_s"], gap["bridged"]) == (pytest.approx(20.01), False)
    assert result["mean_current_a"] == pytest.approx(np.nanmean(current_a), rel=0.01)
    assert [wake["complete"] for wake in result["wakes"]] == [True, False, False, True, True]


def test_a_skip_in_time_is_bridged_and_the_other_mean_is_given(run):
    time_s = TIME_S[(TIME_S < 15.2) | (TIME_S > 35.2)]
    result = run(node_current(time_s), time_s=time_s)
    assert result["gaps"][0]["bridged"]
    assert result["mean_current_a"] == pytest.approx(22 * 0.05 / 60, rel=0.01)
    assert "2.51 mA" in result["warnings"][0]["message"]


def test_a_logger_that_slows_down_in_sleep_has_no_gaps(run):
    time_s = TIME_S[(node_current(TIME_S + 0.02, wake_s=0.54) > 0.01) | (TIME_S % 1 < 0.01)]
    result = run(node_current(time_s), time_s=time_s)
    assert result["gaps"] == []
    assert result["charge_c"] == pytest.approx(6 * 0.025 + 56 * 20e-6, rel=1e-3)


def test_wakes_beyond_the_list_still_count(run, monkeypatch):
    monkeypatch.setattr(wakes, "MOST_LISTED_WAKES", 2)
    result = run(node_current(TIME_S))
    assert (result["wake_count"], len(result["wakes"])) == (6, 2)
    assert warning_codes(result) == {"many-wakes"}


def test_time_without_supply_is_not_sleep(run):
    off = TIME_S < 20
    result = run(np.where(off, 0, node_current(TIME_S)), voltage_v=np.where(off, 0.01, 3.7))
    assert result["unpowered_s"] == pytest.approx(20, abs=0.02)
    assert result["sleep_current_a"] == pytest.approx(20e-6, rel=1e-3)


@pytest.mark.parametrize("off_s", [0, 1])
def test_a_power_on_is_no_ordinary_wake(run, off_s):
    current_a = np.where(off_s + 2 > TIME_S, 0.06 * (off_s < TIME_S), node_current(TIME_S))
    result = run(current_a, "--battery", "1000mAh", "--chemistry", "li-socl2")
    assert [wake["power_on"] for wake in result["wakes"]] == [True] + [False] * 6
    assert result["sleep_current_a"] == pytest.approx(20e-6)
    running_a = 6 * 0.5 * 0.05 / (58 - off_s) + 20e-6
    assert result["lifetime_days"] == pytest.approx(1 / running_a / 24, rel=0.01)


def test_an_ina219_cannot_resolve_sleep_but_a_separate_figure_serves(run):
    noise_a = np.random.default_rng(0).normal(150e-6, 60e-6, len(TIME_S))
    current_a = ((node_current(TIME_S) + noise_a) / 1e-4).round() * 1e-4
    result = run(current_a)
    assert result["resolution_a"] == pytest.approx(1e-4)
    assert result["sleep_current_a"] is None
    assert warning_codes(result) == {"below-resolution"}

    flags = "--battery", "1Ah", "--chemistry", "li-socl2"
    result = run(current_a, *flags, "--sleep-current", "20uA")
    true_days = run(node_current(TIME_S), *flags)["lifetime_days"]
    assert result["lifetime_days"] == pytest.approx(true_days, rel=0.005)
    assert not result["warnings"]


def test_burden_voltage_and_the_brown_out_that_it_causes(run):
    current_a = node_current(TIME_S)
    assert warning_codes(run(current_a, voltage_v=3.7 - 2 * current_a)) == set()
    assert warning_codes(run(current_a, voltage_v=3.7 - 10 * current_a)) == {"burden-voltage"}
    assert "resets" in warning_codes(run(current_a, voltage_v=3.7 - 25 * current_a))


def test_a_large_shunt_is_a_burden(tmp_path, capsys):
    path = write_table(tmp_path / "t.csv", "t (s),CH1 (V)", TIME_S, 10 * node_current(TIME_S))
    result = energy_json(capsys, "analyze", path, "--shunt", "10ohm")
    assert "0.50 V" in result["warnings"][0]["message"]


def test_a_reset_loop_shows_in_the_current_alone(run):
    looping_a = node_current(TIME_S, period_s=0.5, wake_s=0.45)
    assert "resets" in warning_codes(run(np.where(TIME_S > 40, looping_a, 20e-6)))


@pytest.mark.parametrize(
    ("current_a", "code"),
    [
        (node_current(TIME_S, awake_a=2e-3), "low-awake-current"),
        (np.full(len(TIME_S), 2e-3), "low-awake-current"),
        (node_current(TIME_S, awake_a=12), "implausible"),
        (-node_current(TIME_S), "reversed"),
        (node_current(TIME_S, sleep_a=0.04, awake_a=0.12), "never-sleeps"),
        (node_current(TIME_S, wake_s=0.03), "slow-sampling"),
    ],
)
def test_bench_faults_are_named(run, current_a, code):
    assert code in warning_codes(run(current_a))


def test_report_and_plot(tmp_path, capsys):
    columns = TIME_S, node_current(TIME_S), 3.7 - node_current(TIME_S)
    path = write_table(tmp_path / "[bold]$a_$.csv", f"{HEADER},voltage_V", *columns)
    assert main(["energy", "analyze", str(path), "--plot", str(tmp_path / "a.png")]) == 0
    assert "20 µA" in capsys.readouterr().out
    height, width, _ = imread(tmp_path / "a.png").shape
    assert 0.9 < height / width < 1  # three panels
    assert ".png" in energy_refusal(capsys, "analyze", path, "--plot", tmp_path / "a.txt")
