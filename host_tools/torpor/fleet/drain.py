"""Why a battery cannot last as long as asked, and what would help."""

from collections.abc import Iterator

from torpor.files.units import format_current, format_duration, quoted
from torpor.fleet import costs
from torpor.fleet.model import Node
from torpor.sensors import Sensor, sensor_costs
from torpor_node.battery.ledger import RESERVE_PERCENT

_NOTABLE_SHARE = 0.1  # of the sleep current


def lifetime_fault(node: Node) -> str:
    drain_a = node.sleep_current_a + costs.self_discharge_a(node) - node.harvest_a
    longest_s = node.battery_c * (1 - RESERVE_PERCENT / 100) / drain_a
    fault = (
        f"{format_duration(node.lifetime_s)} is out of reach, as sleep current "
        f"({format_current(node.sleep_current_a)}) and self-discharge alone empty this battery in "
        f"{format_duration(longest_s)}; ask for less than that, or use a larger battery "
        "or a board that sleeps on less"
    )
    culprits = []
    for sensor in node.sensors:
        current_a = sensor_costs([sensor]).sleep_current_a
        if current_a >= _NOTABLE_SHARE * node.sleep_current_a:
            culprits.append(
                f"The {sensor.kind} sensor {quoted(sensor.fields[0].name)} draws "
                f"{format_current(current_a)} of that sleep current"
            )
            culprits += _cures(sensor)
    return ". ".join([fault, *culprits])


def _cures(sensor: Sensor) -> Iterator[str]:
    switch = sensor.switch
    if switch is None:
        yield "Switch it off between readings with the key power, if it allows that"
        return
    if switch.rests_closed:
        resistor = 'wire a resistor to 3.3 V and add pull_up = "470 kohm"'
        yield (
            f"{format_current(switch.closed_current_a)} flows through its pull-up while it is "
            f"closed: {resistor if switch.internal_pull_up else 'use a larger pull_up'}, "
            'or add rests = "open" if it is mostly open'
        )
    if switch.wake_current_a:
        yield f"This board needs {format_current(switch.wake_current_a)} to wake by any pin"
