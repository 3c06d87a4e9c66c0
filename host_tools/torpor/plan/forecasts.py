"""A whole fleet's forecast. Each gateway has a channel of its own, so each is planned alone."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from torpor.fleet import Fleet, Gateway
from torpor.plan.forecast import Forecast
from torpor.schedule.formulas import Floats


@dataclass(frozen=True)
class Part:
    """The nodes whose home is one gateway."""

    gateway: Gateway
    fleet: Fleet  # as that gateway sees it
    forecast: Forecast


def home_fleets(fleet: Fleet) -> list[tuple[Gateway, Fleet]]:
    """Each gateway that is home to a node, and the fleet as it sees it."""
    views = ((gateway, fleet.seen_from(gateway)) for gateway in fleet.gateways)
    return [(gateway, view) for gateway, view in views if view.groups]


class Forecasts:
    """Joins one forecast for each of `home_fleets` into arrays over the fleet's groups."""

    def __init__(self, fleet: Fleet, forecasts: Iterable[Forecast]) -> None:
        pairs = zip(home_fleets(fleet), forecasts, strict=True)
        self.parts = [Part(gateway, view, forecast) for (gateway, view), forecast in pairs]
        self.homes = np.array([gateways[0].index for gateways in fleet.gateways_of_groups])
        self._places = places_in_parts(self.homes)
        self.count = self.column(lambda each: each.flow.nodes.count)
        self.weights = self.count * self.column(lambda each: each.flow.nodes.weight)
        self.in_range = self.column(lambda each: each.flow.nodes.in_range)
        self.peak_age_s = self.column(lambda each: each.flow.peak_age_s)
        self.mean_age_s = self.column(lambda each: each.flow.mean_age_s)

    def column(self, of: Callable[[Forecast], NDArray[Any]]) -> NDArray[Any]:
        return self.joined(of(part.forecast) for part in self.parts)

    def joined(self, arrays: Iterable[NDArray[Any]]) -> NDArray[Any]:
        """From an array for each part."""
        return np.concatenate(list(arrays))[self._places]

    def weighted_mean_s(self, ages_s: Floats) -> float:
        """Over the nodes in range; endless if there are none."""
        heard = self.in_range
        if not heard.any():
            return math.inf
        return float(np.average(ages_s[heard], weights=self.weights[heard]))


def places_in_parts(homes: NDArray[np.intp]) -> NDArray[np.intp]:
    """Where each entry lies once the gateways' own lists are put end to end."""
    return np.argsort(np.argsort(homes, kind="stable"))
