"""Sensors outside an ordinary sample: after a restart, on the bench, and in the self-test."""

from types import SimpleNamespace

import pytest

from support.sensor_pads import Pin, chip
from torpor_core.wire.parts import DETAILS_DUE, EVENT_DUE
from torpor_node.memory.state import FAULT_SENSOR_HUNG, State
from torpor_node.sensors import kinds


def scripted_steps(setting, state, proven):
    assert not proven  # so that a driver makes all its checks
    if setting[3]:
        Pin(setting[3][0], value=1)
    yield 20
    if isinstance(setting[-1], BaseException):
        raise setting[-1]
    yield setting[-1]


def search_probes(pin):
    if not pin():
        raise OSError("line low")
    return [bytes.fromhex("28000000000001ff")]


care = chip.load("sensor_care")
check = chip.load(
    "sensor_check",
    sensor_sample={"sensor_steps": scripted_steps},
    sensor_probes={"search_probes": search_probes},
)


@pytest.fixture
def node():
    chip.reset()
    chip.bus = SimpleNamespace(commands=[])
    chip.bus.writeto = lambda _, command: chip.bus.commands.append(command.hex()) or len(command)
    chip.bus.scan = lambda: {(1, 2): [0x45], (2, 1): [0x76]}[
        chip.bus_wiring["sda"], chip.bus_wiring["scl"]
    ]
    return SimpleNamespace(state=State(b""), settings={})


def sensor(kind, argument=(1, 2, 0x62), supply=None, outcome=None):
    return (kind, argument, 1, supply, 0, 0, 0, outcome)


@pytest.mark.parametrize(
    ("reading", "hung", "restarts", "benched"),
    [(4, True, 0, True), (4, False, 1, False), (4, False, 2, True), (0, True, 5, False)],
)
def test_a_sensor_is_benched_for_one_hang_or_a_second_reset(node, reading, hung, restarts, benched):
    state = node.state
    state.reading_sensor, state.restart_streak, state.age_ms = reading, restarts, 5000
    state.benched_sensors = state.proven_sensors = state.skipped_sensors = 1
    care.restart_sensors(node, hung)
    seen = state.benched_sensors, state.benched_at_ms, state.last_fault
    assert seen == ((5, 5000, FAULT_SENSOR_HUNG) if benched else (1, 0, 0))
    assert state.reading_sensor == state.proven_sensors == state.skipped_sensors == 0


@pytest.mark.parametrize(
    ("benched", "beyond_ms", "left", "told"), [(4, 0, 4, 0), (4, 1, 0, DETAILS_DUE), (0, 1, 0, 0)]
)
def test_a_benched_sensor_is_tried_again_after_a_day(node, benched, beyond_ms, left, told):
    state = node.state
    state.benched_sensors, state.benched_at_ms, state.report_due = benched, 5000, EVENT_DUE
    state.age_ms = 5000 + 24 * 3600 * 1000 + beyond_ms
    care.review_sensors(node)
    assert (state.benched_sensors, state.report_due) == (left, EVENT_DUE | told)


@pytest.mark.parametrize(
    ("setting", "held", "commands"),
    [
        (sensor(kinds.SENSOR_HX711), {2: 1}, []),
        (sensor(kinds.SENSOR_ULTRASONIC), {2: 0}, []),
        (sensor(kinds.SENSOR_SCD4X), {}, ["36e0"]),
        (sensor(kinds.SENSOR_SHT), {}, []),
        (sensor(kinds.SENSOR_HX711, supply=(9, 1, (1, 2))), {9: 0}, []),
    ],
)
def test_a_restart_leaves_each_part_off_or_asleep(node, setting, held, commands):
    node.settings["sensors"] = (setting,)
    care.restart_sensors(node, False)
    assert {gpio: pad.held_at() for gpio, pad in chip.pads.items() if pad.held} == held
    assert chip.bus.commands == commands


def test_a_shorted_bus_does_not_keep_other_parts_from_being_parked(node):
    chip.pads[1].outside = 0
    node.settings["sensors"] = (sensor(kinds.SENSOR_SCD4X), sensor(kinds.SENSOR_HX711, (3, 4)))
    care.restart_sensors(node, False)
    assert chip.pads[4].held_at() == 1


def test_the_self_test_switches_each_sensor_on_only_for_its_own_reading(node):
    first = sensor(kinds.SENSOR_SHT, supply=(8, 1, ()), outcome=[1, 2])
    second = sensor(kinds.SENSOR_USER, supply=(9, 1, ()), outcome=SystemExit(3))
    assert check.check_sensors((first, second)) == [{"values": [1, 2]}, {"error": "SystemExit(3)"}]
    assert chip.pads[9].changes == [(0, 0), (21_000, 1), (42_000, 0)]


@pytest.mark.parametrize("kind", ["SHT", "BME280", "BH1750", "SCD4X"])
@pytest.mark.parametrize(("level", "found"), [(1, ([0x45], [0x76])), (0, ([], []))])
def test_the_self_test_scans_a_failed_parts_bus_both_ways_round(node, kind, level, found):
    chip.pads[1].outside = level
    setting = sensor(getattr(kinds, f"SENSOR_{kind}"), outcome=OSError(19))
    expected = {"error": "OSError(19)", "found": found[0], "found_crossed": found[1]}
    assert check.check_sensors((setting,)) == [expected]


@pytest.mark.parametrize(("level", "found"), [(1, [0x28000000000001FF]), (0, [])])
def test_the_self_test_lists_the_probes_on_a_wire(node, level, found):
    chip.pads[6].outside = level
    results = check.check_sensors((sensor(kinds.SENSOR_DS18B20, (6, 12), outcome=[5]),))
    assert results == [{"values": [5], "found": found}]


@pytest.mark.parametrize(("pulled_up", "pull"), [(True, Pin.PULL_UP), (False, None)])
def test_the_self_test_reads_a_switch_once_its_pull_up_has_acted(node, pulled_up, pull):
    pad = chip.pads[6]
    pad.outside, pad.held = 0, True
    chip.move(6, (2, 1))
    assert check.check_sensors((sensor(kinds.SENSOR_SWITCH, (6, pulled_up, 0)),)) == [{"level": 1}]
    assert (pad.pull, pad.held) == (pull, False)
