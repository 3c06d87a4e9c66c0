"""The whole driver of a Semtech SX1262: sx1262_sender.py, with reception and the cold start."""

from time import ticks_diff, ticks_us

from torpor_core.radio.airtime import LOW_DATA_RATE_SYMBOL_US
from torpor_core.radio.driver import HEADER_END_SYMBOLS, LONGEST_FRAME_BYTES, Radio, RadioError
from torpor_core.radio.sx1262_sender import IRQ_ALL, IRQ_TX_DONE, STANDBY, WORKING, Sx1262Sender

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_IRQ_RX_DONE = 0x002
_IRQ_PREAMBLE = 0x004
_IRQ_HEADER_VALID = 0x010
_IRQ_HEADER_ERROR = 0x020
_IRQ_CRC_ERROR = 0x040
_IRQS_OF_RECEPTION = 0x3FE
_CHIP_MODE = 0x70  # this and the next three: in the status byte
_MODE_SYNTHESISING = 0x40
_MODE_RX = 0x50
_MODE_TX = 0x60
_CAD_LBT = 0x10  # an exit mode of CAD


class Sx1262(Radio, Sx1262Sender):
    _seen_us: "Any" = None  # in ticks: when `receiving` first saw the present preamble
    _may_be_sending = False  # by the chip's own decision, after a clear CAD

    def start(self) -> None:
        from torpor_core.radio.sx1262_setup import set_up_sx1262

        self._wake()  # in case the reset line is broken
        self._mode = WORKING
        set_up_sx1262(self, self.board_settings, self._on_wake)
        self._mode = STANDBY

    def channel_free(self) -> bool:
        if self._on_wake[-1][4] != _CAD_LBT:  # in SetCadParams
            return Sx1262Sender.channel_free(self)
        self._stale = IRQ_ALL  # an old TxDone would pass for this frame's
        self._may_be_sending = Sx1262Sender.channel_free(self)
        self._mode, self._stale = WORKING, IRQ_ALL
        return self._may_be_sending

    def begin_send(self) -> None:
        if not (self._may_be_sending and self.sends_by_itself()):
            Sx1262Sender.begin_send(self)
        self._may_be_sending = False

    def sends_by_itself(self) -> bool:
        """After a clear CAD. If a chip ignores CAD_LBT, the frame still has to be sent."""
        answer = self.command(b"\x12", 3)  # GetIrqStatus
        self.began_us = ticks_us()
        mode = answer[1] & _CHIP_MODE
        return mode in (_MODE_SYNTHESISING, _MODE_TX) or answer[3] & IRQ_TX_DONE != 0

    def listen(self) -> None:
        self._prepare(LONGEST_FRAME_BYTES)  # in reception, the longest frame that is accepted
        self.start_rx()

    def start_rx(self) -> None:
        # SetRx, continuous. Timeouts are ours, because the chip's timer has an erratum.
        self._begin(b"\x82\xff\xff\xff", IRQ_ALL)
        self._stale = _IRQS_OF_RECEPTION
        self._seen_us = None

    def fetch(self) -> "bytes | None":
        flags = self._flags()
        if not flags & (_IRQ_RX_DONE | _IRQ_HEADER_ERROR):
            return None
        self._clear(flags)
        status = self.command(b"\x14", 3)  # GetPacketStatus
        self.rssi_dbm = -status[2] // 2
        self.snr_db = ((status[3] ^ 128) - 126) // 4
        if flags & (_IRQ_RX_DONE | _IRQ_CRC_ERROR) != _IRQ_RX_DONE:
            return b""
        place = self.command(b"\x13", 3)  # GetRxBufferStatus: length, offset
        return bytes(self.command(bytes((0x1E, place[3])), 1 + place[2])[3:])  # ReadBuffer

    def receiving(self) -> bool:
        flags = self._flags()
        if flags & _IRQ_RX_DONE or not flags & (_IRQ_PREAMBLE | _IRQ_HEADER_VALID):
            return False
        # The flags latch, also for noise, so they count only for as long as a frame could last.
        if self._seen_us is None:
            self._seen_us = ticks_us()
        longest_us = HEADER_END_SYMBOLS * self._symbol_us
        if flags & _IRQ_HEADER_VALID:
            longest_us = self._longest_frame_us()
        if 0 <= ticks_diff(ticks_us(), self._seen_us) < longest_us:
            return True
        self._clear(_IRQ_PREAMBLE | _IRQ_HEADER_VALID)
        return False

    def is_listening(self) -> bool:
        # The status byte of GetIrqStatus: GetStatus during reception is reported to misbehave.
        try:
            return self.command(b"\x12", 3)[1] & _CHIP_MODE == _MODE_RX
        except RadioError:
            return False

    def read_rssi_dbm(self) -> int:
        return -self.command(b"\x15", 2)[2] // 2  # GetRssiInst

    def _set_filter(self, doublings: int) -> None:
        slow = self._symbol_us >= LOW_DATA_RATE_SYMBOL_US
        # SetModulationParams
        self.command(bytes((0x8B, self._modulation[0], 4 + doublings, 1, slow)))

    def _standby(self) -> None:
        self.command(b"\x80\x01")  # SetStandby with the oscillator running
        self._mode = STANDBY

    def _clear(self, flags: int) -> None:
        self._seen_us = None
        self.command(bytes((0x02, flags >> 8, flags & 255)))  # ClearIrqStatus
