"""The BME280 driver against the floating-point compensation of the data sheet."""

import struct
from bisect import bisect_left
from random import Random

import pytest
from pytest import approx

from support.sensor_pads import chip

driver = chip.load("sensor_bme280")
T = (27504, 26435, -1000)
P = (36477, -10685, 3024, 2855, 140, -7, 15500, -14600, 6000)
H = (75, 362, 40, 313, 57, 30)


def fine_of(raw):
    return (raw / 16384 - T[0] / 1024) * T[1] + (raw / 131072 - T[0] / 8192) ** 2 * T[2]


def pascals_of(raw, fine):
    var1 = fine / 2 - 64000
    var2 = (var1 * var1 * P[5] / 32768 + var1 * P[4] * 2) / 4 + P[3] * 65536
    var1 = (1 + (P[2] * var1 * var1 / 524288 + P[1] * var1) / 524288 / 32768) * P[0]
    p = (1048576 - raw - var2 / 4096) * 6250 / var1
    return p + (P[8] * p * p / 2147483648 + p * P[7] / 32768 + P[6]) / 16


def percent_of(raw, fine):
    var = fine - 76800
    gain = H[1] / 65536 * (1 + H[5] / 67108864 * var * (1 + H[2] / 67108864 * var))
    var = (raw - (H[3] * 64 + H[4] / 16384 * var)) * gain
    return min(max(var * (1 - H[0] * var / 524288), 0), 100)


class Part:
    def __init__(self, temperature=519888, pressure=415148, humidity=28_000, chip_id=0x60):
        chip.reset()
        chip.bus, self.written, self.status = self, {}, None
        self.data = (temperature, pressure, humidity)
        self.registers = bytearray(256)
        self.registers[0x88:0xA2] = struct.pack("<HhhH8hBB", *T, *P, 0, H[0])
        self.registers[0xD0] = chip_id
        nibbles = H[4] % 16 * 16 + H[3] % 16
        trim = struct.pack("<hBbBbb", H[1], H[2], H[3] // 16, nibbles, H[4] // 16, H[5])
        self.registers[0xE1:0xE8] = trim

    def writeto(self, address, pairs):
        self.written = dict(zip(pairs[::2], pairs[1::2], strict=True))

    def readfrom_mem(self, address, first, count):
        assert address == 0x77
        if self.written:
            done = chip.now_us >= 9300
            self.registers[0xF3:0xF5] = self.status or (b"\x00\x24" if done else b"\x08\x25")
            temperature, pressure, humidity = self.data
            data = (16 * pressure).to_bytes(3) + (16 * temperature).to_bytes(3)
            self.registers[0xF7:0xFF] = data + humidity.to_bytes(2)
        return bytes(self.registers[first : first + count])


def read(wants_humidity=True):
    return chip.read(driver.read_bme280((1, 2, 0x77, wants_humidity)))


def test_all_three_values_are_the_nearest_to_the_data_sheets_over_the_whole_range():
    random = Random(1)
    for _ in range(150):
        raws = 16 * random.randrange(21_000, 43_000), random.randrange(440_000, 750_000)
        humidity = random.randrange(19_000, 42_000)
        Part(*raws, humidity)
        fine = fine_of(raws[0])
        assert read() == [
            approx(fine / 51.2, abs=0.55),
            approx(pascals_of(raws[1], fine), abs=0.6),
            approx(10 * percent_of(humidity, fine), abs=0.6),
        ]


@pytest.mark.parametrize(
    ("hundredths", "pascals", "works"),
    [
        (-4000, 90_000, True),
        (-4001, 90_000, False),
        (8500, 90_000, True),
        (8501, 90_000, False),
        (2000, 30_000, True),
        (2000, 29_999, False),
        (2000, 110_000, True),
        (2000, 110_001, False),
    ],
)
def test_a_value_beyond_the_parts_range_is_refused(hundredths, pascals, works):
    raws = range(2**20)
    temperature = bisect_left(raws, 51.2 * hundredths, key=fine_of)
    fine = fine_of(temperature)
    Part(temperature, bisect_left(raws, -pascals, key=lambda raw: -pascals_of(raw, fine)))
    assert read(False) == ([hundredths, approx(pascals, abs=1)] if works else "out of range")


def test_the_reset_value_of_both_registers_is_no_measurement_but_of_one_it_is():
    Part(0x80000, 0x80000)
    assert read() == "out of range"
    for raws in ((0x80000, 415148), (519888, 0x80000), (500_000, 500_000)):
        Part(*raws)
        assert read()[0] == approx(fine_of(raws[0]) / 51.2, abs=1)


@pytest.mark.parametrize("chip_id", [0x56, 0x57, 0x58])
def test_a_bmp280_has_no_humidity(chip_id):
    part = Part(chip_id=chip_id)
    assert (read(), read(False)) == ([2508, 100_653, None], [2508, 100_653])
    assert part.written == {0xF5: 0, 0xF4: 0b001_001_01}


def test_a_bme280_is_told_of_humidity_before_it_is_forced_to_measure():
    part = Part()
    read()
    assert list(part.written.items()) == [(0xF2, 1), (0xF5, 0), (0xF4, 0b001_001_01)]


def test_another_chip_at_the_address_is_not_written_to():
    part = Part(chip_id=0x61)
    assert (read(), part.written) == ("other chip", {})


@pytest.mark.parametrize("status", [b"\x08\x24", b"\x00\x25", b"\x00\x00"])
def test_a_part_that_is_still_measuring_or_was_reset_is_not_read(status):
    Part().status = status
    assert read() == "not ready"


def test_registers_that_read_differently_twice_are_refused():
    answers = iter((b"\x60", b"\x40"))
    Part().readfrom_mem = lambda *_: next(answers)
    assert read() == "unsteady"
