"""The host's overrides for nodes, kept in flash until the host replaces them."""

from torpor_core.fixed import divide
from torpor_core.flash_store import read_record, write_record
from torpor_core.keying import MAX_ADDRESS
from torpor_core.messages import ORDER_BYTES, Order, pack_order

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_ORDERS_VERSION = 1  # a stored format: pairs of address and packed order
_SET_FIELDS = (
    ("node", 1, MAX_ADDRESS),
    ("revision", 1, 0xFFFF),
    ("weight_ppm", 0, 1 << 60),
    ("lifetime_s", 0, 0xFFFFFFFF),
    ("battery", 0, 0xFF),
)


class Orders:
    def __init__(self) -> None:
        self.packed: "dict[int, bytes]" = {}
        self.unsaved: "dict[int, int]" = {}  # address to revision
        content = read_record("orders", _ORDERS_VERSION) or b""
        for start in range(0, len(content), 2 + ORDER_BYTES):
            address = int.from_bytes(content[start : start + 2], "big")
            self.packed[address] = content[start + 2 : start + 2 + ORDER_BYTES]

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
        if self.packed.get(address) == packed and address not in self.unsaved:
            return address, revision
        self.packed[address] = packed
        self.unsaved[address] = revision
        return None

    def save(self) -> bool:
        content = bytearray()
        for address, packed in self.packed.items():
            content += address.to_bytes(2, "big") + packed
        return write_record("orders", _ORDERS_VERSION, bytes(content))
