"""Where one more gateway might help, and with which settings. `advice` finds out if it does."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NotRequired, TypedDict

import numpy as np

from torpor.files.units import format_frequency, quoted
from torpor.fleet import Fleet, Gateway, Network, Node
from torpor.fleet.gateways import MAX_GATEWAYS, free_frequencies_hz
from torpor.fleet.link_budget import WANTED_MARGIN_DB
from torpor.fleet.model import Position
from torpor.fleet.network import tuned
from torpor.plan import reach
from torpor.plan.forecasts import Forecasts, Part
from torpor.plan.variations import can_send, with_gateway
from torpor.schedule.path_loss import SPREADING_FACTORS
from torpor_core.wire.keying import MAX_ADDRESS

_QUICKEST = min(SPREADING_FACTORS)
_CROWDED_LOAD = 0.2
_NEW_NAME = ":new"  # which no fleet file can give


class NewGateway(TypedDict):
    frequency: str
    spreading_factor: int
    position: NotRequired[list[str]]


@dataclass(frozen=True)
class Siting:
    change: str
    keys: NewGateway
    fleet: Fleet


def sitings(fleet: Fleet, whole: Forecasts) -> Iterator[tuple[Fleet, Iterator[Siting]]]:
    """For each way to relieve the gateway with the most age in all: the best that the fleet can
    do with no new gateway, and the alternatives with one."""
    if len(fleet.groups) > MAX_ADDRESS:
        return
    part = max(whole.parts, key=lambda each: _total_age_s(whole, each.gateway))
    without = with_gateway(fleet, part.gateway, spreading_factor=quickest_factor(part.fleet))
    for alternatives in (_for_the_near, _among_the_far, _for_half):
        yield without, alternatives(fleet, part)


def quickest_factor(view: Fleet) -> int:
    """The lowest spreading factor that leaves a gateway's nodes enough margin, or else its own."""
    network = view.network
    farthest_m = max((node.distance_m for node in view.groups), default=math.inf)
    quicker = range(_QUICKEST, network.spreading_factor)
    return next(
        (factor for factor in quicker if _is_ample(network, factor, farthest_m)),
        network.spreading_factor,
    )


def free_channel(fleet: Fleet, spreading_factor: int) -> Network | None:
    """Radio settings that the region allows one more gateway, if there are any."""
    if len(fleet.gateways) >= MAX_GATEWAYS:
        return None
    # The gateways' power is what their bands allow of [network]'s, so the highest is nearest to it.
    networks = [gateway.network for gateway in fleet.gateways]
    model = replace(
        max(networks, key=lambda each: each.power_dbm), spreading_factor=spreading_factor
    )
    channels = (tuned(model, hertz) for hertz in free_frequencies_hz(networks))
    return next((channel for channel in channels if can_send(fleet, channel)), None)


def whose(fleet: Fleet, gateway: Gateway) -> str:
    return f" for {quoted(gateway.name)}" if len(fleet.gateways) > 1 else ""


def _total_age_s(whole: Forecasts, gateway: Gateway) -> float:
    rows = (whole.homes == gateway.index) & whole.in_range
    return float((whole.weights[rows] * whole.mean_age_s[rows]).sum())


def _is_ample(network: Network, factor: int, distance_m: float) -> bool:
    margin_db = reach.margin_db(replace(network, spreading_factor=factor), distance_m)
    return margin_db >= WANTED_MARGIN_DB


def _for_the_near(fleet: Fleet, part: Part) -> Iterator[Siting]:
    """A quicker gateway in the same place takes the nodes that do not need the slow one."""
    network, served = part.gateway.network, 0
    for factor in range(_QUICKEST, quickest_factor(part.fleet)):
        near = sum(_is_ample(network, factor, node.distance_m) for node in part.fleet.groups)
        if near > served:
            yield from _siting(fleet, part, factor, part.gateway.position_m, "for the near nodes")
        served = near


def _among_the_far(fleet: Fleet, part: Part) -> Iterator[Siting]:
    """A quick gateway amid the largest cluster of nodes that need a slow one, over Wi-Fi."""
    network = part.gateway.network
    far = [
        (*node.position_m, node.count * node.weight)
        for node in part.fleet.groups
        if node.position_m and not _is_ample(network, _QUICKEST, node.distance_m)
    ]
    if not far:
        return
    places_m, weights = np.array(far)[:, :2], np.array(far)[:, 2]
    quick = replace(network, spreading_factor=_QUICKEST)
    radius_m = reach.range_m(quick, network.power_dbm, WANTED_MARGIN_DB)
    close = np.linalg.norm(places_m[:, None] - places_m, axis=2) <= radius_m
    cluster = close[np.argmax(close @ weights)]
    centre_m = np.average(places_m[cluster], axis=0, weights=weights[cluster])
    east_m, north_m = (np.round(centre_m + part.gateway.position_m, -1) + 0.0).tolist()
    yield from _siting(fleet, part, _QUICKEST, (east_m, north_m), "on Wi-Fi among the far nodes")


def _for_half(fleet: Fleet, part: Part) -> Iterator[Siting]:
    """A twin in the same place halves a crowded channel's load, if nodes are told to use it."""
    if part.forecast.flow.traffic.load < _CROWDED_LOAD:
        return
    names = {node.name for node in part.fleet.groups}
    groups: list[Node] = []
    odd = False
    for node in fleet.groups:
        moving = (node.count + odd) // 2 if node.name in names else 0
        odd ^= node.name in names and node.count % 2 == 1
        staying = replace(node, count=node.count - moving)
        moved = replace(node, count=moving, gateway=_NEW_NAME)
        groups += (half for half in (staying, moved) if half.count)
    yield from _siting(
        replace(fleet, groups=tuple(groups)),
        part,
        quickest_factor(part.fleet),
        part.gateway.position_m,
        f"named as the gateway of half of the nodes{whose(fleet, part.gateway)}",
    )


def _siting(fleet: Fleet, part: Part, factor: int, place: Position, role: str) -> Iterator[Siting]:
    channel, old = free_channel(fleet, factor), part.gateway
    if channel is None:
        return
    new = Gateway(_NEW_NAME, old.board, channel, len(fleet.gateways), place)
    larger = replace(fleet, listed_gateways=(*fleet.gateways, new))
    keys = NewGateway(frequency=format_frequency(channel.frequency_hz), spreading_factor=factor)
    settings = f'frequency = "{keys["frequency"]}", spreading_factor = {factor}'
    if any(place):
        keys["position"] = east, north = [f"{metres:.0f} m" for metres in place]
        settings += f', position = ["{east}", "{north}"]'
    change = f"One more gateway, {role} ({settings})"
    rest = quickest_factor(larger.seen_from(old))
    if rest < old.network.spreading_factor:
        larger = with_gateway(larger, old, spreading_factor=rest)
        change += f", and spreading_factor = {rest}{whose(fleet, old) or ' for the first'}"
    yield Siting(change, keys, larger)
