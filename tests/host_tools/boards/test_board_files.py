"""Board files, overrides and `torpor boards`."""

import json
from dataclasses import replace
from importlib.resources import files

import pytest

from support.bench import EU868, Bench
from torpor.boards import board_names, load_board, write_override
from torpor.boards.device_settings import hardware_settings
from torpor.cli import main
from torpor.errors import TorporError

HELTEC_TEXT = files("torpor_boards").joinpath("heltec-v3.toml").read_text("utf-8")
# SCK, MOSI, MISO, CS, RESET, interrupt and BUSY, from Meshtastic's variants.
RADIO_PINS = {
    "esp32-c3-rfm95": [(6, 7, 10, 8, 2, 4, None)],  # this and the next: our own choice
    "esp32-c3-sx1262": [(6, 7, 10, 8, 2, 4, 5)],
    "heltec-stick-lite-v3": [(9, 10, 11, 8, 12, 14, 13)],
    "heltec-v3": [(9, 10, 11, 8, 12, 14, 13)],
    "lilygo-t3-s3": [(5, 6, 3, 7, 8, 33, 34)],
    "lilygo-t3-v161": [(5, 27, 19, 18, 23, 26, None)],
    "t-beam-v12": [(5, 27, 19, 18, 23, 26, None), (5, 27, 19, 18, 23, 33, 32)],
    "xiao-s3-wio": [(7, 9, 8, 41, 42, 39, 40)],
}


def test_the_boards_are_wired_as_others_have_them():
    boards = {load_board(name) for name in board_names()}
    assert {
        board.name: [(r.sck, r.mosi, r.miso, r.cs, r.reset, r.irq, r.busy) for r in board.radios]
        for board in boards
    } == RADIO_PINS


def test_transmit_current_follows_the_chips_curve():
    board = load_board("heltec-v3").with_figures(tx_current_a=0.090)
    assert board.tx_current_a(14) == pytest.approx(0.090)
    assert board.tx_current_a(22) == board.tx_current_a(30) == pytest.approx(0.090 * 129 / 57)


def test_a_power_that_the_radio_would_exceed_is_refused():
    with pytest.raises(TorporError, match="at least 2 dBm"):
        hardware_settings(load_board("t-beam-v12"), replace(EU868, power_dbm=0))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("name", ["mine.toml", "mine"])
def test_a_users_own_board_works(tmp_path, name, encoding):
    text = HELTEC_TEXT.replace("cs = 8", "cs = 4").replace("\n", "\r\n")
    (tmp_path / "mine.toml").write_bytes(text.encode(encoding))
    board = load_board(name, tmp_path)
    assert (board.name, board.radio.cs) == ("mine", 4)
    bench = Bench()
    bench.started(board).send(b"hello")
    assert [sent.payload for sent in bench.sent] == [b"hello"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("format = 1", "format = 2", "upgrade Torpor"),
        ("format = 1", "format = 1\nname = 'x'", "name: unknown key"),
        ("[radio]", "[radio", "not valid TOML"),
        ("sck = 9", "sclk = 9", "radio.sclk: unknown key"),
        ("sck = 9\n", "", "radio.sck: missing"),
        ("sck = 9", "sck = '9'", "radio.sck: .*integer"),
        ("sck = 9", "sck = 27", "radio.sck: an esp32s3 has no free GPIO 27"),
        ("sck = 9", "sck = 35", "GPIO 35 is already radio.sck"),
        ("busy = 13\n", "", "needs its busy pin"),
        ('"1.8 V"', '"1.9 V"', "tcxo must be one of"),
        ("adc = 1", "adc = 21", "battery.adc: choose an analog input"),
        ('"esp32s3"', '"esp32c3"', "an esp32c3 has no free GPIO 12; it has 0, 1"),
        ("adc = 1\n", "", "give its adc pin"),
        ('"412 kohm"', '"10 kohm"', "battery: .*divide by"),
        ('"10c4:ea60"', '"cp2102"', "mcu.usb_ids.0: write vendor and product"),
        ('"24 uA"', '"24"', "figures.sleep_current: .*has no unit"),
        ('"24 uA"', '"0 uA"', "figures.sleep_current: .*greater than 0"),
        ('"24 uA"', '"24 ms"', "figures.sleep_current: .*is no current"),
        ('"24 uA", basis = "reported"', '"24 uA", basis = "guess"', "basis must be one of"),
        ('"35 ms"', '"3 s"', "bootloader_time is a part of boot_time"),
        ('"45 mA"', '"10 uA"', "awake_current must be above sleep_current"),
        ("\nboot_time =", "\nboot_tme =", "figures.boot_tme: unknown figure"),
        ("\nboot_time =", "\n#", "figures.boot_time: missing"),
    ],
)
def test_a_mistake_names_file_and_field(tmp_path, old, new, message):
    assert old in HELTEC_TEXT
    (tmp_path / "mine.toml").write_text(HELTEC_TEXT.replace(old, new, 1))
    with pytest.raises(TorporError, match=f"mine.toml: .*{message}"):
        load_board("mine.toml", tmp_path)


