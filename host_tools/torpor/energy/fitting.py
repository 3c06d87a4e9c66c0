"""Finds the board figures with which `torpor.fleet.costs` gives the charges that were measured."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.optimize import least_squares
from scipy.stats import trim_mean

from torpor.energy.phases import Phases
from torpor.energy.trace import Floats
from torpor.fleet.costs import NodeCosts, node_costs
from torpor.fleet.model import Fleet, Node
from torpor.sensors import sensor_costs

# How far each kind of evidence may be off. Charges decide; the rest shares them among the figures.
_CHARGE_ERROR = 0.002
_LEVEL_ERROR = 0.01
_TIME_ERROR = 0.01
_PROBE_A = 1e-3
_WIDEST_CHANGE = 10


@dataclass(frozen=True, slots=True, order=True)
class Kind:
    """What a wake did."""

    booted: bool
    sent: bool
    listened: bool
    listened_before: bool  # since its last boot, which makes this time cheaper

    @classmethod
    def of(cls, wake: Phases) -> "Kind":
        listened = wake.uplink is not None and wake.uplink.listening_a is not None
        return cls(
            wake.booted, wake.uplink is not None, listened, listened and bool(wake.has_receiver)
        )

    def charge_c(self, costs: NodeCosts) -> float:
        charge_c = costs.sense_c + self.sent * costs.uplink_c
        charge_c += costs.boot_c if self.booted else -costs.setup_c
        if self.listened:
            charge_c += costs.feedback_c - self.listened_before * costs.loading_c
        return charge_c


@dataclass(frozen=True, slots=True)
class RadioUse:
    """The levels come from all wakes, as the ordinary ones may never show them."""

    power_dbm: int  # of the ordinary uplinks
    full_sending_a: float | None  # of an uplink at the fleet's power, if the ordinary ones are not
    listening_a: float | None


def wake_costs(fleet: Fleet, node: Node, power_dbm: int) -> NodeCosts:
    """Under the fleet's policy, with the transmitter at this power."""
    costs = node_costs(fleet, node, power_dbm)
    if fleet.network.policy == "aloha":
        return replace(costs, sense_c=costs.sense_c - costs.carrier_c)
    return costs


def typical(values: Iterable[float]) -> float:
    """The mean of the middle half, which leaves out joins, retries and lost feedback."""
    return float(trim_mean(list(values), 0.25))


def by_kind(wakes: Iterable[Phases]) -> dict[Kind, list[Phases]]:
    groups = defaultdict(list)
    for wake in wakes:
        groups[Kind.of(wake)].append(wake)
    return dict(sorted(groups.items()))


def charge_above_sleep_c(wake: Phases, node: Node, uplink_s: float) -> float:
    """As if its uplink had been `uplink_s` long."""
    charge_c = wake.span.charge_c - node.sleep_current_a * wake.span.duration_s
    if wake.uplink:
        sending_a = wake.uplink.sending_a - node.sleep_current_a
        charge_c += (uplink_s - wake.uplink.airtime_s) * sending_a
    return charge_c


def with_figures(node: Node, figures: dict[str, float]) -> Node:
    boot_s = figures.get("boot_time_s", node.board.figures.boot_time_s)
    if boot_s < node.board.figures.bootloader_time_s:
        figures = figures | {"bootloader_time_s": boot_s}
    sleep_a = node.sleep_current_a
    if "sleep_current_a" in figures:
        sleep_a = figures["sleep_current_a"] + sensor_costs(node.sensors).sleep_current_a
    return replace(node, board=node.board.with_figures(**figures), sleep_current_a=sleep_a)


class _Model:
    """What the figures say that an instrument should see."""

    def __init__(self, fleet: Fleet, node: Node, power_dbm: int) -> None:
        board = node.board
        self.figures = figures = board.figures
        self.costs = wake_costs(fleet, node, power_dbm)
        self.sending_a = board.waiting_current_a + board.tx_current_a(power_dbm)
        self.full_sending_a = board.waiting_current_a + board.tx_current_a(fleet.network.power_dbm)
        self.listening_a = board.waiting_current_a + figures.rx_current_a
        # The charge that a further current adds in every state tells how long a wake lasts.
        states = ("awake_current_a", "light_sleep_current_a", "boot_current_a")
        hungrier = with_figures(node, {name: getattr(figures, name) + _PROBE_A for name in states})
        self._hungrier_costs = wake_costs(fleet, hungrier, power_dbm)

    def charge_c(self, kind: Kind) -> float:
        return kind.charge_c(self.costs)

    def length_s(self, kind: Kind) -> float:
        return (kind.charge_c(self._hungrier_costs) - kind.charge_c(self.costs)) / _PROBE_A


