"""What a node's switches mean to its cycles: values, events and their repeats, and debts.

What a switch costs becomes its own debt. Each periodic cycle takes over as much of it as a period
may spend, so the node slows to half its rate at worst. A switch whose debt still passes its
allowance is muted until some is paid back.
"""

from torpor_core.wire.parts import DETAILS_DUE, EVENT_DUE
from torpor_node.link.uplink import start_event
from torpor_node.memory.state import FAULT_CHATTER

TYPE_CHECKING = False
if TYPE_CHECKING:
    from torpor_node.memory.state import State
    from torpor_node.node import Node
    from torpor_node.sensors.switch import Switch

MOST_UNSAVED_PULSES = 16
# The flash stands a total in this time for ever. A burst of 256 is made up for afterwards.
_SAVING_GAP_MS = 225_000
_SAVING_AHEAD_MS = 256 * _SAVING_GAP_MS
_FIRST_REPEAT_MS = 250  # plus the time on the air; it doubles with each try
_TRIES_OF_A_PAST_LEVEL = 6  # then a contact tells its present one
_MOST_DOUBLINGS = 14


def _leave_values(state: "State", switches: "list[Switch]") -> None:
    values = b"".join([switch.to_value() for switch in switches])
    state.switch_values = values + bytes(len(state.switch_values) - len(values))


def save_counts(state: "State", switches: "list[Switch]") -> None:
    """Only a saved total is sent, or a power cut could make it run backwards."""
    ahead_ms = state.counts_paid_ms - state.age_ms
    if _SAVING_AHEAD_MS <= ahead_ms <= _SAVING_AHEAD_MS + _SAVING_GAP_MS:
        return
    if not 0 < ahead_ms < _SAVING_AHEAD_MS:  # beyond, a new battery has begun a new time scale
        ahead_ms = 0
    state.counts_paid_ms = state.age_ms + ahead_ms + _SAVING_GAP_MS
    for switch in switches:
        switch.saved_count = switch.pulse_count
    _leave_values(state, switches)
    from torpor_node.memory.checkpoint import save_checkpoint

    save_checkpoint(state)


def mind_debt(state: "State", switch: "Switch") -> None:
    owed_nc, allowance_nc, bit = switch.owed_nc, switch.allowance_nc, switch.sensor_bit
    muted = owed_nc > allowance_nc - allowance_nc // 8 * switch.is_muted or state.resting > 0
    if muted != switch.is_muted:
        switch.is_muted = muted
        switch.take_level()
        switch.watch_pin(False)
    # The alarm stands through the short whiles in which a chattering switch is tried again.
    alarmed = bool(state.muted_sensors & bit)
    if alarmed != (owed_nc > allowance_nc >> alarmed):
        state.muted_sensors ^= bit
        state.report_due |= DETAILS_DUE
        state.until_feedback = 0
        if not alarmed:
            state.faults += 1
            state.last_fault = FAULT_CHATTER


def begin_period(state: "State", switches: "list[Switch]") -> int:
    """Returns the charge that this period takes over from the switches."""
    share_nc, before_nc = max(state.spare_na * state.mean_sleep_ms // 1000, 0), state.debt_nc
    debtors = sum([switch.owed_nc > 0 for switch in switches])
    for switch in switches:
        paid_nc = min(switch.owed_nc, share_nc // max(debtors, 1))
        switch.owed_nc -= paid_nc
        state.debt_nc += paid_nc
        if switch.is_muted:
            switch.take_level()
            switch.arm_wake()
        if switch.pulse_count != switch.saved_count:
            save_counts(state, switches)
    return state.debt_nc - before_nc


def repayment_ms(state: "State", paid_nc: int, wait_ms: int) -> int:
    """By how much a wait must grow for that charge. Not at all, if it has budget to spare."""
    spare_na = max(state.spare_na, 1)
    return max(min(paid_nc, state.debt_nc - spare_na * wait_ms // 1000), 0) * 1000 // spare_na


def begin_reading(state: "State", switches: "list[Switch]") -> "list[Switch]":
    """Returns the contacts whose event this cycle's reading carries."""
    telling = [switch for switch in switches if switch.is_unconfirmed]
    if not telling:
        state.report_due &= ~EVENT_DUE
    elif not state.report_due & EVENT_DUE or any(
        [switch.told_level != switch.event_level for switch in telling]
    ):
        start_event(state)
    for switch in switches:
        if switch in telling or not switch.is_unconfirmed:  # a handler may have come since
            switch.told_level = switch.event_level
    _leave_values(state, switches)
    return telling


def follow_event(node: "Node", telling: "list[Switch]", tries: int) -> "tuple[int, int]":
    """Returns the number of vain tries, and the ms until the next."""
    tries = 0 if node.answered else min(tries + 1, _MOST_DOUBLINGS)
    for switch in telling:
        if node.answered or tries >= _TRIES_OF_A_PAST_LEVEL:
            level = switch.event_level = switch.settled_level
            switch.is_unconfirmed = not node.answered or level != switch.told_level
    gap_ms = (_FIRST_REPEAT_MS + node.state.uplink_us // 1000) * (1 << tries >> 1)
    return tries, gap_ms + (gap_ms * node.port.entropy(1)[0] >> 8)
