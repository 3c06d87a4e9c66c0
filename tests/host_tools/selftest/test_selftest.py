"""`torpor selftest`, through mpremote and MicroPython's raw REPL, on virtual boards."""

import json
import re
import sys
from dataclasses import replace
from itertools import count, pairwise
from statistics import median
from types import SimpleNamespace

import pytest

import outside
from support.sensor_rig import SensorRig, table
from torpor.boards import load_board
from torpor.boards.radio_timing import send_gap_s
from torpor.cli import main
from torpor.errors import TorporError
from torpor.flashing.devices import Device
from torpor.fleet import load_fleet
from torpor.fleet.keys import open_keys
from torpor.image.filesystem import node_files
from torpor.selftest.repl import Repl
from torpor.testbed.runner.interpreter import find_interpreter
from torpor.testbed.runner.network import GATEWAY
from torpor.testbed.runner.wakes import record_wakes
from torpor.testbed.sensors.fitting import wire_sensors
from torpor_core.wire.frames import FEEDBACK

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs a pty")
HELTEC, T3 = load_board("heltec-v3"), load_board("lilygo-t3-v161")
FILES = {"main.py": b"owner = 'the user'\n", "state_node": b"ledger"}


@pytest.fixture
def selftest(tmp_path, monkeypatch, capsys):
    """Returns the exit status and the output, once it has checked that the board is as it was."""
    from support.repl_board import ReplBoard

    outside.require(find_interpreter().is_micropython, "MicroPython")
    monkeypatch.chdir(tmp_path)

    def run(true_board, *arguments, files=FILES, prepare=lambda device: None, frames=0):
        board, sent = ReplBoard(true_board, tmp_path, files), []
        board.air.on_transmission.append(sent.append)
        prepare(board.device)
        before = board.files()
        with board.running():
            status = main(["selftest", "--port", board.port, *arguments])
        assert board.was_reset.is_set()
        assert board.files() == before
        assert [(len(each.payload), each.power_dbm < -8) for each in sent] == [(1, True)] * frames
        output = capsys.readouterr().out
        return status, json.loads(output) if "--json" in arguments else output

    return run


def write_fleet(folder, board, sensor='"battery"'):
    path = folder / "fleet.toml"
    path.write_text(
        f'[gateway]\nboard = "{board}"\n[[node]]\nname = "a"\nboard = "{board}"\n'
        f'battery = "3 Ah"\nlifetime = "1 year"\nsensor = [{sensor}]\n'
    )
    return path


def verdicts(result):
    return {
        check["name"]: check["verdict"] for check in result["checks"] if check["verdict"] != "ok"
    }


def detail(result, name):
    return next(check["detail"] for check in result["checks"] if check["name"] == name)


@pytest.mark.parametrize(
    "board", [T3, load_board("t-beam-v12").with_other_radio()], ids=lambda board: board.name
)
def test_finds_a_boards_true_figures_and_saves_them(selftest, tmp_path, board):
    true = board.with_figures(light_wake_time_s=0.0023)
    status, result = selftest(true, "--board", board.name, "--json")
    assert (status, verdicts(result)) == (0, {"boot": "warning"}), result
    saved = load_board(board.name, tmp_path)
    assert saved.figures.light_wake_time_s == pytest.approx(0.0023, abs=0.0002)
    assert saved.figures.blind_time_s == pytest.approx(send_gap_s(true), abs=0.0004)
    assert saved.figures.call_time_s == pytest.approx(board.figures.call_time_s, rel=0.05)
    assert saved.provenance_of("blind_time_s").basis == "measured"
    assert saved.provenance_of("boot_time_s").basis != "measured"


