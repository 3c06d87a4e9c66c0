import re
from pathlib import Path

import pytest

from torpor.boards import load_board
from torpor.errors import TorporError
from torpor.sensors import (
    decode_values,
    layout_hash,
    parse_phase_pins,
    parse_sensors,
    sensor_files,
    sensor_modules,
)

EXAMPLES = Path(__file__).parents[3] / "examples"
READ = "def read():\n    return 1\n"
FIELDS = 'FIELDS = [("a", "V", 1)]\n'


def parse(value, board="heltec-v3", folder=EXAMPLES):
    return parse_sensors(value, load_board(board), folder)


@pytest.mark.parametrize(
    "value", ["battery;ds18b20:4", " Battery , DS18B20: GPIO4,", ("battery", "ds18b20:04")]
)
def test_ways_to_write_a_list(value):
    assert {parse(value)} == {parse(["battery", "ds18b20:4"])}


def test_values_get_names_and_units():
    sensors = parse("battery; ds18b20:6; dht22:7; sensor.py")
    assert decode_values(sensors, [3712, -1006, None, None, 415, 1819]) == {
        "battery": 3.712,
        "temperature": -10.06,
        "temperature_2": None,
        "humidity": None,
        "moisture": 41.5,
        "probe": 1.819,
    }
    with pytest.raises(TorporError, match="flash the node again"):
        decode_values(sensors, [3712])


def test_the_layout_follows_what_the_values_mean(tmp_path):
    def of_file(source):
        (tmp_path / "s.py").write_text(source)
        return layout_hash(parse("s.py", folder=tmp_path))

    assert of_file(FIELDS + READ) == of_file(FIELDS + "# mended\n" + READ)
    assert of_file(FIELDS + READ) != of_file(FIELDS.replace("1", "2") + READ)
    assert layout_hash(parse("adc:4; adc:5")) != layout_hash(parse("adc:5; adc:4"))


def test_an_image_gets_only_the_code_it_needs():
    assert sensor_modules(parse("battery")) == []
    modules = ["torpor_node.sensors.drivers.adc", "torpor_node.sensors.sample"]
    assert sensor_modules(parse("adc:4; adc:5")) == modules
    files = sensor_files(parse("battery; sensor.py"))
    assert list(files.values()) == [(EXAMPLES / "sensor.py").read_text()]


@pytest.mark.parametrize(
    ("value", "board", "message"),
    [
        ("bme280", "heltec-v3", 'write { kind = "bme280", sda = GPIO, scl = GPIO }'),
        (7, "heltec-v3", '"7": there is no such sensor; use one of battery'),
        ("", "heltec-v3", "give 1 to 8"),
        ("dht22", "heltec-v3", "needs a GPIO number"),
        ("battery:1", "heltec-v3", "takes no pin"),
        ("battery; battery", "heltec-v3", "given twice"),
        ("adc:4; dht22:4", "heltec-v3", "share a pin"),
        ("adc:x", "heltec-v3", "not a GPIO number; use one of 2, 3, 4, 5, 6, 7"),
        ("adc:-4", "heltec-v3", "not a GPIO number"),
        ("adc:47", "heltec-v3", "not an analog input"),
        ("dht22:8", "heltec-v3", "taken by radio.cs"),
        ("dht22:30", "heltec-v3", "belongs to the flash"),
        ("dht22:43", "heltec-v3", "serial console"),
        ("dht22:36", "lilygo-t3-v161", "input only"),
        ("ds18b20:12", "lilygo-t3-v161", "must be low at reset"),
        ("battery", "xiao-s3-wio", "cannot read its battery"),
        ("absent.py", "heltec-v3", "check the path"),
    ],
)
def test_mistakes_in_the_list(value, board, message):
    with pytest.raises(TorporError, match=re.escape(message)):
        parse(value, board)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("def read(:\n", "line 1"),
        (FIELDS, "needs `def read():`"),
        (FIELDS + "def read(pin): pass", "with no arguments"),
        (READ, "needs a list of (name, unit, decimals)"),
        (READ + "FIELDS = make()", "line 3: FIELDS is read without running"),
        (READ + 'FIELDS = ("a", "V", 1)', "is not (name, unit, decimals)"),
        (READ + 'FIELDS = [("", "V", 1)]', "cannot be a name"),
        (READ + 'FIELDS = [("a", "\\n", 1)]', "cannot be a unit"),
        (READ + 'FIELDS = [("a", "V", 7)]', "use 0 to 6"),
        (READ + 'FIELDS = [("a", "V", 1), ("a", "A", 1)]', "one name twice"),
        (READ + FIELDS + "DURATION_S = 500", "0 to 120"),
        (READ + f"FIELDS = {[(f'f{n}', '', 0) for n in range(13)]}", "use fewer fields"),
    ],
)
def test_mistakes_in_a_users_file(tmp_path, source, message):
    (tmp_path / "s.py").write_text(source)
    with pytest.raises(TorporError, match=re.escape(message)):
        parse("s.py", folder=tmp_path)


def test_a_users_file_is_not_run_and_may_come_from_windows(tmp_path):
    source = 'raise SystemExit\nFIELDS = [("t", "°C", 1)]\nDURATION_S = 2\n' + READ
    (tmp_path / "s.py").write_text(source, encoding="utf-8-sig", newline="\r\n")
    (sensor,) = parse("s.py", folder=tmp_path)
    assert (sensor.fields[0].unit, sensor.duration_s) == ("°C", 2)


@pytest.mark.parametrize(("value", "pins"), [(4, (4,)), ([5, 4], (5, 4)), ("4; 5", (4, 5))])
def test_phase_pins(value, pins):
    assert parse_phase_pins(value, load_board("heltec-v3")) == pins


@pytest.mark.parametrize("value", [[4, 5, 6], [4, 4], 8, 4.5, True])
def test_bad_phase_pins(value):
    with pytest.raises(TorporError):
        parse_phase_pins(value, load_board("heltec-v3"))
