"""All that a node remembers through deep sleep.

Each subject declares its fields once, as the attributes of a class: 0 for a signed 64-bit integer,
bytes(n) for exactly n bytes. Those that it lists as saved also go into the checkpoint.

A bundle holds the state as a plain list and each field as an index, which saves a third of a wake's
running time. Device code therefore reaches a field only as `state.field` or `node.state.field`.
"""

from binascii import crc32
from struct import calcsize, pack, unpack

from torpor_core.storage.records import unwrap_record, wrap_record
from torpor_node.battery.fields import LEDGER_SAVED, LedgerState
from torpor_node.link.fields import LINK_SAVED, LinkState
from torpor_node.sensors.fields import SENSOR_SAVED, SensorState
from torpor_node.update.fields import UPDATE_SAVED, UpdateState

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence
    from typing import Any

_STATE_VERSION = 2
TAG_BYTES = 4

FAULT_RADIO = 1  # values of last_fault
FAULT_WATCHDOG = 2
FAULT_SOFTWARE = 3
FAULT_FLASH = 4
FAULT_SENSOR_HUNG = 5
FAULT_CHATTER = 6


class WakeState:
    generation = 0  # of the program that this state belongs to
    slot = 0  # that program's place (slots.py); 0 if it was installed as files or frozen

    mean_sleep_ms = 0  # these come from the last review; rhythm.py explains them
    spread_ms = 0
    retry_ms = 0
    retries = 0
    senses = 0
    feedback_every = 0
    busy_limit = 0
    spare_na = 0
    wake_aware = 0  # 0 under `paper`, whose budget pays only for time on the air

    until_feedback = 0
    busy_streak = 0
    retried = 0  # further uplinks of this period, the next one included

    cut_db = 0  # below the fleet's power
    deepest_cut_db = 0  # 0 while nodes must hear each other
    reviewed_cut_db = 0  # the one that the waits are priced for
    tx_cut_db = 0  # this and the next: at the last uplink
    tx_na = 0

    tokens_us = 0  # airtime in the duty bucket
    debt_nc = 0  # spent ahead of the budget
    draws = 0

    boot_us = 0  # running means of what the node has measured
    lead_us = 0  # from the end of the boot to the carrier sense
    sense_nc = 0
    uplink_us = 0
    feedback_nc = 0

    review_at_ms = 0  # times on the scale of age_ms
    save_at_ms = 0
    saved_at_ms = 0
    started_at_ms = 0  # when the state was last taken from flash

    last_run_ms = 0  # between the two power losses before; 0 if not known
    unsaved_nc = 0  # spent on wakes since the last checkpoint
    stake_ms = 0  # what a power loss before the next checkpoint takes with it, on average
    stake_nc = 0

    cold_starts = 0
    restart_streak = 0  # restarts since the last feedback
    reset_cause = 0
    faults = 0
    last_fault = 0


_WAKE_SAVED = ("generation", "cold_starts", "restart_streak", "faults", "last_fault")
_RUN_SAVED = ("started_at_ms", "stake_ms", "stake_nc")
_PARTS_SAVED = LEDGER_SAVED + LINK_SAVED + SENSOR_SAVED + UPDATE_SAVED
SAVED_FIELDS = _WAKE_SAVED + _RUN_SAVED + _PARTS_SAVED


class State(WakeState, LedgerState, LinkState, SensorState, UpdateState):
    def __init__(self, record: bytes) -> None:
        set_values(self, values_in(record))

    def record(self) -> bytes:
        return state_record(self)


def field_tag(name: str) -> bytes:
    return pack("<I", crc32(name.encode()))


def _place(name: str) -> "tuple[bool, bool, str]":
    """The generation comes first, where any program finds it. Then numbers, then bytes."""
    return name != "generation", bool(getattr(State, name)), name


FIELD_NAMES = sorted(
    (name for part in State.__bases__ for name in part.__dict__ if name[0] != "_"), key=_place
)
_SIZES = [len(getattr(State, name)) for name in FIELD_NAMES if getattr(State, name)]
STATE_FORMAT = "<%dq" % (len(FIELD_NAMES) - len(_SIZES)) + "".join("%ds" % size for size in _SIZES)
STATE_BYTES = calcsize(STATE_FORMAT)
SAVED_INDEXES = bytes(FIELD_NAMES.index(name) for name in SAVED_FIELDS)
SAVED_TAGS = b"".join(field_tag(name) for name in SAVED_FIELDS)


def values_of(state: State) -> "list[Any]":
    return [getattr(state, name) for name in FIELD_NAMES]


def set_values(state: State, values: "Sequence[Any]") -> None:
    for name, value in zip(FIELD_NAMES, values):
        setattr(state, name, value)


def values_in(record: bytes) -> "Sequence[Any]":
    """RTC memory may be intact, empty or garbage. What does not check out gives all zeros."""
    content = unwrap_record(_STATE_VERSION, record) or b""
    return unpack(STATE_FORMAT, content if len(content) == STATE_BYTES else bytes(STATE_BYTES))


def state_record(state: State) -> bytes:
    return wrap_record(_STATE_VERSION, pack(STATE_FORMAT, *values_of(state)))
