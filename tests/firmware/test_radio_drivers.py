"""Both drivers against the chip models."""

import math
from dataclasses import replace

import pytest

from support.bench import CHIPS, EU868, JAPAN, Bench
from torpor.boards.device_settings import hardware_settings
from torpor.boards.radio_timing import blind_time_s, send_gap_s, sense_time_s
from torpor.testbed.medium.modulation import Modulation

FRAME = bytes(range(14))
NETWORKS = {
    "SF7": EU868,
    "SF9": replace(EU868, spreading_factor=9),
    "SF12": replace(EU868, spreading_factor=12),
    "500kHz": replace(EU868, frequency_hz=915_000_000, bandwidth_hz=500_000, power_dbm=17),
    "433MHz": replace(EU868, frequency_hz=433_175_000, power_dbm=10),
    "Japan": JAPAN,
}
either_network = pytest.mark.parametrize("network", NETWORKS.values(), ids=NETWORKS)


@pytest.fixture(params=CHIPS)
def chip(request):
    return request.param


@pytest.fixture
def device(chip):
    device = Bench().started(chip)
    yield device
    assert device.chip.violations == []


def sleep_deeply(device):
    device.hardware.park()
    device.deep_sleep()
    assert device.chip.asleep
    device.boot()


@either_network
@pytest.mark.parametrize("gateway_chip", CHIPS)
def test_an_exchange_after_deep_sleep(chip, gateway_chip, network):
    bench = Bench(network)
    node, gateway = bench.started(chip, "node", (100, 0)), bench.started(gateway_chip, "gateway")
    gateway.radio.listen()
    for frame in (FRAME, bytes(range(255))):
        sleep_deeply(node)
        assert node.radio.resume()
        node.radio.load(frame)
        assert node.radio.channel_free()
        node.radio.begin_send()
        assert not gateway.hardware.irq_pin()
        node.radio.finish_send()
        assert gateway.hardware.irq_pin()
        assert gateway.radio.fetch() == frame
        assert not gateway.hardware.irq_pin()
        loss_db = 20 * math.log10(network.frequency_hz / 1e6) - 27.55 + 60  # Friis to 1 m, then 100
        assert gateway.radio.rssi_dbm == pytest.approx(network.power_dbm - loss_db - 1, abs=2)
        gateway.radio.load(b"ok")
        assert gateway.radio.energy_free()
        node.radio.listen()
        gateway.radio.begin_send()
        gateway.radio.finish_send()
        assert node.radio.fetch() == b"ok"
        gateway.radio.listen()
    assert node.chip.violations == gateway.chip.violations == []


@pytest.mark.parametrize("power_dbm", [2, 10, 14, 15, 17])
def test_sends_at_the_asked_power(chip, power_dbm):
    bench = Bench(replace(EU868, power_dbm=power_dbm))
    bench.started(chip).send(FRAME)
    assert power_dbm - 0.5 <= bench.sent[0].power_dbm <= power_dbm


@either_network
@pytest.mark.parametrize("slowdown", [1, 5])
def test_catches_the_quickest_feedback(chip, network, slowdown):
    bench = Bench(network)
    board = bench.device(chip).board.with_figures(call_time_s=slowdown * 40e-6)
    device = bench.started(board)
    device.radio.load(FRAME)
    assert device.radio.channel_free()
    device.radio.begin_send()
    bench.wait_us(6000)
    bench.inject(b"ok", bench.sent[0].end_us + 8000 - bench.clock.now_us)
    device.radio.finish_send()
    assert device.radio.receive(20_000) == b"ok"


def test_a_radio_moves_to_another_channel_and_stays_there_through_sleep(device):
    bench = device.bench
    bench.network = replace(EU868, frequency_hz=868_300_000, spreading_factor=11, power_dbm=8)
    gateway = bench.started("sx1262", "gateway", (100, 0))
    device.radio.sleep()
    reopened = device.load("torpor_core.board.hardware").reopened
    device.hardware = reopened(device.hardware, hardware_settings(device.board, bench.network))
    device.radio.start()
    sleep_deeply(device)
    assert device.radio.resume()
    gateway.radio.listen()
    device.send(FRAME)
    assert gateway.radio.fetch() == FRAME
    assert bench.sent[0].modulation.frequency_hz == pytest.approx(868.3e6, abs=100)
    assert bench.sent[0].power_dbm == pytest.approx(8, abs=0.5)


def test_silence_ends_with_the_window_and_a_preamble(device):
    start_us = device.bench.clock.now_us
    assert device.radio.receive(20_000) is None
    assert 28_000 < device.bench.clock.now_us - start_us < 32_000


def test_a_frame_that_starts_late_in_the_window_is_heard_out(device):
    device.bench.inject(bytes(100), 19_900)
    assert device.radio.receive(20_000) == bytes(100)


