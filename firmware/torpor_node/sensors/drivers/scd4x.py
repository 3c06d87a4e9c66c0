"""An SCD4x: ppm of CO2, hundredths of a degree Celsius, and tenths of a percent of humidity."""

from torpor_node.sensors.drivers.i2c import from_word, open_i2c, read_words

TYPE_CHECKING = False
if TYPE_CHECKING:
    from machine import SoftI2C

    from torpor_node.sensors.settings import Steps

SCD4X_WAKE_MS = 30
SCD4X_CONVERSION_MS = 5000
_SCD4X_PATIENCE_MS = 100
_SCD4X_LOOKS = 6
_SCD4X_COMMAND_MS = 1
_READY_BITS = 0x7FF
_ASK_IF_READY = b"\xe4\xb8"
_WAKE_UP = b"\x36\xf6"
_POWER_DOWN = b"\x36\xe0"
# By default the part takes 4 degrees off for its own heat, which one shot does not make.
_NO_TEMPERATURE_OFFSET = b"\x24\x1d\x00\x00\x81"
_SINGLE_SHOT = b"\x21\x9d"
_START_PERIODIC = b"\x21\xb1"
_STOP_PERIODIC = b"\x3f\x86"
_READ_MEASUREMENT = b"\xec\x05"


def read_scd4x(argument: "tuple[int, int, int]") -> "Steps":
    sda, scl, address = argument
    bus = open_i2c(sda, scl)
    _offer(bus, address, _WAKE_UP)  # never acknowledged
    yield SCD4X_WAKE_MS
    _offer(bus, address, _NO_TEMPERATURE_OFFSET)
    yield _SCD4X_COMMAND_MS
    single = _offer(bus, address, _SINGLE_SHOT)
    try:
        if not single:  # an SCD40
            bus.writeto(address, _START_PERIODIC)
        yield SCD4X_CONVERSION_MS
        for _ in range(_SCD4X_LOOKS):  # the part's clock is not ours
            if _offer(bus, address, _ASK_IF_READY):
                yield _SCD4X_COMMAND_MS
                if read_words(bus, address, 1)[0] & _READY_BITS:
                    break
            yield _SCD4X_PATIENCE_MS
        else:
            raise OSError("not ready")
        bus.writeto(address, _READ_MEASUREMENT)
        yield _SCD4X_COMMAND_MS
        co2_ppm, temperature, humidity = read_words(bus, address, 3)
    finally:
        _offer(bus, address, _POWER_DOWN if single else _STOP_PERIODIC)
    yield [co2_ppm or None, from_word(temperature, 17500) - 4500, from_word(humidity, 1000)]


def park_scd4x(argument: "tuple[int, int, int]") -> None:
    """After power-on it idles at 0.15 mA, and a restart may have left an SCD40 measuring."""
    sda, scl, address = argument
    bus = open_i2c(sda, scl)
    if not _offer(bus, address, _POWER_DOWN):
        _offer(bus, address, _STOP_PERIODIC)


def _offer(bus: "SoftI2C", address: int, command: bytes) -> bool:
    """Whether the part took the command."""
    try:
        return bool(bus.writeto(address, command) == len(command))
    except OSError:
        return False
