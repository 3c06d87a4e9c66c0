"""The testbed's times against those of an emulated ESP32, both with the released firmware."""

from statistics import median

import pytest

from support import emulated


@pytest.fixture(scope="module")
def bare_bed():
    with emulated.bare_testbed() as bed:
        yield bed


@pytest.mark.parametrize(("layout", "checkpoints", "emulated_ms"), emulated.BOOTS)
def test_a_boot_takes_as_long_as_emulated(micropython, bare_bed, layout, checkpoints, emulated_ms):
    assert emulated.boot_ms(bare_bed, layout, checkpoints) == pytest.approx(emulated_ms, rel=0.15)


def test_a_whole_wake_and_the_gateways_turnaround_take_as_long_as_emulated(micropython):
    wakes, turnaround_ms = emulated.exchanges(600)
    assert median(wake.loaded_s for wake in wakes) == pytest.approx(0.312, rel=0.15)
    assert min(wake.duration_s for wake in wakes) == pytest.approx(0.450, rel=0.15)
    assert turnaround_ms == pytest.approx(24, rel=0.3)


def test_each_kind_of_wake_takes_as_long_as_emulated(micropython):
    for kind, found_ms in emulated.wakes_ms().items():
        for time_ms, emulated_ms in zip(found_ms, emulated.WAKES[kind], strict=True):
            if emulated_ms:
                within = 0.05 if kind == "mean" else 0.15
                assert time_ms == pytest.approx(emulated_ms, rel=within), kind


def test_the_roms_log_and_nvs_cost_what_was_emulated(micropython):
    assert emulated.cut_boots_ms() == pytest.approx(emulated.CUT_BOOTS, rel=0.03)
