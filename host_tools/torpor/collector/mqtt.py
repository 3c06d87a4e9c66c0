"""Publishes what the database holds. A reading counts as sent once the broker has acknowledged it.

This runs in a thread of its own, so no broker can hold up the serial port.
"""

import logging
import sqlite3
import sys
import threading
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.reasoncodes import ReasonCode

from torpor.collector.broker import Broker
from torpor.collector.mqtt_states import States
from torpor.collector.topics import Topics, reading_messages
from torpor.store.database import Database, get_meta, last_id, open_database, set_meta, transaction
from torpor.store.readings import StoredReading, readings_after, settled_after

log = logging.getLogger("torpor")

_MOST_IN_FLIGHT = 200
_POLL_PAUSE_S = 0.1
_CURSOR_PAUSE_S = 2.0
_STATE_PAUSE_S = 10.0
_LONGEST_RECONNECT_PAUSE_S = 30
_FAREWELL_WAIT_S = 3.0  # without an acknowledgement, before the rest is left for the next run
# Keys in `meta` for the last row that the broker has, each with its table. A reading that was held
# is published when it is settled.
_READINGS, _SETTLED = "mqtt_reading", "mqtt_rewrite"
_CURSORS = {_READINGS: "readings", _SETTLED: "rewrites"}

Cursors = dict[str, int]


