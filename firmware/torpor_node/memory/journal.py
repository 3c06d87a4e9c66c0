"""The newest of a series of records, in a ring of raw flash. Unlike a file, it slows no boot.

A record goes into the next blank cell, and a block is erased only as the ring enters it, so a
power cut leaves the record before.
"""

from struct import pack, unpack

from torpor_core.storage.records import unwrap_record, wrap_record
from torpor_node.boot.flash_map import BLANK, BLOCK_BYTES, JOURNAL_BLOCK, JOURNAL_BLOCKS
from torpor_node.boot.raw_flash import erase_raw, read_raw, write_raw

TYPE_CHECKING = False
if TYPE_CHECKING:
    from torpor_node.memory.state import State

_JOURNAL_VERSION = 1
_CELLS_IN_A_BLOCK = 6
_CELL_BYTES = BLOCK_BYTES // _CELLS_IN_A_BLOCK
_CELLS = JOURNAL_BLOCKS * _CELLS_IN_A_BLOCK
_HEAD_BYTES = 6  # a serial number, which the record repeats under its checksum, and a length
LONGEST_ENTRY_BYTES = _CELL_BYTES - _HEAD_BYTES - 9


def _place(cell: int) -> int:
    return cell // _CELLS_IN_A_BLOCK * BLOCK_BYTES + cell % _CELLS_IN_A_BLOCK * _CELL_BYTES


def _newest() -> "tuple[int, int, bytes | None]":
    """Serial number, cell and content."""
    heads = []
    for cell in range(_CELLS):
        serial, size = unpack("<IH", read_raw(JOURNAL_BLOCK, _place(cell), _HEAD_BYTES))
        if size < _CELL_BYTES:
            heads.append((serial, size, cell))
    heads.sort()
    for serial, size, cell in reversed(heads):
        record = bytes(read_raw(JOURNAL_BLOCK, _place(cell) + _HEAD_BYTES, size))
        content = unwrap_record(_JOURNAL_VERSION, record)
        if content and content[:4] == pack("<I", serial):
            return serial, cell, content[4:]
    return 0, -1, None


def read_journal(state: "State") -> "bytes | None":
    """Also finds where the next record goes."""
    state.journal_serial, state.journal_cell, content = _newest()
    return content


def append_to_journal(state: "State", content: bytes) -> bool:
    """False if the flash fails, which must not stop a node."""
    if len(content) > LONGEST_ENTRY_BYTES:
        raise ValueError("entry")
    serial, cell = state.journal_serial, state.journal_cell
    record = wrap_record(_JOURNAL_VERSION, pack("<I", serial + 1) + content)
    record = pack("<IH", serial + 1, len(record)) + record
    # Enough tries to pass a dead block, and too few to come round to the newest record.
    for _ in range(2 * _CELLS_IN_A_BLOCK + 1):
        cell = (cell + 1) % _CELLS
        try:
            if not cell % _CELLS_IN_A_BLOCK:
                erase_raw(JOURNAL_BLOCK + cell // _CELLS_IN_A_BLOCK)
            if min(read_raw(JOURNAL_BLOCK, _place(cell), _HEAD_BYTES)) == BLANK:
                write_raw(JOURNAL_BLOCK, _place(cell), record)
                state.journal_serial, state.journal_cell = serial + 1, cell
                return True
        except OSError:
            pass
    return False
