"""Sensors by the supply that they share."""

from collections.abc import Sequence
from dataclasses import dataclass

from torpor.sensors.model import Sensor, Supply
from torpor_node.sensors.kinds import WAIT_MARGIN_DIVISOR

# Light sleep for this long costs about as much as one more boot.
LONGEST_LIGHT_WARM_UP_S = 5


def padded_s(wait_s: float) -> float:
    """What a node sleeps, so that this has passed even if its sleep clock runs fast."""
    return wait_s * (1 + 1 / WAIT_MARGIN_DIVISOR)


@dataclass(frozen=True, slots=True)
class Rail:
    """It is on from the start of its sensors' warm-ups until the last of them has been read."""

    supply: Supply
    members: tuple[int, ...]  # places in the node's list
    lines: tuple[int, ...]  # their other GPIOs
    current_a: float
    lead_s: float  # a warm-up that the node spends in deep sleep, ahead of the sample; or 0


def rails(sensors: Sequence[Sensor]) -> list[Rail]:
    found = []
    for supply in dict.fromkeys(sensor.supply for sensor in sensors if sensor.supply):
        fed = {index: sensor for index, sensor in enumerate(sensors) if sensor.supply == supply}
        lines = {pin for sensor in fed.values() for pin in sensor.pins} - {supply.pin}
        own_a = sum(sensor.current_a or sensor.idle_current_a for sensor in fed.values())
        warm_up_s = max(sensor.warm_up_s for sensor in fed.values())
        lead_s = padded_s(warm_up_s) if warm_up_s > LONGEST_LIGHT_WARM_UP_S else 0.0
        current_a = own_a + supply.rail_current_a
        found.append(Rail(supply, tuple(fed), tuple(sorted(lines)), current_a, lead_s))
    return found


def rails_by_sensor(sensors: Sequence[Sensor]) -> dict[int, Rail]:
    return {index: rail for rail in rails(sensors) for index in rail.members}
