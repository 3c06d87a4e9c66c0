"""What the board's side of `torpor selftest` sees of sound and of faulty radios."""

from types import SimpleNamespace

import pytest

from support.bench import CHIPS, EU868, Bench
from torpor.boards import load_board
from torpor.boards.device_settings import hardware_settings
from torpor.boards.radio_setup import sx1262_tcxo_command
from torpor.testbed.parts.radio_chip import State

BOARDS = {chip: load_board(name) for chip, name in CHIPS.items()}
HELTEC, T_BEAM = BOARDS["sx1262"], load_board("t-beam-v12")
CALL_US, WAKING_US, CIPHER_US = 40, 1000, 700
either_chip = pytest.mark.parametrize("board", BOARDS.values(), ids=BOARDS)


def on_the_bench(board, true_board=None, identified=True):
    device = Bench().device(board, true_board=true_board)
    device.boot()
    device.memory, device.deep_sleeps_ms, device.ciphered = b"", [], []

    def memory(content=None):
        device.memory = device.memory if content is None else content
        return device.memory

    def encrypt(data):
        device.ciphered.append(data)
        device.bench.wait_us(CIPHER_US)
        return data

    device.modules["cryptolib"] = SimpleNamespace(aes=lambda *_: SimpleNamespace(encrypt=encrypt))
    device.modules["time"].time_ns = lambda: 10**18
    vars(device.modules["machine"]).update(
        RTC=lambda: SimpleNamespace(memory=memory),
        reset_cause=None,
        deepsleep=device.deep_sleeps_ms.append,
    )
    test = new_test(device)
    if identified:
        test.identify()
    return device, test


def new_test(device):
    test = device.load("torpor_node.bench.selftest").SelfTest(
        hardware_settings(device.board, EU868)
    )
    device.hardware = test.board
    return test


def assert_ready_and_silent_so_far(device):
    device.send(b"ready")
    assert [sent.payload for sent in device.bench.sent] == [b"ready"]
    assert device.chip.violations == []


def busy_for(device, cads):
    """The first so many CADs find a signal."""
    radio = device.radio
    channel_free, verdicts = radio.channel_free, iter([True] * cads)

    def sense():
        device.chip.cad_always_busy = next(verdicts, False)
        return channel_free()

    radio.channel_free = sense


@pytest.mark.parametrize("fitted", [T_BEAM, T_BEAM.with_other_radio()], ids=["sx1276", "sx1262"])
def test_the_fitted_radio_is_powered_named_and_started(fitted):
    device, test = on_the_bench(T_BEAM, fitted, identified=False)
    assert test.identify() == fitted.radio.chip
    assert_ready_and_silent_so_far(device)


@either_chip
@pytest.mark.parametrize("wired", [True, False])
def test_a_reset_line_works_if_the_radio_forgets_its_settings(board, wired):
    device, test = on_the_bench(board)
    if not wired:
        device.chip.set_reset = lambda active: None
    assert test.reset_works() is wired
    assert_ready_and_silent_so_far(device)


def test_busy_is_high_in_sleep_and_the_radio_is_started_again():
    device, test = on_the_bench(HELTEC)
    assert test.busy_in_sleep() == 1
    assert device.chip.time_in_us(State.SLEEP) > 1500
    assert_ready_and_silent_so_far(device)


@pytest.mark.parametrize("asleep", [True, False])
def test_busy_is_read_before_the_probe_for_the_radio_wakes_it(asleep):
    device, test = on_the_bench(T_BEAM, T_BEAM.with_other_radio())
    if asleep:
        test.rest()
    device.bench.wait_us(10_000)
    assert new_test(device).busy_at_boot == asleep


@either_chip
def test_a_quiet_channel_shows_the_noise_the_interrupts_and_the_true_gap(board):
    device, test = on_the_bench(board)
    sensed = test.sense()
    assert [sensed[key] for key in ("rounds", "free", "rose", "fell")] == [20] * 4
    assert sensed["noise_dbm"] == pytest.approx(-117, abs=1)  # kTB at 125 kHz, and 6 dB
    assert device.chip.time_in_us(State.RX) / 20 == pytest.approx(12_000, abs=2500)
    assert (device.bench.sent, device.chip.violations) == ([], [])

    device.radio.load(b"x")
    device.radio.channel_free()
    device.radio.begin_send()
    device.radio.finish_send()
    gap_us = device.bench.sent[0].start_us - device.cad_ended_us
    assert 0 <= gap_us - sensed["gap_us"] <= 170  # the host adds the transmitter's start


@either_chip
def test_each_cad_starts_from_standby_and_the_line_is_left_showing_frames(board):
    device, test = on_the_bench(board)
    channel_free, states = device.radio.channel_free, set()

    def sense():
        states.add(device.chip.state)
        return channel_free()

    device.radio.channel_free = sense
    test.sense()
    device.bench.inject(b"frame")
    device.bench.wait_us(40_000)
    assert test.board.irq_pin()
    if board is HELTEC:
        test.oscillator_survives_cad()
    assert states <= {State.STANDBY, State.STANDBY_RC}


