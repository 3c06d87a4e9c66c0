"""A node's life from one deep sleep to the next. Every path ends asleep, with the radio asleep."""

from machine import DEEPSLEEP_RESET, deepsleep, reset_cause

from torpor_core.board.wake_board import open_board
from torpor_node.cycle import run_cycle
from torpor_node.memory.state import State
from torpor_node.node import Node, averaged
from torpor_node.pace.pacing import book, deep_sleep_pays
from torpor_node.port import WAKE_PHASE, Port

TYPE_CHECKING = False
if TYPE_CHECKING:
    from torpor_node.settings import NodeSettings

_LONGEST_BOOT_US = 10_000_000


def run_node(settings: "NodeSettings", slot: int = 0) -> None:
    """Ends in deep sleep, or in a KeyboardInterrupt for maintenance."""
    port = Port(settings)
    node = Node(settings, State(port.memory()), open_board(settings["hardware"]), port)
    try:
        deep_sleep_ms = _run_cycles(node, slot)
    finally:
        node.board.park()
    if "phase_pins" in settings:
        port.mark(WAKE_PHASE, 0)
    deepsleep(deep_sleep_ms)


def _run_cycles(node: Node, slot: int) -> int:
    """Until a wait is long enough for deep sleep; returns that sleep."""
    settings, state = node.settings, node.state
    boot_us = min(node.port.uptime_us, _LONGEST_BOOT_US) + settings["bootloader_us"]
    wait_ms = None
    if reset_cause() == DEEPSLEEP_RESET and state.generation == settings["generation"]:
        node.board.radio.waking_us = settings["hardware"]["waking_us"]
        state.boot_us = averaged(state.boot_us, boot_us)
        book(state, settings, boot_us // 1000, boot_us * settings["boot_na"] // 1_000_000)
    else:
        from torpor_node.restart import restart

        wait_ms = restart(node, slot, boot_us)
    if "watch" in settings:
        from torpor_node.sensors.watch import run_watched

        return run_watched(node, wait_ms)
    if wait_ms is None:
        wait_ms = run_cycle(node)
    while not deep_sleep_pays(node, wait_ms):
        from torpor_node.pace.nap import nap

        nap(node, wait_ms)
        wait_ms = run_cycle(node)
    sleep_ms = max(wait_ms - state.boot_us // 1000, 1)
    book(state, settings, sleep_ms, 0)
    node.keep_state()
    return sleep_ms
