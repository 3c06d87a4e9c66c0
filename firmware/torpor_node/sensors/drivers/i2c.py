"""What the sensors on I2C share."""

from machine import Pin, SoftI2C

_I2C_HZ = 100_000
_BUS_CLEAR_CLOCKS = 9


def open_i2c(sda_gpio: int, scl_gpio: int) -> SoftI2C:
    """A data line that is held low would acknowledge everything, and read as zeros."""
    sda = Pin(sda_gpio, Pin.OPEN_DRAIN, Pin.PULL_UP, value=1)
    scl = Pin(scl_gpio, Pin.OPEN_DRAIN, Pin.PULL_UP, value=1)
    # A part that a restart cut short within a byte lets go after the rest of its clocks.
    for _ in range(_BUS_CLEAR_CLOCKS + 1):
        if sda() and scl():
            return SoftI2C(scl, sda, freq=_I2C_HZ)
        scl(0)
        scl(1)
    raise OSError("SDA low" if scl() else "SCL low")


def read_words(bus: SoftI2C, address: int, count: int) -> "list[int]":
    """From a Sensirion part, which follows each 16 bits with a CRC-8."""
    answer = bus.readfrom(address, 3 * count)
    words = []
    for at in range(0, 3 * count, 3):
        word = answer[at] << 8 | answer[at + 1]
        rest = (word ^ 0xFF00) << 8 | answer[at + 2]
        for shift in range(15, -1, -1):
            if rest >> shift > 0xFF:
                rest ^= 0x131 << shift
        if rest:
            raise OSError("bad CRC")
        words.append(word)
    return words


def from_word(word: int, span: int) -> int:
    """The share of `span` that a word stands for, rounded."""
    return (word * span + 0x7FFF) // 0xFFFF
