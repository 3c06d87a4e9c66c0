"""For `torpor selftest --gateway`: tries the Wi-Fi and the collector that a gateway was flashed
with, using the gateway's own code. The password stays on the board."""

from errno import ECONNREFUSED, ECONNRESET, ENOTCONN
from os import urandom
from time import sleep_ms

from network import STA_IF, STAT_CONNECTING, WLAN

from torpor_gateway.air.turnaround import turnarounds_us
from torpor_gateway.host.connection import Connection
from torpor_gateway.host.sealing import LINK_FRESH_BYTES, LONGEST_TEXT_BYTES

TYPE_CHECKING = False
if TYPE_CHECKING:
    from torpor_core.board.hardware import Hardware
    from torpor_gateway.settings import GatewaySettings

_LOOK_MS = 50
_JOIN_WITHIN_MS = 25_000
_ANSWER_WITHIN_MS = 10_000
_BUSY_UPLINKS = 100


class WifiCheck:
    def __init__(self, flashed: "GatewaySettings") -> None:
        self._wifi, self._key = flashed["wifi"], flashed["master_key"]

    def join(self) -> "tuple[bool, int]":
        """Whether it has joined; then the signal in dBm, or else the driver's last complaint."""
        station, complaint = WLAN(STA_IF), 0
        station.active(True)
        station.config(pm=station.PM_NONE)
        station.disconnect()  # the gateway may have been joining when it was interrupted
        sleep_ms(10 * _LOOK_MS)
        station.connect(self._wifi["ssid"], self._wifi["password"])
        for _ in range(_JOIN_WITHIN_MS // _LOOK_MS):
            sleep_ms(_LOOK_MS)
            if station.isconnected():
                return True, station.status("rssi")
            status = station.status()
            complaint = complaint if status == STAT_CONNECTING else status
        return False, complaint

    def call(self) -> str:
        """How it went, in a word."""
        self._connection = connection = Connection(self._key, urandom(LINK_FRESH_BYTES))
        try:
            connection.call(self._wifi["collector"])
            for _ in range(_ANSWER_WITHIN_MS // _LOOK_MS):
                sleep_ms(_LOOK_MS)
                if connection.receive() is not None:
                    return "open"
        except OSError as error:  # lwIP tells of a refusal in any of three ways
            is_refused = error.args[0] in (ECONNREFUSED, ECONNRESET, ENOTCONN)
            return "refused" if is_refused else "unreachable"
        except EOFError:
            return "hung up"
        except ValueError:
            return "foreign"
        return "silent" if connection.flush() else "unreachable"

    def turnarounds_us(self, settings: "GatewaySettings", board: "Hardware") -> "list[int]":
        """After a `call`. Each uplink ends just as a step of the link begins."""
        try:
            return turnarounds_us(settings, board, _BUSY_UPLINKS, self._keep_busy)
        finally:
            self._connection.close()

    def _keep_busy(self) -> None:
        self._connection.receive()
        if self._connection.flush():
            self._connection.send(b"\n" * LONGEST_TEXT_BYTES)  # a collector skips empty lines
