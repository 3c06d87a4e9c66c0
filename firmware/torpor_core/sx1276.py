"""Semtech SX1276 in LoRa mode, on its PA_BOOST output. Registers are as in Semtech's driver.

Registers survive sleep, so an ordinary wake needs none of sx1276_setup.
"""

from time import sleep_ms, ticks_us

from torpor_core.radio import Radio, RadioError

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_REG_FIFO = 0x00
_REG_OP_MODE = 0x01
_REG_FIFO_POINTER = 0x0D
_REG_RX_START = 0x10
_REG_FLAGS = 0x12
_REG_RX_LENGTH = 0x13
_REG_MODEM_STATUS = 0x18
_REG_PACKET_SNR = 0x19
_REG_PACKET_RSSI = 0x1A
_REG_RSSI = 0x1B
_REG_TX_LENGTH = 0x22
_REG_DIO_MAPPING = 0x40
_REG_VERSION = 0x42

_LORA_SLEEP = 0x80
_LORA_STANDBY = 0x81
_LORA_TX = 0x83
_LORA_RX = 0x85
_LORA_CAD = 0x87

_FLAG_CAD_DETECTED = 0x01
_FLAG_CAD_DONE = 0x04
_FLAG_TX_DONE = 0x08
_FLAG_CRC_ERROR = 0x20
_FLAG_RX_DONE = 0x40
_DIO0_RX_DONE = 0x00
_DIO0_TX_DONE = 0x40
_DIO0_CAD_DONE = 0x80
_STATUS_SIGNAL = 0x0B  # detected, synchronised or header valid
_RSSI_OFFSET_DB = 157  # for the high band


class Sx1276(Radio):
    def attach(self, settings: "Any") -> None:
        self._busy_dbm, self.cad_us, self._frequency, self._setup = settings

    def is_present(self) -> bool:
        return 0x11 <= self.read(_REG_VERSION)[0] <= 0x13

    def start(self) -> None:
        from torpor_core.sx1276_setup import set_up_sx1276

        set_up_sx1276(self, self._frequency, self._setup)
        if not self.resume():
            raise RadioError("the SX1276 does not keep its settings")

    def resume(self) -> bool:
        # The frequency too: putting a freshly reset chip to sleep also sets its LoRa bit.
        registers = self.read(_REG_OP_MODE, 8)
        if registers[0] & 0xC0 != _LORA_SLEEP or registers[5:] != self._frequency:
            return False
        self._standby()
        sleep_ms(1)  # the FIFO needs the crystal
        return True

    def load(self, frame: bytes) -> None:
        self._standby()
        self._length = len(frame)
        self.write(_REG_TX_LENGTH, len(frame))
        self.write(_REG_FIFO_POINTER, 0)
        self.transfer(b"\x80" + frame)

    def channel_free(self) -> bool:
        # This chip's CAD hears only preambles; RSSI hears the rest of a frame that is strong.
        if not self._quieter_than(self._busy_dbm):
            return False
        self._begin(_DIO0_CAD_DONE, _LORA_CAD)
        self._finish(self.cad_us)
        flags = self._status()[_REG_FLAGS]
        if not flags & _FLAG_CAD_DONE:
            raise RadioError("no CadDone")
        return not flags & _FLAG_CAD_DETECTED

    def begin_send(self) -> None:
        self._begin(_DIO0_TX_DONE, _LORA_TX)

    def listen(self) -> None:
        self._standby()
        self.start_rx()

    def fetch(self) -> "bytes | None":
        status = self._status()
        flags, rssi = status[_REG_FLAGS], status[_REG_PACKET_RSSI]
        if not flags & _FLAG_RX_DONE:
            return None
        self.write(_REG_FLAGS, flags)
        self.snr_db = ((status[_REG_PACKET_SNR] ^ 128) - 126) // 4
        self.rssi_dbm = rssi + (rssi >> 4) - _RSSI_OFFSET_DB + min(self.snr_db, 0)
        if flags & _FLAG_CRC_ERROR:
            return b""
        self.write(_REG_FIFO_POINTER, status[_REG_RX_START])
        return self.read(_REG_FIFO, status[_REG_RX_LENGTH])

    def receiving(self) -> bool:
        return self._status()[_REG_MODEM_STATUS] & _STATUS_SIGNAL != 0

    def is_listening(self) -> bool:
        return self.read(_REG_OP_MODE)[0] & 0xC7 == _LORA_RX

    def read_rssi_dbm(self) -> int:
        return self.read(_REG_RSSI)[0] - _RSSI_OFFSET_DB

    def sleep(self) -> None:
        self.write(_REG_OP_MODE, _LORA_SLEEP)
        if self.read(_REG_OP_MODE)[0] != _LORA_SLEEP:  # a chip that has just reset itself is deaf
            self.reset()
            self.write(_REG_OP_MODE, _LORA_SLEEP)

    def read(self, register: int, count: int = 1) -> bytes:
        return bytes(self.transfer(bytes((register,)), count)[1:])

    def write(self, register: int, value: int) -> None:
        self.transfer(bytes((register | 0x80, value)))

    def _status(self) -> bytearray:
        """Registers by address. All zero after a reset, as FSK mode gives them other meanings."""
        registers = self.transfer(b"\x01", _REG_PACKET_RSSI)
        return registers if registers[_REG_OP_MODE] & 0xC0 == _LORA_SLEEP else bytearray(_REG_RSSI)

    def _begin(self, mapping: int, mode: int) -> None:
        self.write(_REG_FLAGS, 0xFF)
        self.write(_REG_DIO_MAPPING, mapping)
        self.write(_REG_OP_MODE, mode)
        self.began_us = ticks_us()

    def start_rx(self) -> None:
        self._begin(_DIO0_RX_DONE, _LORA_RX)

    def _standby(self) -> None:
        self.write(_REG_OP_MODE, _LORA_STANDBY)

    def _sent(self) -> bool:
        return self._status()[_REG_FLAGS] & _FLAG_TX_DONE != 0
