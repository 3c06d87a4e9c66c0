"""All that a node remembers through deep sleep.

Each room declares its fields in its fields.py, and alone writes them: 0 is a signed 64-bit integer,
a list of zeros a row of them, and bytes(n) exactly n bytes. The fields that it lists as saved also
go into the checkpoint.

A bundle holds the state as a plain list and each field as an index, which saves a third of a wake's
running time. Device code therefore reaches a field only as `state.field` or `node.state.field`.
"""

from binascii import crc32
from struct import calcsize, pack, unpack

from torpor_core.storage.records import unwrap_record, wrap_record
from torpor_node.battery.fields import LEDGER_SAVED, LedgerState
from torpor_node.history.fields import HistoryState
from torpor_node.link.fields import LINK_SAVED, LinkState
from torpor_node.pace.fields import PaceState
from torpor_node.sensors.fields import SENSOR_SAVED, SensorState
from torpor_node.update.fields import UPDATE_SAVED, UpdateState

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence
    from typing import Any

_STATE_VERSION = 3
TAG_BYTES = 4

FAULT_RADIO = 1  # values of last_fault
FAULT_WATCHDOG = 2
FAULT_SOFTWARE = 3
FAULT_FLASH = 4
FAULT_SENSOR_HUNG = 5
FAULT_CHATTER = 6


class MemoryState:
    generation = 0  # the version of the program that this state belongs to
    slot = 0  # that program's place (boot/slots.py); 0 if it was installed as files or frozen

    journal_serial = 0  # this and the next: of the newest checkpoint
    journal_cell = 0
    save_at_ms = 0
    saved_at_ms = 0
    saved_active_nc = 0
    started_at_ms = 0  # the battery's age when the state was last taken from flash
    last_run_ms = 0  # between the two power losses before; 0 if not known
    stake_ms = 0  # what a power loss before the next checkpoint takes with it, on average
    stake_nc = 0

    cold_starts = 0
    restart_streak = 0  # restarts since the last answer
    reset_cause = 0
    faults = 0
    last_fault = 0


_OWN_SAVED = ("generation", "cold_starts", "restart_streak", "faults", "last_fault")
_RUN_SAVED = ("started_at_ms", "stake_ms", "stake_nc")
_PARTS_SAVED = LEDGER_SAVED + LINK_SAVED + SENSOR_SAVED + UPDATE_SAVED
SAVED_FIELDS = _OWN_SAVED + _RUN_SAVED + _PARTS_SAVED


class State(MemoryState, PaceState, LedgerState, LinkState, SensorState, HistoryState, UpdateState):
    def __init__(self, record: bytes) -> None:
        set_values(self, values_in(record))

    def record(self) -> bytes:
        return state_record(self)


def note_fault(state: State, kind: int) -> None:
    state.faults += 1
    state.last_fault = kind


def blame_fault(state: State, kind: int) -> None:
    """The last fault has turned out to be of this kind."""
    state.last_fault = kind


def save_soon(state: State) -> None:
    """A checkpoint at the end of this cycle."""
    state.save_at_ms = 0


def field_tag(name: str) -> bytes:
    return pack("<I", crc32(name.encode()))


def _place(name: str) -> "tuple[bool, bool, str]":
    """The generation comes first, where any program finds it. Then numbers, then bytes."""
    return name != "generation", isinstance(getattr(State, name), bytes), name


_NAMES = sorted(
    (name for part in State.__bases__ for name in part.__dict__ if name[0] != "_"), key=_place
)
ROW_NAMES = [name for name in _NAMES if isinstance(getattr(State, name), list)]
# One for each value, so a row's name stands several times.
FIELD_NAMES = [
    name for name in _NAMES for _ in (getattr(State, name) if name in ROW_NAMES else (0,))
]
_SIZES = [len(getattr(State, name)) for name in _NAMES if _place(name)[1]]
STATE_FORMAT = "<%dq" % (len(FIELD_NAMES) - len(_SIZES)) + "".join("%ds" % size for size in _SIZES)
STATE_BYTES = calcsize(STATE_FORMAT)
SAVED_INDEXES = bytes(FIELD_NAMES.index(name) for name in SAVED_FIELDS)
SAVED_TAGS = b"".join(field_tag(name) for name in SAVED_FIELDS)


def values_of(state: State) -> "list[Any]":
    values: "list[Any]" = []
    for name in _NAMES:
        values += getattr(state, name) if name in ROW_NAMES else [getattr(state, name)]
    return values


def set_values(state: State, values: "Sequence[Any]") -> None:
    at = 0
    for name in _NAMES:
        size = len(getattr(State, name)) if name in ROW_NAMES else 0
        setattr(state, name, list(values[at : at + size]) if size else values[at])
        at += size or 1


def values_in(record: bytes) -> "Sequence[Any]":
    """RTC memory may be intact, empty or garbage. What does not check out gives all zeros."""
    content = unwrap_record(_STATE_VERSION, record) or b""
    return unpack(STATE_FORMAT, content if len(content) == STATE_BYTES else bytes(STATE_BYTES))


def state_record(state: State) -> bytes:
    return wrap_record(_STATE_VERSION, pack(STATE_FORMAT, *values_of(state)))
