"""The gateway's main loop: frames first, and between them one small piece of other work."""

import gc
import select
import sys
from binascii import hexlify
from os import urandom
from time import sleep_ms, ticks_us

from machine import WDT, reset_cause, unique_id

from torpor_core.board.hardware import Hardware
from torpor_core.storage.flash_store import read_record, write_record
from torpor_core.wire.handshake import fresh_number
from torpor_core.wire.keying import network_id
from torpor_gateway.air.airtime_account import AirtimeAccount
from torpor_gateway.air.news import News
from torpor_gateway.air.responder import Responder
from torpor_gateway.air.transceiver import Transceiver
from torpor_gateway.host.backlog import PAGE_BYTES, Backlog, allocate
from torpor_gateway.host.events import BOOT_EVENT, log_event
from torpor_gateway.host.host_link import HostLink
from torpor_gateway.members.block_file import BlockFile
from torpor_gateway.members.courier import Courier
from torpor_gateway.members.orders import NetworkOrder, Orders
from torpor_gateway.members.roster import Roster
from torpor_gateway.members.sessions import Sessions
from torpor_gateway.schedule.coordinator import Coordinator
from torpor_gateway.uptime import Uptime

TYPE_CHECKING = False
if TYPE_CHECKING:
    from torpor_gateway.settings import GatewaySettings

_STARTS_VERSION = 1  # a stored format: the number of starts, in four bytes
_GATEWAY_WATCHDOG_MS = 60_000
_CHECK_UP_PAUSE_MS = 20_000
_LINELESS_POLL_MS = 10  # between looks at a radio whose interrupt line has failed
_BROADCAST_RETRY_MS = 200
_SAVE_WITHIN_MS = 10_000
_FAULTS_BEFORE_RESET = 30
_WORKING_HEAP_BYTES = 48 * 1024  # for its other parts, the solver, a file of orders and garbage
_KEPT_GAPS = 6  # of the working heap, so much is in large pieces
_GAP_BYTES = 4096
_MOST_PAGES = 160
_COLLECT_AFTER_BYTES = 8 * 1024  # collecting early keeps the free heap in one piece
_MOST_GARBAGE_BYTES = 18 * 1024  # beyond this, other work waits for the collection
_COLLECT_RETRY_MS = 50
_COLLECT_WITHIN_MS = 5000  # longer than any uplink
_TOTALS = ("received", "damaged", "rejected", "withheld", "late", "faults", "busy_ms", "sent_ms")


