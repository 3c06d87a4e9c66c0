"""An accepted uplink, taken apart, and what the gateway notes of it before and after answering."""

from torpor_core.radio.airtime import airtime_us
from torpor_core.wire.frames import HAS_PARTS, HAS_REPORT, WANTS_FEEDBACK
from torpor_core.wire.late import MOST_KNOWN, note_received, session_tag
from torpor_core.wire.messages import DEMAND_BYTES, unpack_demand, unpack_health
from torpor_core.wire.modes import PAPER, POLICY_MASK
from torpor_core.wire.parts import (
    DETAILS,
    DOUBT_PART,
    EVENT_PART,
    LATE_PART,
    MODE_DETAIL,
    PARTIAL_PART,
    pack_details,
    unpack_details,
    unpack_parts,
)
from torpor_core.wire.sizes import MAX_READING_BYTES, REPORT_BYTES, UPLINK_OVERHEAD_BYTES
from torpor_gateway.host.events import (
    DETAILS_EVENT,
    LATE_EVENT,
    LINK_EVENT,
    PARTIAL_READING,
    READING_EVENT,
    REPORT_EVENT,
    URGENT_READING,
    WITH_LAYOUT,
    log_event,
)
from torpor_gateway.members.roster import (
    HAS_LAYOUT,
    ONE_WAY,
    PRESENT,
    SCHEDULED,
    SENDS_PARTS,
    TURNED_DOWN,
)

TYPE_CHECKING = False
if TYPE_CHECKING:
    from torpor_gateway.host.backlog import Backlog
    from torpor_gateway.members.roster import Member
    from torpor_gateway.members.sessions import Sessions
    from torpor_gateway.schedule.coordinator import Coordinator

ONE_WAY_AFTER_ANSWERS = 8  # sent in a row, and none heard
# A node that heard one of so many answers knows its gaps. One that missed them all believes the
# next answer only about that very frame. So the gaps need not be told again.
_GAPS_TOLD_TIMES = 3
_HISTORY_DETAIL = MODE_DETAIL + DETAILS.index("history")
_MOST_LATE_BYTES = 220  # that an event can hold


class Uplink:
    """Made before the member's counter moves on."""

    def __init__(
        self, member: "Member", frame: bytes, opened: "tuple[int, int, int, bytes]"
    ) -> None:
        self.member = member
        self.frame_bytes = len(frame)
        self.asks = frame[0] & WANTS_FEEDBACK
        self.counter, self.epoch, self.delay_ms, body = opened
        self.skipped = self.counter - member.counter
        self.report = b""
        self.parts: "dict[int, bytes]" = {}
        if frame[0] & HAS_REPORT and len(body) >= REPORT_BYTES:
            self.report, body = body[:REPORT_BYTES], body[REPORT_BYTES:]
        if frame[0] & HAS_PARTS and body:
            member.flags |= SENDS_PARTS
            self.parts, body = unpack_parts(body[1 : 1 + body[0]]), body[1 + body[0] :]
        self.reading = body[:MAX_READING_BYTES]
        self.health = unpack_health(self.report) if self.report else {}
        # Every uplink since an event's first has carried it. One that was accepted before this
        # boot may not have reached the host.
        ago = self.parts.get(EVENT_PART)
        self.repeats = bool(ago and member.heard_s and member.counter > self.counter - ago[0])
        if MODE_DETAIL in self.parts:
            # Under `paper` no node keeps readings, but it may begin to before it can say so.
            is_paper = int.from_bytes(self.parts[MODE_DETAIL], "big") & POLICY_MASK == PAPER
            member.forgets = not (is_paper or _HISTORY_DETAIL in self.parts)
        is_told = member.gaps_told == _GAPS_TOLD_TIMES
        self._gaps_before = (MOST_KNOWN, 0) if is_told else (member.known, member.missing)
        self._told_before = 0 if self.skipped else member.gaps_told
        self.note_gaps(False)  # stored with the counter, so that it stands if anything fails

    def note_gaps(self, is_safe: bool) -> None:
        member, (known, missing) = self.member, self._gaps_before
        told = self._told_before if is_safe else 0
        member.known, member.missing = note_received(known, missing, self.skipped, is_safe)
        member.gaps_told = min(told + self.asks, _GAPS_TOLD_TIMES)


