"""Decides the answer to each frame.

Answering comes in two steps, so that most bookkeeping happens while the answer is on the air:
`answer` returns what to send, and `record` must follow it.
"""

from torpor_core.wire.frames import (
    JOIN,
    KEEPS_READINGS,
    KIND_MASK,
    READS_PARTS,
    UPLINK,
    WANTS_FEEDBACK,
    decode_uplink,
    encode_feedback,
    sender_of,
)
from torpor_core.wire.handshake import (
    broadcast_key,
    encode_broadcast,
    encode_offer,
    join_is_authentic,
)
from torpor_core.wire.keying import MAX_ADDRESS, address_check, group_key, node_key
from torpor_core.wire.late import MOST_KNOWN
from torpor_core.wire.sizes import UPLINK_OVERHEAD_BYTES
from torpor_gateway.air.uplinks import ONE_WAY_AFTER_ANSWERS, Recorder, Uplink
from torpor_gateway.host.events import JOIN_EVENT, LINK_EVENT, log_event
from torpor_gateway.members.roster import (
    HAS_SESSION,
    ONE_WAY,
    PRESENT,
    SCHEDULED,
    SENDS_PARTS,
    SOLVING,
    Offers,
)

TYPE_CHECKING = False
if TYPE_CHECKING:
    from torpor_gateway.air.news import News, UpdateHook
    from torpor_gateway.host.backlog import Backlog
    from torpor_gateway.members.roster import Member, Roster
    from torpor_gateway.members.sessions import Sessions
    from torpor_gateway.schedule.coordinator import Coordinator
    from torpor_gateway.settings import GatewaySettings


class Responder:
    def __init__(
        self,
        settings: "GatewaySettings",
        sessions: "Sessions",
        roster: "Roster",
        coordinator: "Coordinator",
        news: "News",
        backlog: "Backlog",
        totals: "dict[str, int]",
    ) -> None:
        self._master_key = settings["master_key"]
        self._group_key = group_key(self._master_key)
        self._sessions = sessions
        self._roster = roster
        self._offers = Offers()
        self._coordinator = coordinator
        self._news = news
        self._backlog = backlog
        self._recorder = Recorder(settings["modulation"], sessions, coordinator, backlog)
        self._totals = totals
        self._confirms = backlog.has_flash and settings.get("confirms_readings", True)
        self._accepted: "Uplink | None" = None
        self._offered: "tuple[int, bytes] | None" = None  # address and session key
        self.update_hook: "UpdateHook | None" = None

    def broadcast(self) -> bytes:
        """Empty if no node has a session, and so the key."""
        if not any(self._roster.table.flagged(HAS_SESSION)):
            return b""
        serial = self._sessions.take_serial()
        key = broadcast_key(self._group_key, self._sessions.gateway_id)
        return encode_broadcast(key, serial, self._coordinator.packed + self._news.mode_part())

    def answer(self, frame: bytes, now_ms: int, rssi_dbm: int, snr_db: int) -> "bytes | None":
        """`frame` is whatever the radio heard; b"" stands for a damaged one."""
        self._accepted = self._offered = None
        self._coordinator.collisions.count(not frame)
        if not frame:
            self._totals["damaged"] += 1
            self._coordinator.door.note_damage(now_ms)
            # Only one sender in N is listening for word of its collision.
            schedule = self._coordinator.schedule
            if schedule and not self._totals["damaged"] % schedule.feedback_every:
                return self.broadcast()
            return None
        kind = frame[0] & KIND_MASK
        address, check = sender_of(frame) if len(frame) >= UPLINK_OVERHEAD_BYTES else (0, 0)
        if kind not in (UPLINK, JOIN) or not 0 < address <= MAX_ADDRESS:
            self._totals["rejected"] += 1
            return None

        if kind == UPLINK:
            self._accepted = uplink = self._accept(self._roster.get(address), frame, now_ms)
            if uplink:
                self._recorder.keep(uplink, now_ms, (rssi_dbm, snr_db))
                return self._feedback(uplink, now_ms, (rssi_dbm, snr_db)) if uplink.asks else None
        ours = check == address_check(self._master_key, address)
        device_key = node_key(self._master_key, address)
        if kind == UPLINK or not (ours and join_is_authentic(device_key, frame)):
            self._totals["rejected"] += 1
            if not (ours and kind == UPLINK and frame[0] & WANTS_FEEDBACK):
                return None
        serial = self._sessions.take_serial()
        flags = READS_PARTS | (KEEPS_READINGS if self._confirms else 0)
        offer, key = encode_offer(device_key, self._sessions.gateway_id, serial, frame, flags)
        self._offered = address, key
        return offer

    def _accept(self, member: "Member", frame: bytes, now_ms: int) -> "Uplink | None":
        """Only an uplink whose counter cannot be accepted again, whatever happens next."""
        in_session = member.flags & HAS_SESSION
        opened = decode_uplink(member.key, member.counter, frame) if in_session else None
        joins = not opened
        if joins:
            offered_key = self._offers.get(member.address)
            opened = decode_uplink(offered_key, 0, frame) if offered_key else None
            if not (offered_key and opened):
                return None
            unused = self._offers.unused(member.address)
            if member.flags & ONE_WAY or unused >= ONE_WAY_AFTER_ANSWERS:  # it has heard this one
                log_event(self._backlog, LINK_EVENT, now_ms, (member.address,), b"\0")
            self._offers.drop(member.address)
            member.key = offered_key
            member.flags = member.flags & (PRESENT | SOLVING | SCHEDULED) | HAS_SESSION
            member.counter = member.covered = member.unheard = member.heard_s = member.missing = 0
            member.known, member.forgets = MOST_KNOWN, 0
        assert opened
        uplink = Uplink(member, frame, opened)
        member.heard_s = now_ms // 1000 + 1
        if not joins:
            return uplink if self._sessions.keep_counter(member, uplink.counter + 1) else None
        member.counter = uplink.counter + 1
        if not self._sessions.keep_session(member):
            return None
        log_event(self._backlog, JOIN_EVENT, now_ms, (member.address,))
        return uplink

    def _feedback(self, uplink: Uplink, now_ms: int, signal: "tuple[int, int]") -> bytes:
        flags, news = self._news.compose(uplink, signal, self._confirms)
        if self.update_hook and uplink.member.flags & SENDS_PARTS:
            news += self._news.update_part(self.update_hook, uplink, len(news), now_ms)
        return encode_feedback(uplink.member.key, uplink.counter, flags, news)

    def record(self, end_ms: int, answered: bool) -> None:
        """`answered` says whether the answer has gone out."""
        coordinator = self._coordinator
        if uplink := self._accepted:
            self._totals["received"] += 1
            is_in = answered and not uplink.epoch and uplink.member.flags & SCHEDULED != 0
            coordinator.door.note_uplink(uplink.member.address, is_in)
            self._recorder.record(uplink, end_ms, answered)
        elif self._offered and answered:  # a withheld offer must not displace one that was sent
            address, key = self._offered
            self._offers.put(address, key)
            unused = self._offers.unused(address)
            if unused <= ONE_WAY_AFTER_ANSWERS:  # or a deaf node holds the others back for good
                coordinator.door.note_offer(end_ms, coordinator.nodes)
            if unused == ONE_WAY_AFTER_ANSWERS:
                log_event(self._backlog, LINK_EVENT, end_ms, (address,), b"\1")
        coordinator.mind_the_door(end_ms)
