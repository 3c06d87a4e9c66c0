"""What a whole driver adds to sender.py, which documents the calls for sending.

Reception watches the interrupt line, but leaves the verdict to the chip's own flags, so a broken
line costs time but no frames.
"""

from time import ticks_diff, ticks_us

from torpor_core.radio.airtime import PREAMBLE_SYMBOLS, airtime_us
from torpor_core.radio.energy_sense import EnergySensing
from torpor_core.radio.sender import POWER_ROW_BYTES, RadioError

TYPE_CHECKING = False

__all__ = ["Radio", "RadioError"]

HEADER_END_SYMBOLS = 21  # preamble, sync word and header
LONGEST_FRAME_BYTES = 255
_SHORTEST_ANSWER_BYTES = 5
_POLL_US = 1000
_NAP_US = 8000  # waking costs about as much as leaving the receiver on for this long


class Radio(EnergySensing):
    board_settings: object  # for `start`
    rssi_dbm = 0  # this and the next: of the last frame fetched
    snr_db = 0

    def deepest_cut_db(self) -> int:
        """Beyond this, `set_power` goes no lower."""
        return len(self._powers) // POWER_ROW_BYTES - 1

    def receive(self, window_us: int) -> "bytes | None":
        """One frame that starts within the window: None for silence, b"" if it is damaged."""
        self.listen()
        preamble_us = PREAMBLE_SYMBOLS * self._symbol_us
        limit_us = window_us + preamble_us
        last_us = limit_us + self._longest_frame_us()
        step_us = _NAP_US + 2 * self._symbol_us if self.waking_us else _POLL_US
        look_us = airtime_us(_SHORTEST_ANSWER_BYTES, *self._modulation)
        while not self.irq():
            elapsed_us = ticks_diff(ticks_us(), self.began_us)
            if elapsed_us >= limit_us:
                if elapsed_us >= last_us or not self.receiving():
                    break
                limit_us = elapsed_us + max(preamble_us, step_us)
            self.pause(min(max(look_us, elapsed_us) + step_us, limit_us), self.began_us)
        frame = self.fetch()
        self._standby()
        return frame

    def _longest_frame_us(self) -> int:
        """With room for a sleep clock that runs fast."""
        return airtime_us(LONGEST_FRAME_BYTES, *self._modulation) * 9 // 8

    if TYPE_CHECKING:

        def start(self) -> None:
            """Reset, identify, calibrate and configure. Ends in standby, at the fleet's power."""

        def listen(self) -> None:
            """Receive until told otherwise."""

        def fetch(self) -> "bytes | None":
            """The frame that has arrived, without waiting. Results as for `receive`."""

        def receiving(self) -> bool:
            """Whether a frame is arriving now."""

        def is_listening(self) -> bool: ...
