"""Starts the collector with its dashboard and its publisher, and stops them all cleanly."""

import logging
import signal
import sys
import threading
import time
import webbrowser
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from torpor.collector.accepting import Endpoint, listen, wifi_gateways
from torpor.collector.broker import Broker
from torpor.collector.link import Link
from torpor.collector.mqtt import Publisher
from torpor.collector.notifier import Notifier
from torpor.collector.notify_targets import Target
from torpor.collector.port import SerialLink
from torpor.collector.service import Collector
from torpor.dashboard.server import Address, serving
from torpor.errors import TorporError
from torpor.fleet import Fleet, load_fleet
from torpor.fleet.keys import Keys, key_path, open_keys
from torpor.store.database import Database, collector_lock, get_meta, open_database
from torpor.store.roster import save_fleet
from torpor_core.wire.keying import network_id

log = logging.getLogger("torpor")

_POLL_PAUSE_S = 0.02  # between looks at several ports
_WIFI_ALONE_PAUSE_S = 0.25  # input ends it


@dataclass(frozen=True)
class Outlets:
    """Where the readings go."""

    db_path: Path
    listen: Address | None = None
    broker: Broker | None = None
    open_browser: bool = False
    targets: Sequence[Target] = ()  # of notifications


def gateway_network(keys: Keys) -> str:
    return network_id(keys.master_key).hex()


class _ToStderr(logging.Handler):
    """Looks up sys.stderr each time, as a progress bar replaces it."""

    def emit(self, record: logging.LogRecord) -> None:
        with suppress(OSError):  # a log on a full disk must not stop the collector
            print(time.strftime("%Y-%m-%d %H:%M:%S"), record.getMessage(), file=sys.stderr)


def log_to_stderr() -> None:
    log.handlers = [_ToStderr()]
    log.setLevel(logging.INFO)


@contextmanager
def own_database(path: Path) -> Iterator[Database]:
    """The database, for this collector alone."""
    if path.is_dir() or not path.parent.is_dir():
        raise TorporError(f"{path}: give --db the name of a file in a folder that exists")
    cure = "stop that one, or choose another --db"
    with collector_lock(path, cure), open_database(path, create=True) as db:
        yield db


@contextmanager
def _stop_on_signals() -> Iterator[threading.Event]:
    """Ctrl-C and systemd ask for a clean stop. A second Ctrl-C does not wait for it."""
    stop = threading.Event()

    def ask(*_: object) -> None:
        stop.set()
        signal.signal(signal.SIGINT, signal.default_int_handler)

    is_main = threading.current_thread() is threading.main_thread()
    before = {sig: signal.signal(sig, ask) for sig in (signal.SIGINT, signal.SIGTERM) if is_main}
    try:
        yield stop
    finally:
        for sig, handler in before.items():
            signal.signal(sig, handler)


def run_collector(
    db: Database, collector: Collector, outlets: Outlets, finished: Callable[[], bool]
) -> bool:
    """Returns whether it was asked to stop."""
    with ExitStack() as stack:
        stop = stack.enter_context(_stop_on_signals())
        if outlets.listen:
            url = stack.enter_context(serving(outlets.db_path, outlets.listen))
            log.info("Dashboard: %s", url)
            if outlets.open_browser:
                threading.Thread(target=webbrowser.open, args=(url,), daemon=True).start()
        if outlets.broker:
            publisher = Publisher(outlets.db_path, outlets.broker, get_meta(db, "network")["id"])
            stack.enter_context(publisher.running())
            collector.broker_fault = lambda: publisher.fault
        notifier = Notifier(outlets.db_path, outlets.targets)
        stack.enter_context(notifier.running())
        collector.notify_fault = lambda: notifier.fault
        stack.callback(collector.finish)
        while not (stop.is_set() or finished()):
            collector.step()
    return stop.is_set()


