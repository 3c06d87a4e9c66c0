"""What sensors need now and then, outside an ordinary wake."""

from torpor_core.wire.parts import DETAILS_DUE
from torpor_node.memory.state import FAULT_SENSOR_HUNG

TYPE_CHECKING = False
if TYPE_CHECKING:
    from torpor_node.node import Node

_BENCHED_MS = 86_400_000


def restart_sensors(node: "Node", hung: bool) -> None:
    """After any start but a wake from deep sleep. `hung` if the watchdog caused it."""
    state = node.state
    # A shorted supply resets the board each time that it is switched on; once may be chance.
    if state.reading_sensor and (hung or state.restart_streak > 1):
        state.last_fault = FAULT_SENSOR_HUNG
        state.benched_sensors |= state.reading_sensor
        state.benched_at_ms = state.age_ms
    state.reading_sensor = state.proven_sensors = state.skipped_sensors = 0
    settings = node.settings
    if "sensors" in settings:
        from torpor_node.sensors.parking import park_sensors

        park_sensors(settings["sensors"])


def review_sensors(node: "Node") -> None:
    state = node.state
    if state.benched_sensors and state.age_ms - state.benched_at_ms > _BENCHED_MS:
        state.benched_sensors = 0
        state.report_due |= DETAILS_DUE