@pytest.mark.parametrize(
    ("name", "message"),
    [("heltec_v3", "did you mean 'heltec-v3'"), ("a\0b", "unknown"), ("x.toml", "no board file")],
)
def test_an_unknown_board(tmp_path, name, message):
    with pytest.raises(TorporError, match=message):
        load_board(name, tmp_path)


@pytest.mark.parametrize("name", ["heltec-v4", "Heltec WiFi LoRa 32 V4.3", "heltec_v4"])
def test_the_heltec_v4_is_called_unsupported(name):
    with pytest.raises(TorporError, match="not supported") as caught:
        load_board(name)
    assert "v3" not in str(caught.value).lower()


@pytest.mark.parametrize("name", ["heltec-v2", "t-beam-v11", "lilygo-t3-v30"])
def test_another_version_of_a_board_is_not_taken_for_a_misspelling(name):
    with pytest.raises(TorporError, match="unknown board") as caught:
        load_board(name)
    assert "did you mean" not in str(caught.value)


def test_a_battery_on_adc2(tmp_path):
    text = HELTEC_TEXT.replace("adc = 1", "adc = 20").replace('"412 kohm"', '"100 kohm"')
    (tmp_path / "mine.toml").write_text(text)
    device = Bench().started(load_board("mine", tmp_path))
    device.circuit.battery_v = lambda: 4.2
    assert device.hardware.battery_mv() == pytest.approx(4200, abs=20)


@pytest.mark.parametrize(
    ("name", "multiplier"),
    [("heltec-v3", 4.9 * 1.045), ("heltec-stick-lite-v3", 4.9 * 1.045), ("lilygo-t3-s3", 2.11)],
)
def test_dividers_are_as_meshtastic_has_them(name, multiplier):
    assert load_board(name).battery.ratio == pytest.approx(multiplier, rel=0.001)


def test_no_board_runs_a_build_that_tests_its_psram(tmp_path):
    assert [name for name in board_names() if load_board(name).mcu.psram_test_s] == []
    (tmp_path / "lilygo-t3-s3.override.toml").write_text('[mcu]\nfirmware = "ESP32_GENERIC_S3"')
    assert load_board("lilygo-t3-s3", tmp_path).mcu.psram_test_s == 0.5


def test_overrides_merge_and_keep_what_the_user_wrote(tmp_path):
    path = tmp_path / "heltec-v3.override.toml"
    path.write_text("[battery]\nenable_level = 1\n")
    plain = load_board("heltec-v3")
    write_override(tmp_path, plain, {"boot_time_s": 0.25, "sleep_current_a": 31e-6}, "first")
    assert write_override(tmp_path, plain, {"boot_time_s": 0.2}, 'my "PPK2"') == path
    board = load_board("heltec-v3", tmp_path)
    assert board.figures.boot_time_s == pytest.approx(0.2)
    assert board.figures.sleep_current_a == pytest.approx(31e-6)
    assert board.provenance_of("boot_time_s").source == 'my "PPK2"'
    assert board.provenance_of("rx_current_a") == plain.provenance_of("rx_current_a")
    assert (board.battery.enable_level, board.battery.adc) == (1, 1)


def test_a_bad_override_is_named_and_never_overwritten(tmp_path):
    path = tmp_path / "heltec-v3.override.toml"
    path.write_text("[radio]\ncs = 99\n[figures")
    with pytest.raises(TorporError, match=r"override\.toml: not valid TOML"):
        write_override(tmp_path, load_board("heltec-v3"), {"boot_time_s": 0.2}, "test")
    path.write_text(path.read_text().removesuffix("[figures"))
    with pytest.raises(TorporError, match=r"override\.toml: radio\.cs"):
        load_board("heltec-v3", tmp_path)


def test_an_impossible_measurement_is_not_saved(tmp_path):
    with pytest.raises(TorporError, match="was not written: heltec-v3: sleep_current"):
        write_override(tmp_path, load_board("heltec-v3"), {"sleep_current_a": -1e-6}, "test")
    assert list(tmp_path.iterdir()) == []


def test_the_boards_command_shows_overrides(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    write_override(tmp_path, load_board("heltec-v3"), {"sleep_current_a": 31e-6}, "\x1b[2J[red]")
    assert main(["boards"]) == 0
    rows = [line.split() for line in capsys.readouterr().out.splitlines()]
    assert ["heltec-v3", "esp32s3", "sx1262", "31", "µA", "measured"] in rows
    assert main(["boards", "heltec-v3"]) == 0
    output = capsys.readouterr().out
    assert "[red]" in output and "\x1b" not in output
    assert main(["boards", "--json"]) == 0
    listed = {board["name"]: board for board in json.loads(capsys.readouterr().out)["boards"]}
    assert listed.keys() == RADIO_PINS.keys()
    assert listed["lilygo-t3-v161"]["provenance"]["sleep_current_a"]["basis"] == "assumed"
