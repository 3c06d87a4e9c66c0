"""Sensors from the pin to the host, through the firmware as it is flashed."""

import re
from dataclasses import replace

import pytest

from support.sensor_charges import added_charge_c, wake_charge
from support.sensor_rig import SensorRig, table
from torpor.sensors import set_aside
from torpor.testbed.medium.weather import Weather
from torpor.testbed.runner.errors import ErrorLog
from torpor.testbed.runner.wakes import record_wakes
from torpor.testbed.sensors.ds18b20 import rom_code
from torpor.testbed.sensors.truth import record_measurements
from torpor.testbed.standin.wire import CHIP_TEMPERATURE

SOIL = 'name = "soil", unit = "%", points = [[2.6, 0], [1.1, 100]]'
STEADY = {
    "air_c": 21.5,
    "humidity_percent": 55,
    "pressure_pa": 99_000,
    "light_lux": 800,
    "co2_ppm": 700,
    "probe_c": 9.5,
    "fill": 0.4,
    "load_share": 0.5,
}


def reported_faults(rig):
    """As the host reads the node's last details."""
    bits = [event for event in rig.events if event["event"] == "details"][-1]["failing_sensors"]
    return set_aside([field for sensor in rig.sensors for field in sensor.fields], bits)


def test_the_first_releases_kinds_reach_the_host_by_name():
    with SensorRig(
        "battery", "chip-temperature", "adc:2", "ds18b20:6", "dht22:7", "sensor.py"
    ) as rig:
        rig.node.peripherals.analog_uv.update({2: lambda: 1_234_000, 4: lambda: 1_700_000})
        rig.node.peripherals.probes.update({6: lambda: b"-10.125", CHIP_TEMPERATURE: lambda: b"25"})
        rig.next_values()
        rig.hold(air_c=-3.1, humidity_percent=81)  # a DHT22's first answer is a whole sleep old
        assert rig.next_values() == {
            "battery": pytest.approx(4.18, abs=0.12),
            "chip_temperature": 25,
            "voltage": 1.234,
            "temperature": -10.12,
            "temperature_2": -3.1,
            "humidity": 81,
            "moisture": 50.0,
            "probe": 1.7,
        }


def test_the_original_esp32_reports_celsius_too():
    with SensorRig("chip-temperature", board="lilygo-t3-v161") as rig:
        rig.node.peripherals.probes[CHIP_TEMPERATURE] = lambda: b"-7"
        assert rig.next_values() == {"chip_temperature": -7}


def test_a_chip_without_adc_calibration_still_sends():
    with SensorRig("battery", "adc:36", "ds18b20:4", board="lilygo-t3-v161") as rig:
        rig.node.peripherals.adc_calibrated = False
        rig.hold(probe_c=5)
        assert rig.next_values(2) == {"battery": None, "voltage": None, "temperature": 5}
        assert "ADC has no calibration" in rig.faults()[0][1]


ON_I2C = {
    "missing": "does not answer",
    "shorted": "SDA .* is held low",
    "hanging": "SCL .* is held low",
    "noisy": "damaged data",
}
BROKEN = {
    "sht3x": ON_I2C | {"stuck": "does not answer"},
    "sht4x": ON_I2C | {"stuck": "does not answer"},
    "bme280": ON_I2C | {"stuck": "does not finish"},
    "bh1750": ON_I2C,
    "scd4x": ON_I2C | {"stuck": "does not finish"},
    "ds18b20": {
        "missing": "does not answer",
        "shorted": "GPIO 6 is held low",
        "stuck": "does not finish",
        "noisy": "damaged data",
    },
    "hx711": {"missing": "not answer", "shorted": "held low", "hanging": "", "stuck": ""},
    "ultrasonic": {"missing": "not answer", "shorted": "", "hanging": "stays high", "stuck": ""},
}


@pytest.fixture(scope="module")
def farm():
    with SensorRig(*map(table, BROKEN)) as rig:
        rig.hold(**STEADY)
        rig.healthy = rig.next_values(2)
        assert None not in rig.healthy.values()
        yield rig


