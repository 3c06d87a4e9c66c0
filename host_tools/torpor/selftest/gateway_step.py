"""The steps that try a board as a gateway: its answers' timing, its flash and its Wi-Fi."""

from collections.abc import Callable, Iterator
from dataclasses import replace

from torpor.boards.radio_timing import TX_START_S
from torpor.files.units import format_duration, quoted
from torpor.fleet.costs import LEAST_TURNAROUND_S, WINDOW_S
from torpor.fleet.keys import seeded_keys
from torpor.fleet.model import Fleet, Gateway
from torpor.image.link_settings import LATEST_ANSWER_S, gateway_settings
from torpor.selftest.outcome import Finding
from torpor.selftest.repl import BoardRaised
from torpor.selftest.session import Session
from torpor_core.wire.keying import network_id
from torpor_gateway.settings import GatewaySettings

_ENTRY = ("torpor_gateway.air.turnaround", "turnaround_us")
_WIFI_ENTRY = ("torpor_gateway.air.wifi_check", "WifiCheck")
_FLASH_ENTRY = ("torpor_gateway.host.spare_flash", "SpareFlash")
_FLASH_WRITES_S = 0.002  # of a real uplink, which the rehearsal leaves out
_WEAK_WIFI_DBM = -80
_FLASH_AGAIN = "flash it again with `torpor flash --gateway`"

# The interrupted gateway fills half the heap.
_FREE_THE_HEAP = """\
test.board.irq_pin.irq(None)
globals().pop('run_gateway', None)
for name in list(sys.modules):
    if name.startswith('torpor_') and name != 'torpor_selftest': del sys.modules[name]"""
_FLASHED_NETWORK = "hashlib.sha256(flashed['master_key'] + b'I').digest()[:4]"

# ESP-IDF's reasons for a disconnection, as `WLAN.status` passes them on.
_NOT_FOUND = "is not in range; check `wifi` in the fleet file. An ESP32 sees only 2.4 GHz"
_WRONG_SECURITY = "does not take this kind of password; use WPA2, and check that it has one"
_JOIN_FAULTS = {
    201: _NOT_FOUND,
    212: _NOT_FOUND,
    210: _WRONG_SECURITY,
    211: _WRONG_SECURITY,
    202: f"refuses the password; {_FLASH_AGAIN}",
}
_NOT_JOINED = (
    f"did not let it in within 25 s. Most often the password is wrong: {_FLASH_AGAIN}. "
    "Otherwise the router gave it no address"
)
_CALL_FAULTS = {
    "refused": "nothing listens at {}; start `torpor collect --accept` there, with that port",
    "unreachable": (
        "{} does not answer; check the address, the host's firewall, and that the router lets "
        "its Wi-Fi clients reach the host"
    ),
    "silent": "{} takes the call and says nothing; is it a collector, and is it running?",
    "hung up": (
        "{} hung up, as a collector does that lacks this gateway's key; start it with this "
        "fleet file and its key file"
    ),
    "foreign": "{} answers, but not as a collector with this gateway's key; check the port",
}


def _rehearsal_settings(session: Session) -> GatewaySettings:
    fleet = Fleet(replace(session.network, duty_cycle=1.0, pause_s=0.0), session.board, ())
    settings = gateway_settings(fleet, seeded_keys(fleet, 0), 1)
    settings["turnaround_us"], settings["latest_answer_us"] = 0, 1_000_000
    return settings


def time_turnaround(session: Session) -> Finding:
    settings = _rehearsal_settings(session)
    try:
        module = session.load(_ENTRY)
        work_us = session.repl.evaluate(f"{module}.turnaround_us({settings!r}, test.board)")
    except BoardRaised as error:  # most likely for memory, beside a node's program
        return "warning", f"not timed ({error}), which matters only for a gateway"
    turnaround_s = session.outcome.figures["turnaround_time_s"] = work_us / 1e6 + TX_START_S
    found = f"as a gateway it can answer after {format_duration(turnaround_s)}"
    if turnaround_s < LEAST_TURNAROUND_S:
        return "ok", f"{found}, and waits until {format_duration(LEAST_TURNAROUND_S)} for the node"
    if turnaround_s > WINDOW_S / 2:
        return "warning", f"{found}; some answers will come too late, so use another as the gateway"
    return "ok", found


class GatewaySteps:
    """For a board that has been flashed as this gateway, whose key is `key`."""

    def __init__(self, session: Session, gateway: Gateway, key: bytes) -> None:
        self._session, self._repl = session, session.repl
        self._gateway, self._key = gateway, key

    def __iter__(self) -> Iterator[tuple[str, Callable[[], Finding]]]:
        yield "flashing", self._flashing
        yield "event store", self._event_store
        if self._gateway.wifi:
            yield "Wi-Fi", self._wifi
            yield "collector", self._collector
            yield "turnaround", self._busy_turnaround
        else:
            yield "turnaround", lambda: time_turnaround(self._session)

    def _flashing(self) -> Finding:
        repl, gateway = self._repl, self._gateway
        repl.run(_FREE_THE_HEAP)
        try:
            repl.run("import hashlib; from torpor_settings import SETTINGS as flashed")
            is_ours = repl.evaluate(_FLASHED_NETWORK) == network_id(self._key)
        except BoardRaised:
            is_ours = False
        name = quoted(gateway.name)
        if not is_ours:
            return "failed", f"this board is not the gateway {name}; use `torpor flash --gateway`"
        if repl.evaluate("flashed.get('wifi', {}).get('ssid')") != gateway.wifi:
            return "failed", f"it was flashed with another `wifi` than the file has; {_FLASH_AGAIN}"
        return "ok", f"it has the key of the gateway {name}"

    def _event_store(self) -> Finding:
        self._repl.run(f"spare = {self._session.load(_FLASH_ENTRY)}.SpareFlash()")
        if size := self._repl.evaluate("spare.blocks * spare.block_bytes"):
            return "ok", f"{size / 1e6:.1f} MB of flash for events"
        return "warning", f"no flash is free for events, so a restart loses them; {_FLASH_AGAIN}"

    def _wifi(self) -> Finding:
        self._repl.run(f"wifi = {self._session.load(_WIFI_ENTRY)}.WifiCheck(flashed)")
        has_joined, number = self._repl.evaluate("wifi.join()")
        name = quoted(str(self._gateway.wifi))
        if not has_joined:
            return "failed", f"{name} {_JOIN_FAULTS.get(number, _NOT_JOINED)}"
        if number < _WEAK_WIFI_DBM:
            return "warning", f"{name} is weak here, at {number} dBm; expect the link to drop"
        return "ok", f"joined {name}, at {number} dBm"

    def _collector(self) -> Finding:
        address = "{}:{}".format(*self._repl.evaluate("flashed['wifi']['collector']"))
        if fault := _CALL_FAULTS.get(self._repl.evaluate("wifi.call()")):
            return "failed", fault.format(address)
        return "ok", f"{address} answers, and has this gateway's key"

    def _busy_turnaround(self) -> Finding:
        settings = _rehearsal_settings(self._session)
        times_us = self._repl.evaluate(f"wifi.turnarounds_us({settings!r}, test.board)")
        typical_s, longest_s = (
            work_us / 1e6 + TX_START_S + _FLASH_WRITES_S
            for work_us in (times_us[len(times_us) // 2], times_us[-1])
        )
        found = (
            f"with Wi-Fi busy it can answer after {format_duration(typical_s)}, "
            f"and took {format_duration(longest_s)} at most"
        )
        if longest_s > LATEST_ANSWER_S:
            return "warning", f"{found}; some answers will come too late, so try another board"
        return "ok", found
