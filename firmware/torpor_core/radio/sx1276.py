"""The whole driver of a Semtech SX1276: sx1276_sender.py, with reception and the cold start."""

from torpor_core.radio.driver import Radio, RadioError
from torpor_core.radio.sx1276_sender import (
    LORA_RX,
    LORA_SLEEP,
    REG_FIFO,
    REG_FIFO_POINTER,
    REG_FLAGS,
    REG_OP_MODE,
    Sx1276Sender,
)

_REG_RX_START = 0x10
_REG_RX_LENGTH = 0x13
_REG_MODEM_STATUS = 0x18
_REG_PACKET_SNR = 0x19
_REG_PACKET_RSSI = 0x1A
_REG_VERSION = 0x42

_FLAG_CRC_ERROR = 0x20
_FLAG_RX_DONE = 0x40
_STATUS_SIGNAL = 0x0B  # detected, synchronised or header valid


class Sx1276(Radio, Sx1276Sender):
    def is_present(self) -> bool:
        return 0x11 <= self.read(_REG_VERSION)[0] <= 0x13

    def start(self) -> None:
        from torpor_core.radio.sx1276_setup import set_up_sx1276

        self.reset()
        self._asleep = False
        if not self.is_present():
            raise RadioError("no SX1276 answers")
        set_up_sx1276(self, self._frequency, self.board_settings)
        if not self.resume():
            raise RadioError("the SX1276 does not keep its settings")
        self.set_power(0)

    def listen(self) -> None:
        self._standby()
        self.write(REG_FLAGS, 0xFF)
        self.start_rx()

    def fetch(self) -> "bytes | None":
        status = self._status()
        flags, rssi = status[REG_FLAGS], status[_REG_PACKET_RSSI]
        if not flags & _FLAG_RX_DONE:
            return None
        self.write(REG_FLAGS, flags)
        self.snr_db = ((status[_REG_PACKET_SNR] ^ 128) - 126) // 4
        self.rssi_dbm = rssi + (rssi >> 4) + self._rssi_zero_dbm + min(self.snr_db, 0)
        if flags & _FLAG_CRC_ERROR:
            return b""
        self.write(REG_FIFO_POINTER, status[_REG_RX_START])
        return self.read(REG_FIFO, status[_REG_RX_LENGTH])

    def receiving(self) -> bool:
        return self._status()[_REG_MODEM_STATUS] & _STATUS_SIGNAL != 0

    def is_listening(self) -> bool:
        return self.read(REG_OP_MODE)[0] & 0xC7 == LORA_RX

    def _status(self) -> bytearray:
        """Registers by address. All zero after a reset, as FSK mode gives them other meanings."""
        registers = self.transfer(b"\x01", _REG_PACKET_RSSI)
        in_lora_mode = registers[REG_OP_MODE] & 0xC0 == LORA_SLEEP
        return registers if in_lora_mode else bytearray(len(registers))