class Recorder:
    def __init__(
        self,
        modulation: "tuple[int, int]",
        sessions: "Sessions",
        coordinator: "Coordinator",
        backlog: "Backlog",
    ) -> None:
        self._modulation = modulation
        self._sessions = sessions
        self._coordinator = coordinator
        self._backlog = backlog

    def keep(self, uplink: Uplink, end_ms: int, signal: "tuple[int, int]") -> None:
        """Log its readings, which the answer confirms. `signal` is RSSI in dBm and SNR in dB."""
        member, parts, backlog = uplink.member, uplink.parts, self._backlog
        sender = member.address, session_tag(member.key)
        if uplink.report:
            member.revision, member.layout = uplink.health["revision"], uplink.health["layout"]
            member.flags |= HAS_LAYOUT
            log_event(backlog, REPORT_EVENT, end_ms, sender, uplink.report)
        age_ms = uplink.delay_ms + airtime_us(uplink.frame_bytes, *self._modulation) // 1000
        numbers = sender + (uplink.counter, member.layout, age_ms) + signal
        flags = WITH_LAYOUT if member.flags & HAS_LAYOUT else 0
        kind = READING_EVENT | flags | (PARTIAL_READING if PARTIAL_PART in parts else 0)
        if not uplink.repeats:
            kind |= URGENT_READING if EVENT_PART in parts else 0
        if not (uplink.repeats and PARTIAL_PART in parts):
            log_event(backlog, kind, end_ms, numbers, uplink.reading)
        late = parts.get(LATE_PART, b"")
        if 0 < len(late) <= _MOST_LATE_BYTES:
            log_event(backlog, LATE_EVENT | flags, end_ms, numbers, late)
        uplink.note_gaps(backlog.on_flash and len(late) <= _MOST_LATE_BYTES)

    def record(self, uplink: Uplink, end_ms: int, answered: bool) -> None:
        """The rest, which can wait until the answer is on the air."""
        member, parts = uplink.member, uplink.parts
        flags = member.flags
        if PARTIAL_PART not in parts:
            plain_bytes = UPLINK_OVERHEAD_BYTES + len(uplink.reading)
            self._coordinator.note_uplink(airtime_us(plain_bytes, *self._modulation))
        if uplink.report or not flags & PRESENT:
            self._note_demand(uplink)
        if MODE_DETAIL in parts:
            details = unpack_details(parts)
            member.flags &= ~TURNED_DOWN
            member.flags |= TURNED_DOWN if details["power_cut_db"] else 0
            log_event(
                self._backlog, DETAILS_EVENT, end_ms, (member.address,), pack_details(details)
            )
        if uplink.asks:
            self._note_hearing(uplink, end_ms, answered)
        self._sessions.update(member, bool(uplink.report) or member.flags != flags)

    def _note_demand(self, uplink: Uplink) -> None:
        member, report = uplink.member, uplink.report
        flags, demand = member.flags, member.demand
        if report:
            member.demand = report[:DEMAND_BYTES]
            self._coordinator.note_blind_time(uplink.health["blind_us"])
        has_weight = unpack_demand(member.demand).weight
        member.flags = flags | PRESENT if has_weight else flags & ~(PRESENT | SCHEDULED)
        if member.flags != flags or (has_weight and member.demand != demand):
            self._coordinator.outdated = True

    def _note_hearing(self, uplink: Uplink, end_ms: int, answered: bool) -> None:
        """Answers that the gateway withheld say nothing about the node's receiver."""
        member = uplink.member
        # A node that has no parts shows it by repeating its report.
        if DOUBT_PART in uplink.parts if member.flags & SENDS_PARTS else uplink.report:
            one_way = member.unheard >= ONE_WAY_AFTER_ANSWERS or bool(member.flags & ONE_WAY)
            member.unheard = min(member.unheard + answered, ONE_WAY_AFTER_ANSWERS)
        else:
            one_way, member.unheard = False, 0
        if one_way != bool(member.flags & ONE_WAY):
            member.flags ^= ONE_WAY
            log_event(self._backlog, LINK_EVENT, end_ms, (member.address,), bytes((one_way,)))
