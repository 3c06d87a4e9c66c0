"""Records in a ring of flash blocks, oldest overwritten first (docs/reference/serial.md).

Blocks are filled in the order of their serial numbers, and each begins with a START record. A
record is written once, onto erased flash, and read back. Nothing follows one that is torn or
damaged: the ring goes on in the next block.
"""

from binascii import crc32
from errno import EIO
from struct import pack, unpack_from

TYPE_CHECKING = False
if TYPE_CHECKING:
    from torpor_gateway.host.areas import Area

    Record = tuple[int, int, int, bytes]  # kind, number, time in ms, body

# A START has the ring's label, the block's serial number, and the origin of the records after it.
START = 0x0F
LONGEST_APPEND_BYTES = 310  # a START and a record, whose body has at most 240 bytes

_HEAD_FORMAT = "<BBIBI"  # length of the whole, kind, number, time (high byte, low word)
_HEAD_BYTES = 11
_CHECK_BYTES = 2
RECORD_OVERHEAD_BYTES = _HEAD_BYTES + _CHECK_BYTES
_BLANK = 0xFF
_TRIES = 3  # in as many blocks


def _checked(content: bytes) -> bytes:
    return content + pack("<H", crc32(content) & 0xFFFF)


def _packed(kind: int, number: int, time_ms: int, body: bytes) -> bytes:
    size = RECORD_OVERHEAD_BYTES + len(body)
    head = pack(_HEAD_FORMAT, size, kind, number, time_ms >> 32, time_ms & 0xFFFFFFFF)
    return _checked(head + body)


class Ring:
    """Blocks that do not begin with `label` count as empty. Every failure is an OSError."""

    def __init__(self, area: "Area", first_block: int, blocks: int, label: bytes) -> None:
        self._area = area
        self._first_block = first_block
        self.blocks = blocks
        self._label = label
        self.oldest, self.newest = 0, -1  # serial numbers
        self.first = self.end = 0  # the records' numbers lie from `first` to below `end`
        self.origin = b""  # of the newest record
        self.note = 0  # a number of the owner's, saved in place of each START's time
        self.room_bytes = 0
        self.next_is_erased = False
        self._find_the_end()

    def _find_the_end(self) -> None:
        area, size = self._area, len(self._label)
        for block in range(self.blocks):
            start = area.read(self._address(block, _HEAD_BYTES), size + 4)
            if start[:size] == self._label:
                serial = unpack_from("<I", start, size)[0]
                if serial > self.newest and self.start_of(serial):
                    self.newest = serial
        if self.newest < 0:
            return
        offset = 0
        while record := self.read(self.newest, offset):
            kind, number, time_ms, body = record
            offset += RECORD_OVERHEAD_BYTES + len(body)
            if kind == START:
                self.end, self.note, self.origin = number, time_ms, self.origin_in(body)
            else:
                self.end = number + 1
        room_bytes = area.block_bytes - offset
        if room_bytes and area.read(self._address(self.newest, offset), 1)[0] == _BLANK:
            self.room_bytes = room_bytes
        self._forget_before(max(self.newest - self.blocks + 1, 0))

    def _address(self, serial: int, offset: int) -> int:
        return (self._first_block + serial % self.blocks) * self._area.block_bytes + offset

    def read(self, serial: int, offset: int) -> "Record | None":
        """None where the block's records end."""
        area, address = self._area, self._address(serial, offset)
        size = area.read(address, 1)[0] if offset < area.block_bytes else _BLANK
        if not RECORD_OVERHEAD_BYTES <= size < _BLANK or offset + size > area.block_bytes:
            return None
        packed = area.read(address, size)
        if packed != _checked(packed[:-_CHECK_BYTES]):
            return None
        _, kind, number, high_ms, low_ms = unpack_from(_HEAD_FORMAT, packed)
        return kind, number, high_ms << 32 | low_ms, packed[_HEAD_BYTES:-_CHECK_BYTES]

    def origin_in(self, start_body: bytes) -> bytes:
        return start_body[len(self._label) + 4 :]

    def start_of(self, serial: int) -> "Record | None":
        """None if that block has been overwritten or damaged."""
        start = self.read(serial, 0)
        return start if start and start[3].startswith(self._label + pack("<I", serial)) else None

    def first_from(self, serial: int) -> int:
        """The lowest number that this block or a later one can hold."""
        for later in range(serial, self.newest + 1):
            if start := self.start_of(later):
                return start[1]
        return self.end

    def block_of(self, number: int) -> int:
        low, high = self.oldest, self.newest
        while low < high:
            middle = (low + high + 1) // 2
            if self.first_from(middle) <= number:
                low = middle
            else:
                high = middle - 1
        return low

    def _forget_before(self, serial: int) -> None:
        self.oldest, self.first = serial, self.first_from(serial)

    def is_full(self) -> bool:
        """Whether the next erase takes the oldest block."""
        return self.newest - self.oldest + 1 >= self.blocks

    def erase_next(self) -> None:
        """Stops the processor for about 45 ms."""
        if self.is_full():
            self._forget_before(self.oldest + 1)
        self._area.erase(self._address(self.newest + 1, 0))
        self.next_is_erased = True

    def append(self, record: "Record", origin: bytes) -> None:
        """Numbers must rise. It erases only if `erase_next` has not been called in time."""
        alone, first = _packed(*record), self.end
        for _ in range(_TRIES):
            packed, room_bytes = alone, self.room_bytes
            if room_bytes and origin != self.origin:
                packed = self._start(self.newest, first, origin) + alone
            if len(packed) > room_bytes:
                packed = self._start(self.newest + 1, first, origin) + alone
                if not self.next_is_erased:
                    self.erase_next()
                self.newest += 1
                room_bytes, self.next_is_erased = self._area.block_bytes, False
            # Whatever fails from here on, the record may be on flash. So its number is used up.
            self.room_bytes, self.end = 0, record[1] + 1
            address = self._address(self.newest, self._area.block_bytes - room_bytes)
            self._area.write(address, packed)
            if self._area.read(address, len(packed)) == packed:
                self.room_bytes, self.origin = room_bytes - len(packed), origin
                return
        raise OSError(EIO)

    def _start(self, serial: int, first: int, origin: bytes) -> bytes:
        return _packed(START, first, self.note, self._label + pack("<I", serial) + origin)
