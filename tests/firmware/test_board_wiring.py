"""A board's pins, its choice of radio, its PMU and its battery reading."""

import pytest

from support.bare_board import (
    BUSY,
    CS,
    IN,
    IRQ,
    MOSI,
    OUT,
    PULL_DOWN,
    PULL_UP,
    RESET,
    SCK,
    BareBoard,
    Pad,
    ScriptedSx1262,
    ScriptedSx1276,
    bare_settings,
)

ADC, SWITCH, BUTTON, SCL, SDA = 10, 0, 12, 13, 14
PMU = (SCL, SDA, 0x34)


@pytest.fixture
def board():
    board = BareBoard()
    ScriptedSx1276(board)
    return board


def with_divider(board, battery_mv, enable=-1, level=None, on_level=None, rests_at=None):
    """390 k over 100 k, behind a switch that conducts 5 ms after `on_level`."""

    def adc_uv(gpio, attenuation):
        assert (gpio, attenuation) == (ADC, 1)
        board.readings += 1
        if on_level is not None:
            since_us, found = board.edges_of(SWITCH)[-1]
            if found != on_level or board.now_us - since_us < 5000:
                return 0
        return round(battery_mv / 4.9) * 1000

    board.adc_uv, board.inputs[SWITCH], board.readings = adc_uv, lambda: rests_at, 0
    return board.open(bare_settings("sx1276", divider=(ADC, 1, 4900, enable, level)))


def test_parking_holds_every_pin_and_waking_frees_the_bus(board):
    settings = bare_settings("sx1276")
    settings["awake_pins"] += ((20, 1, True),)
    settings["asleep_pins"] += ((20, 0),)
    hardware = board.open(settings)
    board.chip.registers[1] = 0x85

    def pins():
        return [(board.pads[at].level, board.pads[at].held) for at in (CS, RESET, SCK, MOSI, 20)]

    hardware.park()
    assert pins() == [(1, True), (1, True), (0, True), (0, True), (0, True)]
    assert board.holds_in_deep_sleep and board.chip.registers[1] == 0x80
    hardware.power_up()
    assert pins() == [(1, False), (1, True), (0, False), (0, False), (1, True)]


@pytest.mark.parametrize("pull_up", [False, True])
@pytest.mark.parametrize("level", [0, 1])
def test_the_button_is_low_while_pressed_and_pulled_up_where_the_pin_can(board, pull_up, level):
    board.inputs[BUTTON] = lambda: level
    hardware = board.open(bare_settings("sx1276", button=(BUTTON, pull_up)))
    assert hardware.button_pressed() == (level == 0)
    assert board.pads[BUTTON] == Pad(IN, PULL_UP if pull_up else None)


@pytest.mark.parametrize(
    ("chips", "needs_whole", "driver"),
    [
        (["sx1262"], False, "Sx1262Sender"),
        (["sx1276"], False, "Sx1276Sender"),
        (["sx1262"], True, "Sx1262"),
        (["sx1262", "sx1276"], True, "Sx1276"),
    ],
)
def test_a_wake_opens_the_smallest_driver_that_will_do(board, chips, needs_whole, driver):
    settings = bare_settings(*chips, needs_whole=needs_whole)
    radio = board.load("torpor_core.board.wake_board").open_board(settings).radio
    assert type(radio).__name__ == driver
    assert radio.set_power(1) == 50_000_000
    assert (BUSY in board.pads) == ("1262" in driver)


def test_the_whole_board_takes_over_the_sleep_figures_and_lets_the_radio_fall_asleep(board):
    ScriptedSx1262(board)
    small = board.load("torpor_core.board.wake_board").open_board(bare_settings("sx1262"))
    small.radio.waking_us, small.radio.slept_us = 1200, 34_000
    whole_board = board.load("torpor_core.board.hardware").whole_board
    whole = whole_board(small)
    assert (whole.radio.waking_us, whole.radio.slept_us) == (1200, 34_000)
    assert board.now_us >= 500
    assert whole.irq_pin.gpio == IRQ and board.pads[IRQ] == Pad(IN, PULL_DOWN)
    assert whole_board(whole) is whole


