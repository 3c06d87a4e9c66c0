"""A node's life from one deep sleep to the next. Every path ends asleep, with the radio asleep."""

from time import sleep_ms

from machine import DEEPSLEEP_RESET, deepsleep, lightsleep, reset_cause

from torpor_core.board import Hardware
from torpor_node.cycle import Node, averaged
from torpor_node.demand import break_even_ms
from torpor_node.ledger import must_rest
from torpor_node.pacing import book, draw_ms, stretched_ms
from torpor_node.port import WAKE_PHASE, Port
from torpor_node.state import State

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_REST_MS = 3_600_000  # between looks at a flat battery
_SHORTEST_LIGHT_SLEEP_MS = 4
_LONGEST_LIGHT_SLEEP_MS = 5000  # under the watchdog's time, in case that keeps running
_LONGEST_BOOT_US = 10_000_000


def run_node(settings: "dict[str, Any]") -> None:
    """Ends in deep sleep, or in a KeyboardInterrupt for maintenance."""
    port = Port(settings["watchdog_ms"], settings["phase_pins"])
    node = Node(settings, State(port.memory()), Hardware(settings["hardware"]), port)
    try:
        deep_sleep_ms = _run_cycles(node)
    except BaseException:
        node.board.radio.sleep()
        raise
    finally:
        node.board.park()
    port.mark(WAKE_PHASE, 0)
    deepsleep(deep_sleep_ms)


def _run_cycles(node: Node) -> int:
    """Until a wait is long enough for deep sleep; returns that sleep."""
    settings, port = node.settings, node.port
    boot_us = min(port.uptime_us, _LONGEST_BOOT_US) + settings["bootloader_us"]
    restarted = reset_cause() != DEEPSLEEP_RESET or node.state.generation != settings["generation"]
    if restarted:
        from torpor_node.restart import restore_state

        restore_state(node, reset_cause())
    else:
        node.state.boot_us = averaged(node.state.boot_us, boot_us)
    state = node.state
    book(state, settings, boot_us // 1000, boot_us * settings["boot_na"] // 1_000_000)

    while True:
        wait_ms = _wait_after_ms(node, _work(node, restarted))
        restarted = False
        boot_ms = state.boot_us // 1000
        boot_nc = boot_ms * settings["boot_na"] // 1000
        if wait_ms > max(break_even_ms(boot_nc, settings["light_sleep_na"]), boot_ms):
            book(state, settings, wait_ms - boot_ms, 0)
            node.keep_state()
            return wait_ms - boot_ms
        _nap(node, wait_ms)
        port.start_cycle()
        node.start_cycle()


def _work(node: Node, restarted: bool) -> int:
    """One cycle. Returns the least wait after it."""
    state = node.state
    try:
        if restarted:
            from torpor_node.restart import bring_up

            bring_up(node)
            return 0
        state.battery_mv = node.board.battery_mv()
        was_resting = state.resting
        if must_rest(state, node.settings["battery"]):
            return _REST_MS if was_resting else 0  # one bad reading costs one sample
        node.attempt()
        node.board.radio.sleep()
        if state.age_ms >= state.review_at_ms:
            from torpor_node.review import review

            review(node)
        return 0
    except Exception as error:
        from torpor_node.restart import recover

        return recover(node, error)


def _wait_after_ms(node: Node, least_ms: int) -> int:
    """Book the cycle and draw the wait. The draw runs to the next carrier sense."""
    state, settings = node.state, node.settings
    drawn_ms = draw_ms(state, settings, node.port.entropy(4))
    awake_us = node.port.elapsed_us() + settings["tail_us"]
    spent_nc = awake_us * settings["awake_na"] // 1_000_000 + node.radio_nc
    if node.finished_us:
        state.sense_nc = averaged(state.sense_nc, spent_nc - node.exchange_nc)
        drawn_ms -= (awake_us - node.finished_us + state.lead_us) // 1000
    book(state, settings, (awake_us + 500) // 1000, spent_nc, node.exchange_nc)
    return stretched_ms(state, settings, max(drawn_ms, least_ms))


def _nap(node: Node, wait_ms: int) -> None:
    """A wait too short to pay for a boot."""
    settings, port = node.settings, node.port
    light = wait_ms >= _SHORTEST_LIGHT_SLEEP_MS
    current_na = settings["light_sleep_na" if light else "awake_na"]
    waking_us = (wait_ms // _LONGEST_LIGHT_SLEEP_MS + 1) * settings["light_wake_us"]
    spent_nc = wait_ms * current_na // 1000 + waking_us * settings["awake_na"] // 1_000_000
    book(node.state, settings, wait_ms + waking_us // 1000, spent_nc)
    node.board.park()
    port.mark(WAKE_PHASE, 0)
    while wait_ms:
        port.watchdog.feed()
        part_ms = min(wait_ms, _LONGEST_LIGHT_SLEEP_MS)
        (lightsleep if light else sleep_ms)(part_ms)
        wait_ms -= part_ms
    port.watchdog.feed()
    node.board.unpark()
