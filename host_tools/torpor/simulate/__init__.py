"""An event-level simulator for long runs and large fleets. Importing it imports numba."""

from collections.abc import Callable
from functools import partial

import numpy as np

from torpor.errors import TorporError
from torpor.files.units import YEAR_S
from torpor.fleet import Fleet
from torpor.plan.forecast import forecast_fleet
from torpor.plan.forecasts import home_fleets, places_in_parts
from torpor.simulate.engine import run_scenario
from torpor.simulate.result import SimulatedNode, Simulation
from torpor.simulate.scenario import Channel, FleetScenario
from torpor.simulate.statistics import joined, measure

__all__ = ["Channel", "SimulatedNode", "Simulation", "simulate_fleet"]

_LONGEST_YEARS = 200


def simulate_fleet(
    fleet: Fleet,
    duration_s: float,
    seed: int = 0,
    policy: str | None = None,
    channel: Channel | None = None,
    progress: Callable[[float], None] | None = None,
) -> Simulation:
    """Run the fleet at the rates that `plan_fleet` gives. `progress` gets the fraction done.

    Each node stays with its home gateway, and one gateway's channel does not disturb another's.
    """
    if not 0 < duration_s <= _LONGEST_YEARS * YEAR_S:
        raise TorporError(f"duration: give more than 0 and at most {_LONGEST_YEARS} years")
    if seed < 0:
        raise TorporError(f"seed: {seed} is negative; give 0 or more")
    channel = channel or Channel()
    views = home_fleets(fleet)

    def note(done: int, fraction: float) -> None:
        if progress:
            progress((done + fraction) / len(views))

    scenarios, measures = [], []
    for done, (_, view) in enumerate(views):
        forecast = forecast_fleet(view, policy, channel.loss)
        flow = forecast.flow
        scenario = FleetScenario(
            forecast.policy, flow.nodes, flow.waits, flow.peak_age_s, flow.medium, channel, forecast
        )
        state = run_scenario(scenario, duration_s, seed + (done << 64), partial(note, done))
        scenarios.append(scenario)
        measures.append(measure(scenario, state, duration_s))
    homes = [gateways[0].index for gateways in fleet.gateways_of_groups]
    places = places_in_parts(np.repeat(homes, [group.count for group in fleet.groups]))
    return Simulation(fleet, scenarios[0], joined(measures, places), scenarios[1:])
