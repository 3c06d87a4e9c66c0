"""The host's overrides for nodes, kept in flash until the host replaces them."""

from torpor_core.fixed import divide
from torpor_core.flash_store import read_record, write_record
from torpor_core.keying import MAX_ADDRESS
from torpor_core.messages import ORDER_BYTES, Order, pack_order, unpack_order
from torpor_gateway.table import Table

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

# A stored format: pairs of address and packed order, in a file for each range of addresses.
_ORDERS_VERSION = 1
_ADDRESSES_PER_FILE = 64  # so that a file fits the heap, and all fit the smallest filesystem

_WAITING = 1  # states of an order
_IN_FLASH = 2
_IN_RAM = 4  # the write failed: it holds until a restart
_SET_FIELDS = (
    ("node", 1, MAX_ADDRESS),
    ("revision", 1, 0xFFFF),
    ("weight_ppm", 0, 1 << 60),
    ("lifetime_s", 0, 0xFFFFFFFF),
    ("battery", 0, 0xFF),
)


class Orders:
    def __init__(self, new_page: "Callable[[], bytearray]") -> None:
        self._table = Table(ORDER_BYTES + 1, new_page)
        self.unsaved = 0  # how many are waiting for `save`
        for number in range(MAX_ADDRESS // _ADDRESSES_PER_FILE + 1):
            content = read_record("orders%d" % number, _ORDERS_VERSION) or b""
            for start in range(0, len(content), 2 + ORDER_BYTES):
                address = int.from_bytes(content[start : start + 2], "big")
                self._put(address, content[start + 2 : start + 2 + ORDER_BYTES], _IN_FLASH)

    def _put(self, address: int, packed: bytes, state: int) -> None:
        self.unsaved += (state == _WAITING) - (self._table.get(address)[-1] == _WAITING)
        self._table.put(address, packed + bytes((state,)))

    def get(self, address: int) -> "bytes | None":
        """Packed."""
        record = self._table.get(address)
        return record[:-1] if record[-1] else None

    def take(self, command: "dict[str, Any]") -> "tuple[int, int] | None":
        """The address and revision of a `set` that is already in flash. ValueError if malformed."""
        numbers = []
        for key, least, most in _SET_FIELDS:
            value = command.get(key, 0)
            if type(value) is not int or not least <= value <= most:
                raise ValueError(key)
            numbers.append(value)
        address, revision, weight_ppm, lifetime_s, battery = numbers
        retired = int(command.get("retired") is True)
        order = Order(revision, divide(weight_ppm, 1_000_000), lifetime_s, retired, battery)
        packed = pack_order(order)
        if self._table.get(address) == packed + bytes((_IN_FLASH,)):
            return address, revision
        self._put(address, packed, _WAITING)
        return None

    def save(self, announce: "Callable[[tuple[int, int]], None]") -> bool:
        """Write one file that has orders waiting, and announce their addresses and revisions."""
        number = next(self._table.flagged(_WAITING)) // _ADDRESSES_PER_FILE
        first = number * _ADDRESSES_PER_FILE
        addresses = range(first, min(first + _ADDRESSES_PER_FILE, MAX_ADDRESS + 1))
        content = b""
        for address in addresses:
            packed = self.get(address)
            if packed:
                content += address.to_bytes(2, "big") + packed
        written = write_record("orders%d" % number, _ORDERS_VERSION, content)
        for address in addresses:
            record = self._table.get(address)
            if record[-1] == _WAITING:
                self._put(address, record[:-1], _IN_FLASH if written else _IN_RAM)
                if written:
                    announce((address, unpack_order(record).revision))
        return written