@pytest.mark.parametrize(
    ("kind", "fault"), [(kind, fault) for kind in BROKEN for fault in BROKEN[kind]]
)
def test_a_broken_part_gives_null_and_its_cause_and_stops_no_other(farm, kind, fault):
    part = farm.parts[list(BROKEN).index(kind)]
    farm.node.errors = ErrorLog()
    part.fail(fault)
    values = farm.next_values()
    part.fail(None)
    assert values == farm.healthy | {field.name: None for field in part.sensor.fields}
    ((_, cause),) = farm.faults()
    assert re.search(BROKEN[kind][fault], cause), cause


def test_mended_parts_come_back(farm):
    assert farm.next_values() == farm.healthy


def test_slow_parts_convert_side_by_side(farm):
    wakes = record_wakes(farm.node, farm.clock)
    farm.next_values(2)
    # One after another they would take 6.3 s.
    assert 5.0 < wakes[-1].state_s["light sleep"] < 5.6
    assert wakes[-1].state_s["awake"] < 0.15


def test_a_measurement_that_never_ends_does_not_repeat_the_last():
    with SensorRig(table("ds18b20"), table("bmp280")) as rig:
        assert None not in rig.next_values().values()
        for part in rig.parts:
            part.fault = "stuck"  # without the reset that `fail` brings
        assert set(rig.next_values().values()) == {None}


def test_parts_that_are_not_quite_what_the_fleet_file_says():
    with SensorRig(table("scd4x"), table("bme280"), "ds18b20:6") as rig:
        scd40, bmp280, probe = rig.parts
        scd40.is_scd40, probe.celsius = True, lambda: None
        bmp280.sensor = replace(bmp280.sensor, kind="bmp280")
        rig.hold(**STEADY)
        values = rig.next_values(2)
        assert list(values.values()) == [700, 21.5, 55, 21.5, pytest.approx(990), None, None]
        assert not scd40.measuring
        probe.celsius = lambda: 85  # which is also what a probe that lost power answers
        assert rig.next_values()["temperature_3"] == 85


def test_probes_on_one_wire_keep_their_places():
    with SensorRig(*["ds18b20:6"] * 3) as rig:
        for depth, probe in enumerate(rig.parts):
            probe.celsius = lambda depth=depth: 10 + depth
        assert list(rig.next_values().values()) == [10, 11, 12]
        rig.parts[0].fail("missing")
        assert list(rig.next_values().values()) == [None, 11, 12]
        rig.node.power_off()
        rig.node.power_on()
        assert list(rig.next_values().values()) == [None, 11, 12]
        rig.parts[0].rom = rom_code(b"\xff" * 6)  # a new probe, whose code sorts last
        rig.parts[0].fail(None)
        assert list(rig.next_values(2).values()) == [10, 11, 12]


def test_a_probe_is_found_by_its_address_and_an_unlisted_one_spoils_no_reading():
    rom = "28-ff-64-1e-0f-7b-3c-" + rom_code(bytes.fromhex("ff641e0f7b3c")).hex()[-2:]
    with SensorRig(table("ds18b20", f'address = "{rom}", bits = 9'), "ds18b20:7") as rig:
        named, lone = rig.parts
        named.celsius, lone.celsius = lambda: 21.4375, lambda: 3
        rig.node.peripherals.wiring.one_wire[6].append(lone)
        rig.node.peripherals.wiring.one_wire[7].append(named)
        assert list(rig.next_values().values()) == [21.0, None]


