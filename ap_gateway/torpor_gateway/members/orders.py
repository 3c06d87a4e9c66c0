"""The host's overrides, for nodes and for the network, kept in flash until it replaces them."""

from torpor_core.maths.fixed import divide
from torpor_core.storage.flash_store import read_record, write_record
from torpor_core.wire.keying import MAX_ADDRESS
from torpor_core.wire.messages import ORDER_BYTES, Order, pack_order, unpack_order
from torpor_core.wire.modes import mode_in_force, mode_of
from torpor_gateway.host.events import NETWORK_EVENT, QUEUED_EVENT, log_event
from torpor_gateway.members.table import Table

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from torpor_gateway.host.backlog import Backlog

# A stored format: address, packed order and meter reading, in a file for each range of addresses.
# Version 1 has no meter reading.
_ORDERS_VERSION = 2
_METER_BYTES = 2
_ENTRY_BYTES = 2 + ORDER_BYTES + _METER_BYTES
_ADDRESSES_PER_FILE = 64  # so that a file fits the heap, and all fit the smallest filesystem
_NETWORK_VERSION = 1  # a stored format: the flashed mode, and the ordered one

_WAITING = 1  # states of an order
_IN_FLASH = 2
_IN_RAM = 4  # the write failed: it holds until a restart
_SET_FIELDS = (
    ("node", 1, MAX_ADDRESS),
    ("revision", 1, 0xFFFF),
    ("weight_ppm", 0, 1 << 60),
    ("lifetime_s", 0, 0xFFFFFFFF),
    ("battery", 0, 0xFF),
    ("battery_mv", 0, 0xFFFF),
)


class Orders:
    def __init__(self, backlog: "Backlog") -> None:
        self._backlog = backlog
        self._table = Table(ORDER_BYTES + _METER_BYTES + 1)
        self.unsaved = 0  # how many are waiting for `save`
        for number in range(MAX_ADDRESS // _ADDRESSES_PER_FILE + 1):
            name = "orders%d" % number
            content, missing = read_record(name, _ORDERS_VERSION), 0
            if content is None:
                content, missing = read_record(name, 1) or b"", _METER_BYTES
            size = _ENTRY_BYTES - missing
            for start in range(0, len(content), size):
                address = int.from_bytes(content[start : start + 2], "big")
                self._put(address, content[start + 2 : start + size] + bytes(missing), _IN_FLASH)

    def _put(self, address: int, packed: bytes, state: int) -> None:
        self.unsaved += (state == _WAITING) - (self._table.get(address)[-1] == _WAITING)
        self._table.put(address, packed + bytes((state,)))

    def get(self, address: int) -> "bytes | None":
        """The packed order, and then the meter reading in mV or 0."""
        record = self._table.get(address)
        return record[:-1] if record[-1] else None

    def take(self, command: "dict[str, Any]", now_ms: int) -> None:
        """ValueError if the `set` is malformed."""
        numbers = []
        for key, least, most in _SET_FIELDS:
            value = command.get(key, 0)
            if type(value) is not int or not least <= value <= most:
                raise ValueError(key)
            numbers.append(value)
        address, revision, weight_ppm, lifetime_s, battery, battery_mv = numbers
        retired = int(command.get("retired") is True)
        order = Order(revision, divide(weight_ppm, 1_000_000), lifetime_s, retired, battery)
        packed = pack_order(order) + battery_mv.to_bytes(_METER_BYTES, "big")
        if self._table.get(address) == packed + bytes((_IN_FLASH,)):
            log_event(self._backlog, QUEUED_EVENT, now_ms, (address, revision))
        else:
            self._put(address, packed, _WAITING)

    def save(self, now_ms: int) -> bool:
        """Write one file that has orders waiting, and announce them."""
        number = next(self._table.flagged(_WAITING)) // _ADDRESSES_PER_FILE
        first = number * _ADDRESSES_PER_FILE
        addresses = range(first, min(first + _ADDRESSES_PER_FILE, MAX_ADDRESS + 1))
        try:
            written = write_record("orders%d" % number, _ORDERS_VERSION, self._packed(addresses))
        except MemoryError:  # the host asks again; trying at once would keep the gateway deaf
            written = False
        for address in addresses:
            record = self._table.get(address)
            if record[-1] == _WAITING:
                self._put(address, record[:-1], _IN_FLASH if written else _IN_RAM)
                if written:
                    revision = unpack_order(record).revision
                    log_event(self._backlog, QUEUED_EVENT, now_ms, (address, revision))
        return written

    def _packed(self, addresses: range) -> bytes:
        # One buffer, taken first: pieces that stayed alive would cut the free heap to crumbs.
        content, used = bytearray(len(addresses) * _ENTRY_BYTES), 0
        for address in addresses:
            if packed := self.get(address):
                content[used : used + _ENTRY_BYTES] = address.to_bytes(2, "big") + packed
                used += _ENTRY_BYTES
        return bytes(memoryview(content)[:used])


class NetworkOrder:
    """The policy and timer. A gateway that is flashed with others forgets those ordered before."""

    def __init__(self, flashed: int, backlog: "Backlog", apply: "Callable[[int], None]") -> None:
        self._flashed = flashed
        self._backlog = backlog
        self._apply = apply
        stored = read_record("network", _NETWORK_VERSION) or bytes((flashed, 0))
        self._ordered = self._in_flash = stored[1]
        self.unsaved = False
        if stored[0] != flashed:
            self._ordered = 0
            self._write()
        apply(self._ordered)

    def in_force(self) -> int:
        return mode_in_force(self._flashed, self._ordered)

    def take(self, command: "dict[str, Any]", now_ms: int) -> None:
        """ValueError for an unknown name."""
        self._ordered = mode_of(command.get("policy", ""), command.get("timer", ""))
        self._apply(self._ordered)
        self.unsaved = self._ordered != self._in_flash
        if not self.unsaved:
            self._announce(now_ms)

    def save(self, now_ms: int) -> bool:
        self.unsaved = False
        written = self._write()
        if written:
            self._announce(now_ms)
        return written

    def _write(self) -> bool:
        written = write_record("network", _NETWORK_VERSION, bytes((self._flashed, self._ordered)))
        if written:
            self._in_flash = self._ordered
        return written

    def _announce(self, now_ms: int) -> None:
        log_event(self._backlog, NETWORK_EVENT, now_ms, (), bytes((self.in_force(),)))
