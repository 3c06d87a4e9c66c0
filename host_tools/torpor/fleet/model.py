"""A fleet as the tools see it: checked, and in SI units."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from torpor.boards import Board
from torpor.sensors import Sensor


@dataclass(frozen=True, slots=True)
class Network:
    """Radio settings, with what the region's rules make of them."""

    region: str
    frequency_hz: int
    spreading_factor: int
    bandwidth_hz: int
    power_dbm: int
    policy: str  # "wake-aware" or "paper"
    timer: str  # "exponential" or "jittered"
    feedback_every: int  # the gateway may thin feedback further, never less
    duty_cycle: float  # legal share of any hour on air; 1 where there is no limit
    pause_s: float  # legal silence after each transmission
    energy_sense_s: float  # legal RSSI sensing before each transmission; 0 for none
    energy_threshold_dbm: int


@dataclass(frozen=True, slots=True)
class Node:
    """One sensor, or `count` equal ones."""

    name: str
    board: Board
    weight: float
    battery_c: float
    lifetime_s: float
    chemistry: str  # a key of torpor.chemistry.CHEMISTRIES
    harvest_a: float
    sleep_current_a: float  # the board's, unless the fleet file gives one
    sensors: tuple[Sensor, ...]
    distance_m: float
    count: int = 1
    numbered: bool = False  # the fleet file gave a count, so names end in -1, -2, ...
    phase_pins: tuple[int, ...] = ()  # GPIOs that show a power meter what the node is doing

    @property
    def names(self) -> list[str]:
        if not self.numbered:
            return [self.name]
        return [f"{self.name}-{number}" for number in range(1, self.count + 1)]


@dataclass(frozen=True)
class Fleet:
    network: Network
    gateway: Board
    groups: tuple[Node, ...]  # as written, so that large fleets stay small
    path: Path | None = None

    @cached_property
    def nodes(self) -> tuple[Node, ...]:
        """Every node by itself."""
        return tuple(
            replace(group, name=name, count=1, numbered=False)
            for group in self.groups
            for name in group.names
        )
