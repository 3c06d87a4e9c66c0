"""An update's part of a node's state (see state.py)."""


class UpdateState:
    update_generation = 0  # of the update last offered
    update_state = 0  # this and the next: see torpor_core/wire/update_format.py
    update_error = 0
    update_bytes = 0  # of its parcel
    fetched_bytes = 0
    update_tries = 0  # installations begun; on trial, answers had
    signed_generation = 0  # the highest that the owner has been seen to sign
    trial_from_ms = 0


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
