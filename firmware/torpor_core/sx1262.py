"""Semtech SX1262 in LoRa mode. Commands are as in Semtech's sx126x driver.

Settings survive in warm sleep, so an ordinary wake needs none of sx1262_setup.
"""

from time import sleep_us, ticks_add, ticks_diff, ticks_us

from torpor_core.airtime import airtime_us
from torpor_core.radio import HEADER_END_SYMBOLS, Radio, RadioError

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from machine import Pin

_IRQ_TX_DONE = 0x001
_IRQ_RX_DONE = 0x002
_IRQ_PREAMBLE = 0x004
_IRQ_HEADER_VALID = 0x010
_IRQ_HEADER_ERROR = 0x020
_IRQ_CRC_ERROR = 0x040
_IRQ_CAD_DONE = 0x080
_IRQ_CAD_DETECTED = 0x100

_WARM_START_US = 400
_FALLING_ASLEEP_US = 500  # chip select must stay high for this long
_MODE_CHANGE_US = 200  # BUSY outlasts this only while the TCXO starts
_BUSY_STEP_US = 250
_BUSY_STEPS = 120  # besides the TCXO's start; a calibration has been seen to take 18 ms


class Sx1262(Radio):
    _asleep = False  # as far as we know: a boot finds the chip in any state
    _in_rx = False
    _seen_us: "Any" = None  # in ticks: when `receiving` first saw the present preamble

    def attach(self, busy: "Pin", settings: "Any") -> None:
        self._busy = busy
        self._tcxo_us, self.cad_us, self._on_wake, self._setup = settings

    def start(self) -> None:
        from torpor_core.sx1262_setup import set_up_sx1262

        self._wake()  # in case the reset line is broken
        self._in_rx = False
        set_up_sx1262(self, self._setup + self._on_wake)

    def resume(self) -> bool:
        try:
            self._wake()
            if self.command(b"\x11", 2)[2] != 1:  # GetPacketType: LoRa, where a reset leaves FSK
                return False
        except RadioError:
            return False
        for command in self._on_wake:
            self.command(command)
        return True

    def load(self, frame: bytes) -> None:
        if self._in_rx:
            self._standby()
        self._length = len(frame)
        self._set_length(len(frame))
        self.command(b"\x0e\x00" + frame)  # WriteBuffer

    def channel_free(self) -> bool:
        if not self.energy_free():
            return False
        self._begin(b"\xc5")  # SetCad
        self._finish(self.cad_us)
        flags = self._flags()
        if not flags & _IRQ_CAD_DONE:
            raise RadioError("no CadDone")
        return not flags & _IRQ_CAD_DETECTED

    def begin_send(self) -> None:
        self._begin(b"\x83\x00\x00\x00")  # SetTx

    def listen(self) -> None:
        if self._in_rx:
            self._standby()
        self._set_length(255)  # in reception, the longest frame that is accepted
        self.start_rx()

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
            longest_us = airtime_us(255, *self._modulation)
        if 0 <= ticks_diff(ticks_us(), self._seen_us) < longest_us:
            return True
        self._clear(_IRQ_PREAMBLE | _IRQ_HEADER_VALID)
        return False

    def is_listening(self) -> bool:
        # The status byte of GetIrqStatus: GetStatus during reception is reported to misbehave.
        try:
            return self.command(b"\x12", 3)[1] & 0x70 == 0x50
        except RadioError:
            return False

    def read_rssi_dbm(self) -> int:
        return -self.command(b"\x15", 2)[2] // 2  # GetRssiInst

    def sleep(self) -> None:
        if self._asleep:
            return
        try:
            if self._busy():
                self._wake()
            self.command(b"\x80\x00")  # SetStandby on the RC oscillator
            self.command(b"\x84\x04")  # SetSleep, warm
        except RadioError:
            self.reset()
            self.transfer(b"\x84\x00")
        self._asleep, self._in_rx = True, False
        sleep_us(_FALLING_ASLEEP_US)

    def command(self, data: bytes, extra: int = 0) -> bytearray:
        for _ in range(_BUSY_STEPS + self._tcxo_us // _BUSY_STEP_US):
            if not self._busy():
                return self.transfer(data, extra)
            sleep_us(_BUSY_STEP_US)
        raise RadioError("BUSY stays high")

    def _wake(self) -> None:
        self._asleep = False
        self._cs(0)
        sleep_us(_WARM_START_US)
        self._cs(1)

    def _begin(self, command: bytes) -> None:
        self._clear(0x3FF)
        self.command(command)
        self.began_us = ticks_us()
        sleep_us(_MODE_CHANGE_US)
        if self._busy():
            self.began_us = ticks_add(self.began_us, self._tcxo_us)

    def start_rx(self) -> None:
        # SetRx, continuous. Timeouts are ours, because the chip's timer has an erratum.
        self._begin(b"\x82\xff\xff\xff")
        self._in_rx = True

    def _standby(self) -> None:
        self.command(b"\x80\x01")  # SetStandby with the oscillator running
        self._in_rx = False

    def _set_length(self, length: int) -> None:
        # SetPacketParams: preamble 8, explicit header, length, CRC, normal IQ
        self.command(bytes((0x8C, 0, 8, 0, length, 1, 0)))

    def _flags(self) -> int:
        answer = self.command(b"\x12", 3)  # GetIrqStatus
        return answer[2] << 8 | answer[3]

    def _clear(self, flags: int) -> None:
        self._seen_us = None
        self.command(bytes((0x02, flags >> 8, flags & 255)))  # ClearIrqStatus

    def _sent(self) -> bool:
        return self._flags() & _IRQ_TX_DONE != 0
