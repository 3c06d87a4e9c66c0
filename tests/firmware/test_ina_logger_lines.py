"""The logger that runs on a second board, against the registers of each current monitor."""

import zlib
from types import SimpleNamespace

import pytest

from support.bench import Bench
from torpor.boards import load_board

SDA, SCL, ADDRESS = 21, 22, 0x41
REGISTERS = {
    "ina219": {0x01: "ff38", 0x02: "1ce2"},
    "ina226": {0x01: "ff38", 0x02: "0b90", 0x3F: "0000", 0xFF: "2260"},
    "ina228": {0x04: "fff380", 0x05: "04a000", 0x3F: "2281"},
}


class Monitor:
    """Refuses a register that it lacks, and interrupts the logger after the last of `stalls_us`."""

    def __init__(self, chip, stalls_us=(0,)):
        self.bench, self.registers, self.stalls_us = Bench(), REGISTERS[chip], list(stalls_us)
        self.board = self.bench.device(load_board("heltec-v3").with_figures(call_time_s=0))
        self.board.boot()
        self.start_us = self.bench.clock.now_us
        self.shunt_register = min(self.registers)
        self.written, self.read_at_us = {}, []
        self.board.modules["machine"] = SimpleNamespace(Pin=int, SoftI2C=self.open)

    def run(self, chip, address=ADDRESS):
        self.board.load("torpor_node.bench.ina_logger").run_ina_logger(chip, SDA, SCL, address)

    def open(self, *, scl, sda, freq):
        assert (scl, sda) == (SCL, SDA) and freq <= 400_000  # I2C's fast mode
        return self

    def scan(self):
        return [0x3C, ADDRESS]

    def writeto_mem(self, address, register, data):
        assert address == ADDRESS and len(data) == 2
        self.written[register] = int.from_bytes(data)

    def readfrom_mem(self, address, register, size):
        if address != ADDRESS or register not in self.registers:
            raise OSError("EIO")
        if register == self.shunt_register:
            if not self.stalls_us:
                raise InterruptedByUser
            self.read_at_us.append(self.bench.clock.now_us - self.start_us)
            self.bench.wait_us(self.stalls_us.pop(0))
        return bytes.fromhex(self.registers[register]).ljust(size, b"\xff")[:size]


class InterruptedByUser(Exception):
    pass


def logged(monitor, chip, capsys):
    with pytest.raises(InterruptedByUser):
        monitor.run(chip)
    return capsys.readouterr().out.splitlines()


@pytest.mark.parametrize(
    ("chip", "text"),
    [
        ("ina219", "INA1 0 ff38 1ce2"),
        ("ina226", "INA1 0 ff38 b90"),
        ("ina228", "INA1 0 fff380 4a000"),
    ],
)
def test_a_line_has_the_slot_both_registers_and_a_checksum(chip, text, capsys):
    assert logged(Monitor(chip), chip, capsys) == [f"{text} {zlib.crc32(text.encode()):08x}"]


@pytest.mark.parametrize(
    ("chip", "register", "mode_at", "continuous"),
    [("ina219", 0, 0, 7), ("ina226", 0, 0, 7), ("ina228", 1, 12, 0xB)],
)
def test_the_chip_converts_shunt_and_bus_continuously(chip, register, mode_at, continuous, capsys):
    monitor = Monitor(chip)
    logged(monitor, chip, capsys)
    assert monitor.written[register] >> mode_at & continuous == continuous


@pytest.mark.parametrize(
    ("stalls_us", "slots", "read_at_ms"),
    [
        ([300, 4999, 0, 0], [0, 1, 2, 3], [10, 15, 20, 25]),
        ([9999, 0, 0], [0, 1, 2], [10, 19.999, 20]),
        ([17_000, 0, 0, 0], [0, 1, 4, 5], [10, 27, 30, 35]),
    ],
)
def test_readings_keep_to_a_5_ms_grid_and_missed_slots_show(stalls_us, slots, read_at_ms, capsys):
    monitor = Monitor("ina226", stalls_us)
    assert [int(line.split()[1], 16) for line in logged(monitor, "ina226", capsys)] == slots
    assert [at_us / 1000 for at_us in monitor.read_at_us] == read_at_ms


@pytest.mark.parametrize(
    ("fitted", "named"), [("ina219", "ina226"), ("ina226", "ina228"), ("ina228", "ina219")]
)
def test_another_chip_is_named_and_left_as_it_is(fitted, named, capsys):
    monitor = Monitor(fitted)
    monitor.run(named)
    assert capsys.readouterr().out == f"INA1! the chip looks like an {fitted}, not an {named}\n"
    assert monitor.written == {}


def test_an_address_at_which_nothing_answers_is_named(capsys):
    Monitor("ina219").run("ina219", 0x40)
    assert capsys.readouterr().out == "INA1! nothing answers at I2C address 0x40\n"
