"""From [[node]] tables or CSV rows to checked nodes."""

import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from torpor.boards import Board
from torpor.errors import TorporError
from torpor.files.units import (
    DAY_S,
    YEAR_S,
    Notation,
    format_current,
    parse_either,
    quoted,
)
from torpor.fleet import costs
from torpor.fleet.chemistry import CHEMISTRIES
from torpor.fleet.drain import lifetime_fault
from torpor.fleet.fields import (
    FARTHEST_M,
    FieldError,
    as_choice,
    as_name,
    as_number,
    as_position,
    as_positive,
    as_text,
    as_whole,
)
from torpor.fleet.model import ORIGIN, Gateway, Network, Node, Position
from torpor.fleet.network import board_for, check_frame_length
from torpor.fleet.sensor_list import sensor_entries
from torpor.sensors import Sensor, parse_phase_pins, parse_sensors, sensor_costs

MAX_NODES = 1_000_000
REQUIRED = {
    "name": '"well"',
    "board": '"heltec-v3"',
    "battery": '"2600 mAh"',
    "lifetime": '"2 years"',
}
KEYS = (
    *REQUIRED,
    "weight",
    "count",
    "harvest",
    "sleep_current",
    "sensor",
    "chemistry",
    "distance",
    "phase_pins",
    "min_interval",
    "position",
    "gateway",
)
_WEIGHTS = (1e-6, 1e6)
_BATTERIES_C = (1e-3, 3.6e6)
_MEANT_AS_MAINS = ("usb", "none", "main", "ac", "dc", "grid", "wired", "5 v", "5v", "12 v", "12v")
_LIFETIMES_S = (1.0, 100 * YEAR_S)
_MOST_HARVEST_A = 1.0
_DEFAULT_DISTANCE_M = 100.0
_MAINS_MIN_INTERVAL_S = 30.0  # or it would take all the airtime that the law allows

# What many nodes share: board, chemistry, sensors, and what those draw while the node sleeps.
_Kit = tuple[Board, str, tuple[Sensor, ...], float]


class NodeReader:
    """Checks and gathers one fleet's nodes."""

    def __init__(
        self, network: Network, folder: Path | None, gateways: Sequence[Gateway] = ()
    ) -> None:
        self._networks = [gateway.network for gateway in gateways] or [network]
        self.gateways = {gateway.name: gateway for gateway in gateways}
        self._folder = folder
        self._kits: dict[str, _Kit] = {}
        self._names: dict[str, Node] = {}
        self._size = 0

    def board(self, value: object) -> Board:
        return board_for(value, self._networks, self._folder)

    def add(self, entry: Mapping[str, object], notation: Notation = Notation.USUAL) -> None:
        """Check one entry, whose keys are all in KEYS. It is kept only if it is sound."""
        for key, example in REQUIRED.items():
            if key not in entry and not (key == "lifetime" and is_mains(entry["battery"])):
                raise FieldError(key, f"missing; give one such as {example}")
        node = self._node(entry, notation)
        if node.name in self._names:
            raise FieldError("name", f"{quoted(node.name)} is used twice; rename one")
        if self._size + node.count > MAX_NODES:
            raise FieldError(
                "count", f"the fleet is over the limit of {MAX_NODES:,} nodes; split it"
            )
        if costs.spare_current_a(node, "wake-aware") <= 0:
            raise FieldError("lifetime", lifetime_fault(node))
        self._size += node.count
        self._names[node.name] = node

    def groups(self) -> tuple[Node, ...]:
        """All entries, once no name clashes with one that a count makes."""
        if not self._names:
            raise TorporError("no nodes; add a [[node]] table, or a row to the node list")
        for name, node in self._names.items():
            stem, _, number = name.rpartition("-")
            group = self._names.get(stem)
            if group is None or not group.numbered or node.numbered:
                continue
            if re.fullmatch("[1-9][0-9]*", number) and int(number) <= group.count:
                raise TorporError(
                    f"name: {quoted(name)} is used twice, as the count of {quoted(stem)} "
                    "makes it too; rename one"
                )
        return tuple(self._names.values())

    def _kit(self, entry: Mapping[str, Any], mains: bool) -> _Kit:
        key = "board"
        try:
            board = self.board(entry[key])
            chemistry = as_choice(entry.get(key := "chemistry", "li-ion"), CHEMISTRIES)
            usual = "chip-temperature" if mains or board.battery is None else "battery"
            entries = sensor_entries(entry.get(key := "sensor", usual))
            sensors = parse_sensors(entries, board, self._folder)
            for network in self._networks:
                check_frame_length(network, sum(sensor.max_bytes for sensor in sensors))
        except TorporError as error:
            raise FieldError(key, error) from None
        return board, chemistry, sensors, sensor_costs(sensors).sleep_current_a

    def _node(self, entry: Mapping[str, object], notation: Notation) -> Node:
        mains = is_mains(entry["battery"])
        memo = f"{mains} {entry['board']!r} {entry.get('chemistry')!r} {entry.get('sensor')!r}"
        if memo not in self._kits:
            self._kits[memo] = self._kit(entry, mains)
        board, chemistry, sensors, idle_a = self._kits[memo]
        volts = CHEMISTRIES[chemistry].nominal_v
        # One `try` and a running `key`, since a context manager for each cell would double the
        # time that a long list takes.
        key = "name"
        try:
            name = as_name(entry[key])
            value = entry.get(key := "weight", 1)
            weight = as_number(value, *_WEIGHTS, notation)
            if not mains:
                battery_c = _battery_c(entry[key := "battery"], volts, notation)
            if (key := "lifetime") in entry:
                lifetime_s = as_lifetime_s(entry[key], notation)
            harvest_a, distance_m, count, min_interval_s = 0.0, _DEFAULT_DISTANCE_M, 1, 0.0
            position_m = gateway = None
            phase_pins: tuple[int, ...] = ()
            sleep_current_a = board.figures.sleep_current_a
            if (key := "harvest") in entry:
                harvest_a = _harvest_a(entry[key], volts, notation)
            if mains:  # a battery that is always full, so that nothing needs to know better
                battery_c, lifetime_s, harvest_a = _BATTERIES_C[1], _LIFETIMES_S[1], _MOST_HARVEST_A
                min_interval_s = _MAINS_MIN_INTERVAL_S
            if (key := "sleep_current") in entry:
                sleep_current_a = _sleep_current_a(entry[key], board, notation)
            sleep_current_a += idle_a
            if (key := "distance") in entry:
                distance_m = _distance_m(entry[key], notation)
            if (key := "position") in entry:
                if "distance" in entry:
                    raise TorporError("it has a distance too; keep one of the two")
                position_m = as_position(entry[key], notation)
                distance_m = max(math.hypot(*position_m), 1.0)
            if (key := "gateway") in entry:
                gateway = self._gateway_name(entry[key])
                position_m = position_m or _towards(self.gateways[gateway], distance_m)
            if (key := "count") in entry:
                count = _count(entry[key], notation)
            if (key := "phase_pins") in entry:
                phase_pins = _phase_pins(entry[key], board, sensors)
            if (key := "min_interval") in entry:
                min_interval_s = _min_interval_s(entry[key], notation)
        except TorporError as error:
            raise FieldError(key, error) from error
        return Node(
            name,
            board,
            weight,
            battery_c,
            lifetime_s,
            chemistry,
            harvest_a,
            sleep_current_a,
            sensors,
            distance_m,
            count,
            "count" in entry,
            phase_pins,
            min_interval_s,
            None,
            position_m,
            gateway,
            mains,
        )

    def _gateway_name(self, value: object) -> str:
        return as_choice(as_name(value), self.gateways)


