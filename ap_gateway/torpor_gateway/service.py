"""The gateway: its parts, and the one loop that drives them.

A frame is answered at once (air), from what the gateway knows of that node (members) and from the
current schedule (schedule). What happens is kept as events, which go to the host (host). Between
frames the loop does one short piece of other work at a time, so that no answer has to wait.
"""

import gc
import select
import sys
from os import urandom
from time import sleep_ms, ticks_us

from esp32 import Partition
from machine import WDT, reset_cause, unique_id

from torpor_core.board.hardware import Hardware
from torpor_core.storage.flash_store import read_record, write_record
from torpor_core.wire.handshake import fresh_number
from torpor_core.wire.keying import network_id
from torpor_gateway.air.airtime_account import AirtimeAccount
from torpor_gateway.air.lulls import Lulls
from torpor_gateway.air.news import News
from torpor_gateway.air.responder import Responder
from torpor_gateway.air.transceiver import Transceiver
from torpor_gateway.host.backlog import Backlog, spare_ram_pages
from torpor_gateway.host.conversation import Conversation
from torpor_gateway.host.events import BOOT_EVENT, json_members, log_event, mode_members
from torpor_gateway.host.spare_flash import SpareFlash
from torpor_gateway.host.usb_link import UsbLink
from torpor_gateway.members.block_file import BlockFile
from torpor_gateway.members.courier import Courier
from torpor_gateway.members.orders import NetworkOrder, Orders
from torpor_gateway.members.roster import Roster
from torpor_gateway.members.sessions import Sessions
from torpor_gateway.schedule.coordinator import Coordinator
from torpor_gateway.uptime import Uptime

TYPE_CHECKING = False
if TYPE_CHECKING:
    from torpor_gateway.host.conversation import Commands
    from torpor_gateway.host.wifi_link import WifiLink
    from torpor_gateway.settings import GatewaySettings

_STARTS_VERSION = 1  # a stored format: the number of starts, in four bytes
_GATEWAY_WATCHDOG_MS = 60_000
_CHECK_UP_PAUSE_MS = 20_000
_BROADCAST_RETRY_MS = 200
_FAULTS_BEFORE_RESET = 30
_TOTALS = ("received", "damaged", "rejected", "withheld", "late", "faults", "busy_ms", "sent_ms")


def run_gateway(settings: "GatewaySettings") -> None:
    """Ends only in an exception."""
    watchdog = WDT(timeout=_GATEWAY_WATCHDOG_MS)
    board = Hardware(settings["hardware"])
    board.power_up()
    Gateway(settings, board, watchdog).serve()


def _new_boot_id(settings: "GatewaySettings") -> bytes:
    starts = int.from_bytes(read_record("starts", _STARTS_VERSION) or b"\0", "big") + 1
    write_record("starts", _STARTS_VERSION, starts.to_bytes(4, "big"))
    return fresh_number(settings["master_key"], settings["generation"], starts, urandom(16))


