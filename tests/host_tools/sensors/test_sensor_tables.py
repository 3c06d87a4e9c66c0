"""Sensors as a fleet file's tables describe them."""

import re
from fractions import Fraction

import pytest
from hypothesis import given
from hypothesis import strategies as st

from support.sensor_rig import sensor_fleet, table
from torpor.boards import load_board
from torpor.cli import main
from torpor.errors import TorporError
from torpor.sensors import (
    Field,
    ValueAlarm,
    layout_hash,
    parse_sensors,
    sensor_costs,
    sensor_files,
    sensor_modules,
    sensor_settings,
    value_alarms,
    with_stored_names,
)
from torpor_node.sensors.curve import calibrated

HEAD = 'FIELDS = [("a", "", 0)]\ndef read(): return 1\n'


def parse(*sensors, **options):
    return sensor_fleet(*sensors, **options).nodes[0].sensors


def value_of(sensor, raw):
    result = calibrated(raw, sensor.curves[0])
    return None if result is None else result / 10 ** sensor.fields[0].decimals


def test_fields_carry_names_roles_and_classes():
    sensors = parse(
        "battery",
        table("sht4x", 'name = "Gewächshaus", humidity = { name = "damp" }'),
        table("adc", 'name = "soil", unit = "%", points = [[2.6, 0], [1.1, 100]]'),
        '{ kind = "pulses", pin = 6, name = "rain", unit = "mm", scale = 0.2794 }',
        '{ kind = "contact", pin = 5, name = "gate", device_class = "door" }',
    )
    fields = [field for sensor in sensors[1:] for field in sensor.fields]
    assert [(f.name, f.label, f.unit, f.role, f.device_class) for f in fields] == [
        ("gewachshaus_temperature", "Gewächshaus temperature", "°C", "measurement", "temperature"),
        ("damp", "damp", "%", "measurement", "humidity"),
        ("soil", "soil", "%", "measurement", "moisture"),
        ("rain", "rain", "mm", "counter", "precipitation"),
        ("gate", "gate", "", "contact", "door"),
    ]
    assert value_of(sensors[3], 10_001) == 2794.2794


def test_a_curve_follows_each_of_its_lines_and_rounds_to_the_nearest():
    curve = (-50, 400, ((0, 0), (10, 100), (20, 120), (30, 220)))
    raws = (-6, -5, 5, 15, 25, 48, 49)
    assert [calibrated(raw, curve) for raw in raws] == [None, -50, 50, 110, 170, 400, None]
    falling = (-999, 999, ((1100, 100), (2601, 0)))
    for raw in range(900, 2800, 7):
        assert calibrated(raw, falling) == round(100 * (2601 - raw) / 1501)


def test_points_run_on_a_little_and_then_give_no_number():
    (soil,) = parse(table("adc", 'unit = "%", points = [[2.6, 0], [2.0, 20], [1.0, 100]]'))
    millivolts = (2600, 2300, 1500, 900, 2750, 0, 3100)
    assert [value_of(soil, raw) for raw in millivolts] == [0, 10, 60, 108, -5, None, None]


@given(st.integers(-5500, 12_500), st.integers(-999, 999).filter(bool), st.integers(-999, 999))
def test_scale_and_offset_are_exact_to_the_last_decimal(raw, scale, offset):
    (probe,) = parse(table("ds18b20", f"scale = {scale / 100}, offset = {offset / 10}"))
    exact = Fraction(raw * scale, 10_000) + Fraction(offset, 10)
    assert abs(calibrated(raw, probe.curves[0]) - exact * 10 ** probe.fields[0].decimals) <= 1


def test_a_new_calibration_is_a_new_layout():
    assert layout_hash(parse(table("adc"))) == layout_hash(parse("adc:7"))
    assert layout_hash(parse(table("adc", "offset = 1"))) != layout_hash(parse("adc:7"))


def test_a_node_loads_only_the_drivers_that_it_has():
    names = [name.rpartition(".")[2] for name in sensor_modules(parse("battery", table("sht4x")))]
    assert sorted(names) == ["i2c", "sample", "sht"]


