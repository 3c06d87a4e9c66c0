"""One link, and the session with whichever gateway is at its end."""

import logging
from collections.abc import Callable, Iterable

from torpor.collector.link import Link
from torpor.collector.parts import Part
from torpor.collector.session import Session
from torpor.collector.timekeeping import Moment
from torpor.monitor.gateways import GATEWAY_GONE_AFTER_S
from torpor.store.overrides import Override
from torpor.store.recorder import Record

log = logging.getLogger("torpor")

_NO_ANSWER_S = 10.0


class Station:
    def __init__(self, link: Link, new_session: Callable[[Moment], Session]) -> None:
        self.link = link
        self._new_session = new_session
        self.now = link.now()
        self.session = new_session(self.now)
        self.connected = self._was_ever_connected = link.connected
        self._answer_by_s = self.now.steady_s + _NO_ANSWER_S if link.connected else None
        self.ignored_for = ""  # the reason, while what it hears is not stored

    def start_afresh(self) -> None:
        """The new session goes on from where the database stands."""
        self.session, self.ignored_for = self._new_session(self.now), ""

    def serves(self, gateway: int, now_s: float) -> bool:
        heard_s = self.session.heard_s
        is_lively = heard_s is not None and now_s - heard_s < GATEWAY_GONE_AFTER_S
        return self.connected and is_lively and self.session.gateway == gateway

    def read(self) -> tuple[bytes, str]:
        """What has arrived, and any news of the link."""
        link = self.link
        data = link.read()
        self.now = link.now()
        if self._answer_by_s is not None and self.now.steady_s > self._answer_by_s:
            self._answer_by_s = None
            if self.session.heard_s is None:
                log.warning("No gateway answers on %s; is this board flashed as one?", link.name)
        if link.connected == self.connected:
            return data, ""
        self.connected = link.connected
        self.session.reconnected(self.now)
        state = "is back" if self._was_ever_connected else "is connected"
        self._was_ever_connected = True
        return data, f"{link.name} {state if link.connected else 'has gone; waiting for it'}"

    def receive(self, data: bytes) -> list[Record]:
        return self.session.receive(data, self.now)

    def send(self, overrides: Iterable[Override], parts: Iterable[Part]) -> None:
        if self.ignored_for:
            overrides, parts = (), ()
        if self.connected and (command := self.session.command(overrides, parts, self.now)):
            self.link.write(command)

    def ignore(self, reason: str) -> None:
        if reason != self.ignored_for:
            self.ignored_for = reason
            log.warning("Ignoring %s: %s", self.link.name, reason)
