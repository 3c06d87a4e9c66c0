"""A node's parts, and a tally of what it has done since the accounts were last made up."""

from torpor_core.board.wake_board import open_board
from torpor_node.memory.state import state_record
from torpor_node.port import WAKE_PHASE

TYPE_CHECKING = False
if TYPE_CHECKING:
    from torpor_node.memory.state import State
    from torpor_node.port import Port
    from torpor_node.sensors.watch import Watch
    from torpor_node.settings import NodeSettings

LONGEST_SLEEP_MS = 0x3FFFFFFF  # twelve days, and a small integer
LONGEST_DOZE_MS = 5000  # under the watchdog's time, in case that keeps running


def averaged(mean: int, sample: int) -> int:
    """A running mean over about 32 samples."""
    return mean + ((sample - mean + 16) >> 5)


class Node:
    watch: "Watch"  # only with the setting of that name
    must_boot = False  # the next wait is a deep sleep, however short
    is_parked = False  # its pins are set for sleep
    kept_at: int  # where this cycle's reading begins in the history's open page
    is_event = False  # this cycle is for a contact's change, and not the periodic one

    def __init__(self, settings: "NodeSettings", state: "State", port: "Port") -> None:
        self.settings = settings
        self.state = state
        self.port = port
        self.board = open_board(settings["hardware"])
        self.clear_tally()

    def clear_tally(self) -> None:
        self.board.radio.slept_us = 0
        self.parts_nc = 0  # drawn by radio and sensors, on top of the processor
        self.exchange_nc = 0  # uplink and answer, processor included
        self.answer_nc = 0  # the part of that for listening
        self.plain_us = 0  # on the air, if the frame held nothing but a reading
        self.sensed_us = self.finished_us = 0  # when the carrier sense and the exchange ended

    def start_cycle(self) -> None:
        if self.is_parked:
            self.is_parked = False
            if "phase_pins" in self.settings:
                self.port.mark(WAKE_PHASE, 1)
            self.board.unpark()
        self.answered = False
        if "history" in self.settings:
            self.kept_ticks = 0  # the time of this cycle's reading, if it is kept
            self.sent_late: "tuple[list[int], list[int]] | None" = None  # pages, and counters
        self.least_ms, self.most_ms = 0, LONGEST_SLEEP_MS  # of the wait after this cycle

    def spent_nc(self) -> int:
        settings, slept_us = self.settings, self.board.radio.slept_us
        awake_fc = (self.port.elapsed_us() - slept_us) * settings["awake_na"]
        return (awake_fc + slept_us * settings["light_sleep_na"]) // 1_000_000 + self.parts_nc

    def keep_state(self) -> None:
        self.port.memory(state_record(self.state))

    def doze(self, wait_ms: int) -> None:
        """Wait within a cycle, as cheaply as the board allows. Only the radio's pins are held."""
        while wait_ms > 0:
            self.port.watchdog.feed()
            self.board.radio.pause(1000 * min(wait_ms, LONGEST_DOZE_MS))
            wait_ms -= LONGEST_DOZE_MS
        self.port.watchdog.feed()