def test_a_load_and_its_warm_up_are_counted(tmp_path):
    (tmp_path / "fan.py").write_text(HEAD + "DURATION_S = 10")
    (fan,) = parse('{ kind = "fan.py", current = "80 mA" }', folder=tmp_path)
    assert sensor_costs([fan]).charge_c == pytest.approx(0.8)
    costs = sensor_costs(parse(table("adc", 'power = 38, current = "5 mA", warm_up = "2 min"')))
    assert 120 / 0.95 < costs.deep_sleep_s < 132  # enough for a sleep clock that runs fast
    assert costs.charge_c == pytest.approx(0.005 * costs.deep_sleep_s, rel=0.001)


@pytest.mark.parametrize(
    ("sensors", "message"),
    [
        ('{ kind = "sht4x", sda = 8, scl = 42 }', "sda: GPIO 8 of heltec-v3 is taken by radio.cs"),
        ('"adc:7", { kind = "pulses", pin = 7 }', "share a pin, GPIO 7; give each its own"),
        (
            '{ kind = "sht4x", sda = 41, scl = 42 }, { kind = "sht3x", sda = 41, scl = 42 }',
            "have the same address, 0x44; set one to its other address",
        ),
        ('{ kind = "contact", pin = 41 }', "cannot wake the board from deep sleep; use one of 2,"),
        (
            '{ kind = "adc", pin = 7, points = [[1, 0], [2, 5], [1.5, 9]] }',
            "points: 1.5 is out of order after 2",
        ),
        ('{ kind = "adc", pin = 7, points = [[20, 0], [90, 1]] }', "the sensor reads 0 to 3.3 V"),
        ('{ kind = "adc", pin = 7, unit = "%" }', "say with scale and offset, or with points"),
        ('{ kind = "adc", pin = 7, warm_up = "5 s" }', "warm_up: needs a switched supply"),
        ('{ kind = "adc", pin = 7, power = 5, warm_up = "3 min" }', "is out of range"),
        ('{ kind = "adc", pin = 7, power = 7 }', "GPIO 7 is given twice"),
        ('{ kind = "adc", pin = 7, ofset = 1 }', 'did you mean "offset"?'),
        ('{ kind = "sht4", sda = 41, scl = 42 }', 'did you mean "sht4x"?'),
        ('{ kind = "sht4x", sda = 41, scl = 42, offset = 1 }', "like temperature.offset"),
        ('{ kind = "bh1750", sda = 41, scl = 42, address = 0x44 }', "use 0x23 or 0x5C"),
        ('{ kind = "ds18b20", pin = 6, address = "28ff641e0f7b3c00" }', "not a probe's ROM code"),
        ('"pulses:5", "pulses:6", "contact:7"', "can wake for 2"),
        ('{ kind = "pulses", pin = 6, scale = -1 }', "give a positive number"),
        ("{ pin = 6 }", 'like kind = "sht4x"'),
    ],
)
def test_a_wrong_sensor_gets_one_clear_message(tmp_path, capsys, sensors, message):
    path = tmp_path / "farm.toml"
    node = 'name = "n"\nboard = "heltec-v3"\nbattery = "2 Ah"\nlifetime = "1 month"'
    path.write_text(f"[[node]]\n{node}\nsensor = [{sensors}]\n")
    assert main(["plan", str(path)]) == 1
    said = " ".join(capsys.readouterr().err.split())
    assert message in said and "farm.toml" in said.replace(" ", "") and 'node "n"' in said


VALUES = st.recursive(
    st.one_of(
        st.integers(-2, 50),
        st.floats(),
        st.booleans(),
        st.text(max_size=6),
        st.sampled_from(["5 mA", "2 s", "vext", "10 kohm", "closed", "%", "door", 10**30]),
    ),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.just("offset"), inner),
    max_leaves=6,
)
KEYS = """pin sda address bits power power_level warm_up current sleep_current debounce pull_up
    rests per_day name unit decimals scale offset points limits invert device_class temperature
    alarm_below alarm_above alarm_hysteresis"""


