"""The I2C bus, and the SHT, SCD4x and BH1750 on it, against their data sheets."""

from errno import ENODEV

import pytest

from support.sensor_pads import Pin, chip

i2c, sht, scd4x, bh1750 = (
    chip.load(f"sensor_{name}") for name in ("i2c", "sht", "scd4x", "bh1750")
)


def with_crcs(*words):
    answer = b""
    for word in words:
        crc = 0xFF
        for byte in word.to_bytes(2):
            crc ^= byte
            for _ in range(8):
                crc = (crc << 1 ^ 0x31 * (crc >> 7)) & 0xFF
        answer += word.to_bytes(2) + bytes([crc])
    return answer


class Part:
    """Gives its answers in turn, but none until `busy_ms` after a command."""

    def __init__(self, *answers, busy_ms=0):
        chip.reset()
        chip.bus, self.answers, self.busy_ms = self, list(answers), busy_ms
        self.commands, self.ready_us = [], 0

    def writeto(self, address, command):
        self.commands.append(command.hex())
        self.ready_us = chip.now_us + 1000 * self.busy_ms
        return len(command)

    def readfrom(self, address, count):
        if chip.now_us < self.ready_us:
            raise OSError(ENODEV)
        assert count == len(self.answers[0])
        return self.answers.pop(0)


@pytest.mark.parametrize("stuck_for", [0, 1, 9])
def test_a_part_that_holds_the_data_line_is_clocked_until_it_lets_go(stuck_for):
    part, clock = Part(), chip.pads[2]
    chip.pads[1].outside = lambda: len(clock.changes) > 2 * stuck_for
    assert i2c.open_i2c(1, 2) is part
    assert [level for _, level in clock.changes] == [1] + [0, 1] * stuck_for
    assert chip.bus_wiring == {"sda": 1, "scl": 2, "freq": 100_000}
    assert {(pad.mode, pad.pull) for pad in chip.pads.values()} == {(Pin.OPEN_DRAIN, Pin.PULL_UP)}


@pytest.mark.parametrize(("gpio", "fault"), [(1, "SDA low"), (2, "SCL low")])
def test_a_shorted_line_is_named(gpio, fault):
    Part()
    chip.pads[gpio].outside = 0
    with pytest.raises(OSError, match=fault):
        i2c.open_i2c(1, 2)


def test_the_data_sheets_crc_example_passes_and_no_single_wrong_bit_does():
    good = bytes.fromhex("beef92 000081")
    assert i2c.read_words(Part(good), 0x44, 2) == [0xBEEF, 0]
    for place in range(48):
        with pytest.raises(OSError, match="bad CRC"):
            i2c.read_words(Part((int.from_bytes(good) ^ 1 << place).to_bytes(6)), 0x44, 2)


@pytest.mark.parametrize("word", [0, 2, 0x0C80, 0x6667, 0xBEEF, 0xFFFF])
@pytest.mark.parametrize(
    ("sht4x", "command", "busy_ms"), [(False, "2400", 15.5), (True, "fd", 8.3)]
)
def test_an_sht_gives_the_data_sheets_conversion(word, sht4x, command, busy_ms):
    part = Part(with_crcs(word, 0xFFFF - word), busy_ms=busy_ms)
    share = word / 0xFFFF
    percent = min(max(-6 + 125 * (1 - share), 0), 100) if sht4x else 100 * (1 - share)
    values = chip.read(sht.read_sht((1, 2, 0x44, sht4x)))
    assert values == [round(100 * (-45 + 175 * share)), round(10 * percent)]
    assert part.commands == [command]
    assert chip.now_us < 1000 * (busy_ms + 1)


@pytest.mark.parametrize(
    ("first", "second", "outcome"),
    [
        (0, 0, [0]),
        (1, 1, [2]),
        (3, 3, [6]),
        (0xFFFE, 0xFFFE, [round(0xFFFE / 1.2 * 69 / 31)]),
        (0xFFFF, 0xFFFF, "out of range"),
        (0x0100, 0x0101, "unsteady"),
    ],
)
def test_a_bh1750s_count_must_be_steady_and_below_full_scale(first, second, outcome):
    Part(first.to_bytes(2), second.to_bytes(2), busy_ms=180 * 31 / 69)
    assert chip.read(bh1750.read_bh1750((1, 2, 0x23))) == outcome


WAKE, DOWN, SINGLE, START, STOP, ASK, READ = "36f6", "36e0", "219d", "21b1", "3f86", "e4b8", "ec05"


class Scd(Part):
    """An SCD41 answers nothing while it measures; an SCD40 says that it is not ready."""

    def __init__(self, model, takes_ms=5000, co2_ppm=500, refuses_by_count=False):
        super().__init__(busy_ms=1)
        self.model, self.takes_ms, self.co2_ppm = model, takes_ms, co2_ppm
        self.done_us, self.refuses_by_count = 0, refuses_by_count

    def writeto(self, address, command):
        code, measuring = command.hex(), chip.now_us < self.done_us
        if self.model == 41 and code == WAKE:
            self.commands.append(code)
        if code == WAKE or (code in (SINGLE, DOWN) if self.model == 40 else measuring):
            if self.refuses_by_count:
                return 1
            raise OSError(ENODEV)
        if code in (SINGLE, START):
            assert chip.now_us >= 30_000
            self.done_us = chip.now_us + 1000 * self.takes_ms
        words = (self.co2_ppm, 0x6667, 0x5EB9) if code == READ else (0x8006 - 6 * measuring,)
        self.answers = [with_crcs(*words)]
        return super().writeto(address, command)


def read_scd():
    return chip.read(scd4x.read_scd4x((1, 2, 0x62)))


@pytest.mark.parametrize("refuses_by_count", [False, True])
@pytest.mark.parametrize(("model", "last"), [(41, DOWN), (40, STOP)])
def test_an_scd4x_measures_once_and_is_stopped(model, last, refuses_by_count):
    part = Scd(model, refuses_by_count=refuses_by_count)
    assert read_scd() == [500, 2500, 370]  # the data sheet's example
    assert part.commands[-1] == last


@pytest.mark.parametrize("model", [40, 41])
def test_an_scd4x_with_a_slow_clock_is_waited_for_but_not_for_ever(model):
    Scd(model, takes_ms=5450, co2_ppm=0)
    assert read_scd() == [None, 2500, 370]
    assert chip.now_us > 5_450_000
    part = Scd(model, takes_ms=6000)
    assert read_scd() == "not ready"
    assert READ not in part.commands
    assert model == 41 or part.commands[-1] == STOP


@pytest.mark.parametrize(("model", "command"), [(41, DOWN), (40, STOP)])
def test_an_scd4x_is_parked_as_deeply_as_it_can_be(model, command):
    part = Scd(model)
    scd4x.park_scd4x((1, 2, 0x62))
    assert part.commands == [command]
