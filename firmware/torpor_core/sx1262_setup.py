"""An SX1262's cold start."""

from torpor_core.radio import RadioError

TYPE_CHECKING = False
if TYPE_CHECKING:
    from torpor_core.sx1262 import Sx1262


def set_up_sx1262(radio: "Sx1262", commands: "tuple[bytes, ...]") -> None:
    """`commands` come from the host. One that starts with 0xFF changes bits of a register."""
    radio.reset()
    version = bytes(radio.command(b"\x1d\x03\x20", 6)[4:])
    if version != b"SX126":
        raise RadioError("no SX1262: its version reads " + repr(version))
    for command in commands:
        if command[0] == 0xFF:
            address, mask, bits = command[1:3], command[3], command[4]
            value = radio.command(b"\x1d" + address, 2)[4] & ~mask | bits  # ReadRegister
            command = b"\x0d" + address + bytes((value,))  # WriteRegister
        radio.command(command)
    errors = radio.command(b"\x17", 3)  # GetDeviceErrors
    if errors[2] or errors[3]:
        raise RadioError("SX1262 errors 0x%02x%02x" % (errors[2], errors[3]))
