"""The gateway's events, checked so that whatever passes can be stored."""

from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from torpor_core.wire.keying import MAX_ADDRESS

_LARGEST = 2**48  # sums of these stay exact in SQLite and in JavaScript

Count = Annotated[int, Field(ge=0, le=_LARGEST)]
Integer = Annotated[int, Field(ge=-_LARGEST, le=_LARGEST)]
Amount = Annotated[float, Field(ge=0, le=1e30)]
Decibels = Annotated[float, Field(ge=-1000, le=1000)]
Address = Annotated[int, Field(ge=1, le=MAX_ADDRESS)]
Hash = Annotated[int, Field(ge=0, le=0xFFFF)]
NetworkId = Annotated[str, Field(pattern=r"^[0-9a-f]{8}$")]
Word = Annotated[str, Field(pattern=r"^[a-z-]{0,20}$")]


class Line(BaseModel):
    model_config = ConfigDict(strict=True, frozen=True, allow_inf_nan=False)

    event: str
    boot: Annotated[str, Field(pattern=r"^[0-9a-f]{16}$")]
    now_ms: Count
    store: NetworkId | None = None  # of a gateway that keeps its events through restarts


class TellsMode(Line):
    """The policy and timer in force. The first firmware leaves them out."""

    policy: Word = ""
    timer: Word = ""


class Status(TellsMode):
    network: NetworkId
    first: Count
    next: Count
    nodes: Count
    received: Count
    damaged: Count
    rejected: Count
    withheld: Count
    late: Count
    faults: Count
    busy_ms: Count
    sent_ms: Count
    oldest: Count = 0
    end: Count = 0
    stored: Count = 0


class Event(Line):
    """Has a place in the backlog."""

    seq: Count
    t_ms: Count
    number: Count = 0  # its place in the store


class OtherEvent(Event):
    """One that is not stored, or is malformed. Its keys are in `model_extra`, unchecked."""

    model_config = ConfigDict(extra="allow")


class Network(Event, TellsMode):
    pass


class Boot(Event, TellsMode):
    reset_cause: Count
    network: NetworkId


class NodeEvent(Event):
    node: Address


class Join(NodeEvent):
    pass


class Silent(NodeEvent):
    pass


class Queued(NodeEvent):
    revision: Count


class Link(NodeEvent):
    one_way: bool


class Details(NodeEvent, TellsMode):
    model_config = ConfigDict(extra="allow")  # a newer node may tell more

    power_dbm: Integer = 0
    failing_sensors: Count = 0
    program: Count = 0


class Frame(NodeEvent):
    session: Count | None = None
    counter: Count
    layout: Hash | None = None  # where the gateway knows it for this session
    sample_ms: Integer  # below zero for a sample taken just before the gateway started
    rssi_dbm: Decibels
    snr_db: Decibels


class Reading(Frame):
    values: list[Integer | None]
    partial: bool = False  # its empty fields were not measured
    urgent: bool = False  # a contact has changed
    node_thinned: Count = 0  # so many of the node's readings before it were not kept


class LatePart(Frame):
    """The older readings that a frame carried."""

    packed: Annotated[str, Field(pattern=r"^[0-9a-f]*$")]


class Report(NodeEvent):
    session: Count | None = None
    weight: Amount
    budget_hz: Amount
    wake_ratio: Amount
    duty_hz: Amount
    remaining_mc: Integer
    age_s: Count
    lifetime_s: Count
    battery_mv: Count
    cold_starts: Count
    reset_cause: Count
    faults: Count
    last_fault: Count
    layout: Hash
    revision: Annotated[int, Field(ge=0, le=0xFFFF)]
    blind_us: Count
    unanswered_percent: Count


class Schedule(Event, TellsMode):
    epoch: Count
    x: Annotated[float, Field(ge=0, le=2**21)]
    beta: Amount
    eps: Amount
    exchange_us: Annotated[int, Field(ge=1, le=_LARGEST)]
    feedback_every: Count
    nodes: Count


class Kept(Line):
    """An event that the host has recalled from the gateway's store."""

    number: Count
    thinned: Count = 0  # of the events just before it
    lost: Count = 0
    recalled: Event

    @property
    def missing_from(self) -> int:
        return self.number - self.thinned - self.lost


_KINDS: dict[str, type[Status | Event]] = {
    "status": Status,
    "boot": Boot,
    "join": Join,
    "silent": Silent,
    "queued": Queued,
    "reading": Reading,
    "late": LatePart,
    "report": Report,
    "schedule": Schedule,
    "network": Network,
    "link": Link,
    "details": Details,
}
_KEPT_KEYS = {"event": "kind", "boot": "of_boot", "seq": "of_seq"}
_ONLY_KEPT = (*_KEPT_KEYS.values(), "thinned", "lost")


def parse_event(content: dict[str, Any]) -> Status | Event | Kept | None:
    """An unknown or malformed event keeps its `seq`, or it would be asked for again for ever."""
    if content.get("event") == "kept" and "seq" not in content:
        return _parse_kept(content)
    for kind in (_KINDS.get(str(content.get("event")), OtherEvent), OtherEvent):
        try:
            return kind.model_validate(content)
        except ValidationError:
            continue
    return None


def _parse_kept(content: dict[str, Any]) -> Kept | None:
    live = {key: content.get(stored) for key, stored in _KEPT_KEYS.items()}
    own = {key: value for key, value in content.items() if key not in _ONLY_KEPT}
    try:
        return Kept.model_validate(content | {"recalled": parse_event(own | live)})
    except ValidationError:
        return None
