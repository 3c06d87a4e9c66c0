"""The same fleet with one thing changed."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from torpor.errors import TorporError
from torpor.fleet import Fleet, Gateway, Network, Node, costs
from torpor.fleet.network import check_frame_length

_LEAST_SAMPLES = 6


def with_network(fleet: Fleet, **changes: Any) -> Fleet:
    """Changes that are None are left out."""
    given = {key: value for key, value in changes.items() if value is not None}
    return replace(fleet, network=replace(fleet.network, **given))


def with_gateway(fleet: Fleet, gateway: Gateway, **changes: Any) -> Fleet:
    """With changes to the radio settings of one gateway."""
    gateways = tuple(
        replace(each, network=replace(each.network, **changes))
        if each.index == gateway.index
        else each
        for each in fleet.gateways
    )
    return replace(fleet, network=gateways[0].network, listed_gateways=gateways)


def with_nodes(fleet: Fleet, changed: Callable[[Node], Node]) -> Fleet:
    return replace(fleet, groups=tuple(map(changed, fleet.groups)))


def with_longer_lives(fleet: Fleet, factor: float) -> Fleet:
    return with_nodes(fleet, lambda node: replace(node, lifetime_s=node.lifetime_s * factor))


def can_send(fleet: Fleet, network: Network) -> bool:
    """Whether the region's rules allow every node's frames with these settings."""
    kits = {id(node.sensors): node.sensors for node in fleet.groups}.values()
    try:
        check_frame_length(network, max(sum(each.max_bytes for each in kit) for kit in kits), True)
    except TorporError:
        return False
    return True


def can_last(fleet: Fleet) -> bool:
    """Whether sleep leaves every node something to spend."""
    return all(costs.spare_current_a(node, "wake-aware") > 0 for node in fleet.groups)


def thinned(fleet: Fleet, most_groups: int) -> Fleet:
    """As many nodes at each gateway, of fewer kinds."""
    if len(fleet.groups) <= most_groups:
        return fleet
    by_home: dict[int, list[Node]] = {}
    for node, gateways in zip(fleet.groups, fleet.gateways_of_groups, strict=True):
        by_home.setdefault(gateways[0].index, []).append(node)
    most_each = max(most_groups // len(by_home), _LEAST_SAMPLES)
    samples = (node for groups in by_home.values() for node in _sampled(groups, most_each))
    return replace(fleet, groups=tuple(samples))


def _sampled(groups: list[Node], most_groups: int) -> list[Node]:
    """Evenly spaced in the order of their budgets."""
    if len(groups) <= most_groups:
        return groups
    groups = sorted(groups, key=lambda node: costs.spare_current_a(node, "wake-aware"))
    ends = np.cumsum([node.count for node in groups])
    borders = np.linspace(0, ends[-1], most_groups + 1).astype(int)
    picks = np.searchsorted(ends, (borders[:-1] + borders[1:]) // 2, side="right")
    samples = zip(picks.tolist(), np.diff(borders).tolist(), strict=True)
    return [replace(groups[at], count=count) for at, count in samples]
