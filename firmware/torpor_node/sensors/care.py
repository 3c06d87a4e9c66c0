"""What sensors need now and then, outside an ordinary wake."""

from torpor_core.wire.parts import DETAILS_DUE
from torpor_node.link.fields import tell
from torpor_node.memory.state import FAULT_SENSOR_HUNG, blame_fault
from torpor_node.sensors.parking import park_sensors

TYPE_CHECKING = False
if TYPE_CHECKING:
    from torpor_node.memory.state import State
    from torpor_node.node import Node

_BENCHED_MS = 86_400_000


def restart_sensors(node: "Node", hung: bool) -> None:
    """After a restart. `hung` if the watchdog or a sensor's own deep sleep caused it."""
    state = node.state
    # A shorted supply resets the board each time that it is switched on; once may be chance.
    if state.reading_sensor and (hung or state.restart_streak > 1):
        blame_fault(state, FAULT_SENSOR_HUNG)
        state.benched_sensors |= state.reading_sensor
        state.benched_at_ms = state.now_ms
    state.reading_sensor = state.proven_sensors = state.skipped_sensors = 0
    park_sensors(node.settings["sensors"])


def end_reading(state: "State") -> None:
    """After an exception, for which no sensor is to be benched."""
    state.reading_sensor = 0


def review_sensors(state: "State") -> None:
    if state.now_ms - state.benched_at_ms > _BENCHED_MS:
        state.benched_sensors = 0
        tell(state, DETAILS_DUE)
