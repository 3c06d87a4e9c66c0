"""What the gateway knows of each node, packed so that hundreds fit in its heap."""

from struct import calcsize, pack, unpack

from torpor_core.keying import KEY_BYTES
from torpor_gateway.table import Table

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Iterator
    from typing import Any

HAS_SESSION = 1  # flags of a member
PRESENT = 2  # it has reported a demand, and is neither silent nor retired
SOLVING = 4  # it is part of the solution being worked out
SCHEDULED = 8  # the current schedule has made room for it

_MEMBER_FORMAT = "<16s12sIIHB"  # 13 fit a page
_OFFERS_KEPT = 64


class Member:
    """A copy of one node's record; `Roster.put` stores it."""

    def __init__(self, address: int, fields: "tuple[Any, ...]") -> None:
        self.address = address
        (
            self.key,
            self.demand,  # packed
            self.counter,  # the least that is not a replay
            self.heard_s,
            self.revision,  # of the last order that the node confirmed
            self.flags,
        ) = fields


class Roster:
    def __init__(self, new_page: "Callable[[], bytearray]") -> None:
        self._table = Table(calcsize(_MEMBER_FORMAT), new_page)

    def get(self, address: int) -> Member:
        """An unknown address gives a member with no flags."""
        return Member(address, unpack(_MEMBER_FORMAT, self._table.get(address)))

    def put(self, member: Member) -> None:
        record = pack(
            _MEMBER_FORMAT,
            member.key,
            member.demand,
            member.counter,
            member.heard_s,
            member.revision,
            member.flags,
        )
        self._table.put(member.address, record)

    def with_flags(self, mask: int) -> "Iterator[Member]":
        """Members with any flag of `mask`, each read as it is reached."""
        return map(self.get, self._table.flagged(mask))


class Offers:
    """Session keys that were offered lately. A key enters the roster only once its node has used
    it, so replayed and forged frames can neither end a session nor fill the roster."""

    def __init__(self) -> None:
        self._addresses = [0] * _OFFERS_KEPT
        self._keys = bytearray(_OFFERS_KEPT * KEY_BYTES)
        self._oldest = 0

    def put(self, address: int, key: bytes) -> None:
        self.drop(address)
        slot, self._oldest = self._oldest, (self._oldest + 1) % _OFFERS_KEPT
        self._addresses[slot] = address
        self._keys[slot * KEY_BYTES : (slot + 1) * KEY_BYTES] = key

    def get(self, address: int) -> "bytes | None":
        if address not in self._addresses:
            return None
        start = self._addresses.index(address) * KEY_BYTES
        return bytes(self._keys[start : start + KEY_BYTES])

    def drop(self, address: int) -> None:
        if address in self._addresses:
            self._addresses[self._addresses.index(address)] = 0
