"""What the collector needs of its way to a gateway."""

from typing import Protocol

from torpor.collector.timekeeping import Moment


class Link(Protocol):
    name: str

    @property
    def connected(self) -> bool: ...

    def read(self) -> bytes:
        """What has arrived, after a short wait at most. Reconnects by itself."""

    def write(self, data: bytes) -> None:
        """May lose the data."""

    def now(self) -> Moment: ...
