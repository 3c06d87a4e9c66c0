"""The files in which a gateway keeps its sessions, and reading them back.

There is one for each slice of the roster. It holds that slice as it was when the file was written,
and then a journal of changes to any slice. When the newest file is full, the oldest is written
anew. All that its journal held is then in the slices of newer files.
"""

from binascii import crc32
from os import listdir, remove
from struct import calcsize, pack, unpack_from

from torpor_gateway.host.backlog import PAGE_BYTES
from torpor_gateway.members.roster import HAS_SESSION, MEMBER_BYTES, SOLVING

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import BinaryIO

    from torpor_gateway.members.roster import Roster

SESSIONS_VERSION = 1
SLICE_PAGES = 3
HEADER_FORMAT = "<B8s8sI"  # version, the board's stamp, boot id, the file's turn
_HEADER_BYTES = calcsize(HEADER_FORMAT)
_NAME = "sessions_"  # not state_: flashing would carry the files over with stale counters

# An entry is a tag, its content and half of their CRC-32. A node's tags include its address.
COUNTER_ENTRY = 0x0000  # the low half of its least counter that is not a replay
MEMBER_ENTRY = 0x4000  # its whole record
GATEWAY_ENTRY = 0x8000  # length, and what the gateway keeps of itself
_KIND_MASK = 0xC000


def path_of(number: int) -> str:
    return "/%s%d" % (_NAME, number)


def pack_entry(tag: int, content: bytes) -> bytes:
    entry = pack("<H", tag) + content
    return entry + pack("<H", crc32(entry) & 0xFFFF)


def _numbers() -> "list[int]":
    return [int(name[len(_NAME) :]) for name in listdir("/") if name.startswith(_NAME)]


def _in_turn() -> "list[tuple[int, int, bytes]]":
    """Turn, number and header of each file, oldest first. A power cut may leave a new one empty."""
    found = []
    for number in _numbers():
        with open(path_of(number), "rb") as file:
            header = file.read(_HEADER_BYTES)
        turn = unpack_from(HEADER_FORMAT, header)[3] if len(header) == _HEADER_BYTES else 0
        found.append((turn, number, header))
    return sorted(found)


def remove_files() -> None:
    """Oldest first, so that whatever a power cut leaves has the newest counters."""
    for _, number, _ in _in_turn():
        remove(path_of(number))


def restore(roster: "Roster", stamp: bytes) -> "tuple[dict[int, int], bytes]":
    """Fill the roster. Returns each file's turn, and the last GATEWAY_ENTRY.

    ValueError if anything is amiss, as a lost entry could let a replay in.
    """
    turns: "dict[int, int]" = {}
    own, last_turn = b"", 0
    for turn, number, header in _in_turn():
        if header:
            in_turn = turn == last_turn + 1 or not last_turn
            if not (header.startswith(bytes((SESSIONS_VERSION,)) + stamp) and in_turn):
                raise ValueError("foreign")
            turns[number] = last_turn = turn
            with open(path_of(number), "rb") as file:
                file.seek(_HEADER_BYTES)
                _read_slice(file, roster, number, crc32(header))
                own = _read_journal(file.read(), roster) or own
    for member in roster.with_flags(HAS_SESSION):
        member.counter += member.covered
        member.covered = member.heard_s = 0
        member.flags &= ~SOLVING
        roster.put(member)
    return turns, own


def _read_slice(file: "BinaryIO", roster: "Roster", number: int, check: int) -> None:
    table = roster.table
    for page_number in range(number * SLICE_PAGES, (number + 1) * SLICE_PAGES):
        page = file.read(PAGE_BYTES)
        check = crc32(page, check)
        for slot in range(table.per_page):
            record = page[slot * MEMBER_BYTES : (slot + 1) * MEMBER_BYTES]
            if len(record) == MEMBER_BYTES and record[-1]:
                table.put(page_number * table.per_page + slot, record)
    if file.read(4) != pack("<I", check):
        raise ValueError("damaged")


def _read_journal(journal: bytes, roster: "Roster") -> bytes:
    own, start = b"", 0
    while start + 6 <= len(journal):
        tag, low = unpack_from("<HH", journal, start)
        kind, address = tag & _KIND_MASK, tag & ~_KIND_MASK
        size = (
            2 if kind == COUNTER_ENTRY else MEMBER_BYTES if kind == MEMBER_ENTRY else 1 + low % 256
        )
        content = journal[start + 2 : start + 2 + size]
        if journal[start : start + size + 4] != pack_entry(tag, content):
            break
        start += size + 4
        if kind == GATEWAY_ENTRY:
            own = content[1:]
        elif kind == MEMBER_ENTRY:
            roster.table.put(address, content)
        else:
            member = roster.get(address)
            if member.flags & HAS_SESSION:
                member.counter += (low - member.counter) & 0xFFFF
                member.covered = 0
                roster.put(member)
    # A power cut may have torn the last entry. Nothing was done on the strength of that one.
    rest = journal[start:].rstrip(b"\xff")
    if len(rest) > MEMBER_BYTES + 4 or _has_entry(journal[start + 1 : start + len(rest) + 2]):
        raise ValueError("damaged")
    return own


def _has_entry(torn: bytes) -> bool:
    """Whether a whole COUNTER_ENTRY follows the damage, which is then not a power cut's."""
    return any(
        torn[at : at + 6] == pack_entry(unpack_from("<H", torn, at)[0], torn[at + 2 : at + 4])
        for at in range(len(torn) - 5)
    )
