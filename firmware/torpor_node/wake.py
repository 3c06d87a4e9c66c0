"""A node's life from one deep sleep to the next: do what is due, and wait for the next thing.

Every path ends asleep, with the radio asleep.
"""

from machine import DEEPSLEEP_RESET, reset_cause

from torpor_node.cycle import run_cycle
from torpor_node.memory.state import State
from torpor_node.node import Node
from torpor_node.pace.accounts import book_wake, plan_deep_sleep, with_rest_ms
from torpor_node.pace.waits import deep_sleep_pays
from torpor_node.port import WAKE_PHASE, Port

TYPE_CHECKING = False
if TYPE_CHECKING:
    from torpor_node.settings import NodeSettings


def run_node(settings: "NodeSettings", slot: int = 0) -> None:
    """Ends in deep sleep, or in a KeyboardInterrupt for maintenance."""
    port = Port(settings)
    state = State(port.memory())
    if "gateways" in settings and state.gateway and state.generation == settings["generation"]:
        from torpor_node.link.gateway_settings import use_gateway

        use_gateway(settings, state.gateway)
    node = Node(settings, state, port)
    try:
        _wake_up(node, slot)
        sleep_ms = plan_deep_sleep(node, _work(node))
        node.keep_state()
    finally:
        node.board.park()
    if "phase_pins" in settings:
        port.mark(WAKE_PHASE, 0)
    node.board.deep_sleep(sleep_ms)


def _wake_up(node: Node, slot: int) -> None:
    settings, state = node.settings, node.state
    if "watch" in settings:
        from torpor_node.sensors.watch import Watch

        node.watch = Watch(node)
    is_own_state = state.generation == settings["generation"] and state.slot == slot
    if reset_cause() == DEEPSLEEP_RESET and is_own_state and not state.reading_sensor:
        node.board.radio.waking_us = settings["hardware"]["waking_us"]
        away_ms = node.watch.wake_up() if "watch" in settings else state.asleep_ms
        book_wake(node, with_rest_ms(state, away_ms) if "history" in settings else away_ms)
    else:
        from torpor_node.restart import restart

        restart(node, slot)


def _work(node: Node) -> int:
    """Until the next thing is far enough off for a deep sleep. Returns when that falls due."""
    settings, state = node.settings, node.state
    while True:
        # With contacts, counters or long warm-ups, more than the next reading falls due.
        due_at_ms = node.watch.next_due_ms() if "watch" in settings else state.reading_at_ms
        wait_ms = due_at_ms - state.now_ms
        if wait_ms <= 0 and not node.must_boot:
            run_cycle(node)
            continue
        lingering_ms = node.watch.lingering_ms() if "watch" in settings else 0
        if lingering_ms <= 0 and deep_sleep_pays(node, wait_ms):
            if "watch" in settings:
                node.watch.fall_asleep()
            return due_at_ms
        from torpor_node.pace.nap import nap

        nap(node, min(wait_ms, lingering_ms) if lingering_ms > 0 else wait_ms)
