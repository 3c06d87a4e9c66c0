"""The figures that the paper states in its text, beside ours."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple


class Claim(NamedTuple):
    what: str
    paper: float
    ours: float


def claims(figures: Mapping[str, Sequence[Mapping[str, Any]]]) -> list[Claim]:
    dense = figures["age_vs_lifetime"]
    feasible_years = max(row["lifetime_years"] for row in dense if row["throughput_h"])
    error = max(
        abs(row["simulated_with_sleep_s"] / row["paper_s"] - 1)
        for row in figures["three_nodes_age"]
    )
    reached = min(
        row["simulated_with_sleep_days"] / row["target_days"]
        for row in figures["three_nodes_lifetime"]
    )
    return [
        Claim("Peak age of 100 nodes (s)", 0.55, figures["age_vs_nodes"][-1]["paper_s"]),
        Claim("Peak age of 100,000 nodes at 25 years (h)", 0.2, dense[-1]["paper_h"]),
        Claim("Last feasible lifetime of throughput (years)", 18, feasible_years),
        Claim("Simulation against formula, at worst (%)", 2, 100 * error),
        Claim("Share of the target lifetime reached, at worst (%)", 100, 100 * reached),
    ]
