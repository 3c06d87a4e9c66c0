"""The events of this start of the gateway, and the store that they go into.

That is the flash, unless there is none to spare or it has failed. Then a store in RAM serves,
and a flash that has failed is tried again after an hour.
"""

from struct import pack, unpack_from

from torpor_core.wire.keying import derive
from torpor_gateway.host.areas import RAM_BLOCK_BYTES, RamArea
from torpor_gateway.host.store import FEWEST_BLOCKS, Store

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from torpor_gateway.host.areas import Area

_ORIGIN_FORMAT = "<4s8sq"  # the store's id, the boot id, and the number that seq 0 would have
_FLASH_RETRY_MS = 3_600_000
_WORKING_HEAP_BYTES = 64 * 1024  # for the nodes' records, the solver, updates and garbage
_MOST_RAM_PAGES = 160


def spare_ram_pages(free_bytes: int) -> int:
    """For a gateway with no flash to spare."""
    return min((free_bytes - _WORKING_HEAP_BYTES) // (RAM_BLOCK_BYTES + 32), _MOST_RAM_PAGES)


def boot_and_seq(origin: bytes, number: int) -> "tuple[bytes, int]":
    _, boot_id, base = unpack_from(_ORIGIN_FORMAT, origin)
    return boot_id, number - base


class Backlog:
    def __init__(
        self,
        ram_pages: int,
        flash: "Area | None" = None,
        network_id: bytes = bytes(4),
        boot_id: bytes = bytes(8),
    ) -> None:
        self._ram_pages = max(ram_pages, FEWEST_BLOCKS)
        self._flash = flash if flash and flash.blocks >= FEWEST_BLOCKS else None
        self.network_id = network_id
        self.boot_id = boot_id
        self.next_seq = self.faults = self._now_ms = self._retry_at_ms = 0
        self._new_id = boot_id
        self.has_flash = bool(self._flash)
        self._open(self._flash)
        last_origin = self.store.main.origin or self._origin
        self.last_base: int = unpack_from(_ORIGIN_FORMAT, last_origin)[2]  # of the start before

    def _open(self, flash: "Area | None") -> None:
        self._new_id = derive(self._new_id, b"E")
        try:
            self.store = Store(flash or RamArea(self._ram_pages), self.network_id, self._new_id)
        except OSError:
            self._give_up_flash()
            return
        self.on_flash = bool(flash)
        self.first_seq = self.next_seq  # in this store
        self.base = self.store.main.end - self.next_seq
        self._origin = pack(_ORIGIN_FORMAT, self.store.id, self.boot_id, self.base)

    def _give_up_flash(self) -> None:
        self.faults += 1
        self._retry_at_ms = self._now_ms + _FLASH_RETRY_MS
        self._open(None)

    def _try(self, work: "Callable[[], None]") -> None:
        try:
            work()
        except OSError:
            self._give_up_flash()

    def add(self, kind: int, time_ms: int, body: bytes) -> None:
        """Afterwards `on_flash` says whether the event will outlast a power cut."""
        self._now_ms = time_ms
        try:
            self.store.add(kind, time_ms, body, self._origin)
        except OSError:
            self._give_up_flash()
            self.store.add(kind, time_ms, body, self._origin)
        finally:  # an event that failed may have used up its number
            self.next_seq = self.store.main.end - self.base

    def thin(self) -> None:
        """A short step, while the store `can_thin`."""
        self._try(self.store.thin)

    def prepare(self, at_leisure: bool) -> bool:
        """For a lull on the air. Returns whether it has used the lull up."""
        if self._flash and not self.on_flash and self._now_ms >= self._retry_at_ms:
            self._open(self._flash)
        elif ring := self.store.ring_to_erase(at_leisure):
            self._try(ring.erase_next)
        else:
            return False
        return True
