"""One sample of several scripted sensors: order, supplies, charge, failures and calibration."""

from types import SimpleNamespace

import pytest

from support.sensor_pads import Pin, chip
from torpor_node.memory.state import State
from torpor_node.sensors import kinds
from torpor_node.sensors.curve import calibrated

DRIVERS = ("chip", "adc", "ds18b20", "dht22", "user", "sht", "bme280", "bh1750", "scd4x", "hx711")
DRIVERS += ("ultrasonic", "switch")
SUPPLY = (9, 1, (3, 4))
calls = []


def scripted(name):
    """The argument is the script: waits, values, things to raise, or functions to call."""

    def read(*arguments):
        calls.append((name, *arguments))
        for step in arguments[0] if arguments else ([0],):
            if isinstance(step, BaseException):
                raise step
            yield step() if callable(step) else step

    return {f"read_{name}": read}


standins = {f"sensor_{name}": scripted(name) for name in DRIVERS}
sensors = chip.load("sensors", **standins)


def sensor(*script, kind=kinds.SENSOR_SHT, fields=1, **keys):
    defaults = {"supply": None, "warm_up_ms": 0, "charge_nc": 0, "current_na": 0, "curves": ()}
    return (kind, script, fields, *(defaults | keys).values())


@pytest.fixture
def node():
    chip.reset()
    chip.now_us = 7_000_000
    calls.clear()
    node = SimpleNamespace(state=State(b""), sensor_nc=5, kept=[], dozes=[])
    node.doze = lambda wait_ms: (node.dozes.append(wait_ms), chip.spend_ms(wait_ms))
    node.keep_state = lambda: node.kept.append(node.state.reading_sensor)
    return node


def sample(node, *settings):
    node.settings = {"sensors": settings} if settings else {}
    return sensors.take_sample(node)


def clock():
    return [chip.now_us // 1000 - 7000]


@pytest.mark.parametrize(("millivolts", "value"), [(3700, 3700), (0, None)])
def test_a_battery_that_could_not_be_read_is_null(node, millivolts, value):
    node.state.battery_mv = millivolts
    assert sample(node) == sample(node, sensor(kind=kinds.SENSOR_BATTERY)) == [value]


@pytest.mark.parametrize("name", DRIVERS)
def test_each_kind_goes_to_its_own_driver(node, name):
    sample(node, sensor([1], kind=getattr(kinds, f"SENSOR_{name.upper()}")))
    assert [call[0] for call in calls] == [name]


def test_parts_convert_side_by_side_and_each_gets_a_millisecond_more_than_it_asks(node):
    values = sample(node, sensor(750, clock), sensor(10, 20, clock), sensor([1, 2], fields=2))
    assert values == [751, 32, 1, 2]
    assert node.dozes == [11, 21, 719]


def test_a_wait_counts_from_the_end_of_a_slow_step(node):
    assert sample(node, sensor(lambda: chip.spend_ms(268) or 100, clock)) == [369]


@pytest.mark.parametrize("error", [OSError("bad CRC"), SystemExit(), ZeroDivisionError()], ids=repr)
def test_a_sensor_that_fails_is_null_and_the_others_go_on(node, capsys, error):
    node.state.proven_sensors = 0b0011
    assert sample(node, sensor([1]), sensor(5, error, fields=2), sensor(9, [2])) == [
        1,
        None,
        None,
        2,
    ]
    assert node.state.proven_sensors == 0b0101
    assert capsys.readouterr().out == f"sensor 1: {error!r}\n"


def test_a_driver_learns_whether_its_own_last_sample_went_well(node):
    node.state.proven_sensors = 0b1010
    sample(node, *[sensor([1], kind=kinds.SENSOR_DS18B20)] * 3)
    assert [call[2:] for call in calls] == [(node.state, 0), (node.state, 1), (node.state, 0)]


def test_benched_and_skipped_sensors_are_null_and_cost_nothing(node):
    node.state.benched_sensors, node.state.skipped_sensors = 0b0010, 0b1000
    assert sample(node, *[sensor([7], charge_nc=100)] * 4) == [7, None, 7, None]
    assert (len(calls), node.sensor_nc) == (2, 5 + 200)


def test_a_part_without_a_supply_is_charged_for_its_own_time(node):
    slow = sensor(lambda: chip.spend_ms(500) or [1], current_na=10_000)
    sample(node, slow, sensor(999, [1], charge_nc=70, current_na=2_000_000))
    assert node.sensor_nc == 5 + 5000 + 70 + 2_000_000


@pytest.mark.parametrize("on_level", [1, 0])
def test_a_shared_supply_is_on_and_charged_once_until_its_last_part_is_done(node, on_level):
    keys = {"supply": (9, on_level, (3, 4)), "current_na": 1_000_000, "warm_up_ms": 49}
    Pin(3, Pin.OUT, Pin.PULL_UP, hold=True)
    first, second = sensor(clock, **keys), sensor(149, OSError(), **keys)
    assert sample(node, sensor(999, [1]), first, second) == [1, 50, None]
    assert chip.pads[9].changes == [(7_000_000, on_level), (7_200_000, 1 - on_level)]
    assert (chip.pads[9].held_at(), node.sensor_nc) == (1 - on_level, 5 + 200_000)
    assert (chip.pads[3].mode, chip.pads[3].pull, chip.pads[3].held) == (Pin.IN, None, False)


def test_switching_on_takes_no_time_without_a_warm_up_and_leaves_a_shared_bus_alone(node):
    Pin(3, Pin.OPEN_DRAIN)
    assert sample(node, sensor(lambda: [chip.pads[3].mode], supply=SUPPLY)) == [Pin.OPEN_DRAIN]
    assert not node.dozes


def test_only_a_supply_or_a_users_code_is_noted_in_case_the_node_never_comes_back(node):
    user = sensor(lambda: [node.kept[-1]], kind=kinds.SENSOR_USER)
    assert sample(node, sensor(1, [1]), user, sensor(5, 5, [1], supply=SUPPLY)) == [1, 0b010, 1]
    assert (node.kept, node.state.reading_sensor) == ([0b010, 0b100], 0)


def test_each_field_has_its_own_curve_and_a_wait_has_none(node):
    doubled = (0, 100, ((0, 0), (1, 2)))
    setting = sensor(5, [21, 21, None], fields=3, curves=(doubled, None, doubled))
    assert sample(node, setting) == [42, 21, None]


def test_a_curve_rounds_to_the_nearest_value_when_it_falls_too():
    curve = (-999, 999, ((1100, 100), (2601, 0)))
    for raw in range(900, 2800, 7):
        assert calibrated(raw, curve) == round(100 * (2601 - raw) / 1501)
