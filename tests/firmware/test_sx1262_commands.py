"""What the SX1262's driver puts on the bus to start, send and sleep. Opcodes are Semtech's."""

import pytest

from support.bare_board import BUSY, CAD_US, CS, RESET, TCXO_US, bare_radio

STANDBY_RC, STANDBY_XOSC, WARM_SLEEP, COLD_SLEEP = "8000", "8001", "8404", "8400"
CLEAR, CAD, TX, FLAGS = "0203ff", "c5", "83000000", "12000000"
ON_WAKE = ["0801f700a300000000", "8801160a00000000"]


def loaded(**options):
    board, chip, radio = bare_radio("sx1262", **options)
    radio.load(b"hello")
    board.take_transfers()
    return board, chip, radio


def test_a_cold_start_runs_the_hosts_script_and_ends_at_full_power():
    script = bytes.fromhex("028000 01c1 05ff08d81e0a 028a01")
    board, chip, radio = bare_radio("sx1262", setup=script)
    chip.registers[0x08D8] = 0b1101_0101
    radio.start()
    writes = [each for each in board.take_transfers() if each[:2] not in ("1d", "17")]
    assert writes == ["8000", "c1", "0d08d8cb", "8a01", *ON_WAKE, "9504070001", "8e1602"]
    assert [level for _, level in board.edges_of(RESET)] == [0, 1]
    radio.sleep()
    assert board.take_transfers() == [WARM_SLEEP]


def test_a_cold_start_wakes_the_chip_in_case_the_reset_line_is_broken():
    board, _, radio = bare_radio("sx1262")
    radio.start()
    (fell_us, _), (rose_us, _) = board.edges_of(CS)[:2]
    assert fell_us + 20 <= rose_us < board.transfers[0][0] - 5000


@pytest.mark.parametrize("errors", [0x0020, 0x0100, 0x0141])
def test_a_cold_start_names_the_chips_errors_and_trusts_no_state_after_them(errors):
    board, chip, radio = bare_radio("sx1262")
    chip.errors, chip.busy = errors, True
    board.after(1000, chip, busy=False)
    with pytest.raises(OSError, match=f"errors 0x{errors:04x}$"):
        radio.start()
    board.take_transfers()
    radio.sleep()
    assert board.take_transfers() == [STANDBY_RC, WARM_SLEEP]


def test_another_chip_is_refused_with_its_version():
    _, chip, radio = bare_radio("sx1262")
    chip.registers.update(enumerate(b"SX128", 0x320))
    with pytest.raises(OSError, match=r"no SX1262.*SX128"):
        radio.start()


@pytest.mark.parametrize(("packet_type", "kept"), [(1, True), (0, False)])
def test_a_wake_restores_the_interrupts_and_cad_unless_the_chip_was_reset(packet_type, kept):
    board, chip, radio = bare_radio("sx1262")
    chip.packet_type = packet_type
    assert radio.resume() is kept
    assert board.take_transfers()[1:] == ON_WAKE * kept


@pytest.mark.parametrize(("was_asleep", "first"), [(True, []), (False, [STANDBY_XOSC])])
def test_a_chip_found_awake_is_stopped_before_it_takes_a_frame(was_asleep, first):
    board, chip, radio = bare_radio("sx1262")
    chip.busy = was_asleep
    board.after(340, chip, busy=False)
    assert radio.resume()
    board.take_transfers()
    radio.load(b"hello")
    radio.load(b"hi")
    assert board.take_transfers() == [
        *first,
        *("8c000800050100", "0e00" + b"hello".hex()),
        *("8c000800020100", "0e00" + b"hi".hex()),
    ]


def test_chip_select_stays_high_for_500_us_after_sleep_and_only_then():
    board, _, radio = bare_radio("sx1262")
    radio.resume()
    assert board.edges_of(CS)[0] == (0, 0)
    radio.sleep()
    slept_us = board.now_us
    board.edges.clear()
    radio.resume()
    assert board.edges_of(CS)[0][0] - slept_us >= 500


@pytest.mark.parametrize(
    ("cut_db", "commands", "current_ma"),
    [
        (0, ["9504070001", "8e1602"], 60),
        (1, ["9503050001", "8e1402"], 50),
        (2, ["9502020001", "8e1202"], 40),
        (9, ["9502020001", "8e1202"], 40),
    ],
)
def test_a_cut_takes_its_row_or_the_last(cut_db, commands, current_ma):
    board, _, radio = bare_radio("sx1262")
    assert radio.set_power(cut_db) == current_ma * 10**6
    assert board.take_transfers() == commands
    assert radio.deepest_cut_db() == 2


def test_nothing_is_cleared_in_the_blind_time_but_old_flags_always_are():
    board, _, radio = loaded()
    for _ in range(2):
        assert radio.channel_free()
        radio.begin_send()
        radio.finish_send()
        assert board.take_transfers() == [CLEAR, CAD, FLAGS, TX, FLAGS]
    radio.begin_send()
    assert board.take_transfers() == [CLEAR, TX]


def test_a_busy_cad_does_not_pass_for_the_next():
    _, chip, radio = loaded()
    chip.raises[0xC5] = (0x180, 0)
    assert not radio.channel_free()
    chip.raises[0xC5] = (0x080, 0)
    assert radio.channel_free()


