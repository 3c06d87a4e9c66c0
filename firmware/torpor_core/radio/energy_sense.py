"""Listening for energy of any modulation, which some regions demand before each frame."""

from time import sleep_us, ticks_diff, ticks_us

from torpor_core.radio.sender import Sender

TYPE_CHECKING = False

_RSSI_SETTLE_US = 1000  # from the start of reception until RSSI means something
_RSSI_STEP_US = 250


class EnergySensing(Sender):
    def _quieter_than(self, threshold_dbm: int) -> bool:
        # Japan's channels are 200 kHz wide, and the filter for a LoRa signal misses their edges.
        widened = self._sense_us and self._modulation[1] == 125_000
        if widened:
            self._set_filter(1)
        self.start_rx()
        self.pause(_RSSI_SETTLE_US, self.began_us)
        from_us = ticks_us()  # a light sleep may have ended late
        while True:
            long_enough = ticks_diff(ticks_us(), from_us) >= self._sense_us
            quiet = self.read_rssi_dbm() < threshold_dbm
            if long_enough or not quiet:
                self._standby()
                if widened:
                    self._set_filter(0)
                return quiet
            sleep_us(_RSSI_STEP_US)

    if TYPE_CHECKING:

        def start_rx(self) -> None:
            """From standby, in as many steps as `begin_send`. Enough for RSSI."""

        def read_rssi_dbm(self) -> int:
            """Only while receiving."""

        def _set_filter(self, doublings: int) -> None:
            """In standby: the bandwidth, from 125 kHz."""

        def _standby(self) -> None: ...
