"""How the SX1262's driver reads the chip's flags, status and buffer."""

import pytest

from support.bare_board import SYMBOL_US, bare_radio

RX_DONE, PREAMBLE, HEADER, HEADER_ERROR, CRC_ERROR = 0x02, 0x04, 0x10, 0x20, 0x40
LONGEST_US = 399_616  # 255 bytes at SF7


def listening():
    board, chip, radio = bare_radio("sx1262")
    radio.listen()
    return board, chip, radio


def test_listening_is_continuous_and_takes_the_longest_frame():
    board, _, _ = listening()
    assert board.take_transfers() == ["8001", "8c000800ff0100", "0203ff", "82ffffff"]


def test_what_reception_flags_is_cleared_before_cad_but_not_before_an_answer():
    board, _, radio = listening()
    radio.load(b"ok")
    board.take_transfers()
    radio.begin_send()
    assert board.take_transfers() == ["83000000"]
    radio.listen()
    radio.load(b"ok")
    board.take_transfers()
    radio.channel_free()
    assert board.take_transfers()[:2] == ["0203ff", "c5"]


@pytest.mark.parametrize(
    ("flags", "result"),
    [
        (0, None),
        (PREAMBLE | HEADER, None),
        (PREAMBLE | HEADER | RX_DONE, b"frame"),
        (0x100 | RX_DONE, b"frame"),
        (RX_DONE | CRC_ERROR, b""),
        (PREAMBLE | HEADER_ERROR, b""),
    ],
)
def test_the_flags_decide_what_is_fetched_and_are_cleared_with_it(flags, result):
    _, chip, radio = listening()
    chip.flags, chip.frame, chip.offset = flags, b"frame", 200
    assert radio.fetch() == result
    assert chip.flags == (flags if result is None else 0)


def test_signal_and_noise_are_read_to_the_nearest_db():
    _, chip, radio = listening()
    for raw in range(-128, 128, 3):
        chip.flags, chip.raw_snr, chip.raw_rssi = RX_DONE, raw, 127 - raw
        radio.fetch()
        assert radio.snr_db == pytest.approx(raw / 4, abs=0.5)
        assert radio.rssi_dbm == pytest.approx(-chip.raw_rssi / 2, abs=0.5)
        assert radio.read_rssi_dbm() == pytest.approx(-chip.raw_rssi / 2, abs=0.5)


@pytest.mark.parametrize("mode", range(2, 7))
def test_only_the_receiving_mode_counts_as_listening(mode):
    _, chip, radio = listening()
    chip.mode = mode
    assert radio.is_listening() == (mode == 5)


@pytest.mark.parametrize(
    ("flags", "arriving"),
    [(0, False), (PREAMBLE, True), (HEADER, True), (HEADER | RX_DONE, False), (0x80, False)],
)
def test_a_frame_is_arriving_from_its_preamble_until_its_end(flags, arriving):
    _, chip, radio = listening()
    chip.flags = flags
    assert radio.receiving() is arriving


@pytest.mark.parametrize(
    ("flags", "believed_us", "forgotten_us"),
    [
        (PREAMBLE, round(20.25 * SYMBOL_US), 22 * SYMBOL_US),
        (PREAMBLE | HEADER, round(1.06 * LONGEST_US), round(1.15 * LONGEST_US)),
    ],
)
def test_a_flag_is_believed_for_as_long_as_a_frame_could_last(flags, believed_us, forgotten_us):
    board, chip, radio = listening()
    for _ in range(2):
        chip.flags = flags
        assert radio.receiving()
        board.wait_us(believed_us)
        assert radio.receiving()
        board.wait_us(forgotten_us - believed_us)
        assert not radio.receiving()
        assert chip.flags == 0


def test_a_preamble_from_before_half_a_turn_of_the_ticks_is_not_believed():
    board, chip, radio = listening()
    chip.flags = PREAMBLE
    radio.receiving()
    board.wait_us(600 * 10**6)
    assert not radio.receiving()


def test_listening_again_forgets_when_the_last_preamble_came():
    board, chip, radio = listening()
    chip.flags = PREAMBLE
    radio.receiving()
    board.wait_us(100_000)
    radio.listen()
    chip.flags = PREAMBLE
    assert radio.receiving()
