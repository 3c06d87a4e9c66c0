"""A wait that is too short to pay for a boot, and is spent in light sleep."""

from gc import collect

from torpor_node.node import LONGEST_DOZE_MS
from torpor_node.pace.accounts import book_tally
from torpor_node.port import WAKE_PHASE

TYPE_CHECKING = False
if TYPE_CHECKING:
    from torpor_node.node import Node


def nap(node: "Node", wait_ms: int) -> None:
    """For at most so long after the last booking."""
    settings, port = node.settings, node.port
    if not node.is_parked:
        if "watch" not in settings:  # a switch must be looked at again soon
            collect()  # now, and not between the carrier sense and the uplink
        node.board.park()
        port.mark(WAKE_PHASE, 0)
        node.is_parked = True
    port.watchdog.feed()
    left_us = 1000 * min(wait_ms, LONGEST_DOZE_MS) - port.elapsed_us()
    if "watch" in settings:
        node.watch.stand_by(max(left_us // 1000, 1))
    else:
        node.board.radio.pause(left_us)
    port.watchdog.feed()
    book_tally(node)
