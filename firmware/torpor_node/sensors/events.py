"""What a node's switches mean to its cycles: totals, events and their repeats, and debts.

What a switch costs becomes its own debt. Each periodic cycle takes over as much of it as a period
may spend, so the node slows to half its rate at worst. A switch whose debt still passes its
allowance is muted until some is paid back.
"""

from struct import pack, unpack_from

from torpor_core.wire.parts import DETAILS_DUE, EVENT_DUE
from torpor_node.link.fields import (
    TELL_AFTER_UNANSWERED,
    ask_within,
    is_on_its_own,
    keeps_readings,
    start_event,
    tell,
    withdraw,
)
from torpor_node.memory.state import FAULT_CHATTER, note_fault

TYPE_CHECKING = False
if TYPE_CHECKING:
    from torpor_node.memory.state import State
    from torpor_node.node import Node
    from torpor_node.sensors.settings import SwitchSetting
    from torpor_node.sensors.switch import Switch

MOST_UNSAVED_PULSES = 16
# The flash stands a total in this time for ever. A burst of 256 is made up for afterwards.
_SAVING_GAP_MS = 225_000
_SAVING_AHEAD_MS = 256 * _SAVING_GAP_MS
_TOTAL_FORMAT = "<BI"  # in a checkpoint: a counter's GPIO plus one, or 0; and its total
_TOTAL_BYTES = 5
_GPIO_MASK = 0x7F
_FIRST_REPEAT_MS = 250  # plus the time on the air; it doubles with each try
_TRIES_OF_A_PAST_LEVEL = 6  # then a contact tells its present one
_MOST_DOUBLINGS = 14


def note_totals(state: "State", switches: "tuple[SwitchSetting, ...]") -> None:
    """For the next checkpoint."""
    totals = b""
    for place, setting in enumerate(switches):
        total = state.saved_count[place] = state.pulse_count[place]
        totals += pack(_TOTAL_FORMAT, setting[6] and setting[1] + 1, total)
    state.switch_values = totals + bytes(len(state.switch_values) - len(totals))


def recall_totals(state: "State", switches: "tuple[SwitchSetting, ...]") -> None:
    """After a restart. By GPIO, since an update may have changed the switches' order."""
    for start in (0, _TOTAL_BYTES):
        key, total = unpack_from(_TOTAL_FORMAT, state.switch_values, start)
        for place, setting in enumerate(switches):
            if key & _GPIO_MASK == setting[1] + 1:
                state.saved_count[place] = total
                state.pulse_count[place] = max(state.pulse_count[place], total)


def save_totals(node: "Node") -> None:
    """Only a saved total is sent, or a power cut could make it run backwards."""
    state = node.state
    if state.counts_paid_ms - state.now_ms < _SAVING_AHEAD_MS:
        from torpor_node.memory.checkpoint import save_checkpoint

        state.counts_paid_ms = max(state.counts_paid_ms, state.now_ms) + _SAVING_GAP_MS
        note_totals(state, node.settings["watch"]["switches"])
        save_checkpoint(state)


def mind_debt(state: "State", switch: "Switch") -> None:
    place, allowance_nc, bit = switch.own_place, switch.allowance_nc, switch.sensor_bit
    owed_nc, was_muted = state.owed_nc[place], state.is_muted[place]
    if was_muted != (owed_nc > allowance_nc - allowance_nc // 8 * was_muted or state.resting > 0):
        state.is_muted[place] = not was_muted
        switch.take_level()
        switch.watch_pin(False)
    # The alarm stands through the short whiles in which a chattering switch is tried again.
    alarmed = bool(state.muted_sensors & bit)
    if alarmed != (owed_nc > allowance_nc >> alarmed):
        state.muted_sensors ^= bit
        tell(state, DETAILS_DUE)
        ask_within(state, 0)
        if not alarmed:
            note_fault(state, FAULT_CHATTER)


def begin_period(node: "Node", switches: "list[Switch]") -> int:
    """Returns the charge that this period takes over from the switches."""
    state, taken_nc = node.state, 0
    debtors = sum([state.owed_nc[switch.own_place] > 0 for switch in switches])
    share_nc = max(state.spare_na * state.mean_sleep_ms // 1000, 0) // max(debtors, 1)
    for place, switch in enumerate(switches):
        paid_nc = min(state.owed_nc[place], share_nc)
        state.owed_nc[place] -= paid_nc
        taken_nc += paid_nc
        if state.is_muted[place]:
            switch.take_level()
            switch.arm_wake()
        if state.pulse_count[place] != state.saved_count[place]:
            save_totals(node)
    return taken_nc


def begin_reading(state: "State", switches: int) -> "list[int]":
    """Returns the places of the contacts whose event this cycle's reading carries."""
    telling, is_new = [], not state.report_due & EVENT_DUE
    for place in range(switches):
        level = state.event_level[place]  # first, as a handler may come at any time
        if state.is_unconfirmed[place]:
            level = state.event_level[place]
            telling.append(place)
            is_new = is_new or level != state.told_level[place]
        state.told_level[place] = level
    if not telling:
        withdraw(state, EVENT_DUE)
    elif is_new:
        start_event(state)
    return telling


def follow_event(node: "Node", telling: "list[int]") -> None:
    """The event is done with, or repeated after a wait that doubles."""
    state = node.state
    tries = state.vain_tries = 0 if node.answered else min(state.vain_tries + 1, _MOST_DOUBLINGS)
    is_done, is_past = node.answered, tries >= _TRIES_OF_A_PAST_LEVEL
    if "history" in node.settings and keeps_readings(state):  # then the change is on record
        is_done = is_done or is_on_its_own(state)
        is_past = is_past or state.unanswered >= TELL_AFTER_UNANSWERED
    if is_done or is_past:
        for place in telling:
            level = state.event_level[place] = state.settled_level[place]
            state.is_unconfirmed[place] = not is_done or level != state.told_level[place]
    gap_ms = (_FIRST_REPEAT_MS + state.uplink_us // 1000) * (1 << tries >> 1)
    state.event_at_ms = state.now_ms + gap_ms + (gap_ms * node.port.entropy(1)[0] >> 8)
