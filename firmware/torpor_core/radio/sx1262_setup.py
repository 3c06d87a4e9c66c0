"""An SX1262's cold start."""

from torpor_core.radio.sender import RadioError

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from torpor_core.radio.sx1262_sender import Sx1262Sender

_CHANGE_BITS = 0xFF  # no opcode of the chip's


def set_up_sx1262(radio: "Sx1262Sender", settings: "Any", on_wake: "tuple[bytes, ...]") -> None:
    script = settings["sx1262_setup"]  # commands, each led by its length
    radio.reset()
    version = bytes(radio.command(b"\x1d\x03\x20", 6)[4:])
    if version != b"SX126":
        raise RadioError("no SX1262: its version reads " + repr(version))
    while script:
        command, script = script[1 : 1 + script[0]], script[1 + script[0] :]
        if command[0] == _CHANGE_BITS:
            address, mask, bits = command[1:3], command[3], command[4]
            value = radio.command(b"\x1d" + address, 2)[4] & ~mask | bits  # ReadRegister
            command = b"\x0d" + address + bytes((value,))  # WriteRegister
        radio.command(command)
    for command in on_wake:
        radio.command(command)
    radio.set_power(0)
    errors = radio.command(b"\x17", 3)  # GetDeviceErrors
    if errors[2] or errors[3]:
        raise RadioError("SX1262 errors 0x%02x%02x" % (errors[2], errors[3]))
