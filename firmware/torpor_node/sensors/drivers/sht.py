"""An SHT3x or SHT4x: hundredths of a degree Celsius, and tenths of a percent of humidity."""

from torpor_node.sensors.drivers.i2c import from_word, open_i2c, read_words

TYPE_CHECKING = False
if TYPE_CHECKING:
    from torpor_node.sensors.settings import Steps

# One measurement at high repeatability, without clock stretching; and the longest that it takes.
SHT3X_CONVERSION_MS = 16
SHT4X_CONVERSION_MS = 9
_SHT3X_MEASURE = b"\x24\x00"
_SHT4X_MEASURE = b"\xfd"


def read_sht(argument: "tuple[int, int, int, bool]") -> "Steps":
    sda, scl, address, sht4x = argument
    bus = open_i2c(sda, scl)
    bus.writeto(address, _SHT4X_MEASURE if sht4x else _SHT3X_MEASURE)
    yield SHT4X_CONVERSION_MS if sht4x else SHT3X_CONVERSION_MS
    temperature, humidity = read_words(bus, address, 2)
    # An SHT4x's range reaches past what is possible; its data sheet says to crop it.
    permille = from_word(humidity, 1250) - 60 if sht4x else from_word(humidity, 1000)
    yield [from_word(temperature, 17500) - 4500, min(max(permille, 0), 1000)]
