"""Sending with a Semtech SX1262 in LoRa mode. Commands are as in Semtech's sx126x driver.

Settings survive in warm sleep, so an ordinary wake needs no more than this.
"""

from time import sleep_us, ticks_add, ticks_us

from torpor_core.radio.airtime import airtime_us
from torpor_core.radio.sender import POWER_ROW_BYTES, RadioError, Sender

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from machine import Pin

IRQ_TX_DONE = 0x001
_IRQ_CAD_DONE = 0x080
_IRQ_CAD_DETECTED = 0x100
IRQ_ALL = 0x3FF

_ASLEEP = 0
STANDBY = 1
WORKING = 2  # or not known

FALLING_ASLEEP_US = 500  # chip select must stay high for this long
_WAKE_PULSE_US = 100
_MODE_CHANGE_US = 200  # BUSY outlasts this only while the TCXO starts
_BUSY_STEP_US = 100
_BUSY_STEPS = 300  # besides the TCXO's start; a calibration has been seen to take 18 ms


class Sx1262Sender(Sender):
    _mode = WORKING
    _stale = IRQ_ALL  # the flags that may be set

    def attach(self, busy: "Pin", settings: "Any") -> None:
        self._busy = busy
        self._tcxo_us, self.cad_us, self._on_wake, self._powers, self._step_na = settings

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

    def set_power(self, cut_db: int) -> int:
        row = self._powers[cut_db * POWER_ROW_BYTES :] or self._powers[-POWER_ROW_BYTES:]
        self.command(b"\x95" + row[1:3] + b"\x00\x01")  # SetPaConfig
        self.command(b"\x8e" + row[3:4] + b"\x02")  # SetTxParams, 40 us ramp
        current_na: int = row[0] * self._step_na
        return current_na

    def load(self, frame: bytes) -> None:
        self.on_air_us = airtime_us(len(frame), *self._modulation)
        self._prepare(len(frame))
        self.command(b"\x0e\x00" + frame)  # WriteBuffer

    def channel_free(self) -> bool:
        if not self.energy_free():
            return False
        self._begin(b"\xc5", _IRQ_CAD_DONE)  # SetCad
        flags = self._finish(self.cad_us, _IRQ_CAD_DONE, "no CadDone", 0)
        self._mode = STANDBY
        return not flags & _IRQ_CAD_DETECTED

    def begin_send(self) -> None:
        self._begin(b"\x83\x00\x00\x00", IRQ_TX_DONE)  # SetTx

    def finish_send(self) -> None:
        self._finish(self.on_air_us + _MODE_CHANGE_US, IRQ_TX_DONE, "no TxDone")
        self._mode = STANDBY

    def sleep(self) -> None:
        try:
            if self._mode == WORKING:
                if self._busy():
                    self._wake()
                self.command(b"\x80\x00")  # SetStandby on the RC oscillator
            if self._mode:
                self.command(b"\x84\x04")  # SetSleep, warm
        except RadioError:
            self.reset()
            self.transfer(b"\x84\x00")
        self._mode = _ASLEEP

    def command(self, data: bytes, extra: int = 0) -> bytearray:
        steps = 0
        while self._busy():
            steps += 1
            if steps > _BUSY_STEPS + self._tcxo_us // _BUSY_STEP_US:
                self._mode = WORKING
                raise RadioError("BUSY stays high")
            sleep_us(_BUSY_STEP_US)
        return self.transfer(data, extra)

    def _wake(self) -> None:
        if not self._mode:
            sleep_us(FALLING_ASLEEP_US)
        self._mode = STANDBY if self._busy() else WORKING  # BUSY is high in sleep
        self._cs(0)
        sleep_us(_WAKE_PULSE_US)
        self._cs(1)

    def _prepare(self, length: int) -> None:
        if self._mode == WORKING:
            self.command(b"\x80\x01")  # SetStandby with the oscillator running
            self._mode = STANDBY
        # SetPacketParams: preamble 8, explicit header, length, CRC, normal IQ
        self.command(bytes((0x8C, 0, 8, 0, length, 1, 0)))

    def _begin(self, command: bytes, flags: int) -> None:
        """Clears the flags only if it must, which keeps that out of the blind time."""
        if self._stale & flags:
            self.command(b"\x02\x03\xff")  # ClearIrqStatus
            self._stale = 0
        self._stale |= flags
        self._mode = WORKING
        self.command(command)
        self.began_us = ticks_us()
        sleep_us(_MODE_CHANGE_US)
        if self._busy():
            self.began_us = ticks_add(self.began_us, self._tcxo_us)

    def _flags(self) -> int:
        answer = self.command(b"\x12", 3)  # GetIrqStatus
        return answer[2] << 8 | answer[3]
