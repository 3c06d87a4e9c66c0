"""One exchange on a 1-Wire bus."""

# The stock `onewire` and `ds18x20` modules would each cost a search of the filesystem.
from _onewire import crc8, readbyte, reset, writebyte
from machine import Pin


def ask_probe(pin: Pin, command: bytes, length: int) -> bytes:
    """A wire that is held low gives zeros, which pass the CRC; so it is looked at first."""
    if not pin():
        raise OSError("line low")
    if not reset(pin):
        raise OSError("no answer")
    for byte in command:
        writebyte(pin, byte)
    answer = bytes([readbyte(pin) for _ in range(length)])
    if length and (crc8(answer) or not any(answer)):
        raise OSError("no answer" if min(answer) == 0xFF else "bad CRC")
    return answer
