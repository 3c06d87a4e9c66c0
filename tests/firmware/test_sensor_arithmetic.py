"""Drivers on a scripted bus, against their data sheets."""

import struct
from contextlib import nullcontext
from unittest.mock import Mock

import pytest

from support.modules import load
from torpor_node.sensors.curve import calibrated


def driver(name, bus):
    module = load(f"torpor_node.sensor_{name}", sensor_i2c={"open_i2c": lambda *_: bus})
    return getattr(module, f"read_{name}")


def test_a_curve_follows_each_of_its_lines_and_runs_on_beyond_them():
    curve = (-50, 400, ((0, 0), (10, 100), (20, 120), (30, 220)))
    raws = (-6, -5, 5, 15, 25, 48, 49)
    assert [calibrated(raw, curve) for raw in raws] == [None, -50, 50, 110, 170, 400, None]


def test_a_bh1750_is_set_to_its_shortest_integration():
    bus = Mock(**{"readfrom.return_value": b"\x83\x90"})
    *_, values = driver("bh1750", bus)((1, 2, 0x23))
    commands = [call.args[1][0] for call in bus.writeto.call_args_list]
    assert commands == [0b1, 0b01000_000, 0b011_11111, 0b0010_0000]
    assert values == [round(0x8390 / 1.2 * 69 / 31)]


def test_a_bme280_gives_the_data_sheets_example_and_its_floating_point_humidity():
    trim = (27504, 26435, -1000, 36477, -10685, 3024, 2855, 140, -7, 15500, -14600, 6000, 0, 75)
    registers = {
        0xD0: b"\x60",
        0xF3: b"\x00\x24",
        0xF7: (415148 << 4).to_bytes(3) + (519888 << 4).to_bytes(3) + (28_000).to_bytes(2),
        0x88: struct.pack("<HhhHhhhhhhhhBB", *trim),
        0xE1: struct.pack("<hBbBbb", 362, 0, 313 >> 4, 313 & 15 | (50 & 15) << 4, 50 >> 4, 30),
    }
    bus = Mock(**{"readfrom_mem.side_effect": lambda _, first, __: registers[first]})
    *_, values = driver("bme280", bus)((1, 2, 0x76, True))
    warmth = 128_422 - 76_800
    percent = (28_000 - 313 * 64 - 50 / 2**14 * warmth) * 362 / 2**16 * (1 + 30 / 2**26 * warmth)
    percent *= 1 - 75 * percent / 2**19
    assert values == [2508, 100_653, pytest.approx(10 * percent, abs=1)]


@pytest.mark.parametrize(("celsius", "works"), [(-40, True), (-40.1, False), (125.1, False)])
def test_a_dht22s_value_beyond_its_range_is_refused(celsius, works):
    part = Mock(**{"temperature.return_value": celsius, "humidity.return_value": 50})
    steps = load("torpor_node.sensors.drivers.dht22", dht={"DHT22": lambda _: part}).read_dht22(5)
    with nullcontext() if works else pytest.raises(OSError, match="out of range"):
        assert list(steps)[-1] == [-400, 500]


@pytest.mark.parametrize(("rom", "crc"), [(0x28, 1), (0, 0)], ids=["damaged", "all zeros"])
def test_a_search_that_finds_no_true_rom_code_fails(rom, crc):
    bits = iter(level for at in range(64) for level in (rom >> at & 1, 1 - (rom >> at & 1)))
    wire = {"crc8": lambda _: crc, "readbit": lambda _: next(bits), "writebit": Mock()}
    module = load(
        "torpor_node.sensors.drivers.probes", _onewire=wire, sensor_wire={"ask_probe": Mock()}
    )
    with pytest.raises(OSError, match="bad CRC"):
        module._follow(Mock(), bytes(8))


@pytest.mark.parametrize(("data_at_first", "readouts"), [(1, 1), (0, 2)])
def test_an_hx711_is_clocked_before_it_has_settled_only_if_it_holds_an_old_value(
    data_at_first, readouts
):
    module = load("torpor_node.sensors.drivers.hx711")
    module.Pin.return_value.side_effect = [data_at_first, 0]
    module._shift_in = Mock(return_value=7)
    assert list(module.read_hx711((1, 2)))[-1] == [7]
    assert module._shift_in.call_count == readouts