def is_mains(battery: object) -> bool:
    return isinstance(battery, str) and battery.strip().lower() == "mains"


def _towards(gateway: Gateway, distance_m: float) -> Position | None:
    """A node with only a distance is taken to lie in the direction of the gateway that it names."""
    if gateway.position_m == ORIGIN:
        return None
    east_m, north_m = gateway.position_m
    scale = distance_m / math.hypot(east_m, north_m)
    return east_m * scale, north_m * scale


def _count(value: object, notation: Notation) -> int:
    if as_number(value, -math.inf, math.inf, notation) > MAX_NODES:
        raise TorporError(f"{quoted(value)} is over the limit of {MAX_NODES:,} nodes; lower it")
    return as_whole(value, 1, MAX_NODES, notation)


def _battery_c(value: object, volts: float, notation: Notation) -> float:
    if as_text(value).lower() in _MEANT_AS_MAINS:
        raise TorporError(f'{quoted(value)} is no battery; write "mains" for a node without one')
    amount, kind = as_positive(value, ("charge", "energy"), notation)
    charge_c = amount if kind == "charge" else amount / volts
    if not _BATTERIES_C[0] <= charge_c <= _BATTERIES_C[1]:
        raise TorporError(f"{quoted(value)} is out of range; give 1 mC to 1000 Ah")
    return charge_c


def as_lifetime_s(value: object, notation: Notation = Notation.USUAL) -> float:
    lifetime_s = as_positive(value, ("duration",), notation)[0]
    text = str(value).rstrip()
    if text[-1] in "mM" and not text[-2].isalpha():
        raise TorporError(f'{quoted(value)} could be minutes or months; write "min" or "months"')
    if not _LIFETIMES_S[0] <= lifetime_s <= _LIFETIMES_S[1]:
        raise TorporError(f"{quoted(value)} is out of range; give 1 s to 100 years")
    return lifetime_s


def _min_interval_s(value: object, notation: Notation) -> float:
    text = as_text(value)
    interval_s = 0.0 if text == "0" else parse_either(text, ("duration",), notation)[0]
    if interval_s > DAY_S:
        raise TorporError(f"{quoted(value)} is out of range; give at most 1 day")
    return interval_s


def _harvest_a(value: object, volts: float, notation: Notation) -> float:
    text = as_text(value)
    if text == "0":
        return 0.0
    amount, kind = parse_either(text, ("power", "current"), notation)
    harvest_a = amount if kind == "current" else amount / volts
    if harvest_a > _MOST_HARVEST_A:
        raise TorporError(f"{quoted(value)} is over 1 A; give the mean over a dark month")
    return harvest_a


def _sleep_current_a(value: object, board: Board, notation: Notation) -> float:
    current_a = as_positive(value, ("current",), notation)[0]
    awake_a = min(board.figures.awake_current_a, board.figures.boot_current_a)
    if current_a >= awake_a:
        raise TorporError(
            f"{quoted(value)} is no less than the board draws awake ({format_current(awake_a)}); "
            "check the unit"
        )
    return current_a


def _distance_m(value: object, notation: Notation) -> float:
    distance_m = as_positive(value, ("distance",), notation)[0]
    if distance_m > FARTHEST_M:
        raise TorporError(f"{quoted(value)} is out of range; give at most 1000 km")
    return distance_m


def _phase_pins(value: object, board: Board, sensors: tuple[Sensor, ...]) -> tuple[int, ...]:
    pins = parse_phase_pins(value, board)
    for sensor in sensors:
        if shared := set(sensor.pins) & set(pins):
            raise TorporError(f"GPIO {min(shared)} is taken by {sensor.kind}; choose another")
    return pins
