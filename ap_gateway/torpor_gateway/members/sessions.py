"""Keeps sessions in flash, so that nodes need not notice a restart of the gateway.

A counter is in flash before its uplink is answered or logged. After a restart, every frame that
was accepted is therefore a replay, and no feedback is sealed under a nonce that has been used.
"""

from binascii import crc32
from struct import pack, unpack_from

from torpor_core.wire.handshake import FRESH_BYTES
from torpor_core.wire.keying import derive
from torpor_gateway.members.roster import HAS_SESSION
from torpor_gateway.members.session_files import (
    COUNTER_ENTRY,
    GATEWAY_ENTRY,
    HEADER_FORMAT,
    MEMBER_ENTRY,
    SESSIONS_VERSION,
    SLICE_PAGES,
    pack_entry,
    path_of,
    remove_files,
    restore,
)
from torpor_gateway.members.table import PAGE_BYTES

TYPE_CHECKING = False
if TYPE_CHECKING:
    from torpor_gateway.members.block_file import BlockFile
    from torpor_gateway.members.roster import Member, Roster

# Each file costs an erase. One in 150 s, over 80 free blocks, makes 66,000 each in 25 years.
LEAST_FILE_LIFE_MS = 150_000
BURST_FILES = 100  # so many may come sooner than that, as when a whole fleet joins
_LONGEST_LEASE = 255
_SERIALS_PER_ENTRY = 1024
LAST_SERIAL = 0xFFFF0000
_OWN_FORMAT = "<8sI"  # the gateway's id and a bound on its serial numbers; the memo follows
_NEARLY_FULL_BYTES = 300
_FULL_BYTES = 150
_RETRY_AFTER_MS = 3_600_000