@dataclass(frozen=True, slots=True)
class _Evidence:
    seen: float
    error: float
    expected: Callable[[_Model], float]


def _level_evidence(wakes: Sequence[Phases], radio: RadioUse, period_s: float) -> list[_Evidence]:
    sending_a = typical(wake.uplink.sending_a for wake in wakes if wake.uplink)
    # A slower instrument blurs the processor's level with its neighbours.
    awake_a = typical(wake.last_a for wake in wakes) if period_s < 1.2e-3 else None
    levels: list[tuple[float | None, Callable[[_Model], float]]] = [
        (sending_a, lambda m: m.sending_a),
        (radio.full_sending_a, lambda m: m.full_sending_a),
        (radio.listening_a, lambda m: m.listening_a),
        (awake_a, lambda m: m.figures.awake_current_a),
    ]
    return [_Evidence(seen_a, _LEVEL_ERROR * seen_a, level) for seen_a, level in levels if seen_a]


def _wake_evidence(
    wakes: Sequence[Phases], node: Node, uplink_s: float, period_s: float
) -> list[_Evidence]:
    evidence = []
    for kind, group in by_kind(wakes).items():
        share = len(group) / len(wakes)
        charges_c = np.array([charge_above_sleep_c(wake, node, uplink_s) for wake in group])
        # A wake looks longer by a period for the averaged samples that it partly covers, and by
        # another for the slopes that join those to their neighbours.
        length_s = typical(
            wake.span.duration_s
            - 2 * period_s
            + (uplink_s - wake.uplink.airtime_s if wake.uplink else 0)
            for wake in group
        )
        charge_c = typical(charges_c)
        scatter_c = float(np.median(np.abs(charges_c - charge_c))) / np.sqrt(len(group))
        error_c = _CHARGE_ERROR * charge_c / np.sqrt(share) + 2 * scatter_c
        evidence.append(_Evidence(charge_c, error_c, partial(_Model.charge_c, kind=kind)))
        if boots := [wake.marked_boot for wake in group if wake.marked_boot]:
            boot_s, boot_c = (typical(column) for column in zip(*boots, strict=True))
            boot_c -= node.sleep_current_a * boot_s
            evidence += [
                _Evidence(boot_c, _CHARGE_ERROR * boot_c, lambda m: m.costs.boot_c),
                _Evidence(boot_s, _TIME_ERROR * boot_s, lambda m: m.figures.boot_time_s),
            ]
        error_s = _TIME_ERROR * length_s / np.sqrt(share) + period_s / 2
        evidence.append(_Evidence(length_s, error_s, partial(_Model.length_s, kind=kind)))
    return evidence


def fit_figures(
    wakes: Sequence[Phases], fleet: Fleet, node: Node, radio: RadioUse, period_s: float
) -> dict[str, float]:
    """Only the figures that the wakes show. `period_s` is the instrument's time between samples."""
    names = ["awake_current_a", "tx_current_a"]
    kinds = by_kind(wakes)
    if radio.listening_a:
        names.append("rx_current_a")
    if any(kind.booted for kind in kinds):
        names += ["boot_time_s", "boot_current_a"]
    if any(not wake.booted or wake.marked_boot for wake in wakes):
        names.append("call_time_s")
    evidence = _wake_evidence(wakes, node, node_costs(fleet, node).uplink_s, period_s)
    evidence += _level_evidence(wakes, radio, period_s)
    before = np.array([max(getattr(node.board.figures, name), 1e-6) for name in names])
    highest = np.array([0.99 if name.endswith("_a") else 59.0 for name in names])

    def figures_at(log_ratios: Floats) -> dict[str, float]:
        return dict(
            zip(names, np.minimum(before * np.exp(log_ratios), highest).tolist(), strict=True)
        )

    def misfit(log_ratios: Floats) -> Floats:
        model = _Model(fleet, with_figures(node, figures_at(log_ratios)), radio.power_dbm)
        errors = [(item.expected(model) - item.seen) / item.error for item in evidence]
        return np.array([*errors, *log_ratios])  # what the trace leaves open stays as it was

    bound = np.log(_WIDEST_CHANGE)
    return figures_at(least_squares(misfit, np.zeros(len(names)), bounds=(-bound, bound)).x)