def test_a_collision_is_a_damaged_frame(device):
    device.bench.inject(FRAME, 3000, (0, 100))
    device.bench.inject(FRAME, 5000, (100, 0))
    assert device.radio.receive(20_000) == b""


def test_a_weak_frame_has_a_negative_snr(device):
    device.bench.inject(FRAME, 3000, (0, 3000))  # 14 dBm less 135.5 dB, and noise at -117 dBm
    assert device.radio.receive(20_000) == FRAME
    assert device.radio.snr_db == pytest.approx(-4.5, abs=0.5)
    assert device.radio.rssi_dbm == pytest.approx(-121.5, abs=1)


@pytest.mark.parametrize(
    ("distance_m", "into_frame_us", "deaf_chips"),
    [(100, 0, []), (100, 20_000, []), (2000, 0, []), (2000, 20_000, ["sx1276"])],
)
def test_carrier_sense(chip, device, distance_m, into_frame_us, deaf_chips):
    device.radio.load(FRAME)
    device.bench.inject(bytes(40), position=(0, distance_m))
    device.bench.wait_us(into_frame_us)
    assert device.radio.channel_free() == (chip in deaf_chips)


@pytest.mark.parametrize(("distance_m", "free"), [(50, False), (300, True)])
def test_legal_sensing_hears_any_modulation_for_five_milliseconds(chip, distance_m, free):
    bench = Bench(JAPAN)
    device = bench.started(chip)
    device.radio.load(FRAME)
    other = replace(JAPAN, spreading_factor=10)
    bench.clock.call_after(5500, lambda: bench.air.inject(b"x", other, (0, distance_m)))
    assert device.radio.energy_free() == free
    device.radio.begin_send()
    device.radio.finish_send()
    assert bench.sent[-1].payload == FRAME


def test_legal_sensing_hears_a_narrow_signal_at_the_edge_of_a_japanese_channel(chip):
    bench = Bench(replace(JAPAN, spreading_factor=11))
    device = bench.started(chip)
    device.radio.load(FRAME)
    narrow = Modulation(JAPAN.frequency_hz + 90_000, 7, 15_600, False)
    signal = bench.air.transmit("meter", (0, 50), b"x", narrow, 13)
    assert not device.radio.energy_free()
    bench.air.break_off(signal)
    device.send(FRAME)
    sent = bench.sent[-1].modulation
    assert (sent.bandwidth_hz, sent.spreading_factor, sent.low_data_rate) == (125_000, 11, True)


@pytest.mark.parametrize(
    ("region", "frequency_hz", "limit_dbm"),
    [
        ("EU868", 868.3e6, 14),
        ("EU433", 433.175e6, 10),
        ("Japan", 922e6, 13),
        ("AS923", 923.2e6, 13.85),
    ],
)
def test_a_radio_as_strong_as_its_maker_says_keeps_the_bands_limit(
    chip, region, frequency_hz, limit_dbm
):
    asked = {"region": region, "frequency_hz": int(frequency_hz), "power_dbm": round(limit_dbm)}
    bench = Bench(replace(EU868, **asked))
    device = bench.started(chip)
    device.chip.sends_as_rated = True
    device.send(FRAME)
    assert limit_dbm - 2 <= bench.sent[0].power_dbm <= limit_dbm


@pytest.mark.parametrize("ratio", [0.94, 1.06])
def test_a_wrong_sleep_clock_misses_no_answer_to_a_long_frame(chip, ratio):
    bench = Bench()
    device = bench.started(chip)
    device.boot(light_sleep=True)
    device.sleep_clock_ratio = ratio
    assert device.radio.resume()
    device.radio.load(bytes(255))
    device.radio.begin_send()
    bench.wait_us(6000)
    bench.inject(b"ok", bench.sent[0].end_us + 8000 - bench.clock.now_us)
    device.radio.finish_send()
    assert device.radio.receive(20_000) == b"ok"
    assert device.slept_us > 0.8 * (bench.sent[0].end_us - bench.sent[0].start_us)


def test_receiving_follows_a_frame(device):
    device.radio.listen()
    assert not device.radio.receiving()
    device.bench.inject(FRAME)
    for _ in range(4):
        device.bench.wait_us(10_000)
        assert device.radio.receiving()
        assert device.radio.fetch() is None
    device.bench.wait_us(10_000)
    assert not device.radio.receiving()
    assert device.radio.fetch() == FRAME
    assert device.radio.fetch() is None


def test_a_false_preamble_is_forgotten(device):
    bench = device.bench
    device.radio.listen()
    signal = bench.air.inject(FRAME, EU868, (0, 100))
    bench.wait_us(7000)
    assert device.radio.receiving()
    bench.air.break_off(signal)
    bench.wait_us(25_000)
    assert not device.radio.receiving()


