"""Who hears whom, and at what power each node sends. It all rests on `schedule.path_loss`."""

import numpy as np

from torpor.fleet import Network
from torpor.fleet.link_budget import margin_db as margin_db
from torpor.fleet.link_budget import most_loss_db as most_loss_db
from torpor.schedule.formulas import Floats
from torpor.schedule.path_loss import reach_m

_SAMPLED_NEIGHBOURS = 24


def range_m(network: Network, power_dbm: float, spare_db: float = 0.0) -> float:
    return reach_m(most_loss_db(network, power_dbm) - spare_db, network.frequency_hz)


def deaf_shares(
    distance_m: Floats, carries_m: Floats, count: Floats, bearing: Floats | float = np.nan
) -> Floats:
    """For each row, the share of the other nodes that it cannot hear.

    A bearing that is NaN is taken as random.
    """
    deaf = np.zeros_like(distance_m)
    if np.all(carries_m >= distance_m + distance_m.max()) or count.sum() < 2:
        return deaf
    order = np.argsort(distance_m, kind="stable")
    ranks = (np.arange(_SAMPLED_NEIGHBOURS) + 0.5) / _SAMPLED_NEIGHBOURS * count.sum()
    others = order[np.searchsorted(np.cumsum(count[order]), ranks)]
    size, bearing = count.sum(), np.broadcast_to(bearing, distance_m.shape)
    for other in others:
        angle = bearing - bearing[other]
        deaf += _beyond(distance_m, distance_m[other], angle, carries_m[other]) / len(others)
    itself = _beyond(distance_m, distance_m, 0 * bearing, carries_m)
    shares: Floats = np.clip((deaf * size - itself) / (size - 1), 0, 1)
    return shares


def _beyond(
    one_m: Floats, other_m: Floats | float, angle: Floats, carries_m: Floats | float
) -> Floats:
    """The chance that two points on circles about the gateway lie farther apart than this."""
    cosine = (one_m**2 + other_m**2 - carries_m**2) / (2 * one_m * other_m)
    chance = 1 - np.arccos(np.clip(cosine, -1, 1)) / np.pi
    return np.where(np.isnan(angle), chance, np.cos(angle) < cosine)
