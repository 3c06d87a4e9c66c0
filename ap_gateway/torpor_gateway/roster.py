"""What the gateway knows of each node, packed so that hundreds fit in its heap."""

from struct import calcsize, pack_into, unpack_from

from torpor_core.keying import KEY_BYTES

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Iterator
    from typing import Any

HAS_SESSION = 1  # flags of a member
PRESENT = 2  # it has reported a demand, and is neither silent nor retired
SOLVING = 4  # it is part of the solution being worked out
SCHEDULED = 8  # the current schedule has made room for it

_MEMBER_FORMAT = "<16s12s12sIIHB"
_PAGE_MEMBERS = 10  # of 51 bytes, in 512
_OFFERS_KEPT = 64


class Member:
    """A copy of one node's record; `Roster.put` stores it."""

    def __init__(self, address: int, fields: "tuple[Any, ...]") -> None:
        self.address = address
        (
            self.key,
            self.demand,  # packed
            self.solving_demand,  # held steady for the solver
            self.counter,  # the least that is not a replay
            self.heard_s,
            self.revision,  # of the last order that the node confirmed
            self.flags,
        ) = fields


class Roster:
    def __init__(self, new_page: "Callable[[], bytearray]") -> None:
        self._new_page = new_page
        self._size = calcsize(_MEMBER_FORMAT)
        self._pages: "dict[int, bytearray]" = {}

    def get(self, address: int) -> Member:
        """An unknown address gives a member with no flags."""
        page = self._pages.get(address // _PAGE_MEMBERS)
        if page is None:
            return Member(address, unpack_from(_MEMBER_FORMAT, bytes(self._size)))
        offset = address % _PAGE_MEMBERS * self._size
        return Member(address, unpack_from(_MEMBER_FORMAT, page, offset))

    def put(self, member: Member) -> None:
        number = member.address // _PAGE_MEMBERS
        if number not in self._pages:
            self._pages[number] = self._new_page()
        pack_into(
            _MEMBER_FORMAT,
            self._pages[number],
            member.address % _PAGE_MEMBERS * self._size,
            member.key,
            member.demand,
            member.solving_demand,
            member.counter,
            member.heard_s,
            member.revision,
            member.flags,
        )

    def with_flags(self, mask: int) -> "Iterator[Member]":
        """Members with any flag of `mask`, each read as it is reached."""
        for number in sorted(self._pages):
            page = self._pages[number]
            for slot in range(_PAGE_MEMBERS):
                if page[(slot + 1) * self._size - 1] & mask:
                    yield self.get(number * _PAGE_MEMBERS + slot)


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