def _new_backlog() -> Backlog:
    """Loading leaves crumbs of free heap. The pages would take every gap but those."""
    gc.collect()
    pages = min((gc.mem_free() - _WORKING_HEAP_BYTES) // (PAGE_BYTES + 32), _MOST_PAGES)
    gaps = allocate(_KEPT_GAPS, _GAP_BYTES) if pages > 0 else []
    backlog = Backlog(pages)
    gaps.clear()
    return backlog


def _new_boot_id(settings: "GatewaySettings") -> bytes:
    starts = int.from_bytes(read_record("starts", _STARTS_VERSION) or b"\0", "big") + 1
    write_record("starts", _STARTS_VERSION, starts.to_bytes(4, "big"))
    return fresh_number(settings["master_key"], settings["generation"], starts, urandom(16))


class Gateway:
    def __init__(self, settings: "GatewaySettings", board: Hardware, watchdog: WDT) -> None:
        self._watchdog = watchdog
        self._uptime = Uptime()
        self._totals = totals = {name: 0 for name in _TOTALS}
        self._backlog = backlog = _new_backlog()
        roster, boot_id = Roster(backlog.give_up_page), _new_boot_id(settings)
        stamp = fresh_number(settings["master_key"], settings["generation"], 0, unique_id())
        self._sessions = sessions = Sessions(roster, BlockFile(), stamp, boot_id, totals)
        sessions.resume()
        self._coordinator = coordinator = Coordinator(settings, roster, backlog, sessions.keep_memo)
        if sessions.memo:
            coordinator.resume(sessions.memo)
        self._orders = orders = Orders(backlog)
        self._network = NetworkOrder(settings["mode"], backlog, coordinator.order_mode)
        airtime = AirtimeAccount(settings)
        news = News(settings, coordinator, orders.get, airtime)
        responder = Responder(settings, sessions, roster, coordinator, news, backlog, totals)
        self._air = Transceiver(
            settings, board, responder, coordinator, airtime, self._uptime, totals, self._in_lull
        )
        network = hexlify(network_id(settings["master_key"])).decode()
        self._host = host = HostLink(hexlify(boot_id).decode(), network, backlog, totals)
        host.commands["set"] = orders.take
        host.commands["network"] = self._network.take
        host.commands["expect"] = coordinator.door.expect
        courier = Courier(backlog, self._uptime.now_ms)
        host.commands["update"], responder.update_hook = courier.take, courier.answer
        self._poller = select.poll()
        self._poller.register(self._air.line, select.POLLIN)
        self._poller.register(sys.stdin, select.POLLIN)
        self._check_up_at_ms = self._broadcast_at_ms = self._save_by_ms = 0
        self._work_at_ms = self._collect_by_ms = 0
        log_event(backlog, BOOT_EVENT, 0, (reset_cause(),), bytes((self._network.in_force(),)))
        gc.threshold(-1)  # from here on, only at moments of the gateway's choosing
        self._collect()

    def serve(self) -> None:
        """The backlog lives in RAM, so a reset is the last resort."""
        faults_in_a_row = 0
        while True:
            try:
                self._watchdog.feed()
                self._air.start()
                while True:
                    self._step()
                    faults_in_a_row = 0
            except Exception as error:
                self._host.note(repr(error))
                self._totals["faults"] += 1
                faults_in_a_row += 1
                if faults_in_a_row >= _FAULTS_BEFORE_RESET:
                    raise
                self._collect()
                if self._uptime.now_ms() >= self._host.due_at_ms():
                    self._write(self._uptime.now_ms())
                sleep_ms(10 * faults_in_a_row**2)

    def _step(self) -> None:
        air, host, coordinator = self._air, self._host, self._coordinator
        wants_air = coordinator.broadcast_tries or self._has_unsaved()
        due_ms = min(host.due_at_ms(), coordinator.due_at_ms())
        if wants_air:
            due_ms = min(due_ms, self._broadcast_at_ms)
        due_ms = min(max(due_ms, self._work_at_ms), self._check_up_at_ms)
        wait_ms = max(due_ms - self._uptime.now_ms(), 0)
        ready = self._poller.poll(wait_ms if air.line.works else min(wait_ms, _LINELESS_POLL_MS))
        if any(source[0] is air.line for source in ready):
            if air.serve_frame(air.line.rose_at_us):
                return
            ready = [source for source in ready if source[0] is not air.line]
        elif not air.line.works:
            air.serve_frame(ticks_us())

        now_ms = self._uptime.now_ms()
        if now_ms >= self._check_up_at_ms:
            self._check_up_at_ms = now_ms + _CHECK_UP_PAUSE_MS
            self._watchdog.feed()
            air.check_up()
        elif self._sees_to_garbage(now_ms):
            if ready and self._work_at_ms:  # or the loop would spin on it, and fill the heap
                host.read(now_ms)
        elif now_ms >= host.due_at_ms():
            self._write(now_ms)
        elif ready:
            host.read(now_ms)
        elif wants_air and now_ms >= self._broadcast_at_ms:
            self._seek_the_air(now_ms)
        elif now_ms >= coordinator.due_at_ms():
            coordinator.step(now_ms)

    def _write(self, now_ms: int) -> None:
        self._host.write(now_ms, self._coordinator.nodes, self._network.in_force())

    def _sees_to_garbage(self, now_ms: int) -> bool:
        """Never collects while a frame is arriving: its end brings a lull. False to work on."""
        garbage_bytes = self._garbage_bytes()
        if garbage_bytes <= _COLLECT_AFTER_BYTES:
            return False
        self._collect_by_ms = self._collect_by_ms or now_ms + _COLLECT_WITHIN_MS
        if now_ms >= self._collect_by_ms or not self._air.is_hearing():
            self._collect()
        elif garbage_bytes > _MOST_GARBAGE_BYTES:
            self._work_at_ms = now_ms + _COLLECT_RETRY_MS
        else:
            return False
        return True

    def _garbage_bytes(self) -> int:
        return int(gc.mem_alloc() - self._live_bytes)

    def _collect(self) -> None:
        gc.collect()
        self._live_bytes = gc.mem_alloc()
        self._work_at_ms = self._collect_by_ms = 0

    def _in_lull(self, sending: bool) -> None:
        """What stops the processor is best done while no answer can fall due."""
        now_ms = self._uptime.now_ms()
        if self._garbage_bytes() > _COLLECT_AFTER_BYTES:
            self._collect()
        if self._sessions.wants_file(now_ms, sending):
            self._sessions.begin_file()
        elif sending and self._has_unsaved():
            self._save(now_ms)
        else:
            return
        self._collect()  # writing a file leaves so much that the next answer might fill the heap

    def _seek_the_air(self, now_ms: int) -> None:
        """For a new schedule, or for a transmission under which to save."""
        self._broadcast_at_ms = now_ms + _BROADCAST_RETRY_MS + urandom(1)[0]
        self._air.try_broadcast(now_ms)
        if self._has_unsaved():
            self._save_by_ms = self._save_by_ms or now_ms + _SAVE_WITHIN_MS
            if now_ms >= self._save_by_ms or not self._coordinator.packed:
                self._save(now_ms)

    def _has_unsaved(self) -> bool:
        return self._network.unsaved or self._orders.unsaved > 0

    def _save(self, now_ms: int) -> None:
        if not (self._network if self._network.unsaved else self._orders).save(now_ms):
            self._totals["faults"] += 1
        if not self._has_unsaved():
            self._save_by_ms = 0


def run_gateway(settings: "GatewaySettings") -> None:
    """Ends only in an exception."""
    watchdog = WDT(timeout=_GATEWAY_WATCHDOG_MS)
    board = Hardware(settings["hardware"])
    board.power_up()
    Gateway(settings, board, watchdog).serve()
