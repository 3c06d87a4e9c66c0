"""The gateway on the air: answering frames in time, and broadcasting."""

import io
from select import POLLIN
from time import sleep_us, ticks_diff, ticks_us

from machine import Pin

from torpor_core.radio.airtime import airtime_us
from torpor_core.radio.driver import RadioError
from torpor_core.wire.frames import FEEDBACK
from torpor_core.wire.sizes import UPLINK_OVERHEAD_BYTES

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from select import poll
    from typing import Any

    from torpor_core.board.hardware import Hardware
    from torpor_gateway.air.airtime_account import AirtimeAccount
    from torpor_gateway.air.responder import Responder
    from torpor_gateway.schedule.coordinator import Coordinator
    from torpor_gateway.settings import GatewaySettings
    from torpor_gateway.uptime import Uptime

    Ticks = Any  # of ticks_us: only for ticks_diff

_STREAM_POLL = 3
_LINELESS_POLL_MS = 10  # between looks at a radio whose interrupt line has failed


class InterruptLine(io.IOBase):
    """Lets one `poll` wait for the radio and the host. The interrupt ends the wait at once."""

    def __init__(self, pin: Pin) -> None:
        self.pin = pin
        self.rose_at_us = ticks_us()
        self._busy_from_us: "Ticks | None" = None  # None while waiting
        self.earliest_us: "Ticks | None" = None  # at which it may have risen, if that is in doubt
        self.works = True
        pin.irq(self._rose, Pin.IRQ_RISING)

    def _rose(self, _: Pin) -> None:
        """An ESP32 runs this only once an erase or a collection has returned."""
        self.rose_at_us, self.earliest_us = ticks_us(), self._busy_from_us
        self.works = True

    def wait(self, poller: "poll", wait_ms: int) -> "list[tuple[Any, ...]]":
        if not self.works:
            self.earliest_us, wait_ms = self._busy_from_us, min(wait_ms, _LINELESS_POLL_MS)
        self._busy_from_us = None
        ready = poller.poll(wait_ms)
        self._busy_from_us = ticks_us()
        return ready

    def ioctl(self, request: int, flags: int) -> int:
        if request != _STREAM_POLL:
            return -1
        return flags & POLLIN if self.pin() else 0


class Transceiver:
    """`in_lull` is called when no frame can end soon, with the time and whether we are sending."""

    def __init__(
        self,
        settings: "GatewaySettings",
        board: "Hardware",
        responder: "Responder",
        coordinator: "Coordinator",
        airtime: "AirtimeAccount",
        uptime: "Uptime",
        totals: "dict[str, int]",
        in_lull: "Callable[[int, bool], None]",
    ) -> None:
        self._in_lull = in_lull
        self._settings = settings
        self._radio = board.radio
        self._responder = responder
        self._coordinator = coordinator
        self._uptime = uptime
        self._totals = totals
        self._airtime = airtime
        self.line = InterruptLine(board.irq_pin)

    def start(self) -> None:
        self._radio.start()
        self._radio.listen()

    def is_hearing(self) -> bool:
        """Whether a frame is arriving, or waits to be served."""
        return self._radio.receiving() or bool(self.line.pin())

    def check_up(self) -> None:
        """A radio that has reset itself, or whose line is broken, just seems to hear nothing."""
        if not self._radio.is_listening():
            raise RadioError("stopped listening")
        line = self.line
        rose_at_us = line.rose_at_us
        if not line.pin() and self.serve_frame(None) and line.rose_at_us == rose_at_us:
            line.works = False

    def serve_frame(self, ended_at_us: "Ticks | None") -> bool:
        """Returns whether there was a frame. One whose end is not known is too old to answer."""
        radio = self._radio
        frame = radio.fetch()
        if frame is None:
            return False
        now_ms = self._uptime.now_ms()
        answer = self._responder.answer(frame, now_ms, radio.rssi_dbm, radio.snr_db)
        sending = False
        try:
            if answer and ended_at_us is not None:
                sending = self._answer(answer, ended_at_us, now_ms)
        finally:
            self._responder.record(now_ms, sending)
        heard_us = airtime_us(len(frame) or UPLINK_OVERHEAD_BYTES, *self._settings["modulation"])
        self._totals["busy_ms"] += (heard_us + 500) // 1000
        if sending:
            self._in_lull(now_ms, True)
            radio.finish_send()
        if answer:
            radio.listen()
        if not sending:
            self._in_lull(now_ms, False)
        return True

    def _answer(self, answer: bytes, ended_at_us: "Ticks", now_ms: int) -> bool:
        radio, settings = self._radio, self._settings
        if not self._airtime.allows(answer, now_ms):
            self._totals["withheld"] += 1
            return False
        radio.load(answer)
        now_us, earliest_us = ticks_us(), self.line.earliest_us
        since_us = ticks_diff(now_us, ended_at_us)
        at_most_us = since_us if earliest_us is None else ticks_diff(now_us, earliest_us)
        if since_us < 0 or max(since_us, at_most_us) > settings["latest_answer_us"]:
            self._totals["late"] += 1
            return False
        sleep_us(max(settings["turnaround_us"] - since_us, 0))  # the node must turn round too
        if not radio.energy_free():
            self._totals["withheld"] += 1
            return False
        self._send(answer)
        if answer[0] == FEEDBACK:
            self._coordinator.note_turnaround(ticks_diff(ticks_us(), ended_at_us))
        return True

    def _send(self, frame: bytes) -> None:
        try:
            self._radio.begin_send()
        finally:  # a radio that reports a fault may be sending all the same
            on_air_ms = (self._airtime.spend(frame, self._uptime.now_ms()) + 500) // 1000
            self._totals["sent_ms"] += on_air_ms
            self._totals["busy_ms"] += on_air_ms

    def try_broadcast(self, now_ms: int) -> None:
        radio, coordinator = self._radio, self._coordinator
        coordinator.broadcast_tries = max(coordinator.broadcast_tries - 1, 0)
        frame = self._responder.broadcast()
        allowed = frame and coordinator.packed and self._airtime.allows(frame, now_ms)
        if not allowed or self.is_hearing():
            return
        radio.load(frame)
        if radio.channel_free():
            self._send(frame)
            coordinator.broadcast_tries = 0
            self._in_lull(now_ms, True)
            radio.finish_send()
        radio.listen()