@pytest.mark.parametrize(("level", "rose", "fell"), [(0, 0, 20), (1, 20, 0)])
def test_a_stuck_interrupt_line_never_rises_or_never_falls(level, rose, fell):
    _, test = on_the_bench(HELTEC)
    test.board.irq_pin = lambda: level
    sensed = test.sense()
    assert (sensed["rose"], sensed["fell"]) == (rose, fell)


def test_a_busy_channel_gives_no_gap():
    device, test = on_the_bench(HELTEC)
    device.chip.cad_always_busy = True
    sensed = test.sense()
    assert (sensed["free"], sensed["rose"], sensed["gap_us"]) == (0, 0, 0)


@either_chip
@pytest.mark.parametrize(("busy_cads", "survives"), [(0, True), (19, True), (20, None)])
def test_a_frame_is_read_back_after_the_first_clear_cad_of_twenty(board, busy_cads, survives):
    device, test = on_the_bench(board)
    busy_for(device, busy_cads)
    assert test.frame_survives() is survives
    assert (device.bench.sent, device.chip.violations) == ([], [])


@either_chip
def test_a_frame_that_the_wires_change_does_not_survive(board):
    device, test = on_the_bench(board)
    exchange = device.chip.exchange
    device.chip.exchange = lambda data: exchange(data.replace(b"torpor", b"torpoR"))
    assert test.frame_survives() is False


@pytest.mark.parametrize("survives", [True, False])
def test_the_status_tells_whether_the_oscillator_runs_on_after_cad(survives):
    device, test = on_the_bench(HELTEC)
    device.chip.oscillator_survives_cad = survives
    device.radio.listen()
    assert test.oscillator_survives_cad() is survives
    assert device.chip.violations == []


@pytest.mark.parametrize(("start_s", "starts"), [(0.003, True), (0.0015, False)])
def test_a_tcxo_is_tried_from_cold_and_its_setting_is_put_back(start_s, starts):
    device, test = on_the_bench(HELTEC)
    device.chip.tcxo_needs_us = 2000
    off_us = device.chip.time_in_us(State.STANDBY_RC)
    assert test.tcxo_starts_with(sx1262_tcxo_command(HELTEC.radio, start_s)) is starts
    assert device.chip.time_in_us(State.STANDBY_RC) - off_us > 5 * 20_000
    assert_ready_and_silent_so_far(device)


@pytest.mark.parametrize(
    ("knows_it", "oscillator_survives", "busy_cads", "gap_us"),
    [(True, True, 0, 150), (True, False, 19, 5180), (True, True, 20, None)],
)
def test_cad_lbt_is_timed_with_one_byte_at_the_lowest_power(
    knows_it, oscillator_survives, busy_cads, gap_us
):
    device, test = on_the_bench(HELTEC.with_radio(cad_lbt=True), identified=False)
    device.chip.knows_cad_lbt, device.chip.oscillator_survives_cad = knows_it, oscillator_survives
    busy_for(device, busy_cads)
    assert test.try_cad_lbt() == pytest.approx(gap_us, abs=300)
    sent = [(len(each.payload), round(each.power_dbm)) for each in device.bench.sent]
    assert sent == ([] if gap_us is None else [(1, -9)])


def test_a_chip_that_ignores_cad_lbt_is_given_up_after_a_generous_wait():
    device, test = on_the_bench(HELTEC.with_radio(cad_lbt=True), identified=False)
    device.chip.knows_cad_lbt = False
    assert test.try_cad_lbt() == -1
    assert 100_000 < device.bench.clock.now_us - device.cad_ended_us < 130_000
    assert device.bench.sent == []


def test_the_interpreter_is_timed_without_the_clocks_own_cost_or_one_slow_round():
    device, test = on_the_bench(HELTEC, identified=False)
    line, stalls_us = test.board.irq_pin, iter([50_000])

    def stalling_line():
        device.bench.wait_us(next(stalls_us, 0))
        return line()

    test.board.irq_pin = stalling_line
    assert test.time_work() == {"call_us": CALL_US, "seal_us": 2 * CIPHER_US}
    assert len(device.ciphered[0]) == 48  # as for an uplink: first block, header and reading


@pytest.mark.parametrize(
    ("ahead_ns", "sleep_ms"), [(2_000_400_000, 2000), (2_000_600_000, 2001), (-(10**9), 1)]
)
def test_deep_sleep_lasts_to_the_nearest_millisecond_and_never_for_ever(ahead_ns, sleep_ms):
    mcu = HELTEC.mcu.model_copy(update={"light_sleep": False})
    device, test = on_the_bench(HELTEC.model_copy(update={"mcu": mcu}))
    test.sleep_until(10**18 + ahead_ns)
    assert device.deep_sleeps_ms == [sleep_ms]
    assert device.chip.asleep and device.slept_us == 0
    assert [test.light_sleep_note(), test.light_sleep_note()] == ["None", ""]


def test_a_reset_in_light_sleep_leaves_a_note_that_says_so():
    device, test = on_the_bench(HELTEC)

    def reset(_):
        raise SystemExit

    device.radio.light_sleep = reset
    with pytest.raises(SystemExit):
        test.sleep_until(10**18)
    assert test.light_sleep_note() == "None"