class Sessions:
    """`stamp` must differ between boards and between flashings, so that a copy is not trusted."""

    def __init__(
        self,
        roster: "Roster",
        file: "BlockFile",
        stamp: bytes,
        boot_id: bytes,
        totals: "dict[str, int]",
    ) -> None:
        self._totals = totals
        self._roster = roster
        self._file = file
        self._stamp = stamp
        self.gateway_id = self._boot_id = boot_id  # the id lasts as long as the sessions do
        self._serial = self._serial_bound = 0
        self.memo = b""  # the coordinator's
        self._turns: "dict[int, int]" = {}  # by file
        self._turn = self._base = 0
        # Where even a journal would wear the flash out, an entry covers so many further counters.
        # Uplinks are then frequent, and the few that a restart makes doubtful matter little.
        self._lease = 0
        self._wear_debt_ms = 0
        self._keeping = False
        self._now_ms = self._begun_at_ms = 0

    def resume(self, last_base: int = 0, base: int = 0) -> None:
        """Call once, with the numbers of the last boot's first event and of this one's."""
        self._base = base
        try:
            self._turns, own = restore(self._roster, self._file, self._stamp, last_base)
        except Exception:  # whatever is amiss, no session may go on
            own = b""
        if own:
            self.gateway_id, self._serial = unpack_from(_OWN_FORMAT, own)
            self._serial_bound = self._serial
            self.memo = own[FRESH_BYTES + 4 :]
            self._turn = max(self._turns.values())
            self._keeping = True
        else:
            self._roster.table.clear()
        self.begin_file()  # never after what may be a torn entry

    def take_serial(self) -> int:
        """For an offer or a broadcast: never given twice under one `gateway_id`."""
        if self._serial >= self._serial_bound:
            if self._serial >= LAST_SERIAL:
                self._change_id()
            bound = self._serial + _SERIALS_PER_ENTRY
            self._append(self._own_entry(bound))
            self._serial_bound = bound
        self._serial += 1
        return self._serial

    def keep_memo(self, memo: bytes) -> None:
        self.memo = memo
        self._append(self._own_entry(self._serial_bound))

    def keep_session(self, member: "Member") -> bool:
        """Store a whole member. False if the sessions have had to end instead."""
        return self._keep(member, pack_entry(MEMBER_ENTRY | member.address, member.packed()))

    def update(self, member: "Member", worth_an_entry: bool) -> None:
        """Store changes whose loss would be no danger."""
        self._roster.put(member)
        if worth_an_entry and not self._lease:
            self.keep_session(member)

    def keep_counter(self, member: "Member", least_counter: int) -> bool:
        """Advance the member's counter and store it. False as for `keep_session`."""
        step, member.counter = least_counter - member.counter, least_counter
        if step <= member.covered:
            member.covered -= step
            self._roster.put(member)
            return True
        member.covered = self._lease
        if step > 0x8000:  # too far for the low half to tell
            return self.keep_session(member)
        low = pack("<H", (least_counter + self._lease) & 0xFFFF)
        return self._keep(member, pack_entry(COUNTER_ENTRY | member.address, low))

    def _keep(self, member: "Member", entry: bytes) -> bool:
        self._roster.put(member)
        self._append(entry)
        return self._keeping or self._roster.get(member.address).flags & HAS_SESSION != 0

    def wants_file(self, now_ms: int, at_leisure: bool) -> bool:
        """Whether to call `begin_file`, which stops the processor for about 100 ms."""
        self._now_ms = now_ms
        if not self._keeping:
            return now_ms - self._begun_at_ms >= _RETRY_AFTER_MS
        return self._file.room_bytes < (_NEARLY_FULL_BYTES if at_leisure else _FULL_BYTES)

    def begin_file(self) -> None:
        life_ms, self._begun_at_ms = self._now_ms - self._begun_at_ms, self._now_ms
        self._wear_debt_ms = max(self._wear_debt_ms + LEAST_FILE_LIFE_MS - life_ms, 0)
        is_wearing = self._wear_debt_ms > BURST_FILES * LEAST_FILE_LIFE_MS
        if is_wearing and 0 < life_ms < LEAST_FILE_LIFE_MS:
            self._lease = min(2 * self._lease + 1, _LONGEST_LEASE)
        elif life_ms > 3 * LEAST_FILE_LIFE_MS:
            self._lease >>= 1
        try:
            if not self._keeping:
                remove_files()
                self._turns = {}
                self._keeping = True  # even a write that fails may leave a valid file
            self._write_oldest_file()
        except (OSError, MemoryError):
            self._give_up()

    def _write_oldest_file(self) -> None:
        pages = self._roster.table.pages
        numbers = {at // SLICE_PAGES for at, page in enumerate(pages) if page}
        number = min((self._turns.get(n, 0), n) for n in numbers.union(self._turns) or (0,))[1]
        self._turn += 1
        self._turns[number] = self._turn
        place = self._turn, len(self._turns), self._base
        header = pack(HEADER_FORMAT, SESSIONS_VERSION, self._stamp, self._boot_id, *place)
        pieces: "list[bytes | bytearray]" = []
        check = crc32(header)
        for at in range(number * SLICE_PAGES, (number + 1) * SLICE_PAGES):
            pieces.append((pages[at] if at < len(pages) else None) or bytes(PAGE_BYTES))
            check = crc32(pieces[-1], check)
        # Twice, so that damage to the first cannot pass for a power cut in the last entry.
        pieces += [pack("<I", check), 2 * self._own_entry(self._serial_bound)]
        self._file.begin(path_of(number), header, pieces)

    def _own_entry(self, serial_bound: int) -> bytes:
        own = pack(_OWN_FORMAT, self.gateway_id, serial_bound) + self.memo
        return pack_entry(GATEWAY_ENTRY, bytes((len(own),)) + own)

    def _append(self, entry: bytes) -> None:
        try:
            if self._keeping and self._file.room_bytes < len(entry):
                self.begin_file()
            if self._keeping:
                self._file.append(entry)
        except (OSError, MemoryError):
            self._give_up()

    def _give_up(self) -> None:
        """What is in flash goes stale from here on, so it must go, or else what it describes."""
        self._totals["faults"] += 1
        was_keeping, self._keeping = self._keeping, False
        try:
            remove_files()
        except (OSError, MemoryError):
            if was_keeping:
                self._change_id()
                for member in self._roster.with_flags(HAS_SESSION):
                    member.flags &= ~HAS_SESSION
                    self._roster.put(member)

    def _change_id(self) -> None:
        self.gateway_id = derive(self._boot_id, b"R", self.gateway_id)[:FRESH_BYTES]
        self._serial = 0
