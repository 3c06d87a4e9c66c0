"""For `torpor selftest`: times the gateway's own code from the end of an uplink to its answer.

Nothing is sent, and nothing is written to flash; a real uplink adds two short writes.
"""

from select import POLLIN, poll
from time import sleep_ms, ticks_diff, ticks_us

from torpor_core.wire.frames import WANTS_FEEDBACK, encode_uplink
from torpor_core.wire.handshake import FRESH_BYTES, decode_offer, encode_join
from torpor_core.wire.keying import address_check, node_key
from torpor_gateway.air.airtime_account import AirtimeAccount
from torpor_gateway.air.news import News
from torpor_gateway.air.responder import Responder
from torpor_gateway.air.transceiver import Transceiver
from torpor_gateway.host.backlog import Backlog
from torpor_gateway.members.roster import Roster
from torpor_gateway.members.sessions import Sessions
from torpor_gateway.schedule.coordinator import Coordinator
from torpor_gateway.uptime import Uptime

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from torpor_core.board.hardware import Hardware
    from torpor_gateway.settings import GatewaySettings

_UPLINKS = 11
_PAGES = 8
_READING = b"\x01\x02\x03\x04"


class _Rehearsal:
    """Stands in for the board and its radio, which still does its share of the work."""

    rssi_dbm, snr_db = -90, 5
    heard = answer = b""
    sent_at_us: "Any" = 0

    def __init__(self, board: "Hardware") -> None:
        self.radio, self.irq_pin = self, board.irq_pin
        self._radio: "Any" = board.radio
        self._is_sx1262 = hasattr(board.radio, "command")
        self.listen = board.radio.listen

    def fetch(self) -> bytes:
        for _ in range(5 if self._is_sx1262 else 2):  # as long as the transfers for a real frame
            self._radio.fetch()
        return self.heard

    def load(self, frame: bytes) -> None:
        self.answer = frame
        self._radio.load(frame)

    def energy_free(self) -> bool:
        return True  # the plan adds the legal check by itself

    def begin_send(self) -> None:
        self._radio.start_rx()
        self.sent_at_us = ticks_us()

    def finish_send(self) -> None:
        sleep_ms(self._radio.on_air_us // 1000 + 1)


def _ignore(*_: object) -> None:
    pass


def turnaround_us(settings: "GatewaySettings", board: "Hardware") -> int:
    """The median."""
    return turnarounds_us(settings, board, _UPLINKS, _ignore)[_UPLINKS // 2]


def turnarounds_us(
    settings: "GatewaySettings", board: "Hardware", uplinks: int, meanwhile: "Callable[[], None]"
) -> "list[int]":
    """Sorted, for uplinks in a session. `settings` must have no duty limit and no wait."""
    rehearsal: "Any" = _Rehearsal(board)
    totals = {
        name: 0 for name in ("received", "rejected", "withheld", "late", "busy_ms", "sent_ms")
    }
    backlog, airtime = Backlog(_PAGES), AirtimeAccount(settings)
    roster = Roster()
    # Never resumed, so they keep nothing in flash and need no file.
    sessions = Sessions(roster, rehearsal, bytes(FRESH_BYTES), bytes(FRESH_BYTES), totals)
    coordinator = Coordinator(settings, roster, backlog, _ignore)
    news = News(settings, coordinator, lambda _: None, airtime)
    responder = Responder(settings, sessions, roster, coordinator, news, backlog, totals)
    air = Transceiver(
        settings, rehearsal, responder, coordinator, airtime, Uptime(), totals, _ignore
    )
    poller = poll()
    poller.register(air.line, POLLIN)

    def serve(frame: bytes) -> int:
        rehearsal.heard, ended_at_us = frame, ticks_us()
        meanwhile()
        poller.poll(0)
        air.serve_frame(ended_at_us)
        return ticks_diff(rehearsal.sent_at_us, ended_at_us)

    board.radio.start()
    board.radio.listen()
    device_key = node_key(settings["master_key"], 1)
    sender = bytes((0, 1, address_check(settings["master_key"], 1)))
    join = encode_join(device_key, sender, bytes(FRESH_BYTES))
    serve(join)
    session = decode_offer(device_key, join, rehearsal.answer)
    assert session
    times_us = [
        serve(encode_uplink(session[0], sender, counter, WANTS_FEEDBACK, 0, 0, _READING))
        for counter in range(uplinks)
    ]
    board.irq_pin.irq(None)
    assert (totals["received"], totals["withheld"]) == (uplinks, 0)
    return sorted(times_us)
