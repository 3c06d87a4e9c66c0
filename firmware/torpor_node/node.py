"""A node's parts, and what its present cycle has cost."""

from torpor_node.memory.state import state_record

TYPE_CHECKING = False
if TYPE_CHECKING:
    from torpor_core.board.board_pins import BoardPins
    from torpor_node.memory.state import State
    from torpor_node.port import Port
    from torpor_node.settings import NodeSettings

LONGEST_SLEEP_MS = 0x3FFFFFFF  # twelve days, and a small integer
LONGEST_DOZE_MS = 5000  # under the watchdog's time, in case that keeps running


def averaged(mean: int, sample: int) -> int:
    """A running mean over about 32 samples."""
    return mean + ((sample - mean + 16) >> 5)


class Node:
    must_boot = False  # the next wait is a deep sleep, however short
    closed: "tuple[int, int]"  # the time in us and the charge in nC that the cycle was booked with

    def __init__(
        self, settings: "NodeSettings", state: "State", board: "BoardPins", port: "Port"
    ) -> None:
        self.settings = settings
        self.state = state
        self.board = board
        self.port = port
        self.start_cycle()

    def start_cycle(self) -> None:
        self.board.radio.slept_us = 0
        self.radio_nc = 0  # this and the next: on top of the processor
        self.sensor_nc = 0
        self.exchange_nc = 0  # uplink and feedback, processor included
        self.finished_us = 0  # when the sense or the exchange ended; the next draw counts from it
        self.confirm = False  # this cycle's uplink must ask for feedback
        self.answered = False  # and got it
        self.most_ms = LONGEST_SLEEP_MS  # of the next wait, as far as duty and debt allow

    def spent_nc(self) -> int:
        """In this cycle so far."""
        settings, slept_us = self.settings, self.board.radio.slept_us
        awake_fc = (self.port.elapsed_us() - slept_us) * settings["awake_na"]
        processor_nc = (awake_fc + slept_us * settings["light_sleep_na"]) // 1_000_000
        return processor_nc + self.radio_nc + self.sensor_nc

    def keep_state(self) -> None:
        self.port.memory(state_record(self.state))

    def doze(self, wait_ms: int) -> None:
        """Wait within a cycle, as cheaply as the board allows. Only the radio's pins are held."""
        while wait_ms > 0:
            self.port.watchdog.feed()
            self.board.radio.pause(1000 * min(wait_ms, LONGEST_DOZE_MS))
            wait_ms -= LONGEST_DOZE_MS
        self.port.watchdog.feed()
