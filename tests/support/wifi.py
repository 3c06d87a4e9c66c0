"""A virtual gateway that calls a real listener on loopback, through a relay that can fail."""

import socket
from contextlib import ExitStack, contextmanager, suppress

from torpor.collector.remote import Listener
from torpor.collector.running import gateway_network
from torpor.collector.service import Collector
from torpor.collector.timekeeping import Moment
from torpor.image.link_settings import wifi_settings
from torpor.store.database import open_database
from torpor.store.roster import VIRTUAL_PREFIX, save_fleet
from torpor.testbed.runner.network import GATEWAY, Testbed
from torpor_gateway.host.lines import decode_line

ORIGIN_S = 1_700_000_000


def received(connection):
    """None if nothing waits, and empty once the other end has gone."""
    try:
        return connection.recv(65536)
    except BlockingIOError:
        return None
    except OSError:
        return b""


class Relay:
    """`up` and `down` may change the bytes on their way. While it is `stalled`, nothing moves."""

    def __init__(self):
        self.socket = socket.create_server(("127.0.0.1", 0))
        self.socket.setblocking(False)
        self.port, self.target_port = self.socket.getsockname()[1], None
        self.pairs, self.calls, self.stalled = [], 0, False
        self.up = self.down = lambda data: data

    def pump(self):
        if self.stalled:
            return
        with suppress(BlockingIOError):
            while True:
                near = self.socket.accept()[0]
                self.calls += 1
                if not self.target_port:
                    near.close()
                    continue
                pair = near, socket.create_connection(("127.0.0.1", self.target_port))
                for each in pair:
                    each.setblocking(False)
                    each.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                self.pairs.append(pair)
        for near, far in self.pairs.copy():
            for source, sink, change in ((near, far, self.up), (far, near, self.down)):
                data = received(source)
                if data == b"":
                    self.pairs.remove((near, far))
                    near.close(), far.close()
                    break
                if data:
                    with suppress(OSError):
                        sink.send(change(data))

    def send_down(self, data):
        for near, _ in self.pairs:
            with suppress(OSError):
                near.send(data)

    def drop(self):
        while self.pairs:
            for each in self.pairs.pop():
                each.close()

    def close(self):
        self.drop()
        self.socket.close()


class Site:
    """Use it as a context. The relay and the listener are served every `step_s` of virtual time."""

    def __init__(self, fleet, step_s=0.25, **options):
        self._stack, self._step_us = ExitStack(), round(step_s * 1e6)
        self.relay = relay = Relay()
        self._stack.callback(relay.close)

        def adjust(name, settings):
            if name == GATEWAY:
                settings["wifi"] = wifi_settings("farm", "", ("127.0.0.1", relay.port))

        self.bed = self._stack.enter_context(Testbed(fleet, adjust=adjust, **options))
        self.on_step = []
        self._step()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._stack.close()

    def _step(self):
        self.relay.pump()
        for callback in self.on_step:
            callback()
        self.relay.pump()
        self.bed.clock.call_after(self._step_us, self._step)

    def now(self):
        return Moment(ORIGIN_S + self.bed.now_s, self.bed.now_s)

    @contextmanager
    def listening(self, key=None):
        """Yields the collector's link."""
        keys = {"hill": key or self.bed.keys.master_key}
        with Listener(("127.0.0.1", 0), keys, self.now) as listener:
            self.relay.target_port = listener.port
            try:
                yield listener.link("hill")
            finally:
                self.relay.target_port = None
                self.on_step.clear()

    @contextmanager
    def collecting(self, path):
        """Yields the database. The collector ends as if it were killed: it saves nothing more."""
        bed, network = self.bed, gateway_network(self.bed.keys)
        with open_database(path, create=True) as db, self.listening() as link:
            db.execute("PRAGMA synchronous = OFF")
            save_fleet(db, bed.fleet, bed.keys, VIRTUAL_PREFIX + network)
            link.save_pause_s = 5
            self.on_step.append(Collector(db, link, network).step)
            yield db

    def read_lines(self, link):
        """A list that fills with what arrives."""
        lines, rest = [], b""

        def read():
            nonlocal rest
            *whole, rest = (rest + link.read()).split(b"\n")
            lines.extend(filter(None, map(decode_line, whole)))

        self.on_step.append(read)
        return lines