def test_a_switched_supply_is_on_only_for_the_sample():
    sensors = (
        table("sht4x", 'power = "vext", temperature = { offset = -0.5 }'),
        table(
            "ultrasonic", 'power = "vext", name = "tank", unit = "m", scale = -0.001, offset = 3'
        ),
        table("adc", f'power = 38, current = "5 mA", warm_up = "2 min", {SOIL}'),
    )
    node = 'battery = "20 Ah"\nlifetime = "30 days"\nmin_interval = "5 min"'
    with SensorRig(*sensors, node=node) as rig:
        rig.hold(air_c=20, humidity_percent=50, fill=0.25)
        soil, warmed_s = rig.parts[2], []
        volts = soil.volts
        switched_s = []
        rig.node.peripherals.wiring.supply(38, 1, lambda _: switched_s.append(rig.now_s))
        soil.volts = lambda: warmed_s.append(rig.now_s - switched_s[-1]) or volts()
        expected = {"temperature": 19.5, "humidity": 50, "tank": 0.5, "soil": 25}
        assert rig.next_values(3) == pytest.approx(expected, abs=0.003)
        assert min(warmed_s) > 120 and max(warmed_s[-8:]) < 131
        rig.run(2)
        assert rig.node.meter.current_a == pytest.approx(24e-6)
        soil.fail("shorted")
        assert rig.next_values()["soil"] is None


@pytest.mark.parametrize(
    ("body", "expected"),
    [
        ("return 1.26, None", (1.3, None)),
        ("return [float('nan'), True]", (None, 1)),
        ("return '1', float('inf')", (None, None)),
        ("return 1e12, -3", (None, -3)),
        ("return 1", (None, None)),
        ("__import__('absent')", (None, None)),
        ("raise SystemExit", (None, None)),
    ],
)
def test_whatever_a_users_sensor_does_the_node_goes_on(tmp_path, body, expected):
    source = f'FIELDS = [("a", "", 1), ("b", "", 0)]\ndef read():\n    {body}\n'
    (tmp_path / "dht.py").write_text(source)
    with SensorRig("dht.py", "ds18b20:6", folder=tmp_path) as rig:
        rig.hold(probe_c=4)
        assert tuple(rig.next_values(2).values()) == (*expected, 4)


def test_a_users_sensor_that_hangs_is_set_aside_and_reported(tmp_path):
    source = (
        'import time\nFIELDS = [("dust", "", 0)]\ndef read():\n    time.sleep(3 * 10)\n    return 1'
    )
    (tmp_path / "dust.py").write_text(source)
    with SensorRig("dust.py", "ds18b20:6", folder=tmp_path) as rig:
        rig.hold(probe_c=4)
        assert rig.next_values(3) == {"dust": None, "temperature": 4}
        assert "DURATION_S" in reported_faults(rig)["dust"]


def test_a_wait_that_a_users_file_does_not_declare_is_allowed_for(tmp_path, caplog):
    head = 'import time\nFIELDS = [("dust", "", 0)]\nDURATION_S = 10\n'
    (tmp_path / "dust.py").write_text(head + "def read():\n    time.sleep(30)\n    return 7")
    with SensorRig("dust.py", folder=tmp_path) as rig:
        assert rig.next_values() == {"dust": 7}
    assert "sleeps for 30 s" in caplog.text


def test_a_users_file_cannot_cut_the_nodes_sleep_short(tmp_path, caplog):
    (tmp_path / "rain.py").write_text(
        'import esp32\nFIELDS = [("tipped", "", 0)]\n'
        "def read():\n    esp32.wake_on_ext0(6, 0)\n    esp32.wake_on_ext1([7], 0)\n    return 1"
    )
    with SensorRig("rain.py", folder=tmp_path) as rig:
        rig.next_values(5)
        assert rig.readings[-1].time_s - rig.readings[-3].time_s > 30
    assert 'use kind = "pulses"' in caplog.text


