"""Bring-up, battery reading and sleep on every board."""

import pytest

from support.bench import Bench
from support.sensor_rig import SensorRig
from torpor.boards import board_names, load_board
from torpor.testbed.runner.wakes import record_wakes

T_BEAM, HELTEC = load_board("t-beam-v12"), load_board("heltec-v3")


def with_battery(board, **changes):
    return board.model_copy(update={"battery": board.battery.model_copy(update=changes)})


# What the firmware is told, and what is on the bench.
BOARDS = {name: (load_board(name), load_board(name)) for name in board_names()} | {
    "t-beam with an sx1262": (T_BEAM, T_BEAM.with_other_radio()),
    "heltec v3.2": (HELTEC, with_battery(HELTEC, enable_level=1)),
    "a divider of known polarity": (with_battery(HELTEC, either_level=False), HELTEC),
}


@pytest.fixture(params=BOARDS.values(), ids=BOARDS)
def device(request):
    board, true_board = request.param
    device = Bench().started(board, true_board=true_board)
    yield device
    assert device.chip.violations == []


def test_nothing_but_the_sleep_current_flows_in_sleep_and_the_next_wake_sends(device):
    for _ in range(2):
        device.hardware.battery_mv()
        device.radio.sleep()
        device.hardware.park()
        device.deep_sleep()
        assert device.circuit.current_a == 0
        device.boot()
        assert device.radio.resume()
        device.send(b"hello")
    sent = [(each.payload, round(each.power_dbm)) for each in device.bench.sent]
    assert sent == [(b"hello", 14)] * 2


def test_sends_after_light_sleep(device):
    device.radio.sleep()
    device.hardware.park()
    device.hardware.park()
    device.hardware.unpark()
    assert device.chip.asleep
    assert device.radio.resume()
    device.send(b"hello")
    assert len(device.bench.sent) == 1


@pytest.mark.parametrize("volts", [3.0, 4.2])
def test_reads_the_battery(device, volts):
    device.circuit.battery_v = lambda: volts
    expected_mv = 1000 * volts if device.board.battery else 0
    assert device.hardware.battery_mv() == pytest.approx(expected_mv, abs=20)


def test_no_battery_reads_as_unknown(device):
    device.circuit.battery_v = lambda: 0.4
    assert device.hardware.battery_mv() == 0


def test_reads_the_button(device):
    assert not device.hardware.button_pressed()
    device.circuit.button_pressed = True
    assert device.hardware.button_pressed() == (device.board.button is not None)


@pytest.mark.parametrize(
    ("name", "leaks"), [("heltec-v3", False), ("xiao-s3-wio", True), ("lilygo-t3-v161", True)]
)
def test_sleep_without_parking_leaks_unless_the_board_has_pull_ups(name, leaks):
    device = Bench().started(name)
    device.radio.sleep()
    device.deep_sleep()
    assert (device.circuit.current_a > 200e-6) == leaks


def test_a_missing_pmu_is_named():
    other_bus = T_BEAM.model_copy(update={"pmu": T_BEAM.pmu.model_copy(update={"sda": 13})})
    hardware = Bench().device(T_BEAM, true_board=other_bus).boot()
    with pytest.raises(OSError, match="no AXP2101"):
        hardware.power_up()
    assert hardware.battery_mv() == 0
    hardware.radio.sleep()
    hardware.park()


def test_the_pmu_charges_without_a_thermistor():
    device = Bench().device(T_BEAM)
    pmu = device.circuit.pmu
    assert not pmu.charges_normally
    pmu.write(b"\x80\x1f")
    device.boot().power_up()
    assert pmu.charges_normally
    pmu.write(b"\x80")
    assert pmu.read(1) == b"\x01"  # DCDC1 feeds the processor


def test_another_pmu_at_the_same_address_is_left_untouched():
    device = Bench().device(T_BEAM)
    bus = (T_BEAM.pmu.scl, T_BEAM.pmu.sda, 0x34)
    device.circuit.i2c_write(*bus, b"\x03\x03")  # an AXP192's identity
    before_a = device.circuit.current_a
    with pytest.raises(OSError, match="no AXP2101"):
        device.boot().power_up()
    assert device.chip.asleep and device.circuit.current_a == pytest.approx(before_a, abs=0.003)


def test_a_missing_display_is_no_fault():
    device = Bench().started(T_BEAM, true_board=T_BEAM.model_copy(update={"display": None}))
    assert device.radio.resume()


def test_a_build_that_tests_the_psram_would_cost_a_t3_s3_half_a_second_a_wake(tmp_path):
    def boot_s():
        with SensorRig("battery", board="lilygo-t3-s3", folder=tmp_path) as rig:
            wakes = record_wakes(rig.node, rig.clock)
            rig.next_values(2)
        return wakes[-1].loaded_s

    usual_s = boot_s()
    (tmp_path / "lilygo-t3-s3.override.toml").write_text('[mcu]\nfirmware = "ESP32_GENERIC_S3"')
    assert usual_s < 0.15 and boot_s() - usual_s == pytest.approx(0.5, abs=0.01)


def test_a_battery_on_adc2_reaches_the_host(tmp_path):
    (tmp_path / "heltec-v3.override.toml").write_text("[battery]\nadc = 20")
    with SensorRig("battery", folder=tmp_path) as rig:
        assert rig.next_values()["battery"] == pytest.approx(4.18, abs=0.12)


@pytest.mark.parametrize(
    ("board", "sensor"),
    [
        *((name, "chip-temperature") for name in board_names()),
        ("heltec-v3", '{ kind = "adc", pin = 7, power = 38, power_level = 0, current = "5 mA" }'),
        ("heltec-v3", '{ kind = "hx711", dout = 2, sck = 39 }'),
    ],
)
def test_a_node_sleeps_at_its_boards_currents_and_wakes_without_the_roms_log(board, sensor):
    with SensorRig(sensor, board=board) as rig:
        light_a = set()
        meter, node = rig.node.meter, rig.fleet.nodes[0]
        rig.node.on_state.append(lambda s: s == "light sleep" and light_a.add(meter.processor_a))
        rig.next_values()
        assert rig.node.boot_timing.ticks_start_us == pytest.approx(
            node.board.figures.bootloader_time_s * 1e6, abs=500
        )
        while rig.node.state != "deep sleep":
            rig.run(0.5)
        assert meter.current_a == pytest.approx(node.sleep_current_a)
        assert light_a == {node.board.figures.light_sleep_current_a}
        rig.node.press_reset()
        assert rig.node.boot_timing.ticks_start_us > 50_000