def test_tunes_a_flashed_node(selftest, tmp_path):
    fleet = load_fleet(write_fleet(tmp_path, "heltec-v3"))
    files = node_files(fleet, fleet.nodes[0], open_keys(fleet), 1)
    true = HELTEC.model_copy(
        update={"battery": HELTEC.battery.model_copy(update={"upper_ohm": 390e3})}
    )

    def prepare(device):
        device.circuit.button_pressed = True
        device.flash.partitions = [row for row in device.flash.partitions if row.label != "nvs"]
        device.circuit.radio.tcxo_needs_us = 800
        device.circuit.radio.oscillator_survives_cad = True

    words = ("fleet.toml", "--node", "a", "--transmit", "--battery", "4.1V", "--json")
    status, result = selftest(true, *words, files=files, prepare=prepare, frames=1)
    assert (status, verdicts(result)) == (0, {}), result
    assert 'within 1 ms here, and runs on after CAD; tcxo_start = "2 ms"' in detail(
        result, "oscillator"
    )
    saved = load_board("heltec-v3", tmp_path)
    assert saved.radio.cad_lbt and saved.radio.tcxo_start_s == 0.005
    assert saved.figures.blind_time_s < 0.0005
    assert saved.battery.ratio == pytest.approx(4.9, rel=0.003)
    assert saved.provenance_of("boot_time_s").basis == "measured"
    assert saved.figures.bootloader_time_s == pytest.approx(0.035, abs=0.0015)
    assert saved.figures.light_wake_time_s == pytest.approx(0.001, abs=0.0002)
    gains_ms = [
        float(re.search(r"([\d.]+) ms", detail(result, cut))[1]) for cut in ("ROM log", "NVS")
    ]
    assert gains_ms == pytest.approx([20.8, 8.7], abs=1.5)  # as on an emulated ESP32
    with SensorRig("battery") as rig:
        wakes = record_wakes(rig.node, rig.clock)
        rig.next_values(2)
    assert saved.figures.boot_time_s == pytest.approx(wakes[-1].loaded_s, rel=0.03)


def test_times_the_turnaround_that_a_running_gateway_has(selftest, tmp_path):
    slow = HELTEC.with_figures(call_time_s=3 * HELTEC.figures.call_time_s)

    def slow_down(device):
        device.timing = replace(device.timing, pace_percent=300)

    assert selftest(slow, "--board", "heltec-v3", prepare=slow_down)[0] == 0
    sent = []
    with SensorRig("battery", bed={"true_boards": {GATEWAY: slow}}) as rig:
        rig.air.on_transmission.append(sent.append)
        rig.next_values(70)
    gaps_s = [
        (answer.start_us - uplink.end_us) / 1e6
        for uplink, answer in pairwise(sent)
        if answer.payload[0] == FEEDBACK
    ]
    measured_s = load_board("heltec-v3", tmp_path).figures.turnaround_time_s
    assert measured_s == pytest.approx(median(gaps_s), rel=0.1) and measured_s > 0.008


def test_reads_each_sensor_and_names_its_wiring_fault(selftest, tmp_path):
    (tmp_path / "own.py").write_text(
        'import twice\nFIELDS = [("own", "", 0)]\ndef read(): return twice.of(21)'
    )
    (tmp_path / "twice.py").write_text("def of(number): return 2 * number")
    listed = [
        table("sht4x", 'power = "vext"'),
        *map(table, ("sht3x", "bh1750", "bme280", "hx711")),
        table("ds18b20", 'name = "pond"'),
        table("contact", "pin = 7, per_day = 0"),
        '"own.py"',
    ]
    sensors = list(
        load_fleet(write_fleet(tmp_path, "heltec-v3", ", ".join(listed))).nodes[0].sensors
    )
    sensors[1] = replace(sensors[1], pin=42, clock_pin=41)
    sensors[2] = replace(sensors[2], address=0x5C)

    def prepare(device):
        wire_sensors(sensors, device.peripherals, device.clock)
        device.peripherals.wiring.fit_i2c = lambda *_: None
        parts = device.peripherals.wiring.parts
        parts[0].site.air_c, parts[0].site.humidity_percent = lambda: 21.5, lambda: 40
        parts[3].fault, parts[4].fault, parts[5].celsius = "shorted", "missing", lambda: 9.5

    status, result = selftest(HELTEC, "fleet.toml", "--node", "a", "--json", prepare=prepare)
    assert status == 1 and not list(tmp_path.glob("*.override.toml"))
    expected = [
        ("sht4x", "ok", "21.50 °C, 40.0 %"),
        ("sht3x", "failed", "SDA and SCL are crossed"),
        ("illuminance", "failed", "nothing answers at 0x23, only at 0x5C"),
        ("bme280", "failed", "SDA (GPIO 47) is held low"),
        ("load", "failed", "does not answer; check its power, its ground and dout = 2 and sck = 3"),
        ("pond", "ok", "9.50 °C; on its wire: 28"),
        ("contact", "ok", "closed"),
        ("own", "ok", "42"),
    ]
    for check, (name, verdict, text) in zip(result["checks"][-8:], expected, strict=True):
        assert (check["name"], check["verdict"]) == (f"sensor {name}", verdict), check
        assert check["detail"].startswith(text)


def test_a_flashed_node_is_known_by_its_label(selftest, tmp_path):
    fleet = load_fleet(write_fleet(tmp_path, "heltec-v3", '"ds18b20:6"'))

    def hold_the_button(device):
        device.circuit.button_pressed = True

    files = Device(fleet, fleet.nodes[0]).files()
    status, output = selftest(HELTEC, "fleet.toml", files=files, prepare=hold_the_button)
    assert status == 1 and "sensor temperature" in output and "A sensor failed" in output
    assert "this node still has one" in output


