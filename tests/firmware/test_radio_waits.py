"""When a driver sleeps, and when it looks at its radio (docs/reference/radios.md)."""

from itertools import pairwise

import pytest

from support.bare_board import CS, IRQ, RESET, SYMBOL_US, bare_radio

PREAMBLE_US = 8 * SYMBOL_US
SHORTEST_US, LONGEST_US = 30_976, 399_616  # 5 and 255 bytes at SF7
LONG_FRAME_US = 2_301_952  # 50 bytes at SF12


def gaps(times_us):
    return [later - earlier for earlier, later in pairwise(times_us)]


def looks_us(board):
    """At the interrupt line, from the start of reception."""
    return [at_us - board.times_of("8185")[0] for at_us, gpio in board.reads if gpio == IRQ]


@pytest.mark.parametrize(
    ("waking_us", "duration_us", "naps_ms"),
    [
        (0, 50_300, []),
        (1000, 1, []),
        (1000, 2999, []),
        (1000, 3000, [2]),
        (1000, 50_300, [49]),
        (400, 50_300, [49]),
        (400, 50_400, [50]),
    ],
)
def test_a_pause_is_exact_and_naps_where_two_milliseconds_fit(waking_us, duration_us, naps_ms):
    board, _, radio = bare_radio("sx1276", waking_us)
    radio.pause(duration_us)
    assert (board.now_us, board.naps_ms) == (duration_us, naps_ms)
    assert radio.slept_us == 1000 * sum(naps_ms)
    assert board.spun_us < 1000
    assert not board.pads[CS].held


@pytest.mark.parametrize(("duration_us", "end_us"), [(10_000, 10_000), (3500, 4000)])
def test_a_pause_counts_from_a_given_start(duration_us, end_us):
    board, _, radio = bare_radio("sx1276")
    start_us = board.ticks_us()
    board.wait_us(4000)
    radio.pause(duration_us, start_us)
    assert board.now_us == end_us


def test_a_nap_that_a_pin_ends_early_is_taken_up_again():
    board, _, radio = bare_radio("sx1276", 1000)
    board.nap_us = lambda duration_ms: 1000 * min(duration_ms, 20)
    radio.pause(50_000)
    assert (board.now_us, board.naps_ms, radio.slept_us) == (50_000, [49, 28, 7], 47_000)


def test_a_refused_nap_counts_as_no_sleep():
    board, _, radio = bare_radio("sx1276", 1000)
    board.nap_us, board.waking_us = lambda _: 0, 300
    radio.pause(5000)
    assert (board.now_us, radio.slept_us) == (5000, 0)


def test_a_reset_is_low_for_a_millisecond_and_leaves_the_chip_time_to_start():
    board, _, radio = bare_radio("sx1276")
    radio.reset()
    assert board.edges_of(RESET) == [(0, 0), (1000, 1)]
    assert 5000 <= board.now_us - 1000 <= 10_000
    assert board.pads[RESET].held


def send_long_frame(ends_us):
    board, chip, radio = bare_radio("sx1276", 1000, spreading_factor=12)
    chip.raises[0x83] = (0x08, ends_us)
    radio.load(bytes(50))
    radio.begin_send()
    return board, radio, board.now_us


@pytest.mark.parametrize("share", [0.94, 0.955, 0.97, 0.985, 1])
def test_a_slow_sleep_clock_misses_a_long_frames_end_by_two_symbols_and_2_ms_at_most(share):
    ends_us = round(share * LONG_FRAME_US)
    board, radio, start_us = send_long_frame(ends_us)
    radio.finish_send()
    assert 0 <= board.now_us - start_us - ends_us <= 2 * 32_768 + 2000
    assert len(board.naps_ms) <= 3


def test_the_last_steps_of_a_long_frame_are_two_symbols_and_2_ms_each():
    board, radio, _ = send_long_frame(LONG_FRAME_US)
    radio.finish_send()
    assert gaps(board.times_of("1200"))[0] == 2 * 32_768 + 2000


@pytest.mark.parametrize(("late_us", "in_time"), [(10_000, True), (10_500, False)])
def test_a_frame_may_end_an_eighth_and_5_ms_late(late_us, in_time):
    _, chip, radio = bare_radio("sx1276")
    chip.raises[0x83] = (0x08, 41_216 + late_us)
    radio.load(bytes(10))
    radio.begin_send()
    if in_time:
        radio.finish_send()
    else:
        with pytest.raises(OSError, match="no TxDone"):
            radio.finish_send()


def test_the_legal_check_lets_rssi_settle_and_then_reads_it_for_the_whole_time():
    board, chip, radio = bare_radio("sx1276", sense_us=5000)
    assert radio.energy_free()
    readings_us = board.times_of("1b")
    assert readings_us[0] - board.times_of("8185")[0] >= 1000
    assert 5000 <= readings_us[-1] - readings_us[0] < 5300
    assert all(200 < gap_us < 300 for gap_us in gaps(readings_us))
    assert chip.registers[1] == 0x81


@pytest.mark.parametrize(("rssi_dbm", "free"), [(-81, True), (-80, False)])
def test_the_legal_check_ends_at_a_short_burst_that_reaches_the_limit(rssi_dbm, free):
    board, chip, radio = bare_radio("sx1276", sense_us=5000)
    board.after(3000, chip, raw_rssi=rssi_dbm + 157)
    board.after(3400, chip, raw_rssi=0)
    assert radio.energy_free() == free
    assert (board.now_us > 6000) == free


def test_without_a_legal_time_one_reading_of_rssi_is_enough():
    board, _, radio = bare_radio("sx1276")
    radio.channel_free()
    assert len(board.times_of("1b")) == 1


@pytest.mark.parametrize(("waking_us", "step_us"), [(0, 1000), (1000, 8000 + 2 * SYMBOL_US)])
def test_a_listener_first_looks_after_the_shortest_answer_and_then_in_steps(waking_us, step_us):
    board, chip, radio = bare_radio("sx1276", waking_us)
    assert radio.receive(70_000) is None
    end_us = 70_000 + PREAMBLE_US
    assert looks_us(board) == [0, *range(SHORTEST_US + step_us, end_us, step_us), end_us]
    assert chip.registers[1] == 0x81


def test_a_frame_ends_the_window_early():
    board, chip, radio = bare_radio("sx1276")
    chip.raises[0x85], chip.registers[0x13], chip.fifo[:2] = (0x40, 40_000), 2, b"ok"
    assert radio.receive(500_000) == b"ok"
    assert board.now_us < 41_500


@pytest.mark.parametrize(("waking_us", "step_us"), [(0, PREAMBLE_US), (1000, 8000 + 2 * SYMBOL_US)])
def test_a_signal_that_never_ends_is_followed_for_the_longest_frame(waking_us, step_us):
    board, chip, radio = bare_radio("sx1276", waking_us)
    chip.status = 0x01
    assert radio.receive(50_000) is None
    assert 1.06 < (board.now_us - 50_000 - PREAMBLE_US) / LONGEST_US < 1.16
    assert gaps(board.times_of("01"))[:3] == pytest.approx([step_us] * 3, abs=20)


def test_a_short_window_does_not_cut_off_a_long_frame_that_began_at_its_end():
    _, chip, radio = bare_radio("sx1276", 1000)
    chip.status, chip.raises[0x85] = 0x01, (0x60, 10_000 + round(1.125 * LONGEST_US))
    assert radio.receive(10_000) == b""
