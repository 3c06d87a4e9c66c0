"""A self-test times a node's real boot, and gets the board back after it.

It cannot put a main.py of its own there: that would make this boot slower, and every later one.
"""

import builtins
from time import time_ns

from machine import RTC, Pin, reset_cause

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from torpor_core.board.settings import HardwareSettings
    from torpor_node.node import Node

NOTE_MARK = b"\0selftest\0"  # in RTC memory, after what a node keeps there


def leave_note(note: bytes) -> bytes:
    """Returns the note before. It outlasts a watchdog's reset, and a USB port that has gone."""
    memory: "Any" = RTC().memory
    parts = memory().split(NOTE_MARK)
    memory(parts[0] + NOTE_MARK + note if note else parts[0])
    return b"".join(parts[1:])


def busy_level(settings: "HardwareSettings") -> int:
    return int(Pin(settings["sx1262"][1], Pin.IN)()) if "sx1262" in settings else 0


def hand_over_if_tested(node: "Node") -> None:
    """To the REPL, where `woke` tells what this boot found."""
    if note := leave_note(b""):
        loaded_ns = time_ns() - 1000 * node.port.elapsed_us()
        busy = busy_level(node.settings["hardware"])
        found = loaded_ns, node.port.uptime_us, reset_cause(), busy, note.decode()
        builtins.woke = found  # type: ignore[attr-defined]
        raise KeyboardInterrupt("selftest")
