"""This room's part of the state, and what other rooms may ask of it."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from torpor_node.memory.state import State


class PaceState:
    now_ms = 0  # since RTC memory was last lost, by the sleep clock. Every _at_ms is on this scale
    reading_at_ms = 0
    review_at_ms = 0
    asleep_ms = 0  # as planned for the deep sleep under way, with its boot
    clock_zero_s = 0  # what the chip's own clock would have shown when now_ms was 0

    demand = bytes(12)  # packed. These come from the last review; rhythm.py explains them
    mean_sleep_ms = 0
    spread_ms = 0
    retry_ms = 0
    retries = 0
    senses = 0
    feedback_every = 0
    busy_limit = 0
    spare_na = 0
    wake_aware = 0  # 0 under `paper`, whose budget pays only for time on the air
    deepest_cut_db = 0  # 0 while nodes must hear each other
    reviewed_cut_db = 0  # the one that the waits are priced for

    tokens_us = 0  # airtime in the duty bucket
    active_nc = 0  # spent on top of sleeping
    debt_nc = 0  # spent ahead of the budget
    draws = 0

    boot_us = 0  # running means of what the node has measured
    lead_us = 0  # from the end of the boot to the carrier sense
    sense_nc = 0
    connected_sense_nc = 0  # at the last review that was not in an outage
    was_cut_off = 0
    uplink_us = 0
    feedback_nc = 0


def review_within(state: "State", wait_ms: int) -> None:
    """0 is at the end of this cycle, and 1 at the end of the next."""
    state.review_at_ms = min(state.review_at_ms, state.now_ms + wait_ms)