class _FleetWatch:
    """Takes in a fleet file that is edited while the collector runs."""

    def __init__(self, db: Database, fleet: Fleet) -> None:
        assert fleet.path
        self._db = db
        self._paths = fleet.path, key_path(fleet)
        self._gateways = len(fleet.gateways)
        self._stamps = self._read_stamps()

    def _read_stamps(self) -> list[int | None]:
        return [path.stat().st_mtime_ns if path.exists() else None for path in self._paths]

    def __call__(self) -> bool:
        stamps = self._read_stamps()
        if stamps == self._stamps or None in stamps:  # missing keys must not be made anew
            return False
        path = self._paths[0]
        try:
            fleet = load_fleet(path)
            keys = open_keys(fleet)
            save_fleet(self._db, fleet, keys, gateway_network(keys))
            log.info("Read %s again: %d nodes", path, len(fleet.nodes))
            if len(fleet.gateways) > self._gateways:
                log.warning("To hear a gateway that has been added, start the collector again")
        except (TorporError, OSError) as error:
            log.warning("Going on with the fleet as it was: %s", error)
        self._stamps = stamps
        return True


def _serial_links(fleet: Fleet, ports: Sequence[str], has_others: bool) -> Iterator[SerialLink]:
    """With no port named, the one that is found, if any gateway is on USB."""
    on_usb = [gateway.board for gateway in fleet.gateways if not gateway.wifi]
    if not (ports or on_usb or has_others):
        raise TorporError(
            f"every gateway of {fleet.path} is on Wi-Fi; add --accept PORT, or --port for one "
            "that is on a cable too"
        )
    wanted: Sequence[str | None] = ports or [None] * bool(on_usb)
    for port in wanted:
        yield SerialLink(port, (on_usb or [fleet.gateway])[0], len(wanted) == 1 and not has_others)


def collect_from_port(
    fleet: Fleet,
    port: str | Sequence[str] | None,
    outlets: Outlets,
    duration_s: float | None,
    accept: Endpoint | None = None,
) -> None:
    ports = [port] if isinstance(port, str) else port or []
    if twice := next((each for each in ports if ports.count(each) > 1), None):
        raise TorporError(f"--port: {twice} is given twice; give each gateway's port once")
    with ExitStack() as stack:
        links: list[Link] = [
            stack.enter_context(closing(link)) for link in _serial_links(fleet, ports, bool(accept))
        ]
        if not key_path(fleet).exists():
            raise TorporError(
                f"{key_path(fleet)} is missing, and new keys would fit no gateway; copy it here "
                "from the computer that flashed the boards, or from a backup"
            )
        keys = open_keys(fleet)
        network = gateway_network(keys)
        wait: Callable[[float], None] = time.sleep
        pause_s = _POLL_PAUSE_S if links else _WIFI_ALONE_PAUSE_S
        if accept:
            listener = stack.enter_context(listen(accept, fleet, keys))
            links += [listener.link(gateway.name) for gateway in wifi_gateways(fleet)]
            wait = listener.wait
            log.info("Accepting gateways on %s:%d", accept[0], listener.port)
        elif wifi_gateways(fleet):
            log.warning("The fleet has gateways on Wi-Fi, which are heard only with --accept")
        db = stack.enter_context(own_database(outlets.db_path))
        watch = _FleetWatch(db, fleet)
        save_fleet(db, fleet, keys, network)
        collector = Collector(db, links[0], network)
        for link in links[1:]:
            collector.add_link(link)
        collector.fleet_changed = watch
        if len(links) > 1 or accept:
            collector.wait_for_input = lambda: wait(pause_s)
        names = ", ".join(link.name for link in links)
        log.info("Collecting from %s into %s", names, outlets.db_path)
        run_collector(db, collector, outlets, after(links[0], duration_s))


def after(link: Link, duration_s: float | None) -> Callable[[], bool]:
    """Tells whether this much of the link's time has passed."""
    start_s = link.now().steady_s
    return lambda: duration_s is not None and link.now().steady_s - start_s >= duration_s
