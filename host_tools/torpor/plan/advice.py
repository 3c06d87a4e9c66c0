"""What would make a fleet's data fresher. Each figure comes from planning the changed fleet."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from torpor.files.units import format_duration, format_frequency
from torpor.fleet import Fleet, Gateway
from torpor.fleet.network import overlap, tuned
from torpor.plan.forecast import Forecast, forecast_fleet
from torpor.plan.forecasts import Forecasts, home_fleets
from torpor.plan.siting import NewGateway, quickest_factor, sitings, whose
from torpor.plan.variations import can_send, thinned, with_gateway, with_network, with_nodes
from torpor.radio.regions import REGIONS
from torpor.schedule.policy_names import FIRMWARE_POLICIES

_MOST_GROUPS = 24
_WORTH_SAYING = 0.9  # of the mean age
_WORTH_A_GATEWAY = 0.8


@dataclass(frozen=True)
class Advice:
    change: str
    mean_age_s: float  # the weighted mean, with that change alone
    gateway: NewGateway | None = None  # the keys of the [[gateway]] table that it adds

    @property
    def message(self) -> str:
        return f"{self.change}: {format_duration(self.mean_age_s)}"


class _Estimator:
    """Mean ages of fleets that differ little, without planning any gateway's part twice."""

    def __init__(self) -> None:
        self._known: list[tuple[Fleet, Forecast]] = []

    def mean_age_s(self, fleet: Fleet) -> float:
        fleet = thinned(fleet, _MOST_GROUPS)
        whole = Forecasts(fleet, (self._forecast(view) for _, view in home_fleets(fleet)))
        return whole.weighted_mean_s(whole.mean_age_s)

    def _forecast(self, view: Fleet) -> Forecast:
        for known, forecast in self._known:
            if known == view:
                return forecast
        self._known.append((view, forecast_fleet(view, None)))
        return self._known[-1][1]


def advice_for(
    fleet: Fleet, forecast: Forecast, others: Sequence[Forecast] = ()
) -> tuple[Advice, ...]:
    """The best first."""
    whole = Forecasts(fleet, (forecast, *others))
    age_s, policy = whole.weighted_mean_s(whole.mean_age_s), forecast.policy
    if policy not in FIRMWARE_POLICIES or math.isinf(age_s):
        return ()
    fleet, estimator = with_network(fleet, policy=policy), _Estimator()
    sample = thinned(fleet, _MOST_GROUPS)
    sample_s = estimator.mean_age_s(sample)

    def age_of(changed: Fleet) -> float:
        return age_s * estimator.mean_age_s(changed) / sample_s

    changes = list(_changes(sample))
    for part in whole.parts:
        changes += _radio_changes(sample, part.gateway, part.fleet)
    advice = [Advice(change, age_of(changed)) for change, changed in changes]
    advice = [each for each in advice if each.mean_age_s < _WORTH_SAYING * age_s]
    for without, alternatives in sitings(fleet, whole):
        options = (Advice(each.change, age_of(each.fleet), each.keys) for each in alternatives)
        best = min(options, key=lambda each: each.mean_age_s, default=None)
        if best and best.mean_age_s < _WORTH_A_GATEWAY * min(age_of(without), age_s):
            advice.append(best)
    return tuple(sorted(advice, key=lambda each: (each.mean_age_s, each.change)))


def _changes(fleet: Fleet) -> Iterator[tuple[str, Fleet]]:
    network = fleet.network
    if network.policy == "aloha":
        yield (
            'policy = "wake-aware" with timer = "auto"',
            with_network(fleet, policy="wake-aware", timer="auto"),
        )
    elif network.timer != "auto":
        yield 'timer = "auto"', with_network(fleet, timer="auto")
    yield (
        "Batteries twice as large, or lifetimes half as long",
        with_nodes(fleet, lambda node: replace(node, battery_c=2 * node.battery_c)),
    )
    yield (
        "Boards that sleep on half the current",
        with_nodes(fleet, lambda node: replace(node, sleep_current_a=node.sleep_current_a / 2)),
    )
    if any(node.min_interval_s for node in fleet.groups):
        yield (
            "A min_interval half as long",
            with_nodes(fleet, lambda node: replace(node, min_interval_s=node.min_interval_s / 2)),
        )


def _radio_changes(fleet: Fleet, gateway: Gateway, view: Fleet) -> Iterator[tuple[str, Fleet]]:
    """`view` has all of that gateway's nodes, where `fleet` may be a sample."""
    network, at = gateway.network, whose(fleet, gateway)
    if (factor := quickest_factor(view)) < network.spreading_factor:
        yield (
            f"spreading_factor = {factor}{at}, if the nodes' distances are as the file says",
            with_gateway(fleet, gateway, spreading_factor=factor),
        )
    region = REGIONS[network.region]
    if network.bandwidth_hz != region.bandwidths_hz[0]:
        return
    moved = tuned(network, region.default_frequency_hz)
    free = not any(overlap(moved, other.network) for other in fleet.gateways)
    if free and moved.duty_cycle > network.duty_cycle and can_send(view, moved):
        yield (
            f'frequency = "{format_frequency(moved.frequency_hz)}"{at}, for its duty cycle',
            with_gateway(
                fleet, gateway, frequency_hz=moved.frequency_hz, duty_cycle=moved.duty_cycle
            ),
        )
