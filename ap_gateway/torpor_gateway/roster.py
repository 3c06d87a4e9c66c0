"""What the gateway knows of each node, packed so that hundreds fit in its heap."""

from struct import calcsize, pack_into, unpack_from

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator

HAS_SESSION = 1  # flags of a member
HAS_OFFER = 2
PRESENT = 4  # it has reported a demand, and is neither silent nor retired
SOLVING = 8  # it is part of the solution being worked out
SCHEDULED = 16  # the current schedule has made room for it

_MEMBER_FORMAT = "<16s16s12s12sIIHB"
_PAGE_MEMBERS = 16


class Member:
    """A copy of one node's record; `Roster.put` stores it."""

    def __init__(
        self, address: int, fields: "tuple[bytes, bytes, bytes, bytes, int, int, int, int]"
    ) -> None:
        self.address = address
        (
            self.key,
            self.offered_key,  # replaces `key` only once the node has used it
            self.demand,  # packed
            self.solving_demand,  # held steady for the solver
            self.counter,  # the least that is not a replay
            self.heard_s,
            self.revision,  # of the last order that the node confirmed
            self.flags,
        ) = fields


class Roster:
    def __init__(self) -> None:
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
            self._pages[number] = bytearray(_PAGE_MEMBERS * self._size)
        pack_into(
            _MEMBER_FORMAT,
            self._pages[number],
            member.address % _PAGE_MEMBERS * self._size,
            member.key,
            member.offered_key,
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
