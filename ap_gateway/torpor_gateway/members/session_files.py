"""The files in which a gateway keeps its sessions, and reading them back.

There is one for each slice of the roster. It holds that slice as it was when the file was written,
and then a journal of changes to any slice. When the newest file is full, the oldest is written
anew. All that its journal held is then in the slices of newer files.
"""

from binascii import crc32
from os import listdir, remove
from struct import calcsize, pack, unpack_from

from torpor_gateway.members.block_file import TAIL_BYTES
from torpor_gateway.members.roster import HAS_SESSION, MEMBER_BYTES, SOLVING
from torpor_gateway.members.table import PAGE_BYTES

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import BinaryIO

    from torpor_gateway.members.block_file import BlockFile
    from torpor_gateway.members.roster import Roster

SESSIONS_VERSION = 2
SLICE_PAGES = 3
# Version, the board's stamp, boot id, the file's turn, how many files there are, and the number of
# that boot's first event.
HEADER_FORMAT = "<B8s8sIBI"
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


def remove_files() -> None:
    for number in _numbers():
        remove(path_of(number))


def restore(
    roster: "Roster", block_file: "BlockFile", stamp: bytes, last_base: int
) -> "tuple[dict[int, int], bytes]":
    """Fill the roster. Returns each file's turn, and the last GATEWAY_ENTRY.

    ValueError or OSError if a file is missing, foreign, damaged or stale, as a lost entry could
    let a replay in. `last_base` is the number of the last boot's first event. The event store lies
    outside the filesystem, so it exposes a backup of any kind.
    """
    headers = []
    for number in _numbers():
        with open(path_of(number), "rb") as file:
            if header := file.read(_HEADER_BYTES):  # a power cut may leave a new file empty
                headers.append((unpack_from(HEADER_FORMAT, header)[3], number, header))
    headers.sort()
    last_turn, _, header = headers[-1]
    files, base = unpack_from(HEADER_FORMAT, header)[4:]
    if files != len(headers) or base < last_base:
        raise ValueError("stale")

    turns: "dict[int, int]" = {}
    own = b""
    for turn, number, header in headers:
        in_turn = turn == last_turn - files + 1 + len(turns)
        if not (header.startswith(bytes((SESSIONS_VERSION,)) + stamp) and in_turn):
            raise ValueError("foreign")
        block_file.take_over(path_of(number), header, turn == last_turn)
        turns[number] = turn
        with open(path_of(number), "rb") as file:
            file.seek(_HEADER_BYTES)
            _read_slice(file, roster, number, crc32(header))
            own = _read_journal(file.read()[:-TAIL_BYTES], roster) or own
    for member in roster.with_flags(HAS_SESSION):
        member.counter += member.covered
        member.covered = member.heard_s = member.known = member.missing = member.gaps_told = 0
        member.forgets = 0  # details that said otherwise may not have been saved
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