class Publisher:
    def __init__(self, path: Path, broker: Broker, network_id: str) -> None:
        self._path = path
        self._broker = broker
        self._topics = Topics(broker.prefix, network_id)
        self._states = States(self._topics, broker.discovery_prefix, network_id)
        self._client = self._make_client(network_id)
        self._in_flight: deque[tuple[int, Cursors]] = deque()  # message id, and what it completes
        self._acknowledged: set[int] = set()
        self._retained: dict[str, str] = {}
        self._announce = threading.Event()  # someone has forgotten the retained messages
        self._news = threading.Event()
        self._stop = threading.Event()
        self.fault: str | None = None

    @contextmanager
    def running(self) -> Iterator[None]:
        with open_database(self._path) as db:
            for key, table in _CURSORS.items():
                if get_meta(db, key) is None:  # what came before MQTT is not sent
                    set_meta(db, key, last_id(db, table))
            self._sent: Cursors = {key: get_meta(db, key) for key in _CURSORS}
            self._delivered = self._saved = dict(self._sent)
        self._client.connect_async(self._broker.host, self._broker.port)
        self._client.loop_start()
        thread = threading.Thread(target=self._run, name="mqtt", daemon=True)
        thread.start()
        try:
            yield
        finally:
            self._stop.set()
            thread.join()
            self._client.disconnect()
            self._client.loop_stop()

    def _make_client(self, network_id: str) -> Client:
        broker = self._broker
        client = Client(CallbackAPIVersion.VERSION2, client_id=f"torpor-{network_id}")
        client.will_set(self._topics.status, "offline", qos=1, retain=True)
        client.reconnect_delay_set(1, _LONGEST_RECONNECT_PAUSE_S)
        if broker.user:
            client.username_pw_set(broker.user, broker.password)
        if broker.tls:
            client.tls_set_context(broker.tls)
        client.on_connect = self._on_connect
        client.on_connect_fail = lambda *_: self._set_fault(f"no connection ({sys.exception()})")
        client.on_disconnect = lambda *_: self._set_fault(self.fault or "the connection was lost")
        client.on_publish = self._on_publish
        client.on_message = self._on_home_assistant_status
        return client

    def _set_fault(self, fault: str) -> None:
        if fault != self.fault and not self._stop.is_set():
            log.warning("MQTT %s:%d: %s", self._broker.host, self._broker.port, fault)
            self.fault = fault

    def _on_connect(self, client: Client, _: Any, __: Any, reason: ReasonCode, ___: Any) -> None:
        if reason.is_failure:
            self._set_fault(f"the broker refuses us ({reason})")
            return
        log.info("MQTT %s:%d: connected", self._broker.host, self._broker.port)
        self.fault = None
        if self._broker.discovery_prefix:
            client.subscribe(f"{self._broker.discovery_prefix}/status")
        self._announce.set()

    def _on_publish(self, _: Client, __: Any, message_id: int, *___: Any) -> None:
        self._acknowledged.add(message_id)
        self._news.set()

    def _on_home_assistant_status(self, _: Client, __: Any, message: Any) -> None:
        if message.payload == b"online":
            self._announce.set()

    def _run(self) -> None:
        with open_database(self._path) as db:
            self._states_at_s = self._cursor_at_s = 0.0
            while not self._stop.is_set():
                self._step(db)
            self._say_farewell(db)

    def _step(self, db: Database) -> bool:
        """Returns whether anything new has been sent or acknowledged."""
        self._news.wait(_POLL_PAUSE_S)
        self._news.clear()
        progress = False
        while self._in_flight and self._in_flight[0][0] in self._acknowledged:
            message_id, completed = self._in_flight.popleft()
            self._acknowledged.remove(message_id)
            self._delivered, progress = self._delivered | completed, True
        try:
            if not self._in_flight:
                self._states.note_delivered(db)
            if self._client.is_connected() and len(self._in_flight) <= _MOST_IN_FLIGHT // 2:
                self._publish_states(db)
                progress |= self._publish_readings(db)
            if self._saved != self._delivered and time.monotonic() >= self._cursor_at_s:
                self._cursor_at_s = time.monotonic() + _CURSOR_PAUSE_S
                with transaction(db):
                    for key, row_id in self._delivered.items():
                        set_meta(db, key, row_id)
                self._saved = self._delivered
        except sqlite3.OperationalError:
            pass  # a full or locked database: the collector says so, and we try again
        return progress

    def _publish_readings(self, db: Database) -> bool:
        """Returns whether there were any. A late reading is never retained."""
        most = _MOST_IN_FLIGHT // 2
        rows: list[tuple[str, int, StoredReading]] = [
            *(
                (_READINGS, each.id, each)
                for each in readings_after(db, self._sent[_READINGS], most)
            ),
            *((_SETTLED, *each) for each in settled_after(db, self._sent[_SETTLED], most)),
        ]
        for key, row_id, reading in rows:
            messages = reading_messages(self._topics, reading)
            for message in messages:
                completed = {key: row_id} if message is messages[-1] else {}
                self._publish(*message, completed, retain=not reading.late)
            self._sent[key] = row_id
        return bool(rows)

    def _publish(
        self, topic: str, text: str, completed: Cursors | None = None, retain: bool = True
    ) -> None:
        """paho keeps a message until it is acknowledged, and sends it again on reconnecting."""
        self._in_flight.append((self._client.publish(topic, text, 1, retain).mid, completed or {}))

    def _publish_states(self, db: Database) -> None:
        if self._announce.is_set():
            self._announce.clear()
            self._retained.clear()
        elif time.monotonic() < self._states_at_s:
            return
        self._states_at_s = time.monotonic() + _STATE_PAUSE_S
        for topic, text in self._states.messages(db):
            if self._retained.get(topic) != text:
                self._retained[topic] = text
                self._publish(topic, text)

    def _say_farewell(self, db: Database) -> None:
        """Send what is left while the broker keeps up. A clean goodbye sends no last will."""
        self._states_at_s = 0.0
        self._drain(db)
        if self._client.is_connected():
            self._states_at_s = float("inf")
            self._publish(self._topics.status, "offline")
            self._drain(db)
        self._cursor_at_s = 0.0
        self._step(db)

    def _drain(self, db: Database) -> None:
        give_up_s = time.monotonic() + _FAREWELL_WAIT_S
        while not self.fault and time.monotonic() < give_up_s:
            if self._step(db):
                give_up_s = time.monotonic() + _FAREWELL_WAIT_S
            elif self._client.is_connected() and not self._in_flight:
                return
