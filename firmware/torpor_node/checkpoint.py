"""The part of a node's state that outlives a power loss.

Time and charge since the last checkpoint are lost together, so the rate that follows from them
stays right.
"""

from struct import calcsize, pack, unpack

from torpor_core.flash_store import read_record, write_record
from torpor_node.state import FAULT_FLASH

TYPE_CHECKING = False
if TYPE_CHECKING:
    from torpor_node.state import State

# A stored format: a change needs a new version, and a reader for this one.
_CHECKPOINT_VERSION = 1
_CHECKPOINT_FORMAT = "<11s11q"
_CHECKPOINT_FIELDS = (
    "order",
    "generation",
    "remaining_nc",
    "age_ms",
    "resting",
    "gauge_a",
    "gauge_b",
    "gauge_c",
    "cold_starts",
    "restart_streak",
    "faults",
    "last_fault",
)


def save_checkpoint(state: "State") -> None:
    state.saved_at_ms = state.age_ms
    content = pack(_CHECKPOINT_FORMAT, *[getattr(state, name) for name in _CHECKPOINT_FIELDS])
    if not write_record("node", _CHECKPOINT_VERSION, content):
        state.faults += 1
        state.last_fault = FAULT_FLASH


def load_checkpoint(state: "State") -> bool:
    content = read_record("node", _CHECKPOINT_VERSION)
    if content is None or len(content) != calcsize(_CHECKPOINT_FORMAT):
        return False
    for name, value in zip(_CHECKPOINT_FIELDS, unpack(_CHECKPOINT_FORMAT, content)):
        setattr(state, name, value)
    return True
