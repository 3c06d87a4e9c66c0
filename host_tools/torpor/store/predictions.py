"""Each node's expected peak age, from the live schedule and the demands that nodes report."""

import math
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np

from torpor.schedule.formulas import expected_peak_age_s
from torpor.store.database import Database, newest_of
from torpor.store.phases import mode_in_force
from torpor_core.maths.fixed import ONE
from torpor_core.maths.rates import Demand, Schedule, node_rate

_LONGEST_AGE_S = 1e10  # beyond this a node does not send at all


def _fixed(row: Mapping[str, Any], *keys: str) -> list[int]:
    return [round(row[key] * ONE) for key in keys]


class Predictions:
    """Starts from what the database holds, and is then told of every change."""

    def __init__(self, db: Database) -> None:
        self.mode = mode_in_force(db)
        self._channels: dict[int, _Channel] = defaultdict(lambda: _Channel(self.mode.policy))
        heard_by = db.execute("SELECT address, coalesce(gateway, home_gateway) FROM nodes")
        self._gateways: dict[int, int] = dict(heard_by.fetchall())
        for row in db.execute(
            "SELECT reports.*, scheduled FROM nodes JOIN reports ON reports.id = last_report"
        ):
            self.set_demand(row["node"], row)
            self.set_scheduled(row["node"], row["scheduled"])
        for (gateway,) in db.execute("SELECT id FROM gateways").fetchall():
            if schedule := newest_of(db, "schedules", gateway):
                self.set_schedule(dict(schedule))

    def _of(self, node: int) -> "_Channel":
        return self._channels[self._gateways.get(node, 1)]

    def set_gateway(self, node: int, gateway: int) -> None:
        demand = self._of(node).remove(node)
        self._gateways[node] = gateway
        if demand:
            self._of(node).set_demand(node, demand)

    def set_schedule(self, row: Mapping[str, Any]) -> None:
        self._channels[row.get("gateway", 1)].set_schedule(row)

    def set_demand(self, node: int, row: Mapping[str, Any]) -> None:
        demand = Demand(*_fixed(row, "weight", "budget_hz", "wake_ratio", "duty_hz"))
        self._of(node).set_demand(node, demand)

    def set_scheduled(self, node: int, scheduled: bool) -> None:
        self._of(node).set_scheduled(node, scheduled)

    def mean_sleep_s(self, node: int) -> float | None:
        return self._of(node).mean_sleep_s(node)

    def peak_age_s(self, node: int) -> float | None:
        """None for a retired node, and until its report and a schedule have been seen."""
        return self._of(node).peak_age_s(node)


class _Channel:
    """One gateway's schedule, and the nodes that it heard last."""

    def __init__(self, policy: str) -> None:
        self._policy = policy
        self._wake_aware = policy != "paper"
        self._schedule: Schedule | None = None
        self._scheduled_nodes = 0
        self._demands: dict[int, Demand] = {}
        self._rates: dict[int, float] = {}
        self._left_out: set[int] = set()
        self._total: float | None = None
        self._ages_s: dict[int, float | None] = {}

    def remove(self, node: int) -> Demand | None:
        self._rates.pop(node, None)
        self.set_scheduled(node, True)
        return self._demands.pop(node, None)

    def set_schedule(self, row: Mapping[str, Any]) -> None:
        x, beta, eps = _fixed(row, "x", "beta", "eps")
        self._schedule = Schedule(x, beta, eps, row["exchange_us"], row["feedback_every"])
        self._scheduled_nodes = row["nodes"]
        self._rates.clear()
        self._outdate()

    def set_demand(self, node: int, demand: Demand) -> None:
        self._demands[node] = demand
        self._rates.pop(node, None)
        self._outdate()

    def set_scheduled(self, node: int, scheduled: bool) -> None:
        (self._left_out.discard if scheduled else self._left_out.add)(node)
        self._outdate()

    def mean_sleep_s(self, node: int) -> float | None:
        self._bring_up_to_date()
        rate = self._rates.get(node)
        return self._schedule.exchange_us / 1e6 / rate if self._schedule and rate else None

    def peak_age_s(self, node: int) -> float | None:
        if node not in self._ages_s and self._schedule and node in self._demands:
            self._bring_up_to_date()
            with np.errstate(over="ignore"):
                age_s = expected_peak_age_s(
                    self._schedule,
                    self._demands[node],
                    self._wake_aware,
                    self._total or None,
                    aloha=self._policy == "aloha",
                )
            self._ages_s[node] = age_s if age_s and age_s < _LONGEST_AGE_S else None
        return self._ages_s.get(node)

    def _outdate(self) -> None:
        self._total = None
        self._ages_s.clear()

    def _bring_up_to_date(self) -> None:
        if self._total is not None or self._schedule is None:
            return
        for node in self._demands.keys() - self._rates.keys():
            rate = node_rate(self._schedule, self._demands[node], self._wake_aware)
            self._rates[node] = rate / ONE
        counted = [rate for node, rate in self._rates.items() if node not in self._left_out]
        # A collector that started late has not seen every report; x then stands in for the sum.
        self._total = math.fsum(counted) if len(counted) >= self._scheduled_nodes else 0.0