def test_a_users_file_brings_its_driver_and_finds_parts_on_the_buses(tmp_path):
    (tmp_path / "lib").mkdir()
    (tmp_path / "lib/sht31.py").write_text(
        "import time\n"
        "def celsius(bus, address):\n"
        "    bus.writeto(address, b'\\x24\\x00')\n"
        "    time.sleep_ms(20)\n"
        "    return 175 * int.from_bytes(bus.readfrom(address, 2), 'big') / 65535 - 45\n"
    )
    head = "import time, sht31, onewire, ds18x20\nfrom machine import I2C, Pin\n"
    for name, body in {
        "air": "return sht31.celsius(I2C(0, scl=Pin(42), sda=Pin(41)), 0x44)",
        "odd": "return sht31.celsius(I2C(0, scl=Pin(42), sda=Pin(41)), 0x19)",
        "pond": "wire = ds18x20.DS18X20(onewire.OneWire(Pin(6))); (rom,) = wire.scan(); "
        "wire.convert_temp(); time.sleep_ms(750); return wire.read_temp(rom)",
    }.items():
        source = f'{head}FIELDS = [("{name}", "C", 1)]\ndef read():\n    {body}\n'
        (tmp_path / f"{name}.py").write_text(source)
    with SensorRig("air.py", "odd.py", "pond.py", folder=tmp_path) as rig:
        rig.hold(air_c=17.2, probe_c=8.5)
        assert rig.next_values(2) == {"air": 17.2, "odd": None, "pond": 8.5}
        ((name, cause),) = rig.faults()
        assert name == "odd" and "no I2C part answers" in cause


def test_an_sht4x_adds_under_a_millicoulomb():
    assert 0.1e-3 < added_charge_c(table("sht4x"))[0] < 1e-3


@pytest.mark.parametrize("kind", ["sht4x", "bme280", "ds18b20", "scd4x", "hx711", "modbus"])
def test_the_planned_charge_is_the_metered_one(kind):
    """Light sleeps last whole milliseconds, and one awake costs 0.045 mC."""
    metered_c, planned_c = added_charge_c(table(kind))
    assert planned_c == pytest.approx(metered_c, rel=0.05, abs=0.045e-3)
    charge = wake_charge(table(kind))
    assert charge.planned_sleep_a == pytest.approx(charge.metered_sleep_a, rel=0.001)


@pytest.mark.parametrize(
    ("air_c", "clock_ratio", "power"), [(-30, 0.95, "power = 38"), (60, 1.05, "")]
)
def test_every_sensor_is_right_in_frost_and_heat_with_a_wrong_sleep_clock(
    air_c, clock_ratio, power
):
    address = rom_code(bytes(6)).hex()
    kits = (
        [table(kind, power) for kind in ("sht3x", "sht4x", "bme280", "bh1750", "scd4x", "hx711")],
        [table(kind, power) for kind in ("bmp280", "ultrasonic", "ds18b20", "dht22", "modbus")],
        [table("adc", power), f'{{ kind = "ds18b20", pin = 5, address = "{address}" }}', "battery"],
    )
    for sensors in kits:
        with SensorRig(*sensors, bed={"weather": Weather(air_c, 0)}) as rig:
            rig.node.sleep_clock_ratio = clock_ratio
            truth = record_measurements(rig.node)
            values = rig.next_values(2)
            assert not rig.faults()
        true = {each.field: each.value for each in truth}
        if "distance" in true:  # the node takes the speed of sound at 20 °C
            true["distance"] *= (293.15 / (273.15 + rig.site.air_c())) ** 0.5
        assert values == pytest.approx(true, rel=0.005, abs=0.1)


def test_no_pull_is_asked_of_a_pin_that_has_none():
    sensors = (
        '{ kind = "hx711", dout = 34, sck = 4 }',
        '{ kind = "ultrasonic", echo = 36, trigger = 13 }',
    )
    with SensorRig(*sensors, board="lilygo-t3-v161") as rig:
        printed = []
        rig.node.on_serial.append(printed.append)
        assert None not in rig.next_values().values()
    assert not printed


def test_the_examples_soil_probe_gives_a_share():
    with SensorRig("sensor.py") as rig:
        assert 30 < rig.next_values()["moisture"] < 90


def test_a_node_on_the_mains_sends_whatever_its_empty_battery_pin_reads():
    with SensorRig("chip-temperature", node='battery = "mains"') as rig:
        rig.next_values(20)
        assert rig.now_s < 1200
