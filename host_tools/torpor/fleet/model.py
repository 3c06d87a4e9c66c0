"""A fleet as the tools see it: checked, and in SI units."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from torpor.boards import Board
from torpor.errors import TorporError
from torpor.files.units import quoted
from torpor.fleet.link_budget import WANTED_MARGIN_DB, margin_db
from torpor.radio.network import Network as Network
from torpor.sensors import Sensor

Position = tuple[float, float]  # metres east and north of the origin
ORIGIN: Position = (0.0, 0.0)
DEFAULT_GATEWAY_NAME = "gateway"
MOST_GATEWAYS_OF_A_NODE = 3


@dataclass(frozen=True, slots=True)
class Node:
    """One sensor, or `count` equal ones."""

    name: str
    board: Board
    weight: float
    battery_c: float
    lifetime_s: float
    chemistry: str  # a key of torpor.fleet.chemistry.CHEMISTRIES
    harvest_a: float
    sleep_current_a: float  # the board's, or the fleet file's figure for it, plus the sensors'
    sensors: tuple[Sensor, ...]
    distance_m: float  # from the origin
    count: int = 1
    numbered: bool = False  # the fleet file gave a count, so names end in -1, -2, ...
    phase_pins: tuple[int, ...] = ()  # GPIOs that show a power meter what the node is doing
    min_interval_s: float = 0.0  # the mean gap between its readings is never shorter
    group: str | None = None  # in `Fleet.nodes`, the name that a count numbered
    position_m: Position | None = None  # None if only its distance is known
    gateway: str | None = None  # the first choice, if the fleet file names one
    mains: bool = False  # then battery, lifetime and harvest are stand-ins that never bind

    @property
    def names(self) -> list[str]:
        if not self.numbered:
            return [self.name]
        return [f"{self.name}-{number}" for number in range(1, self.count + 1)]

    def distances_m(self, place: Position) -> tuple[float, float]:
        """The least and the most that it may be from there. They differ if it has no position."""
        if self.position_m is not None:
            return (math.dist(self.position_m, place),) * 2
        away_m = math.hypot(*place)
        return abs(self.distance_m - away_m), self.distance_m + away_m


@dataclass(frozen=True, slots=True)
class Gateway:
    name: str
    board: Board
    network: Network  # with its own frequency and spreading factor, and its band's limits
    index: int = 0  # its place in the fleet file
    position_m: Position = ORIGIN
    wifi: str | None = None  # the Wi-Fi network's name; None for a gateway on USB
    collector: tuple[str, int] | None = None  # the host and port that it calls over Wi-Fi

    def margin_db(self, distance_m: float) -> float:
        return margin_db(self.network, distance_m)


@dataclass(frozen=True)
class Fleet:
    network: Network  # the first gateway's
    gateway: Board  # the same
    groups: tuple[Node, ...]  # as written, so that large fleets stay small
    path: Path | None = None
    history: bool = True  # as written. The policy "paper" sends no late readings, whatever this is
    listed_gateways: tuple[Gateway, ...] = ()  # as written. Read `gateways` instead

    @cached_property
    def nodes(self) -> tuple[Node, ...]:
        """Every node by itself."""
        return tuple(
            replace(
                group,
                name=name,
                count=1,
                numbered=False,
                group=group.name if group.numbered else group.group,
            )
            for group in self.groups
            for name in group.names
        )

    def named(self, name: str) -> list[Node]:
        """The node of this name, or the nodes of this `count` group; empty if there is neither."""
        return [node for node in self.nodes if name in (node.name, node.group)]

    @cached_property
    def gateways(self) -> tuple[Gateway, ...]:
        """One or more, in the file's order. They follow a `replace` of `network` or `gateway`."""
        network = self.network
        first, *others = self.listed_gateways or [
            Gateway(DEFAULT_GATEWAY_NAME, self.gateway, network)
        ]

        def in_step(own: Network) -> Network:
            return replace(
                own,
                policy=network.policy,
                timer=network.timer,
                feedback_every=network.feedback_every,
            )

        return (
            replace(first, board=self.gateway, network=network),
            *(replace(other, network=in_step(other.network)) for other in others),
        )

    def gateway_named(self, name: str) -> Gateway:
        for gateway in self.gateways:
            if gateway.name == name:
                return gateway
        names = ", ".join(gateway.name for gateway in self.gateways)
        raise TorporError(f"the fleet has no gateway {quoted(name)}; use one of {names}")

    def gateways_of(self, node: Node) -> tuple[Gateway, ...]:
        """Its home, then up to two more that it may reach, in the order in which it tries them.

        The list rests on no other node, so adding a node never changes the rest.
        """
        if len(self.gateways) == 1:
            return self.gateways
        home, *others = sorted(self.gateways, key=lambda gateway: _preference(node, gateway))
        reachable = (
            other for other in others if other.margin_db(node.distances_m(other.position_m)[0]) >= 0
        )
        return (home, *reachable)[:MOST_GATEWAYS_OF_A_NODE]

    def seen_from(self, gateway: Gateway, visitors: bool = False) -> "Fleet":
        """A fleet of this gateway alone, which stands at its origin, and perhaps of no nodes.

        It has the nodes whose home this is, and with `visitors` all that have it on their list.
        """
        if len(self.gateways) == 1 and gateway.position_m == ORIGIN:
            return self
        groups = tuple(
            _seen_from(group, gateway.position_m)
            for group, choices in zip(self.groups, self.gateways_of_groups, strict=True)
            if any(each.index == gateway.index for each in choices[: None if visitors else 1])
        )
        return replace(
            self,
            network=gateway.network,
            gateway=gateway.board,
            groups=groups,
            listed_gateways=(replace(gateway, position_m=ORIGIN),),
        )

    @cached_property
    def gateways_of_groups(self) -> list[tuple[Gateway, ...]]:
        return list(map(self.gateways_of, self.groups))


def _preference(node: Node, gateway: Gateway) -> tuple[float, ...]:
    """Lowest for the named gateway, then the quickest with margin to spare, then the best heard."""
    if gateway.name == node.gateway:
        return (0,)
    farthest_m = node.distances_m(gateway.position_m)[1]
    spare_db = gateway.margin_db(farthest_m)
    if spare_db >= WANTED_MARGIN_DB:
        return 1, gateway.network.spreading_factor, farthest_m
    return 2, -round(spare_db), gateway.network.spreading_factor, farthest_m


def _seen_from(node: Node, place: Position) -> Node:
    position_m = node.position_m and (node.position_m[0] - place[0], node.position_m[1] - place[1])
    distance_m = max(node.distances_m(place)[1], 1.0)
    return replace(node, distance_m=distance_m, position_m=position_m, gateway=None)
