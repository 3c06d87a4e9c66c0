"""A BME280 or BMP280: hundredths of a degree Celsius, pascals, tenths of a percent of humidity.

The compensation is the integer form of the BME280 data sheet, section 4.2.3.
"""

from struct import unpack

from torpor_node.sensors.drivers.i2c import open_i2c

TYPE_CHECKING = False
if TYPE_CHECKING:
    from machine import SoftI2C

    from torpor_node.sensors.settings import Steps

BME280_CONVERSION_MS = 10  # with no oversampling
_BME280_ID = 0x60
_BMP280_IDS = b"\x56\x57\x58"
_ID_REGISTER = 0xD0
_TRIM_REGISTER = 0x88
_HUMIDITY_TRIM_REGISTER = 0xE1
_STATUS_REGISTER = 0xF3
_DATA_REGISTER = 0xF7
# Pairs of register and value: humidity once, no filter, then one forced measurement of the rest.
_FORCE_MEASUREMENT = b"\xf2\x01\xf5\x00\xf4\x25"
_IDLE_AFTER_FORCING = b"\x24"
_MEASURING = 0x08
_NOT_MEASURED = 0x80000


def read_bme280(argument: "tuple[int, int, int, bool]") -> "Steps":
    sda, scl, address, wants_humidity = argument
    bus = open_i2c(sda, scl)
    chip = _registers(bus, address, _ID_REGISTER, 1)
    has_humidity = chip[0] == _BME280_ID
    if not (has_humidity or chip in _BMP280_IDS):
        raise OSError("other chip")
    bus.writeto(address, _FORCE_MEASUREMENT[0 if has_humidity else 2 :])
    yield BME280_CONVERSION_MS
    status = _registers(bus, address, _STATUS_REGISTER, 2)
    if status[0] & _MEASURING or status[1:] != _IDLE_AFTER_FORCING:
        raise OSError("not ready")
    data = _registers(bus, address, _DATA_REGISTER, 8)
    trim = unpack("<HhhHhhhhhhhhBB", _registers(bus, address, _TRIM_REGISTER, 26))
    raw_pressure = int.from_bytes(data[:3], "big") >> 4
    raw_temperature = int.from_bytes(data[3:6], "big") >> 4
    fine = _fine_temperature(raw_temperature, *trim[:3])
    temperature = (fine * 5 + 128) >> 8
    pascals = _pressure_pa(raw_pressure, fine, *trim[3:12])
    if raw_temperature == raw_pressure == _NOT_MEASURED or not (
        -4000 <= temperature <= 8500 and 30_000 <= pascals <= 110_000
    ):
        raise OSError("out of range")
    values: "list[int | None]" = [temperature, pascals]
    if wants_humidity:
        values.append(None)  # many boards sold as BME280 carry a BMP280
        if has_humidity:
            more_trim = _registers(bus, address, _HUMIDITY_TRIM_REGISTER, 7)
            values[2] = _humidity_permille(data[6] << 8 | data[7], fine, trim[13], more_trim)
    yield values


def _registers(bus: "SoftI2C", address: int, first: int, count: int) -> bytes:
    """There is no CRC, so they are read twice."""
    content: bytes = bus.readfrom_mem(address, first, count)
    if content != bus.readfrom_mem(address, first, count):
        raise OSError("unsteady")
    return content


def _fine_temperature(raw: int, t1: int, t2: int, t3: int) -> int:
    offset = (raw >> 4) - t1
    return (((raw >> 3) - 2 * t1) * t2 >> 11) + ((offset * offset >> 12) * t3 >> 14)


def _pressure_pa(raw: int, fine: int, *trim: int) -> int:
    p1, p2, p3, p4, p5, p6, p7, p8, p9 = trim
    warmth = fine - 128_000
    offset = warmth * warmth * p6 + (warmth * p5 << 17) + (p4 << 35)
    gain = ((1 << 47) + (warmth * warmth * p3 >> 8) + (warmth * p2 << 12)) * p1 >> 33
    linear = ((0x100000 - raw << 31) - offset) * 3125 // gain
    bent = linear + (p9 * (linear >> 13) * (linear >> 13) >> 25) + (p8 * linear >> 19)
    return ((bent >> 8) + (p7 << 4) + 128) >> 8


def _humidity_permille(raw: int, fine: int, h1: int, trim: bytes) -> int:
    h2, h3, h4, nibbles, h5, h6 = unpack("<hBbBbb", trim)
    h4, h5 = h4 << 4 | nibbles & 15, h5 << 4 | nibbles >> 4
    warmth = fine - 76_800
    level = ((raw << 14) - (h4 << 20) - h5 * warmth + 16_384) >> 15
    bend = (warmth * h6 >> 10) * ((warmth * h3 >> 11) + 32_768) >> 10
    linear = level * (((bend + 2_097_152) * h2 + 8192) >> 14)
    percent_q22: int = linear - (((linear >> 15) * (linear >> 15) >> 7) * h1 >> 4)
    return min(max(((percent_q22 >> 12) * 10 + 512) >> 10, 0), 1000)
