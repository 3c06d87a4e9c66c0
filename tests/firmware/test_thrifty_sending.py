"""What an ordinary wake uses of the drivers: the small sender, light sleep, power and CAD_LBT."""

from dataclasses import replace

import pytest

from support.bench import CHIPS, EU868, JAPAN, Bench
from torpor.boards import board_names, load_board
from torpor.boards.device_settings import sender_modules
from torpor.boards.radio_timing import cad_time_s, dozed_s, send_gap_s

FRAME = bytes(range(14))
HELTEC = load_board("heltec-v3")
SF12 = replace(EU868, spreading_factor=12)


def woken(board, network=EU868, light_sleep=True, **options):
    device = Bench(network).started(board, **options)
    device.hardware.park()
    device.deep_sleep()
    device.boot(light_sleep, whole=False)
    device.transfers_before = device.chip.transfers
    assert device.radio.resume()
    return device


def sense_and_send(device):
    device.radio.load(FRAME)
    assert device.radio.channel_free()
    device.radio.begin_send()
    device.radio.finish_send()


@pytest.mark.parametrize("network", [EU868, JAPAN], ids=["EU868", "Japan"])
@pytest.mark.parametrize("name", board_names())
def test_every_board_sends_with_what_its_bundle_holds(name, network):
    device = woken(name, network)
    sense_and_send(device)
    device.hardware.park()
    device.deep_sleep()
    assert [sent.payload for sent in device.bench.sent] == [FRAME]
    assert (device.circuit.current_a, device.chip.violations) == (0, [])
    bundled = sender_modules(device.board, network)
    assert bundled[0] in device.modules
    assert ("torpor_core.radio.driver" in device.modules) == (
        "torpor_core.board.hardware" in bundled
    )


@pytest.mark.parametrize(("chip", "most"), [("sx1262", 11), ("sx1276", 17)])
def test_an_ordinary_wake_takes_few_transfers(chip, most):
    device = woken(chip)
    sense_and_send(device)
    device.hardware.park()
    assert device.chip.transfers - device.transfers_before <= most


@pytest.mark.parametrize("network", [EU868, SF12], ids=["SF7", "SF12"])
@pytest.mark.parametrize("name", ["heltec-v3", "xiao-s3-wio", "lilygo-t3-v161"])
@pytest.mark.parametrize("ratio", [0.95, 1, 1.05])
def test_sleeps_through_an_exchange_and_catches_the_quickest_answer(name, network, ratio):
    device = woken(name, network)
    device.hardware = device.load("torpor_core.board.hardware").whole_board(device.hardware)
    device.sleep_clock_ratio, bench = ratio, device.bench
    assert device.radio.resume()

    def answer(sent):
        if sent.payload == FRAME:
            bench.inject(b"feedback", sent.end_us + 8000 - bench.clock.now_us)

    bench.air.on_transmission.append(answer)
    start_us = bench.clock.now_us
    sense_and_send(device)
    assert device.radio.receive(50_000) == b"feedback"
    assert device.slept_us > 0.75 * (bench.clock.now_us - start_us)
    assert device.radio.slept_us * ratio == pytest.approx(device.slept_us, rel=0.01)
    assert device.chip.violations == []


def test_light_sleep_holds_chip_select():
    """This board has no pull-up, so a floating line would wake the radio."""
    device = woken("xiao-s3-wio")
    device.radio.sleep()
    device.radio.pause(50_000)
    assert device.slept_us > 45_000
    assert device.chip.asleep


@pytest.mark.parametrize("chip", CHIPS)
def test_light_sleep_adds_nothing_to_the_blind_time(chip):
    device = woken(chip, replace(EU868, spreading_factor=9))
    sense_and_send(device)
    gap_s = (device.bench.sent[0].start_us - device.cad_ended_us) / 1e6
    assert gap_s == pytest.approx(send_gap_s(device.board), abs=0.0002)


def test_the_calculated_light_sleep_matches_the_drivers():
    device = woken(HELTEC)
    sense_and_send(device)
    waits_s = cad_time_s("sx1262", EU868), device.radio.on_air_us / 1e6
    expected_s = sum(dozed_s(HELTEC, HELTEC.radio.tcxo_start_s + wait_s) for wait_s in waits_s)
    assert device.slept_us / 1e6 == pytest.approx(expected_s, abs=0.0015)


def test_a_board_key_turns_light_sleep_off():
    mcu = HELTEC.mcu.model_copy(update={"light_sleep": False})
    device = woken(HELTEC.model_copy(update={"mcu": mcu}))
    device.hardware.battery_mv()
    sense_and_send(device)
    assert device.slept_us == dozed_s(device.board, 1) == 0


@pytest.mark.parametrize(("chip", "least_dbm"), [("sx1262", -9), ("sx1276", 2)])
def test_each_cut_sends_and_draws_what_the_driver_says(chip, least_dbm):
    device = woken(chip)
    for cut_db in range(30):
        said_na = device.radio.set_power(cut_db)
        device.radio.load(FRAME)
        device.radio.begin_send()
        device.bench.wait_us(10_000)
        assert 0 <= said_na / 1e9 - device.chip.current_a < 0.0003
        device.radio.finish_send()
        asked_dbm = max(14 - cut_db, least_dbm)
        assert asked_dbm - 0.5 <= device.bench.sent[-1].power_dbm <= asked_dbm


@pytest.mark.parametrize(
    ("chip_knows_it", "survives", "gap_us"),
    [(True, True, 150), (True, False, 5180), (False, False, 6000)],
)
def test_cad_lbt_sends_each_frame_once(chip_knows_it, survives, gap_us):
    device = woken(HELTEC.with_radio(cad_lbt=True))
    device.chip.knows_cad_lbt, device.chip.oscillator_survives_cad = chip_knows_it, survives
    for _ in range(2):
        sense_and_send(device)
        sent = device.bench.sent[-1]
        assert sent.start_us - device.cad_ended_us == pytest.approx(gap_us, abs=150)
        assert 0 <= device.bench.clock.now_us - sent.end_us < 2500  # light sleep is in whole ms
    assert [sent.payload for sent in device.bench.sent] == [FRAME] * 2
    assert device.chip.violations == []


def test_cad_lbt_keeps_quiet_on_a_busy_channel():
    device = woken(HELTEC.with_radio(cad_lbt=True))
    device.radio.load(FRAME)
    device.bench.inject(bytes(40))
    assert not device.radio.channel_free()
    device.bench.wait_us(200_000)
    assert [sent.sender for sent in device.bench.sent] == ["outsider"]


def test_no_board_has_cad_lbt_on():
    assert not any(radio.cad_lbt for name in board_names() for radio in load_board(name).radios)


@pytest.mark.parametrize("spreading_factor", range(7, 13))
def test_a_quiet_channel_is_free_at_500_khz(spreading_factor):
    wide = replace(EU868, frequency_hz=915_000_000, bandwidth_hz=500_000)
    device = woken("sx1262", replace(wide, spreading_factor=spreading_factor))
    assert all(device.radio.channel_free() for _ in range(4))


def test_a_t_beams_sx1262_sleeps_again_after_a_wake_that_never_used_it():
    t_beam = load_board("t-beam-v12")
    device = Bench().started(t_beam, true_board=t_beam.with_other_radio())
    for _ in range(2):
        device.hardware.park()
        device.deep_sleep()
        assert device.circuit.current_a == 0
        device.boot(whole=False)
