"""A wait between two cycles that is too short to pay for a boot."""

from gc import collect

from torpor_node.node import LONGEST_DOZE_MS
from torpor_node.pace.pacing import book
from torpor_node.port import WAKE_PHASE

TYPE_CHECKING = False
if TYPE_CHECKING:
    from torpor_node.node import Node


def nap(node: "Node", wait_ms: int) -> None:
    """Returns at the start of the next cycle."""
    state, port, radio = node.state, node.port, node.board.radio
    collect()  # now, and not between the carrier sense and the uplink
    node.board.park()
    port.mark(WAKE_PHASE, 0)
    # The cycle is booked as far as `closed` says, and its clock still runs.
    booked_us, booked_nc = node.closed
    while True:
        port.watchdog.feed()
        left_us = 1000 * wait_ms + booked_us - port.elapsed_us()
        radio.pause(min(left_us, 1000 * LONGEST_DOZE_MS))
        passed_ms = (port.elapsed_us() - booked_us + 500) // 1000
        spent_nc = node.spent_nc() - booked_nc
        port.restart_clock()
        node.start_cycle()
        book(state, node.settings, passed_ms, spent_nc)
        if left_us <= 1000 * LONGEST_DOZE_MS:
            break
        wait_ms, booked_us, booked_nc = wait_ms - passed_ms, 0, 0
    port.watchdog.feed()
    port.mark(WAKE_PHASE, 1)
    node.board.unpark()