@given(
    st.sampled_from(["adc", "ds18b20", "pulses", "contact", "sht4x"]),
    st.dictionaries(st.sampled_from(KEYS.split()), VALUES, max_size=3),
)
def test_any_table_is_understood_or_refused(kind, keys):
    pins = {"sda": 41, "scl": 42} if kind == "sht4x" else {"pin": 6}
    try:
        sensors = parse_sensors([{"kind": kind, **pins, **keys}], load_board("heltec-v3"), None)
    except TorporError:
        return
    assert len(sensor_settings(sensors)) == 1 and sensor_costs(sensors).charge_c >= 0


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("import numpy", "line 3: the board has no module numpy; put numpy.py beside this file"),
        ("import helper", "helper.py, line 1: the board has no module busio"),
        ("from time import monotonic", "on the board, time has no monotonic"),
        ("from plain import absent", "plain has no absent"),
        ("def later():\n    import a.b", "packages are not carried"),
        ("from typing import Any", "annotations need none there"),
    ],
)
def test_an_import_that_would_fail_stops_flashing_but_not_collecting(tmp_path, source, message):
    files = {"s": HEAD + source, "helper": "import busio", "plain": "present = 1"}
    for name, text in files.items():
        (tmp_path / f"{name}.py").write_text(text)
    sensors = parse("s.py", folder=tmp_path)
    with pytest.raises(TorporError, match=re.escape(message)):
        sensor_files(sensors)


def test_optional_imports_pass_and_drivers_may_import_each_other(tmp_path):
    optional = "try:\n    import typing\nexcept ImportError:\n    pass\n"
    for name, text in {
        "s": f"{HEAD}{optional}import a, ustruct",
        "a": "import b",
        "b": "import a",
    }.items():
        (tmp_path / f"{name}.py").write_text(text)
    assert list(sensor_files(parse("s.py", folder=tmp_path))) == ["user_sensor_0", "a", "b"]


OTHER_SCRIPTS = (
    '{ kind = "adc", pin = 7, scale = 10, name = "温度", unit = "°C" }',
    '{ kind = "adc", pin = 6, scale = 30, name = "Почва", unit = "%" }',
)


@pytest.mark.parametrize(
    ("label", "name"),
    [
        ("温度", "温度"),
        ("Почва, север", "почва_север"),
        ("मिट्टी", "मिट्टी"),
        ("Søndre 2", "søndre_2"),
        ("Gewächshaus 1", "gewachshaus_1"),
    ],
)
def test_a_name_in_any_script_keeps_its_letters(label, name):
    assert parse(table("adc", f'name = "{label}"'))[0].fields[0].name == name


def test_names_in_other_scripts_keep_the_released_hash_and_stored_names():
    sensors = parse(*OTHER_SCRIPTS, "adc:5")
    fields = [sensor.fields[0] for sensor in sensors]
    assert layout_hash(sensors[:2]) == 40615  # as version 0.1.0 has it
    assert [field.name for field in fields] == ["温度", "Почва", "voltage_3"]
    stored = [Field("voltage_2", "%", 2, 3, label="Почва"), Field("voltage", "V", 3, 2)]
    names = [field.name for field in with_stored_names(fields, stored)]
    assert names == ["温度", "voltage_2", "voltage_3"]


def test_alarms_are_read_for_any_field_and_change_nothing_on_the_node():
    plain = parse("battery", table("sht4x"), "contact:5")
    humid = "alarm_above = 90, alarm_hysteresis = 5"
    alarmed = parse(
        '{ kind = "battery", alarm_below = 3.5 }',
        table("sht4x", "temperature.alarm_below = 2, humidity = { " + humid + " }"),
        '{ kind = "contact", pin = 5, alarm_above = 0 }',
    )
    assert value_alarms(alarmed) == (
        ValueAlarm(0, 3.5, None, 0.07),
        ValueAlarm(1, 2, None, 0.5),
        ValueAlarm(2, None, 90, 5),
        ValueAlarm(3, None, 0, 0),
    )
    for on_the_node in (layout_hash, sensor_settings, sensor_modules):
        assert on_the_node(alarmed) == on_the_node(plain)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("alarm_below = 3400", "runs from 0 to 3.3 V"),
        ("alarm_above = 3.3", "runs from 0 to 3.3 V"),
        ("alarm_below = 2, alarm_above = 1", "swap the two"),
        ("alarm_below = 1, alarm_above = 2, alarm_hysteresis = 1.5", "could never end"),
        ("alarm_hysteresis = 1", "add alarm_below or alarm_above"),
    ],
)
def test_an_alarm_that_could_never_begin_or_end_is_refused(keys, message):
    with pytest.raises(TorporError, match=message):
        parse(table("adc", keys))
