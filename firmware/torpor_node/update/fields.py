"""An update's part of a node's state (see state.py)."""

from torpor_core.wire.update_format import FETCHING, ON_TRIAL

TYPE_CHECKING = False
if TYPE_CHECKING:
    from torpor_node.memory.state import State


class UpdateState:
    update_generation = 0  # of the update last offered
    update_state = 0  # this and the next: see torpor_core/wire/update_format.py
    update_error = 0
    update_bytes = 0  # of its parcel
    fetched_bytes = 0
    update_tries = 0  # installations begun; on trial, answers had
    signed_generation = 0  # the highest that the owner has been seen to sign
    trial_from_ms = 0  # on the scale of age_ms
    check_at_ms = 0  # for damage; each start or crash puts it off


UPDATE_SAVED = (
    "update_generation",
    "update_state",
    "update_error",
    "update_bytes",
    "fetched_bytes",
    "update_tries",
    "signed_generation",
    "trial_from_ms",
)


def give_up_scratch(state: "State") -> bool:
    """To readings, on a node that has no other place for them. Whether a fetch must start again."""
    is_in_use = state.fetched_bytes > 0 and state.update_state in (FETCHING, ON_TRIAL)
    state.fetched_bytes = 0
    return is_in_use
