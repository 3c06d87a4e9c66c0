"""What a user should know of a plan before trusting it."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from torpor.files.units import YEAR_S, format_distance, format_duration, format_frequency, quoted
from torpor.fleet import Fleet, Node
from torpor.fleet.chemistry import CHEMISTRIES
from torpor.fleet.link_budget import WANTED_MARGIN_DB
from torpor.fleet.link_limits import joining_time_s
from torpor.plan import reach
from torpor.plan.forecast import Forecast
from torpor.plan.forecasts import Forecasts, Part
from torpor.plan.outages import gateway_flash_life_s
from torpor.plan.siting import free_channel
from torpor.plan.variations import can_send
from torpor.plan.waits import LIMITS
from torpor.schedule.path_loss import SPREADING_FACTORS
from torpor_core.wire.keying import MAX_ADDRESS
from torpor_node.battery.gauge import TELLS_FULL, TELLS_NOTHING

SAFE_MARGIN_DB = WANTED_MARGIN_DB
_NOTABLE_DOUBT_DB = 6
_SLOW_JOIN_S = 1800
_GREEDY_SHARE = 0.02  # of the channel's time, for one node
_NOTABLE_HIDDEN_LOSS = 0.1
_NAMES_GIVEN = 3
_MOST_NODES_ON_USB, _MOST_NODES_ON_WIFI = 500, 200  # for which a gateway's heap is tested
_WANTED_FLASH_LIFE_S = 25 * YEAR_S

_Rows = NDArray[np.bool_]


@dataclass(frozen=True)
class PlanWarning:
    code: str
    message: str


def warnings_for(
    fleet: Fleet, forecast: Forecast, others: Sequence[Forecast] = ()
) -> tuple[PlanWarning, ...]:
    whole = Forecasts(fleet, (forecast, *others))
    found = [*_size(whole), *_places(fleet)]
    checks = partial(_range, fleet), _lifetimes, _joining, _harvest, _weights, _channel, _switches
    for part in whole.parts:
        at = f"At gateway {quoted(part.gateway.name)}: " if len(fleet.gateways) > 1 else ""
        own = [each for check in checks for each in check(part.fleet, part.forecast)]
        found += ((code, at + text) for code, text in (*own, *_gateway(part)))
    return tuple(PlanWarning(*each) for each in found)


def _named(fleet: Fleet, rows: _Rows) -> str:
    places = np.flatnonzero(rows)
    names = ", ".join(quoted(fleet.groups[place].name) for place in places[:_NAMES_GIVEN])
    return (
        names if len(places) <= _NAMES_GIVEN else f"{names} and {len(places) - _NAMES_GIVEN:,} more"
    )


def _size(whole: Forecasts) -> Iterator[tuple[str, str]]:
    if (size := int(whole.count.sum())) > MAX_ADDRESS:
        yield (
            "too-large-to-flash",
            f"The fleet has {size:,} nodes, but addresses for only {MAX_ADDRESS:,}, however many "
            "gateways it has. It can be planned and simulated. To flash it, split it into "
            "several fleets on different frequencies.",
        )


def _gateway(part: Part) -> Iterator[tuple[str, str]]:
    size, on_wifi = int(part.forecast.flow.nodes.count.sum()), part.gateway.wifi is not None
    if size > (most := _MOST_NODES_ON_WIFI if on_wifi else _MOST_NODES_ON_USB):
        yield (
            "gateway-overfull",
            f"{size:,} nodes share one gateway, and one on {'Wi-Fi' if on_wifi else 'USB'} is "
            f"known to have memory for {most}. Add a gateway, and name it for some of the nodes.",
        )
    if (life_s := gateway_flash_life_s(part)) < _WANTED_FLASH_LIFE_S:
        yield (
            "gateway-flash-wear",
            "The gateway writes every reading to its flash, which at this pace reaches its rated "
            f"wear after {format_duration(life_s)}. Give the nodes a min_interval, or the gateway "
            "a board with more flash.",
        )


def _places(fleet: Fleet) -> Iterator[tuple[str, str]]:
    listed = {gateway.name for gateways in fleet.gateways_of_groups for gateway in gateways}
    if unused := [quoted(gateway.name) for gateway in fleet.gateways if gateway.name not in listed]:
        yield (
            "unused-gateway",
            f"{', '.join(unused)}: no node will use this gateway, as each is out of its range or "
            "has three better ones. Check the positions, or name it as a node's gateway.",
        )
    away = [gateway for gateway in fleet.gateways if any(gateway.position_m)]

    def in_doubt(node: Node) -> bool:
        margins = (map(each.margin_db, node.distances_m(each.position_m)) for each in away)
        return any(
            worst_db < SAFE_MARGIN_DB and best_db >= max(worst_db + _NOTABLE_DOUBT_DB, 0)
            for best_db, worst_db in margins
        )

    if away and (unplaced := np.array(list(map(in_doubt, fleet.groups)))).any():
        yield (
            "position-unknown",
            f"{_named(fleet, unplaced)}: a distance does not say how near a node is to a gateway "
            "away from the origin, so the plan assumes the far side. Give a position instead.",
        )


def _range(whole: Fleet, fleet: Fleet, forecast: Forecast) -> Iterator[tuple[str, str]]:
    network, nodes = fleet.network, forecast.flow.nodes
    if (far := ~nodes.in_range).any():
        farthest_m = float(nodes.distance_m.max())
        yield (
            "out-of-range",
            f"{_named(fleet, far)}: out of range, so no reading will arrive. Over open land, "
            f"SF{network.spreading_factor} at {network.power_dbm} dBm reaches about "
            f"{format_distance(reach.range_m(network, network.power_dbm))}, "
            f"not {format_distance(farthest_m)}. " + _longer_reach(whole, fleet, farthest_m),
        )
    if (weak := nodes.in_range & (nodes.margin_db < SAFE_MARGIN_DB)).any():
        yield (
            "weak-link",
            f"{_named(fleet, weak)}: at the edge of range, with {int(nodes.margin_db[weak].min())} "
            "dB to spare over open land. Rain, leaves or a wall can take more. "
            + _longer_reach(whole, fleet, float(nodes.distance_m[weak].max())),
        )


def _longer_reach(whole: Fleet, fleet: Fleet, distance_m: float) -> str:
    for least_db, how in ((SAFE_MARGIN_DB, "with room to spare"), (0, "but only just")):
        for factor in sorted(SPREADING_FACTORS):
            network = replace(fleet.network, spreading_factor=factor)
            farther = factor > fleet.network.spreading_factor
            if (
                farther
                and reach.margin_db(network, distance_m) >= least_db
                and can_send(fleet, network)
            ):
                cure = f"spreading_factor = {factor} reaches that far, {how}."
                return cure + _without_slowing_others(whole, fleet, factor)
    return "Put a gateway closer, or raise the antenna or the network's power."


def _without_slowing_others(whole: Fleet, fleet: Fleet, factor: int) -> str:
    nearest_m = min(node.distance_m for node in fleet.groups)
    if reach.margin_db(fleet.network, nearest_m) < SAFE_MARGIN_DB:
        return ""
    channel = free_channel(whole, factor)
    if channel is None:
        return ""
    return (
        " To keep the near nodes quick, give that to one more gateway, with "
        f'frequency = "{format_frequency(channel.frequency_hz)}".'
    )


def _lifetimes(fleet: Fleet, forecast: Forecast) -> Iterator[tuple[str, str]]:
    flow = forecast.flow
    if flow.short_lived.any():
        yield (
            "short-lifetime",
            f"{_named(fleet, flow.short_lived)}: will miss the target lifetime, the first after "
            f"{format_duration(flow.lifetime_s[flow.short_lived].min())}. The policy "
            f"{forecast.policy} does not pay for sleep and wakes; wake-aware does.",
        )


def _joining(fleet: Fleet, _: Forecast) -> Iterator[tuple[str, str]]:
    if (join_s := joining_time_s(fleet)) > _SLOW_JOIN_S:
        yield (
            "slow-join",
            f"Joining takes about {format_duration(join_s)} for nine nodes in ten, if all are "
            "switched on at once: the gateway must answer each, within its duty cycle. A lower "
            "spreading_factor, or a band with a higher duty cycle, is quicker.",
        )


def _voltage_tells(node: Node) -> int:
    return TELLS_NOTHING if node.board.battery is None else CHEMISTRIES[node.chemistry].gauge


def _harvest(fleet: Fleet, forecast: Forecast) -> Iterator[tuple[str, str]]:
    tells = np.array(
        [
            _voltage_tells(node) if node.harvest_a and not node.mains else math.nan
            for node in fleet.groups
        ]
    )
    if (blind := tells == TELLS_NOTHING).any():
        yield (
            "harvest-unchecked",
            f"{_named(fleet, blind)}: harvest is taken on trust, as the board cannot read its "
            "battery or the voltage says nothing of its charge. If the panel fails, the "
            "battery ends early. Leave harvest out, or use Li-ion or LiPo on a board that can.",
        )
    if (late := tells == TELLS_FULL).any():
        yield (
            "harvest-counts-late",
            f"{_named(fleet, late)}: this battery's voltage shows only when it is full, and "
            "harvest is spent only once it has shown. The data can be up to twice as old as "
            "planned. Li-ion and LiPo show it all the time.",
        )


def _weights(fleet: Fleet, forecast: Forecast) -> Iterator[tuple[str, str]]:
    weight, limit = forecast.flow.nodes.weight, forecast.pace.limit
    idle = (weight > weight.min()) & (limit != LIMITS.index("channel"))
    if idle.any():
        held_by = " or ".join(LIMITS[each] for each in np.unique(limit[idle]))
        yield (
            "weight-has-no-effect",
            f"{_named(fleet, idle)}: the higher weight changes nothing. Weights share out a "
            f"crowded channel, and the limit here is the node's own {held_by}.",
        )


def _channel(fleet: Fleet, forecast: Forecast) -> Iterator[tuple[str, str]]:
    nodes, traffic = forecast.flow.nodes, forecast.flow.traffic
    share = traffic.sends_hz * nodes.uplink_s
    greedy = (nodes.harvest_a > 0) & (nodes.min_interval_s == 0) & (share > _GREEDY_SHARE)
    if greedy.any():
        yield (
            "fills-channel",
            f"{_named(fleet, greedy)}: there is energy for a reading every "
            f"{format_duration(1 / traffic.sends_hz[greedy].max())}, which takes "
            f"{100 * share[greedy].max():.0f} % of the channel's time. If fewer will do, give a "
            'min_interval, such as "30 s".',
        )
    if traffic.hidden_loss > _NOTABLE_HIDDEN_LOSS:
        yield (
            "hidden-nodes",
            f"About {100 * traffic.hidden_loss:.0f} % of the frames collide because nodes are too "
            "far apart to hear each other. The ages are rough; `torpor testbed` does better.",
        )


def _switches(fleet: Fleet, forecast: Forecast) -> Iterator[tuple[str, str]]:
    nodes = forecast.flow.nodes
    if (muted := (nodes.events_a > 0) & (nodes.events_a >= nodes.spare_a)).any():
        yield (
            "switches-too-busy",
            f"{_named(fleet, muted)}: waking for switches would take over half of the spare "
            "current, so the node will ignore them at times. Use a larger battery or a shorter "
            "lifetime.",
        )
