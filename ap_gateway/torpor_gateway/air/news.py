"""What a feedback has to say. No I/O."""

from torpor_core.wire.frames import HAS_CLOCK, HAS_ORDER, HAS_SCHEDULE
from torpor_core.wire.late import pack_gaps
from torpor_core.wire.messages import ORDER_BYTES
from torpor_core.wire.modes import LOW_MARGIN_DB
from torpor_core.wire.parts import (
    GAPS_PART,
    LONGEST_PART_HEADER_BYTES,
    MARGIN_PART,
    METER_PART,
    MODE_DETAIL,
    MODE_PART,
    UPDATE_PART,
    pack_part,
)
from torpor_core.wire.sizes import FEEDBACK_BYTES
from torpor_gateway.members.roster import SCHEDULED, SENDS_PARTS, TURNED_DOWN

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from torpor_gateway.air.airtime_account import AirtimeAccount
    from torpor_gateway.air.uplinks import Uplink
    from torpor_gateway.schedule.coordinator import Coordinator
    from torpor_gateway.settings import GatewaySettings

    UpdateHook = Callable[[int, bytes, int], bytes]  # address, request, room in bytes

_NOISE_DBM_AT_125_KHZ = -117  # thermal noise, and a noise figure of 6 dB
_SNR_LEVELS_OFF_DB = 5
_OFFER_BYTES = 16  # room for an update's offer, which needs no spare airtime
_MOST_UPDATE_BYTES = 200


def margin_db(modulation: "tuple[int, int]", rssi_dbm: int, snr_db: int) -> int:
    """Above what the receiver needs: an SNR of -7.5 dB at SF7, and 2.5 dB less for each step."""
    if snr_db >= _SNR_LEVELS_OFF_DB:
        noise_dbm = _NOISE_DBM_AT_125_KHZ + 3 * (modulation[1] // 250_000)
        snr_db = max(snr_db, rssi_dbm - noise_dbm)
    return max(0, min(snr_db + 5 * (modulation[0] - 4) // 2, 0xFF))


def _is_newer(revision: int, applied: int) -> bool:
    """The node may have had later settings from another gateway. A revision's high byte counts
    batteries and its low byte changes, and each goes round by itself."""
    batteries = (revision >> 8) - (applied >> 8) & 0xFF
    return not applied or 0 < (batteries or revision - applied & 0xFF) < 0x80


class News:
    def __init__(
        self,
        settings: "GatewaySettings",
        coordinator: "Coordinator",
        order_for: "Callable[[int], bytes | None]",
        airtime: "AirtimeAccount",
    ) -> None:
        self._settings = settings
        self._coordinator = coordinator
        self._order_for = order_for
        self._airtime = airtime

    def mode_part(self) -> bytes:
        return pack_part(MODE_PART, bytes((self._coordinator.mode,)))

    def compose(
        self, uplink: "Uplink", signal: "tuple[int, int]", confirms: bool
    ) -> "tuple[int, bytes]":
        """The feedback's flags and text. Every byte costs the node charge, so most have none."""
        member, schedule = uplink.member, self._coordinator.packed
        flags, news, parts = 0, b"", b""
        if member.flags & SCHEDULED and schedule and uplink.epoch != schedule[0]:
            flags, news = HAS_SCHEDULE, schedule
        described = MODE_DETAIL in uplink.parts
        # Details that came without a report may be from a node that was not known to read parts.
        if flags or (described and uplink.epoch and not uplink.report):
            parts = self.mode_part()
        order = self._order_for(member.address)
        if order and _is_newer(int.from_bytes(order[:2], "big"), member.revision):
            flags |= HAS_ORDER
            news += order[:ORDER_BYTES]
            if any(order[ORDER_BYTES:]):
                parts += pack_part(METER_PART, order[ORDER_BYTES:])
        if uplink.report:
            flags |= HAS_CLOCK
            news += member.heard_s.to_bytes(4, "big")
        if not member.flags & SENDS_PARTS:
            return flags, news
        gaps = pack_gaps(member.known, member.missing) if confirms and not member.forgets else b""
        # No gaps means that all is safe, and a node with an older schedule may still keep readings.
        is_up_to_date = not schedule or uplink.epoch == schedule[0]
        if gaps and not (is_up_to_date and self._coordinator.follows_paper()):
            parts += pack_part(GAPS_PART, gaps)
        # A newcomer gets its margin with its schedule, which spares the gateway an answer.
        wanted = described or (flags & HAS_SCHEDULE and not uplink.epoch)
        if wanted or member.flags & TURNED_DOWN:
            margin = margin_db(self._settings["modulation"], *signal)
            if wanted or margin < LOW_MARGIN_DB:
                parts += pack_part(MARGIN_PART, bytes((margin,)))
        return flags, news + parts

    def update_part(self, hook: "UpdateHook", uplink: "Uplink", used: int, now_ms: int) -> bytes:
        """For a feedback whose text has `used` bytes so far."""
        request = uplink.parts.get(UPDATE_PART, b"")
        taken_bytes = FEEDBACK_BYTES + used + LONGEST_PART_HEADER_BYTES
        spare_bytes = self._airtime.spare_bytes(now_ms) - taken_bytes if request else 0
        room_bytes = self._settings["longest_frame_bytes"] - taken_bytes
        room_bytes = max(0, min(room_bytes, max(spare_bytes, _OFFER_BYTES), _MOST_UPDATE_BYTES))
        content = hook(uplink.member.address, request, room_bytes)
        return pack_part(UPDATE_PART, content) if 0 < len(content) <= room_bytes else b""
