"""`network`, as far as a station goes. It joins any network; sockets are the interpreter's own."""

from link import link

STA_IF = 0
STAT_IDLE, STAT_CONNECTING, STAT_GOT_IP = 1000, 1001, 1010

_START_US = 150_000  # assumed, as are the others
_CALL_US = 3000
_JOINS_AFTER_US = 3_000_000
_RSSI_DBM = -60


class WLAN:
    PM_NONE = 0

    def __init__(self, interface: int) -> None:
        link.spend(link.call_us)

    def active(self, on: bool) -> None:
        link.spend(_START_US if on != link.scratch.get("wifi_active") else link.call_us)
        link.scratch["wifi_active"] = on

    def config(self, pm: int) -> None:
        link.spend(link.call_us)

    def connect(self, ssid: str, key: str) -> None:
        if not link.scratch.get("wifi_active") or self.status() == STAT_CONNECTING:
            raise OSError("Wifi Internal Error")
        link.spend(_CALL_US)
        link.scratch["wifi_joined_us"] = link.now_us + _JOINS_AFTER_US

    def disconnect(self) -> None:
        link.spend(_CALL_US)
        link.scratch.pop("wifi_joined_us", None)

    def status(self, of: str = "") -> int:
        link.spend(link.call_us)
        joined_us = link.scratch.get("wifi_joined_us")
        if of:
            return _RSSI_DBM
        if joined_us is None:
            return STAT_IDLE
        return STAT_GOT_IP if link.now_us >= joined_us else STAT_CONNECTING

    def isconnected(self) -> bool:
        return self.status() == STAT_GOT_IP