class Gateway:
    def __init__(self, settings: "GatewaySettings", board: Hardware, watchdog: WDT) -> None:
        self._watchdog = watchdog
        self._uptime = uptime = Uptime()
        self._totals = totals = {name: 0 for name in _TOTALS}
        key, boot_id = settings["master_key"], _new_boot_id(settings)

        # What the flash has kept: events, sessions, the schedule and changed settings.
        gc.collect()
        flash = SpareFlash()
        pages = 0 if flash.blocks else spare_ram_pages(gc.mem_free())
        self._backlog = backlog = Backlog(pages, flash, network_id(key), boot_id)
        roster, stamp = Roster(), fresh_number(key, settings["generation"], 0, unique_id())
        sessions = Sessions(roster, BlockFile(Partition("vfs")), stamp, boot_id, totals)
        sessions.resume(backlog.last_base, backlog.base)
        self._coordinator = coordinator = Coordinator(settings, roster, backlog, sessions.keep_memo)
        if sessions.memo:
            coordinator.resume(sessions.memo)
        orders = Orders(backlog)
        self._network = network = NetworkOrder(settings["mode"], backlog, coordinator.order_mode)

        # Towards the nodes.
        airtime, courier = AirtimeAccount(settings), Courier(backlog, uptime.now_ms)
        news = News(settings, coordinator, orders.get, airtime)
        responder = Responder(settings, sessions, roster, coordinator, news, backlog, totals)
        responder.update_hook = courier.answer
        self._lulls = lulls = Lulls(sessions, backlog, orders, network, totals)
        self._air = air = Transceiver(
            settings, board, responder, coordinator, airtime, uptime, totals, lulls.use
        )

        # Towards the host.
        self._commands: "Commands" = {
            "set": orders.take,
            "network": network.take,
            "expect": coordinator.door.expect,
            "update": courier.take,
        }
        self._usb = UsbLink(self._converse())
        self._wifi: "WifiLink | None" = None
        if "wifi" in settings:
            from torpor_gateway.host.wifi_link import WifiLink

            self._wifi = WifiLink(settings["wifi"], key, boot_id, self._converse)

        self._poller = select.poll()
        self._poller.register(air.line, select.POLLIN)
        self._poller.register(sys.stdin, select.POLLIN)
        self._check_up_at_ms = self._broadcast_at_ms = 0
        log_event(backlog, BOOT_EVENT, 0, (reset_cause(),), bytes((network.in_force(),)))
        gc.threshold(-1)  # from here on, only at moments of the gateway's choosing
        lulls.collect()

    def serve(self) -> None:
        """A reset costs seconds and the airtime that was saved up, so it is the last resort."""
        faults_in_a_row = 0
        while True:
            try:
                self._watchdog.feed()
                self._air.start()
                while True:
                    self._step()
                    faults_in_a_row = 0
            except Exception as error:
                self._usb.note(repr(error))
                self._totals["faults"] += 1
                faults_in_a_row += 1
                if faults_in_a_row >= _FAULTS_BEFORE_RESET:
                    raise
                self._lulls.collect()
                if self._uptime.now_ms() >= self._usb.due_at_ms():
                    self._usb.step(self._uptime.now_ms())
                sleep_ms(10 * faults_in_a_row**2)

    def _step(self) -> None:
        """Waits for a frame, for input or for work to fall due, and sees to the most urgent."""
        air, lulls, coordinator = self._air, self._lulls, self._coordinator
        link: "UsbLink | WifiLink" = self._usb
        if self._wifi and self._wifi.due_at_ms() < link.due_at_ms():
            link = self._wifi
        link_at_ms, can_thin = link.due_at_ms(), self._backlog.store.can_thin()
        wants_air = coordinator.broadcast_tries or lulls.has_unsaved()
        due_ms = 0 if can_thin else min(link_at_ms, coordinator.due_at_ms())
        if wants_air:
            due_ms = min(due_ms, self._broadcast_at_ms)
        due_ms = min(max(due_ms, lulls.work_at_ms), self._check_up_at_ms)
        ready = air.line.wait(self._poller, max(due_ms - self._uptime.now_ms(), 0))

        has_frame = any(source[0] is air.line for source in ready)
        has_input = len(ready) > has_frame
        if has_frame and air.serve_frame(air.line.rose_at_us):
            return
        if not (has_frame or air.line.works):
            air.serve_frame(ticks_us())

        now_ms = self._uptime.now_ms()
        if now_ms >= self._check_up_at_ms:
            self._check_up_at_ms = now_ms + _CHECK_UP_PAUSE_MS
            self._watchdog.feed()
            air.check_up()
        elif lulls.has_garbage() and lulls.see_to_garbage(now_ms, air.is_hearing()):
            if has_input and lulls.work_at_ms:  # or the loop would spin on it, and fill the heap
                self._usb.read(now_ms)
        elif now_ms >= link_at_ms:
            link.step(now_ms)
        elif has_input:
            self._usb.read(now_ms)
        elif wants_air and now_ms >= self._broadcast_at_ms:
            self._broadcast_at_ms = now_ms + _BROADCAST_RETRY_MS + urandom(1)[0]
            air.try_broadcast(now_ms)  # of a new schedule, or for a lull in which to save
            lulls.save_if_overdue(now_ms, can_wait=bool(coordinator.packed))
        elif now_ms >= coordinator.due_at_ms():
            coordinator.step(now_ms)
        elif can_thin:
            self._backlog.thin()

    def _converse(self) -> Conversation:
        return Conversation(self._backlog, self._status, self._commands)

    def _status(self) -> str:
        numbers = dict(self._totals, nodes=self._coordinator.nodes)
        numbers["faults"] += self._backlog.faults
        if self._wifi:
            numbers.update(self._wifi.system_heap())
        return mode_members(self._network.in_force()) + json_members(numbers)
