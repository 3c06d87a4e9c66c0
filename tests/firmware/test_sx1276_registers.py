"""What the SX1276's driver writes to the chip's registers, and makes of them."""

import pytest

from support.bare_board import CAD_US, FREQUENCY, RESET, bare_radio

SLEEP, STANDBY, TX, RX, CAD = "8180", "8181", "8183", "8185", "8187"
CLEAR, FLAGS = "92ff", "1200"


def writes(board):
    return [each for each in board.take_transfers() if each >= "80"]


def resets(board):
    return [level for _, level in board.edges_of(RESET)].count(0)


@pytest.mark.parametrize("version", [0x00, 0x10, 0x11, 0x12, 0x13, 0x14, 0x22, 0xFF])
def test_three_versions_of_the_chip_are_known(version):
    _, chip, radio = bare_radio("sx1276")
    chip.registers[0x42] = version
    assert radio.is_present() == (version in (0x11, 0x12, 0x13))


def test_a_cold_start_calibrates_at_the_working_frequency_and_then_sets_the_registers():
    board, chip, radio = bare_radio("sx1276", setup=bytes.fromhex("0b31 0180 3912"))
    chip.registers[0x3B] = 0x82
    radio.start()
    assert board.times_of("3b")[1] - board.times_of("bb")[0] >= 10_000
    tuned = "86" + FREQUENCY.hex()
    assert writes(board) == [tuned, "bbc2", "8b31", SLEEP, "b912", STANDBY, "898c"]
    assert resets(board) == 1


@pytest.mark.parametrize(
    ("address", "value", "fault"),
    [(0x42, 0, "no SX1276"), (0x3B, 0x20, "calibration"), (0x07, 0x80, "keep its settings")],
)
def test_a_cold_start_names_what_fails_and_the_chip_is_put_to_sleep_again(address, value, fault):
    board, chip, radio = bare_radio("sx1276")
    radio.sleep()
    chip.registers[address], chip.ignored = value, {address}
    with pytest.raises(OSError, match=fault):
        radio.start()
    board.take_transfers()
    radio.sleep()
    assert writes(board) == [SLEEP]


@pytest.mark.parametrize(
    ("mode", "frequency", "kept"),
    [
        (0x80, FREQUENCY, True),
        (0x85, FREQUENCY, True),
        (0x09, FREQUENCY, False),
        (0xC0, FREQUENCY, False),
        (0x80, bytes.fromhex("6c8000"), False),
    ],
)
def test_a_wake_needs_lora_mode_and_the_frequency_and_waits_for_the_crystal(mode, frequency, kept):
    board, chip, radio = bare_radio("sx1276")
    chip.registers[1], chip.registers[6:9] = mode, frequency
    assert radio.resume() is kept
    assert writes(board) == [STANDBY] * kept
    assert board.now_us // 1000 == kept


@pytest.mark.parametrize(
    ("cut_db", "setting", "current_ma"), [(0, 0x8C, 60), (1, 0x8B, 50), (9, 0x8A, 40)]
)
def test_a_cut_takes_its_row_or_the_last(cut_db, setting, current_ma):
    _, chip, radio = bare_radio("sx1276")
    assert radio.set_power(cut_db) == current_ma * 10**6
    assert chip.registers[0x09] == setting


def test_the_fifo_is_filled_after_the_rssi_check_and_not_in_the_blind_time():
    board, _, radio = bare_radio("sx1276")
    fill = [CLEAR, "a202", "8d00", "80" + b"hi".hex()]
    radio.load(b"hi")
    assert radio.channel_free()
    radio.begin_send()
    assert writes(board) == [STANDBY, RX, STANDBY, *fill, CAD, TX]
    radio.finish_send()
    radio.begin_send()
    assert writes(board) == [*fill, TX]


def test_a_frame_loaded_after_a_busy_cad_replaces_the_one_in_the_fifo():
    _, chip, radio = bare_radio("sx1276")
    chip.raises[0x87] = (0x05, 0)
    radio.load(b"old")
    assert not radio.channel_free()
    radio.load(b"new")
    radio.begin_send()
    assert chip.fifo[:3] == b"new"


