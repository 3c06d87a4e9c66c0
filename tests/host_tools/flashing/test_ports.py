import errno

import pytest
import serial
from serial.tools.list_ports_common import ListPortInfo

from support.rom_loader import on_pty
from torpor.errors import TorporError
from torpor.flashing import chip as chip_module
from torpor.flashing.ports import PortAbsent, PortFinder, open_port

CP2102, RUNNING_S3, DOWNLOADING_S3 = (0x10C4, 0xEA60), (0x303A, 0x4001), (0x303A, 0x1001)


def usb(device, ids, location=None, serial_number=None):
    port = ListPortInfo(str(device), skip_link_detection=True)
    port.vid, port.pid = ids
    port.location, port.serial_number = location, serial_number
    return port


def flash(bench, *words):
    return bench.run("flash", "--node", "well", "--firmware", bench.firmware(), *words)


def test_a_port_is_waited_for_and_found_unaided(bench, usb_ports, monkeypatch, capsys):
    chip = bench.new_chip()
    usb_ports.append(usb(bench.folder / "modem", (0x1234, 0x5678)))
    searches, find = [], PortFinder.find

    def plug_in_late(finder):
        searches.append(finder)
        if len(searches) == 2:
            usb_ports.append(usb(cable.port, CP2102))
        return find(finder)

    monkeypatch.setattr(PortFinder, "find", plug_in_late)
    with on_pty(chip) as cable:
        assert flash(bench, "--wait", "60s") == 0
    assert "Waiting" in capsys.readouterr().err and chip.changes


def test_a_board_is_followed_to_its_new_port_and_no_other_is_taken(usb_ports):
    finder = PortFinder(None, [RUNNING_S3], native_usb=True)
    usb_ports[:] = [usb("first", RUNNING_S3, "1-2:1.0")]
    assert finder.find() == "first"
    usb_ports[:] = [usb("stranger", RUNNING_S3, "1-3:1.0")]
    with pytest.raises(PortAbsent):
        finder.find()
    usb_ports.append(usb("second", DOWNLOADING_S3, "1-2:1.2"))
    assert finder.find() == "second"


def test_several_candidates_are_refused_until_one_is_chosen(usb_ports):
    usb_ports += [usb("A", CP2102, serial_number="01"), usb("B", CP2102, serial_number="02")]
    with pytest.raises(TorporError, match=r"several ports .* A \(10c4:ea60\), B .* --port"):
        PortFinder(None, [CP2102], native_usb=False).find()
    assert PortFinder("02", [CP2102], native_usb=False).find() == "B"


def test_no_board_and_no_such_port(bench, capsys):
    assert flash(bench, "--wait", "0s") == 1
    assert "no board found" in capsys.readouterr().err
    assert flash(bench, "--wait", "0s", "--port", bench.folder / "absent") == 1
    assert "there is no port" in capsys.readouterr().err


def test_a_busy_port(bench, capsys):
    with on_pty(bench.new_chip()) as cable, serial.Serial(cable.port, exclusive=True):
        assert flash(bench, "--port", cable.port) == 1
    assert "is busy; close the program" in capsys.readouterr().err


def test_no_permission(monkeypatch, tmp_path):
    def deny(*_):  # file modes would not stop a test that runs as root
        raise PermissionError(errno.EACCES, "Permission denied")

    with (
        monkeypatch.context() as patch,
        pytest.raises(TorporError, match=r"no permission.*dialout"),
    ):
        patch.setattr("os.open", deny)
        open_port(str(tmp_path / "port"))


def test_a_board_that_does_not_answer(bench, monkeypatch, capsys):
    monkeypatch.setattr(chip_module, "_CONNECT_ATTEMPTS", 1)
    with on_pty(None) as cable:
        assert flash(bench, "--wait", "0s", "--port", cable.port) == 1
    assert "no ESP32 answers" in (message := capsys.readouterr().err) and "hold BOOT" in message


def test_native_usb_is_left_by_the_watchdog(bench, monkeypatch):
    chip = bench.new_chip()
    # A pty has no USB identity for esptool to go by.
    monkeypatch.setattr("esptool.targets.ESP32S3ROM.uses_usb_jtag_serial", lambda _: True)
    option, watchdog = 0x6000812C, 0x60008098  # RTC_CNTL_OPTION1_REG, RTC_CNTL_WDTCONFIG0_REG
    chip.registers[option] = 1  # machine.bootloader() forces download mode
    assert bench.flash(chip, "--node", "well") == 0
    assert chip.registers[option] == 0 and chip.registers[watchdog] >> 31
