"""What the collector needs of a part that has its own business with one gateway."""

from typing import Any

from torpor.store.events import Event, Status

COMMAND_PAUSE_S = 0.5  # the gateway's input buffer holds little more than one command


class Part:
    """Only `save` may touch the database: the collector tries that again if the disk is full."""

    pause_s = COMMAND_PAUSE_S  # after each of its commands

    def see(self, line: Status | Event, time_s: float) -> None:
        """Every live line of its gateway, the events in order and each once."""

    def command(self, steady_s: float) -> dict[str, Any] | None:
        """Asked when the link is free. What it returns is written, and may be lost."""
        return None

    def save(self) -> None:
        """Called four times a second, after the events that were seen have been stored."""
