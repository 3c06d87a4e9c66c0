"""A Mosquitto broker of the test's own, on a free loopback port, and a client that listens."""

import getpass
import os
import shutil
import socket
import subprocess
from contextlib import contextmanager

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

import outside
from support.field_rig import wait_until


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


class Mosquitto:
    """Keeps sessions across a restart, so that a listener misses nothing while it reconnects."""

    def __init__(self, folder, second_listener=""):
        self._program = shutil.which("mosquitto", path=f"{os.environ['PATH']}{os.pathsep}/usr/sbin")
        outside.require(self._program, "mosquitto")
        self.port, self.second_port = free_port(), free_port()
        self._config = folder / "mosquitto.conf"
        self._config.write_text(
            f"per_listener_settings true\nuser {getpass.getuser()}\nmax_queued_messages 0\n"
            f"persistence true\npersistence_location {folder}/\n"
            f"listener {self.port} 127.0.0.1\nallow_anonymous true\n"
            + (second_listener and f"listener {self.second_port} 127.0.0.1\n{second_listener}")
        )
        self.start()

    def start(self):
        self.process = subprocess.Popen(
            [self._program, "-c", self._config], stdout=subprocess.DEVNULL, stderr=subprocess.STDOUT
        )
        wait_until(self._answers, "mosquitto")

    def _answers(self):
        assert self.process.poll() is None, "mosquitto has ended"
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0

    def close(self):
        self.process.terminate()
        self.process.wait()

    @contextmanager
    def listening(self, name="listener"):
        """Yields the client, with all that it has heard as `heard`: pairs of topic and text."""
        client = Client(CallbackAPIVersion.VERSION2, client_id=name, clean_session=False)
        client.heard, subscribed = [], []
        client.on_connect = lambda *_: subscribed or client.subscribe("#", qos=1)
        client.on_subscribe = lambda *_: subscribed.append(True)
        client.on_message = lambda _, __, m: client.heard.append((m.topic, m.payload.decode()))
        client.reconnect_delay_set(0.1, 0.5)
        client.connect("127.0.0.1", self.port)
        client.loop_start()
        try:
            wait_until(lambda: subscribed, "the subscription")
            yield client
        finally:
            client.disconnect()
            client.loop_stop()