@pytest.mark.parametrize(("rssi_dbm", "free"), [(-101, True), (-99, False)])
def test_a_strong_signal_makes_the_channel_busy_without_cad(rssi_dbm, free):
    board, chip, radio = bare_radio("sx1276")
    chip.raw_rssi = rssi_dbm + 157
    assert radio.channel_free() is free
    assert (CAD in writes(board)) == free


def test_cad_and_a_frame_are_awaited_for_their_length_and_the_synthesisers_start():
    board, _, radio = bare_radio("sx1276")
    radio.load(bytes(10))
    radio.channel_free()
    radio.begin_send()
    radio.finish_send()
    after_cad_us, after_frame_us = board.times_of(FLAGS)
    assert 60 <= after_cad_us - board.times_of(CAD)[0] - CAD_US < 200
    assert 60 <= after_frame_us - board.times_of(TX)[0] - 41_216 < 200


def test_flags_that_are_all_set_mean_a_reset_and_not_a_sent_frame():
    _, chip, radio = bare_radio("sx1276")
    chip.raises[0x83] = (0xFF, 0)
    radio.begin_send()
    with pytest.raises(OSError, match="no TxDone"):
        radio.finish_send()


def test_sleep_is_ordered_once_for_each_time_awake():
    board, _, radio = bare_radio("sx1276")
    for _ in range(2):
        radio.sleep()
        radio.sleep()
        assert radio.resume()
        assert writes(board) == [SLEEP, STANDBY]
    assert resets(board) == 0


def test_a_chip_that_does_not_go_to_sleep_is_reset_and_told_again():
    board, chip, radio = bare_radio("sx1276")
    chip.registers[1], chip.ignored = 0x09, {1}
    radio.sleep()
    assert resets(board) == 1
    assert board.times_of(SLEEP)[-1] > board.edges_of(RESET)[-1][0]


def test_listening_starts_from_standby_with_no_old_flags():
    board, _, radio = bare_radio("sx1276")
    radio.listen()
    assert writes(board) == [STANDBY, CLEAR, RX]


@pytest.mark.parametrize(
    ("mode", "flags", "result"),
    [(0x85, 0x10, None), (0x85, 0x50, b"frame"), (0x85, 0x70, b""), (0x05, 0x50, None)],
)
def test_the_flags_decide_what_is_fetched_but_only_in_lora_mode(mode, flags, result):
    _, chip, radio = bare_radio("sx1276")
    chip.registers[1], chip.flags = mode, flags
    chip.registers[0x10], chip.registers[0x13], chip.fifo[200:205] = 200, 5, b"frame"
    assert radio.fetch() == result
    assert chip.flags == (flags if result is None else 0)


@pytest.mark.parametrize(
    ("raw_rssi", "raw_snr", "rssi_dbm", "snr_db"),
    [
        (96, 40, -55, 10),
        (96, 3, -55, 1),
        (32, 1, -123, 0),
        (32, -29, -130, -7),
        (0, -79, -177, -20),
    ],
)
def test_a_frames_signal_is_as_in_semtechs_driver(raw_rssi, raw_snr, rssi_dbm, snr_db):
    _, chip, radio = bare_radio("sx1276")
    chip.flags, chip.registers[0x19], chip.registers[0x1A] = 0x40, raw_snr & 255, raw_rssi
    radio.fetch()
    assert (radio.rssi_dbm, radio.snr_db) == (rssi_dbm, snr_db)


@pytest.mark.parametrize(
    ("status", "arriving"), [(0x01, True), (0x02, True), (0x08, True), (0x04, False), (0x10, False)]
)
def test_a_frame_is_arriving_once_it_is_detected_synchronised_or_has_a_header(status, arriving):
    _, chip, radio = bare_radio("sx1276")
    chip.status = status
    assert radio.receiving() == arriving


@pytest.mark.parametrize("mode", [0x85, 0x8D, 0x05, 0x81, 0x84, 0x87, 0xC5])
def test_only_continuous_lora_reception_in_either_band_counts_as_listening(mode):
    _, chip, radio = bare_radio("sx1276")
    chip.registers[1] = mode
    assert radio.is_listening() == (mode in (0x85, 0x8D))
