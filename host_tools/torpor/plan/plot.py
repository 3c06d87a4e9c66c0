"""Freshness against lifetime: what longer or shorter targets would buy."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullFormatter

from torpor.errors import TorporError
from torpor.files.units import DAY_S, format_duration
from torpor.fleet import Fleet
from torpor.plan import Plan, plan_fleet
from torpor.plan.variations import can_last, thinned, with_longer_lives, with_network

_FACTORS = np.geomspace(1 / 64, 16, 26)
_MOST_GROUPS = 24
_CURVES = (
    ("wake-aware", "auto", "-"),
    ("wake-aware", "exponential", "-"),
    ("wake-aware", "jittered", "-."),
    ("fixed-rate", "exponential", ":"),
    ("aloha", "jittered", "--"),
)
_ROUND_TIMES_S = [
    count * unit_s
    for unit_s, counts in (
        (1, (0.1, 0.3, 1, 3, 10, 30)),
        (60, (2, 5, 15, 60)),
        (3600, (3, 8, 24)),
        (DAY_S, (3, 10, 30, 100, 365)),
        (365.25 * DAY_S, (3, 10, 30, 100)),
    )
    for count in counts
]


def save_plot(fleet: Fleet, plan: Plan, path: Path) -> None:
    """Every target lifetime is scaled alike. The horizontal axis shows the shortest of them."""
    if plan.nodes_out_of_range == plan.size:
        raise TorporError("--plot: no node is in range, so there is no age to draw; leave it out")
    target_s = min((node.lifetime_s for node in fleet.groups if not node.mains), default=None)
    if target_s is None:
        raise TorporError("--plot: no node has a battery, so there is no lifetime; leave it out")
    sample = thinned(fleet, _MOST_GROUPS)
    fleets = {factor: with_longer_lives(sample, factor) for factor in _FACTORS}
    fleets = {factor: scaled for factor, scaled in fleets.items() if can_last(scaled)}
    lifetimes_s = target_s * np.array(list(fleets))
    figure = Figure(figsize=(11, 4.5), layout="constrained")
    peak_axes, mean_axes = figure.subplots(1, 2, sharex=True, sharey=True)
    for policy, timer, style in _CURVES:
        plans = [plan_fleet(with_network(each, timer=timer), policy) for each in fleets.values()]
        ages_s = np.array([(each.peak_age_s, each.mean_age_s) for each in plans])
        for axes, curve_s in zip((peak_axes, mean_axes), ages_s.T, strict=True):
            label = f"{policy}, {timer}" if policy == "wake-aware" else policy
            axes.loglog(lifetimes_s, curve_s, style, label=label)
    for axes, age_s, title in (
        (peak_axes, plan.peak_age_s, "Peak age"),
        (mean_axes, plan.mean_age_s, "Mean age"),
    ):
        reached_s = plan.shortest_lifetime_days * DAY_S if plan.nodes_short_of_target else target_s
        axes.plot(reached_s, age_s, "ko", label=f"this plan ({plan.policy})")
        axes.set(title=f"{title}, weighted mean (calculated)", xlabel="Shortest target lifetime")
        axes.grid(alpha=0.3)
    for axis in (peak_axes.xaxis, peak_axes.yaxis):
        low_s, high_s = axis.get_view_interval()
        axis.set_ticks([tick_s for tick_s in _ROUND_TIMES_S if low_s <= tick_s <= high_s])
        axis.set_major_formatter(FuncFormatter(lambda time_s, _: format_duration(time_s)))
        axis.set_minor_formatter(NullFormatter())
        axis.set_ticks([], minor=True)
    peak_axes.legend()
    figure.savefig(path, dpi=130)