def test_turns_off_what_a_board_cannot_do(selftest, tmp_path):
    write_fleet(tmp_path, "heltec-v3")
    (tmp_path / "heltec-v3.override.toml").write_text("[radio]\ncad_lbt = true")

    def prepare(device):
        radio = device.circuit.radio
        radio.knows_cad_lbt = device.peripherals.adc_calibrated = False
        device.on_state.append(lambda state: state == "light sleep" and radio.spontaneous_reset())
        registers = device.peripherals.registers  # which here do not last through a deep sleep
        device.on_state.append(lambda state: state == "deep sleep" and registers.clear())

    status, result = selftest(HELTEC, "fleet.toml", "--transmit", "--json", prepare=prepare)
    warned = ["CAD_LBT", "battery", "light sleep", "boot", "ROM log"]
    assert (status, verdicts(result)) == (0, dict.fromkeys(warned, "warning")), result
    assert "stops after CAD" in detail(result, "oscillator")
    saved = load_board("heltec-v3", tmp_path)
    assert not saved.radio.cad_lbt and not saved.mcu.light_sleep


@pytest.mark.parametrize(
    ("true_board", "failing", "cure"),
    [
        (HELTEC.with_radio(miso=2), "radio", "miso"),
        (HELTEC.with_radio(busy=2), "radio", "busy"),
        (HELTEC.with_radio(reset=2), "reset line", "radio.reset"),
        (HELTEC.with_radio(irq=2), "interrupt line", "radio.irq"),
        (T3.with_radio(cs=2), "radio", "cs"),
    ],
)
def test_fails_on_a_miswired_board(selftest, tmp_path, true_board, failing, cure):
    status, result = selftest(true_board, "--board", true_board.name, "--json")
    last = result["checks"][-1]
    assert (status, last["name"], last["verdict"]) == (1, failing, "failed")
    assert cure in last["detail"]
    assert not list(tmp_path.glob("*.toml"))


def test_touches_no_pin_of_another_chip(selftest):
    status, output = selftest(T3, "--board", "heltec-v3")
    assert status == 1
    assert "heltec-v3 has an esp32s3" in output


def test_fails_when_the_channel_is_never_free(selftest):
    def jam(device):
        device.circuit.radio.cad_always_busy = True

    status, output = selftest(HELTEC, "--board", "heltec-v3", prepare=jam)
    assert status == 1
    assert "free in 0 of 20" in output


def test_takes_the_board_from_a_fleet_and_leaves_a_bare_board_bare(selftest, tmp_path):
    folder = tmp_path / "farm"
    folder.mkdir()
    (folder / "fleet.toml").write_text(
        '[gateway]\nboard = "xiao-s3-wio"\n'
        '[[node]]\nname = "a"\nboard = "xiao-s3-wio"\nbattery = "2 Ah"\nlifetime = "1 year"\n'
    )
    status, output = selftest(load_board("xiao-s3-wio"), "farm/fleet.toml", files={})
    assert status == 0, output
    assert (folder / "xiao-s3-wio.override.toml").exists()


def test_asks_for_a_board_and_a_port_that_exists(tmp_path, capsys):
    assert main(["selftest"]) == 1
    assert "--board" in capsys.readouterr().err
    for flag in ("--transmit", "--node=a", "--battery=40V", "--battery=4"):
        assert main(["selftest", "--board", "heltec-v3", flag]) == 1
        assert flag.partition("=")[0] in capsys.readouterr().err
    assert main(["selftest", "--board", "heltec-v3", "--port", str(tmp_path / "none")]) == 1
    assert "there is no port" in capsys.readouterr().err


def test_a_silent_port_is_reset_also_behind_windows_usbser_and_then_gets_advice(monkeypatch):
    class Port:
        """Passes RTS on only when DTR is written."""

        rts, in_reset = False, []
        dtr = property(fset=lambda port, _: port.in_reset.append(port.rts))
        write, read_until = len, staticmethod(lambda _: b"")

    seconds = count()
    clock = SimpleNamespace(monotonic=lambda: next(seconds), sleep=id)
    monkeypatch.setattr("torpor.selftest.repl.time", clock)
    monkeypatch.setattr(
        "torpor.selftest.repl.SerialTransport", lambda _: SimpleNamespace(serial=Port())
    )
    with pytest.raises(TorporError, match="press its reset button"):
        Repl(SimpleNamespace(find=str), False, 10, print).interrupt()
    assert Port.in_reset[-2:] == [True, False]
