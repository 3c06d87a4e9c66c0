"""Carries updates from the host to nodes. It holds two fragments for each, and nothing in flash:
the host hears what a node wants next and sends it, and begins again when the gateway restarts."""

from binascii import a2b_base64
from struct import pack, unpack

from torpor_core.wire.update_format import DATA_AT, NO_OFFER, PLACE_BYTES, PLACE_FORMAT
from torpor_gateway.host.events import FETCH_EVENT, log_event

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from torpor_gateway.host.backlog import Backlog

MOST_OFFERS = 24
FRAGMENT_BYTES = 180
OFFER_MS = 1_800_000  # an offer that the host does not renew lapses
LEAST_FRAGMENT_BYTES = 16


class Courier:
    def __init__(self, backlog: "Backlog", now_ms: "Callable[[], int]") -> None:
        self._backlog = backlog
        self._now_ms = now_ms
        # By address: generation, size of the parcel, offset of the bytes, the bytes, time of lapse.
        self._offers: "dict[int, tuple[int, int, int, bytes, int]]" = {}

    def take(self, command: "dict[str, Any]", now_ms: int) -> None:
        """An `update` line; a size of 0 withdraws the offer. ValueError if it is malformed."""
        numbers = [command.get(key, 0) for key in ("node", "generation", "size", "offset")]
        text = command.get("data", "")
        if not isinstance(text, str) or any(type(each) is not int for each in numbers):
            raise ValueError("update")
        address, generation, size, offset = numbers
        data = a2b_base64(text)
        if generation >> 32 or size >> 16 or not 0 <= offset <= size - len(data):
            raise ValueError("update")
        held = self._offers.pop(address, None)
        if held and held[0] == generation and (not data or held[2] + len(held[3]) == offset):
            kept = held[3][len(data) - 2 * FRAGMENT_BYTES :]  # the last answer may have been lost
            offset, data = held[2] + len(held[3]) - len(kept), kept + data
        for lapsed in [each for each, offer in self._offers.items() if offer[4] < now_ms]:
            del self._offers[lapsed]
        if size and len(self._offers) < MOST_OFFERS:
            self._offers[address] = (generation, size, offset, data, now_ms + OFFER_MS)

    def answer(self, address: int, request: bytes, room_bytes: int) -> bytes:
        """What goes into a feedback, for a request or none. It runs while the node waits."""
        offer = self._offers.get(address)
        if not offer or offer[4] < (now_ms := self._now_ms()):
            return NO_OFFER if request and room_bytes else b""
        if room_bytes < PLACE_BYTES:
            return b""
        generation, size, start, data, _ = offer
        answer = pack(PLACE_FORMAT, generation, size)
        asked, offset = unpack(PLACE_FORMAT, request) if len(request) == PLACE_BYTES else (0, 0)
        if asked != generation or offset >= size:
            return answer
        held_to = start + len(data) if start <= offset <= start + len(data) else offset
        room_bytes = min(room_bytes - DATA_AT, FRAGMENT_BYTES)
        if held_to > offset and room_bytes >= LEAST_FRAGMENT_BYTES:
            fragment = data[offset - start : offset - start + room_bytes]
            answer += pack("<H", offset) + fragment
            offset += len(fragment)
        # The host learns which offset the node will want next, and how far we have the bytes.
        log_event(self._backlog, FETCH_EVENT, now_ms, (address, generation, offset, held_to))
        return answer