def test_no_cad_follows_a_failed_legal_check():
    board, chip, radio = loaded(sense_us=5000)
    chip.raw_rssi = 2 * 70
    assert radio.channel_free() is False
    assert board.take_transfers()[-1] == STANDBY_XOSC
    radio.sleep()
    assert board.take_transfers() == [WARM_SLEEP]


@pytest.mark.parametrize("tcxo_us", [0, TCXO_US])
def test_a_frame_is_awaited_for_its_airtime_and_the_tcxos_start_if_that_was_off(tcxo_us):
    board, chip, radio = loaded()
    radio.channel_free()
    radio.load(bytes(10))
    board.after(5, chip, busy=True)
    board.after(150 + tcxo_us, chip, busy=False)
    radio.begin_send()
    radio.finish_send()
    waited_us = board.times_of(FLAGS)[-1] - board.times_of(TX)[0]
    assert 126 <= waited_us - tcxo_us - 41_216 < 300  # the chip needs 126 us to start sending


def test_cad_is_asked_for_its_result_once_it_is_due():
    board, _, radio = loaded()
    radio.channel_free()
    assert board.times_of(FLAGS)[0] - board.times_of(CAD)[0] == pytest.approx(CAD_US, abs=50)


@pytest.mark.parametrize(
    ("steps", "commands"),
    [
        ("channel_free", [WARM_SLEEP]),
        ("begin_send finish_send", [WARM_SLEEP]),
        ("begin_send", [STANDBY_RC, WARM_SLEEP]),
        ("listen", [STANDBY_RC, WARM_SLEEP]),
        ("sleep", []),
    ],
)
def test_sleep_takes_the_shortest_way_from_each_state(steps, commands):
    board, _, radio = loaded()
    for step in steps.split():
        getattr(radio, step)()
    board.take_transfers()
    board.edges.clear()
    radio.sleep()
    assert board.take_transfers() == commands
    assert len(board.edges_of(CS)) == 2 * len(commands)


def test_a_chip_that_a_boot_finds_asleep_keeps_its_settings_through_another_sleep():
    board, _, radio = bare_radio("sx1262")
    board.inputs[BUSY] = lambda: not board.edges_of(CS)  # high until chip select wakes the chip
    radio.sleep()
    assert board.take_transfers()[-1] == WARM_SLEEP
    assert board.edges_of(RESET) == []


def test_a_stuck_busy_line_is_given_up_after_35_ms():
    board, chip, radio = loaded()
    chip.busy, start_us = True, board.now_us
    with pytest.raises(OSError, match="BUSY"):
        radio.set_power(0)
    assert board.now_us - start_us == 35_000
    assert board.take_transfers() == []
    chip.busy = False
    radio.sleep()
    assert board.take_transfers() == [STANDBY_RC, WARM_SLEEP]


def test_a_chip_that_stays_busy_is_reset_and_sent_to_sleep_regardless():
    board, chip, radio = loaded()
    chip.busy = True
    radio.sleep()
    assert [level for _, level in board.edges_of(RESET)] == [0, 1]
    assert board.take_transfers() == [COLD_SLEEP]


@pytest.mark.parametrize(
    ("mode", "flags", "by_itself"),
    [(4, 0, True), (6, 0, True), (3, 0x01, True), (2, 0x80, False), (3, 0, False), (5, 0, False)],
)
def test_with_cad_lbt_the_driver_sends_only_what_the_chip_does_not(mode, flags, by_itself):
    board, chip, radio = loaded(cad_lbt=True)
    assert radio.channel_free()
    chip.mode, chip.flags = mode, flags
    board.take_transfers()
    radio.begin_send()
    assert board.take_transfers() == ([FLAGS] if by_itself else [FLAGS, CLEAR, TX])


def test_with_cad_lbt_the_airtime_counts_from_the_end_of_cad():
    board, chip, radio = loaded(cad_lbt=True)
    radio.channel_free()
    chip.mode = 6
    radio.begin_send()
    assert radio.began_us == board.ticks_us()


@pytest.mark.parametrize("busy", [False, True])
def test_with_cad_lbt_a_frame_without_a_clear_cad_of_its_own_is_sent_by_command(busy):
    board, chip, radio = loaded(cad_lbt=True)
    chip.raises[0xC5], chip.mode = (0x180 if busy else 0x081, 0), 6
    assert radio.channel_free() != busy
    if not busy:
        radio.begin_send()
    board.take_transfers()
    radio.begin_send()
    assert board.take_transfers() == [CLEAR, TX]


def test_with_cad_lbt_an_old_tx_done_does_not_pass_for_this_frames():
    board, _, radio = loaded(cad_lbt=True)
    radio.begin_send()
    radio.finish_send()
    radio.channel_free()
    board.take_transfers()
    radio.begin_send()
    assert TX in board.take_transfers()


def test_with_cad_lbt_sleep_stops_a_frame_that_may_be_leaving():
    board, _, radio = loaded(cad_lbt=True)
    radio.channel_free()
    board.take_transfers()
    radio.sleep()
    assert board.take_transfers() == [STANDBY_RC, WARM_SLEEP]
