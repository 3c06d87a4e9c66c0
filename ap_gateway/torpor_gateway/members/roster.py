"""What the gateway knows of each node, packed so that hundreds fit in its heap."""

from struct import calcsize, pack, unpack

from torpor_core.wire.keying import KEY_BYTES
from torpor_gateway.members.table import Table

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator
    from typing import Any

HAS_SESSION = 1  # flags of a member
PRESENT = 2  # it has reported a demand, and is neither silent nor retired
SOLVING = 4  # it is part of the solution being worked out
SCHEDULED = 8  # the current schedule has made room for it
SENDS_PARTS = 16  # and so reads them
TURNED_DOWN = 32  # its transmitter
ONE_WAY = 64  # the host has been told that it cannot hear
HAS_LAYOUT = 128  # it has reported one in this session

_MEMBER_FORMAT = "<16s12sIIHHIBBBB"  # 10 fit a page
MEMBER_BYTES = calcsize(_MEMBER_FORMAT)
_OFFERS_KEPT = 64


class Member:
    """A copy of one node's record; `Roster.put` stores it."""

    def __init__(self, address: int, fields: "tuple[Any, ...]") -> None:
        self.address = address
        (
            self.key,
            self.demand,  # packed
            self.counter,  # the least that is not a replay
            self.heard_s,  # the gateway's clock, from 1; 0 if not heard in this boot
            self.revision,  # of the last order that the node confirmed
            self.layout,  # of its sensors' fields
            self.missing,  # which of its last readings are not on flash (wire/late.py)
            self.known,  # of how many that is known
            self.covered,  # so many further counters are already counted as used in flash
            counts,
            self.flags,
        ) = fields
        self.unheard = counts & 0x0F  # answers sent since it last had one
        self.gaps_told = counts >> 4 & 3  # uplinks that have asked since its last gap
        self.forgets = counts >> 6  # its details say that its program keeps no readings

    def packed(self) -> bytes:
        return pack(
            _MEMBER_FORMAT,
            self.key,
            self.demand,
            self.counter,
            self.heard_s,
            self.revision,
            self.layout,
            self.missing,
            self.known,
            self.covered,
            self.unheard | self.gaps_told << 4 | self.forgets << 6,
            self.flags,
        )


class Roster:
    def __init__(self) -> None:
        self.table = Table(MEMBER_BYTES)

    def get(self, address: int) -> Member:
        """An unknown address gives a member with no flags."""
        return Member(address, unpack(_MEMBER_FORMAT, self.table.get(address)))

    def put(self, member: Member) -> None:
        self.table.put(member.address, member.packed())

    def with_flags(self, mask: int) -> "Iterator[Member]":
        """Members with any flag of `mask`, each read as it is reached."""
        return map(self.get, self.table.flagged(mask))


class Offers:
    """Session keys that were offered lately. A key enters the roster only once its node has used
    it, so replayed and forged frames can neither end a session nor fill the roster."""

    def __init__(self) -> None:
        self._addresses = [0] * _OFFERS_KEPT
        self._keys = bytearray(_OFFERS_KEPT * KEY_BYTES)
        self._unused = bytearray(_OFFERS_KEPT)
        self._oldest = 0

    def put(self, address: int, key: bytes) -> None:
        if address in self._addresses:
            slot = self._addresses.index(address)
        else:
            slot, self._oldest = self._oldest, (self._oldest + 1) % _OFFERS_KEPT
            self._unused[slot] = 0
        self._unused[slot] = min(self._unused[slot] + 1, 0xFF)
        self._addresses[slot] = address
        self._keys[slot * KEY_BYTES : (slot + 1) * KEY_BYTES] = key

    def get(self, address: int) -> "bytes | None":
        if address not in self._addresses:
            return None
        start = self._addresses.index(address) * KEY_BYTES
        return bytes(self._keys[start : start + KEY_BYTES])

    def unused(self, address: int) -> int:
        """How many offers in a row this node has not taken up."""
        return self._unused[self._addresses.index(address)]

    def drop(self, address: int) -> None:
        if address in self._addresses:
            self._addresses[self._addresses.index(address)] = 0
