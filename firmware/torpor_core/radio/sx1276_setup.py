"""An SX1276's cold start."""

from time import sleep_ms

from torpor_core.radio.sender import RadioError

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from torpor_core.radio.sx1276_sender import Sx1276Sender

_REG_IMAGE_CALIBRATION = 0x3B  # in FSK mode
_CALIBRATION_START = 0x40
_CALIBRATION_RUNNING = 0x20
_CALIBRATION_MS = 20  # twice what it should take


def set_up_sx1276(radio: "Sx1276Sender", frequency: bytes, settings: "Any") -> None:
    """After a reset."""
    # A reset calibrates the receiver for 434 MHz only, and only FSK standby can do it again.
    radio.transfer(b"\x86" + frequency)
    radio.write(_REG_IMAGE_CALIBRATION, radio.read(_REG_IMAGE_CALIBRATION)[0] | _CALIBRATION_START)
    sleep_ms(_CALIBRATION_MS)
    if radio.read(_REG_IMAGE_CALIBRATION)[0] & _CALIBRATION_RUNNING:
        raise RadioError("the SX1276 does not finish its calibration")

    registers = settings["sx1276_setup"]  # address, value, address and so on
    for index in range(0, len(registers), 2):
        radio.write(registers[index], registers[index + 1])
