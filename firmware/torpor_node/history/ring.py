"""Pages of readings in a ring of raw flash.

A page's serial number gives its cell. A cell starts with a bit for each record, which is cleared
once a gateway has that reading; the rest is checked and never changes. A block is erased only as
the ring enters it, so a power cut can at worst send a reading twice, which the host notices.
"""

from struct import calcsize, pack, unpack_from

from torpor_core.storage.records import unwrap_record, wrap_record
from torpor_node.boot.flash_map import BLANK, SCRATCH_BLOCK
from torpor_node.boot.raw_flash import erase_raw, history_blocks, read_raw, write_raw
from torpor_node.history.records import Page, counter_of, thinned
from torpor_node.history.sizes import CELL_BYTES, CELLS_IN_A_BLOCK, PAGE_BYTES, SPARE_CELLS
from torpor_node.memory.state import FAULT_FLASH, note_fault
from torpor_node.update.fields import give_up_scratch

TYPE_CHECKING = False
if TYPE_CHECKING:
    from torpor_node.history.records import Origin
    from torpor_node.memory.state import State

_PAGE_VERSION = 1
_WAITING_BYTES = 8
_PAGE_FORMAT = "<IIHIIHII464s"  # serial number, readings thinned so far, length, origin, records
_WRAPPING_BYTES = 5
_MOST_MOVES = 2


class Ring:
    def __init__(self, state: "State") -> None:
        self.state = state
        self._first_block, blocks = history_blocks() if state.slot else (0, 0)
        self.cell_count = blocks * CELLS_IN_A_BLOCK

    def _read(self, serial: int, size: int) -> bytearray:
        return read_raw(self._first_block, serial % self.cell_count * CELL_BYTES, size)

    def _write(self, serial: int, offset: int, content: bytes) -> None:
        write_raw(self._first_block, serial % self.cell_count * CELL_BYTES + offset, content)

    def _page_in(self, cell: int) -> "tuple[Page, int] | None":
        """And how many readings had been thinned when it was written."""
        stored = bytes(self._read(cell, _WAITING_BYTES + calcsize(_PAGE_FORMAT) + _WRAPPING_BYTES))
        content = unwrap_record(_PAGE_VERSION, stored[_WAITING_BYTES:])
        if not content:
            return None
        fields = unpack_from(_PAGE_FORMAT, content)
        waiting = int.from_bytes(stored[:_WAITING_BYTES], "little")
        records = fields[8][: fields[2]] if waiting else b""
        return Page(fields[0], fields[3:8], records, waiting), fields[1]

    def page_at(self, serial: int) -> "Page | None":
        """None unless it is whole and has readings to send."""
        found = self._page_in(serial)
        if found and found[0].serial == serial and found[0].waiting_records():
            return found[0]
        return None

    def oldest_page(self) -> "Page | None":
        state = self.state
        while state.tail_serial < state.head_serial:
            if page := self.page_at(state.tail_serial):
                return page
            state.tail_serial += 1
        state.stored_readings = 0
        return None

    def find_ends(self) -> None:
        """After a restart."""
        state, waiting = self.state, {}
        state.head_serial = state.stored_readings = 0
        for first in range(0, self.cell_count, CELLS_IN_A_BLOCK):
            if min(self._read(first, 2 * _WAITING_BYTES)) == BLANK:
                continue
            for cell in range(first, first + CELLS_IN_A_BLOCK):
                found = self._page_in(cell)
                if found and found[0].serial % self.cell_count == cell:
                    page = found[0]
                    if page.serial >= state.head_serial:
                        state.head_serial = page.serial + 1
                        state.thinned_readings = max(state.thinned_readings, found[1])
                    if count := len(page.waiting_records()):
                        waiting[page.serial] = count
        state.tail_serial = state.head_serial
        for serial, count in waiting.items():
            if serial >= state.head_serial - self.cell_count:
                state.tail_serial = min(state.tail_serial, serial)
                state.stored_readings += count

    def keep_only(self, page: Page, waiting: int) -> None:
        """The page's other readings are done with."""
        before = len(page.waiting_records())
        page.waiting &= waiting
        left = len(page.waiting_records())
        if left != before:
            self.state.stored_readings -= before - left
            try:
                self._write(page.serial, 0, page.waiting.to_bytes(_WAITING_BYTES, "little"))
            except OSError:  # rather than send them for ever
                note_fault(self.state, FAULT_FLASH)
                self.state.tail_serial += page.serial == self.state.tail_serial

    def add_page(self, origin: "Origin", records: "list[bytes]") -> None:
        """A full ring first makes one page of its oldest two. What cannot be written is lost."""
        state, moves = self.state, 0
        if self._first_block == SCRATCH_BLOCK and give_up_scratch(state):
            from torpor_node.memory.checkpoint import save_checkpoint

            save_checkpoint(state)
        while (oldest := self.oldest_page()) and self._is_full():
            second, kept = self.page_after(oldest), oldest.waiting_records()
            if second and second.origin[:3] == oldest.origin[:3]:
                both = sorted(kept + second.waiting_records(), key=counter_of)
                kept = thinned(both, PAGE_BYTES)
                state.thinned_readings += len(both) - len(kept)
                self._append(oldest.origin, kept)
                self.keep_only(second, 0)
            elif moves < _MOST_MOVES:  # the next two may be of one session
                moves += 1
                self._append(oldest.origin, kept)
            else:
                state.thinned_readings += len(kept)
            self.keep_only(oldest, 0)
            state.tail_serial = oldest.serial + 1
        self._append(origin, records)

    def page_after(self, page: Page) -> "Page | None":
        for serial in range(page.serial + 1, self.state.head_serial):
            if found := self.page_at(serial):
                return found
        return None

    def _is_full(self) -> bool:
        return self.state.head_serial - self.state.tail_serial >= self.cell_count - SPARE_CELLS

    def _append(self, origin: "Origin", records: "list[bytes]") -> None:
        state, content = self.state, b"".join(records)
        # Enough tries to pass a dead block, but never into the block of the oldest page.
        for _ in range(CELLS_IN_A_BLOCK + 2):
            serial = state.head_serial
            if serial - state.tail_serial > self.cell_count - CELLS_IN_A_BLOCK:
                break
            state.head_serial += 1
            head = (serial, state.thinned_readings, len(content)) + origin
            try:
                if not serial % CELLS_IN_A_BLOCK:
                    erase_raw(self._first_block + serial % self.cell_count // CELLS_IN_A_BLOCK)
                if min(self._read(serial, CELL_BYTES)) == BLANK:
                    record = wrap_record(_PAGE_VERSION, pack(_PAGE_FORMAT, *head + (content,)))
                    self._write(serial, _WAITING_BYTES, record)
                    state.stored_readings += len(records)
                    return
            except OSError:
                pass
        note_fault(state, FAULT_FLASH)
        state.thinned_readings += len(records)
