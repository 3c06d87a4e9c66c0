"""Sending with a Semtech SX1276 in LoRa mode, on PA_BOOST. Registers are as in Semtech's driver.

Registers survive sleep, so an ordinary wake needs no more than this.
"""

from time import sleep_ms, ticks_us

from torpor_core.radio.airtime import airtime_us
from torpor_core.radio.energy_sense import EnergySensing
from torpor_core.radio.sender import POWER_ROW_BYTES

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

REG_FIFO = 0x00
REG_OP_MODE = 0x01
_REG_PA_CONFIG = 0x09
REG_FIFO_POINTER = 0x0D
REG_FLAGS = 0x12
_REG_RSSI = 0x1B
_REG_MODEM_CONFIG = 0x1D
_REG_TX_LENGTH = 0x22

LORA_SLEEP = 0x80
_LORA_STANDBY = 0x81
_LORA_TX = 0x83
LORA_RX = 0x85
_LORA_CAD = 0x87

_FLAG_CAD_DETECTED = 0x01
_FLAG_CAD_DONE = 0x04
_FLAG_TX_DONE = 0x08
_START_US = 100  # of the synthesiser


class Sx1276Sender(EnergySensing):
    _frame = b""
    _in_fifo = False  # the frame is there, and the flags are clear
    _asleep = False  # as far as we know: a boot finds the chip in any state

    def attach(self, settings: "Any") -> None:
        self._busy_dbm, self.cad_us, self._frequency, self._rssi_zero_dbm = settings[:4]
        self._powers, self._step_na = settings[4:]

    def resume(self) -> bool:
        # The frequency too: putting a freshly reset chip to sleep also sets its LoRa bit.
        registers = self.read(REG_OP_MODE, 8)
        if registers[0] & 0xC0 != LORA_SLEEP or registers[5:] != self._frequency:
            return False
        self._standby()
        sleep_ms(1)  # the FIFO needs the crystal
        return True

    def set_power(self, cut_db: int) -> int:
        row = self._powers[cut_db * POWER_ROW_BYTES :] or self._powers[-POWER_ROW_BYTES:]
        self.write(_REG_PA_CONFIG, row[1])
        current_na: int = row[0] * self._step_na
        return current_na

    def load(self, frame: bytes) -> None:
        self._frame = frame
        self.on_air_us = airtime_us(len(frame), *self._modulation)
        self._standby()

    def channel_free(self) -> bool:
        # This chip's CAD hears only preambles; RSSI hears the rest of a frame that is strong.
        if not self._quieter_than(self._busy_dbm):
            return False
        self._fill_fifo()
        self._begin(_LORA_CAD)
        flags = self._finish(self.cad_us + _START_US, _FLAG_CAD_DONE, "no CadDone", 0)
        return not flags & _FLAG_CAD_DETECTED

    def begin_send(self) -> None:
        if not self._in_fifo:
            self._fill_fifo()
        self._begin(_LORA_TX)
        self._in_fifo = False

    def finish_send(self) -> None:
        self._finish(self.on_air_us + _START_US, _FLAG_TX_DONE, "no TxDone")

    def start_rx(self) -> None:
        self._begin(LORA_RX)

    def read_rssi_dbm(self) -> int:
        rssi_dbm: int = self.read(_REG_RSSI)[0] + self._rssi_zero_dbm
        return rssi_dbm

    def sleep(self) -> None:
        if self._asleep:
            return
        self._asleep = True
        self.write(REG_OP_MODE, LORA_SLEEP)
        if self.read(REG_OP_MODE)[0] != LORA_SLEEP:  # a chip that has just reset itself is deaf
            self.reset()
            self.write(REG_OP_MODE, LORA_SLEEP)

    def read(self, register: int, count: int = 1) -> bytes:
        return bytes(self.transfer(bytes((register,)), count)[1:])

    def write(self, register: int, value: int) -> None:
        self.transfer(bytes((register | 0x80, value)))

    def _fill_fifo(self) -> None:
        """Only after the RSSI check, since a visit to RX may empty the FIFO."""
        self._in_fifo = True
        self.write(REG_FLAGS, 0xFF)
        self.write(_REG_TX_LENGTH, len(self._frame))
        self.write(REG_FIFO_POINTER, 0)
        self.transfer(b"\x80" + self._frame)

    def _begin(self, mode: int) -> None:
        self.write(REG_OP_MODE, mode)
        self.began_us = ticks_us()

    def _set_filter(self, doublings: int) -> None:
        self.write(_REG_MODEM_CONFIG, 0x72 + (doublings << 4))  # rate 4/5, explicit header

    def _standby(self) -> None:
        self._asleep = self._in_fifo = False
        self.write(REG_OP_MODE, _LORA_STANDBY)

    def _flags(self) -> int:
        # After a reset this is another register, which keeps the 0xFF that should clear the flags.
        return self.read(REG_FLAGS)[0] % 0xFF
