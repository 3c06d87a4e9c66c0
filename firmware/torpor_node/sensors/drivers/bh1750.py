"""A BH1750, in lux."""

from torpor_node.sensors.drivers.i2c import open_i2c

TYPE_CHECKING = False
if TYPE_CHECKING:
    from torpor_node.sensors.settings import Steps

# The shortest integration, 31 in place of 69, takes the least charge and reaches to full sunlight.
BH1750_CONVERSION_MS = 81
_INTEGRATION = 31
_BH1750_POWER_ON = 0x01
_INTEGRATION_HIGH_BITS = 0x40
_INTEGRATION_LOW_BITS = 0x60
_MEASURE_ONCE = 0x20  # at high resolution; the part then powers down


def read_bh1750(argument: "tuple[int, int, int]") -> "Steps":
    sda, scl, address = argument
    bus = open_i2c(sda, scl)
    for command in (
        _BH1750_POWER_ON,
        _INTEGRATION_HIGH_BITS,
        _INTEGRATION_LOW_BITS | _INTEGRATION,
        _MEASURE_ONCE,
    ):
        bus.writeto(address, bytes((command,)))
    yield BH1750_CONVERSION_MS
    # There is no CRC, so the result is read twice, from a bus that has been looked at again.
    bus = open_i2c(sda, scl)
    answer = bus.readfrom(address, 2)
    if answer != bus.readfrom(address, 2):
        raise OSError("unsteady")
    count = answer[0] << 8 | answer[1]
    if count == 0xFFFF:
        raise OSError("out of range")
    yield [(count * 115 + _INTEGRATION) // (2 * _INTEGRATION)]  # count / 1.2 × 69 / 31