def test_a_board_sold_with_either_radio_looks_again_once_it_is_powered_and_reset(board):
    board.chip.registers[0x42] = 0
    hardware = board.open(bare_settings("sx1262", "sx1276"))
    assert type(hardware.radio).__name__ == "Sx1262"
    hardware.radio.waking_us = 1200
    board.after(5000, board.chip, registers=bytes(0x42) + b"\x12")
    hardware.power_up()
    assert (type(hardware.radio).__name__, hardware.radio.waking_us) == ("Sx1276", 1200)


@pytest.mark.parametrize("chip", ["sx1262", "sx1276"])
def test_a_board_with_one_radio_keeps_its_driver_and_needs_no_probe(board, chip):
    hardware = board.open(bare_settings(chip))
    radio = hardware.radio
    hardware.power_up()
    assert hardware.radio is radio
    assert board.edges == board.transfers == []


def test_the_pmu_changes_only_the_masked_bits_and_the_rail_gets_time_to_rise(board):
    registers = board.i2c[PMU] = {0x03: 0x4A, 0x93: 0b1110_0011, 0x90: 0b0000_0101}
    changes = bytes.fromhex("931f1c 900002 900400")
    board.open(bare_settings("sx1276", pmu=(SCL, SDA, changes))).power_up()
    assert registers == {0x03: 0x4A, 0x93: 0b1111_1100, 0x90: 0b0000_0011}
    assert board.now_us >= 10_000


def test_another_pmu_at_the_same_address_is_left_untouched(board):
    registers = board.i2c[PMU] = {0x03: 0x03, 0x90: 0}
    with pytest.raises(OSError, match="no AXP2101"):
        board.open(bare_settings("sx1276", pmu=(SCL, SDA, b"\x90\x00\x02"))).power_up()
    assert registers[0x90] == 0


@pytest.mark.parametrize(
    ("gauge_mv", "battery_mv"), [(1499, 0), (1500, 1500), (4097, 4097), (5500, 5500), (5501, 0)]
)
def test_the_pmus_thirteen_bits_count_if_a_battery_could_give_them(board, gauge_mv, battery_mv):
    board.i2c[PMU] = {0x34: 0xE0 + gauge_mv // 256, 0x35: gauge_mv % 256}
    assert board.open(bare_settings("sx1276", pmu_gauge=(SCL, SDA))).battery_mv() == battery_mv


def test_a_gauge_that_fails_reads_as_zero(board):
    def uncalibrated(*_):
        raise OSError

    board.adc_uv = uncalibrated
    assert board.load("torpor_core.board.axp2101").read_axp2101_mv(SCL, SDA) == 0
    assert board.load("torpor_core.board.divider").read_divider_mv(1500, ADC, 1, 2000, -1, 0) == 0


def test_a_divider_without_a_switch_is_read_at_once(board):
    assert with_divider(board, 3920).battery_mv() == 3920
    assert (board.now_us, board.edges) == (0, [])


@pytest.mark.parametrize("level", [0, 1])
@pytest.mark.parametrize(("battery_mv", "read_mv"), [(3920, 3920), (490, 0)])
def test_a_known_switch_is_on_for_one_reading_and_then_held_off(board, level, battery_mv, read_mv):
    assert with_divider(board, battery_mv, SWITCH, level, level).battery_mv() == read_mv
    assert board.edges_of(SWITCH) == [(0, level), (5000, 1 - level)]
    assert board.pads[SWITCH] == Pad(OUT, None, 1 - level, held=True)
    assert board.readings == 1


@pytest.mark.parametrize("on_level", [0, 1])
@pytest.mark.parametrize("misleads", [False, True])
def test_an_unknown_switch_is_tried_against_its_resistor_first(board, on_level, misleads):
    rests_at = on_level if misleads else 1 - on_level
    assert with_divider(board, 3920, SWITCH, None, on_level, rests_at).battery_mv() == 3920
    assert board.readings == 1 + misleads
    assert board.pads[SWITCH] == Pad(IN)


def test_the_lowest_plausible_reading_ends_the_search_for_the_switchs_level(board):
    with_divider(board, 1470, SWITCH, None, 1, 0)
    read_divider_mv = board.load("torpor_core.board.divider").read_divider_mv
    assert read_divider_mv(1470, ADC, 1, 4900, SWITCH, None) == 1470
