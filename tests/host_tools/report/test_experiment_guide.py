"""docs/guides/experiment.md, as it is written, against what truly happened on the testbed."""

import re
import shlex
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

GUIDE = (Path(__file__).parents[3] / "docs/guides/experiment.md").read_text(encoding="utf-8")
RUN_S = 12 * 3600


def block(language):
    return re.search(f"```{language}\n(.*?)```", GUIDE, re.S)[1]


def true_ages(deliveries, start_s, end_s):
    """By sampling the sawtooth, which is not how the report does it."""
    sampled_s, arrived_s = np.array([(d.sampled_s, d.delivered_s) for d in deliveries]).T
    times_s = np.arange(max(start_s, arrived_s[0]), end_s, 0.1)
    ages_s = times_s - sampled_s[np.searchsorted(arrived_s, times_s, "right") - 1]
    peaks_s = (arrived_s[1:] - sampled_s[:-1])[arrived_s[1:] >= start_s]
    return peaks_s.mean(), ages_s.mean(), np.quantile(ages_s, 0.99)


@pytest.mark.extended
def test_each_phase_has_the_testbeds_own_ages(tmp_path, monkeypatch, torpor, testbeds):
    monkeypatch.chdir(tmp_path)
    Path("trial.toml").write_text(block("toml"))
    for line in block("sh").splitlines():
        torpor(*shlex.split(line)[1:])
    assert all(Path(f"trial.{suffix}").stat().st_size for suffix in ("html", "png", "csv"))

    phases = torpor("report", "--db", "trial.db", "--json")["phases"]
    assert [phase["policy"] for phase in phases] == ["paper", "wake-aware", "aloha"]
    for phase, bed in zip(phases, testbeds, strict=True):
        for node in phase["nodes"]:
            # The testbed runs a step ahead of the collector, and one gap can move a percentile.
            every = bed.observer.deliveries[node["name"]]
            deliveries = [each for each in every if each.delivered_s <= RUN_S]
            # A stretch that a restart of the gateway cuts off is not known, and is left out.
            end_s = RUN_S if bed is testbeds[-1] else deliveries[-1].delivered_s
            true = true_ages(deliveries, phase["warm_up_s"], end_s)
            ages_s = [node[f"{age}_age_s"] for age in ("peak", "mean", "p99")]
            assert node["followed"]
            assert ages_s == approx(true, rel=0.02)
        meters_c = [device.meter.charge_c for device in bed.nodes.values()]
        assert phase["drain_a"] == approx(np.mean(meters_c) / bed.now_s, rel=0.15)

    # What the guide concludes.
    paper, wake_aware, aloha = phases
    assert paper["mean_age_s"] < wake_aware["mean_age_s"] == approx(aloha["mean_age_s"], rel=0.1)
    assert paper["lifetime_days"] < 365 / 2 < 0.9 * 365 < wake_aware["lifetime_days"]
    last = torpor("report", "--db", "trial.db", "--from=7h ago", "--json")
    assert last["predicted_peak_age_s"] == approx(last["peak_age_s"], rel=0.05)