def test_a_lost_interrupt_line_costs_no_frame(device):
    device.chip.irq_lost = True
    device.radio.load(FRAME)
    assert device.radio.channel_free()
    device.radio.begin_send()
    device.radio.finish_send()
    device.bench.inject(b"ok", 3000)
    start_us = device.bench.clock.now_us
    assert device.radio.receive(20_000) == b"ok"
    assert device.bench.clock.now_us - start_us < 50_000


def test_a_spontaneous_reset_is_noticed(device):
    device.radio.listen()
    assert device.radio.is_listening()
    device.chip.spontaneous_reset()
    device.bench.wait_us(10_000)
    assert not device.radio.is_listening()
    with pytest.raises(OSError, match="no TxDone"):
        device.send(FRAME)
    sleep_deeply(device)
    assert not device.radio.resume()
    device.radio.start()
    device.send(FRAME)
    assert [sent.payload for sent in device.bench.sent] == [FRAME]


def test_a_stuck_busy_line_ends_in_an_error_and_sleep():
    device = Bench().started("sx1262")
    device.chip.busy_stuck = True
    assert not device.radio.resume()
    assert not device.radio.is_listening()
    with pytest.raises(OSError, match="BUSY"):
        device.radio.start()
    device.radio.sleep()
    assert device.chip.asleep
    assert device.bench.clock.now_us < 400_000


def test_cad_always_busy(device):
    device.chip.cad_always_busy = True
    assert not device.radio.channel_free()


@pytest.mark.parametrize("operation", ["sleep", "listen", "begin_send"])
@pytest.mark.parametrize("reboot", [False, True])
def test_sleeps_from_any_state(device, operation, reboot):
    device.radio.load(FRAME)
    getattr(device.radio, operation)()
    if reboot:
        device.boot()
    device.radio.sleep()
    assert device.chip.asleep
    assert device.bench.air.active == []


@pytest.mark.parametrize("pin", ["sck", "mosi", "miso", "cs"])
def test_bad_wiring_fails_at_the_start(chip, pin):
    bench = Bench()
    board = bench.device(chip).board
    wrong = board.model_copy(update={"radio": board.radio.model_copy(update={pin: 2})})
    with pytest.raises(OSError, match=f"no {chip.upper()}"):
        bench.started(wrong, true_board=board)


def test_a_tcxo_missing_from_the_board_file_is_reported():
    bench = Bench()
    board = bench.device("sx1262").board
    wrong = board.model_copy(update={"radio": board.radio.model_copy(update={"tcxo_v": None})})
    with pytest.raises(OSError, match="errors 0x0020"):
        bench.started(wrong, true_board=board)


def test_an_exchange_across_the_wrap_of_the_ticks(device):
    device.radio.load(FRAME)
    device.bench.clock.run_until((1 << 30) - 2000)
    assert device.radio.channel_free()
    device.radio.begin_send()
    device.radio.finish_send()
    assert device.bench.clock.now_us - device.bench.sent[0].end_us < 1000


@either_network
def test_calculated_times_match_the_drivers(chip, network):
    bench = Bench(network)
    device = bench.started(chip)
    sleep_deeply(device)
    device.radio.resume()
    device.radio.load(FRAME)
    start_us = bench.clock.now_us
    assert device.radio.channel_free()
    device.radio.begin_send()
    device.radio.finish_send()
    cad_end_us = device.cad_ended_us
    gap_s = (bench.sent[0].start_us - cad_end_us) / 1e6
    assert gap_s == pytest.approx(send_gap_s(device.board), abs=0.00015)
    sensed_s = (cad_end_us - start_us) / 1e6
    assert sensed_s == pytest.approx(sense_time_s(device.board, network), abs=0.0004)


@pytest.mark.parametrize("network", [EU868, NETWORKS["SF9"]], ids=["SF7", "SF9"])
def test_the_blind_time_is_the_window_in_which_two_nodes_collide(chip, network):
    def is_noticed(lead_us):
        """Whether a frame that starts this long before ours would is noticed."""
        bench = Bench(network)
        device = bench.started(chip)
        bench.wait_us(100_000)
        device.radio.load(FRAME)
        if lead_us is not None:
            bench.clock.call_at(
                own_start_us - lead_us, lambda: bench.air.inject(FRAME, network, (0, 2000))
            )
        if device.radio.channel_free():
            device.radio.begin_send()
            device.radio.finish_send()
        return bench.sent[0].start_us if lead_us is None else len(bench.sent) == 1

    own_start_us = is_noticed(None)
    blind_us = round(blind_time_s(Bench().device(chip).board, network) * 1e6)
    assert is_noticed(blind_us + 200)
    assert not is_noticed(blind_us - 200)
