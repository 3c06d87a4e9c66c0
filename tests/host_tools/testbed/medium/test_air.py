"""Airtime, range, capture and the air's faults."""

from dataclasses import replace

import pytest

from support.bench import EU868, Bench
from torpor.testbed.medium.modulation import Modulation
from torpor_core.radio.airtime import airtime_us

FRAME = bytes(range(14))
SETTINGS = [(7, 250_000), *((sf, 125_000) for sf in range(7, 13))]
# From the tests of lora-rs/lora-rs (38 and 41 bytes) and of signetlabdei/lorawan (the others).
AIRTIMES_US = [
    *zip(
        [38] * 7, SETTINGS, (41_088, 82_176, 143_872, 267_264, 493_568, 1_069_056, 1_974_272),
        strict=True,
    ),
    *zip(
        [41] * 7, SETTINGS, (43_648, 87_296, 154_112, 287_744, 534_528, 1_150_976, 2_138_112),
        strict=True,
    ),
    (10, (7, 125_000), 41_216),
    (10, (8, 125_000), 72_192),
    (50, (12, 125_000), 2_301_952),
]  # fmt: skip


@pytest.mark.parametrize(("length", "settings", "expected_us"), AIRTIMES_US)
def test_airtime_in_the_firmware_and_from_both_chips(length, settings, expected_us):
    assert airtime_us(length, *settings) == expected_us
    bench = Bench(replace(EU868, spreading_factor=settings[0], bandwidth_hz=settings[1]))
    for chip in ("sx1262", "sx1276"):
        bench.started(chip, chip).send(bytes(length))
    assert [sent.end_us - sent.start_us for sent in bench.sent] == [expected_us] * 2


def test_airtime_with_other_codings():
    implicit = Modulation(0, 8, 125_000, False, coding_rate=2, explicit_header=False)
    assert implicit.airtime_us(10) == 78_336
    assert Modulation(0, 12, 500_000, True, coding_rate=2).airtime_us(10) == 264_192


@pytest.fixture
def gateway():
    device = Bench().started("sx1262", "gateway")
    device.radio.listen()
    return device


def heard(gateway):
    gateway.bench.wait_us(200_000)
    return gateway.radio.fetch()


@pytest.mark.parametrize(("distance_m", "expected"), [(3300, FRAME), (3400, None)])
def test_range_ends_at_the_sensitivity(gateway, distance_m, expected):
    gateway.bench.inject(FRAME, position=(distance_m, 0))  # 137 dB are lost at 3360 m
    assert heard(gateway) == expected


@pytest.mark.parametrize(
    ("second_m", "delay_us", "expected"),
    [
        (100, 2000, b""),
        (150, 2000, b""),  # 5.3 dB weaker
        (170, 2000, b"first"),  # 6.9 dB weaker
        (50, 2000, b"second"),  # 9 dB stronger, while the receiver can still change its mind
        (50, 15_000, b""),
        (100, 29_000, b"second"),  # overlaps only the first symbols of its own preamble
    ],
)
def test_capture(gateway, second_m, delay_us, expected):
    bench = gateway.bench
    bench.inject(b"first", position=(100, 0))
    bench.inject(b"second", delay_us, position=(0, second_m))
    if delay_us == 29_000:
        bench.wait_us(32_000)
        assert gateway.radio.fetch() == b""
    assert heard(gateway) == expected


@pytest.mark.parametrize(
    ("changes", "distance_m", "expected"),
    [
        ({"spreading_factor": 9}, 100, FRAME),
        ({"spreading_factor": 9}, 55, FRAME),  # 7.8 dB stronger; Croce et al. measured 9
        ({"spreading_factor": 9}, 45, b""),  # 10.4 dB
        ({"frequency_hz": 868_100_000}, 1, FRAME),
    ],
)
def test_foreign_signals(gateway, changes, distance_m, expected):
    gateway.bench.air.inject(b"foreign", replace(EU868, **changes), (distance_m, 0))
    gateway.bench.inject(FRAME, 1000)
    assert heard(gateway) == expected


@pytest.mark.parametrize(("neighbour_m", "expected"), [(1, b""), (30, FRAME)])
def test_a_gateway_next_door_drowns_a_weak_frame_on_another_channel(gateway, neighbour_m, expected):
    other = replace(EU868, frequency_hz=868_100_000)
    gateway.bench.air.inject(b"answer", other, (neighbour_m, 0))
    gateway.bench.inject(FRAME, 1000, position=(3000, 0))
    assert heard(gateway) == expected


def test_a_radio_hears_nothing_that_began_while_it_sent(gateway):
    gateway.bench.inject(bytes(100), 10_000)
    gateway.send(FRAME)
    gateway.radio.listen()
    assert heard(gateway) is None


def test_a_sender_that_loses_power_leaves_a_damaged_frame(gateway):
    node = gateway.bench.started("sx1276", "node", (100, 0))
    node.radio.load(FRAME)
    node.radio.begin_send()
    gateway.bench.wait_us(30_000)
    node.circuit.power_cycle()
    assert heard(gateway) == b""


def test_hidden_radios_do_not_sense_each_other(gateway):
    gateway.bench.air.hidden.add(frozenset(("gateway", "outsider")))
    gateway.radio.load(FRAME)
    gateway.bench.inject(FRAME)
    assert gateway.radio.channel_free()


def test_loss(gateway):
    gateway.bench.air.loss = 0.3
    lost = 0
    for _ in range(500):
        gateway.bench.inject(FRAME)
        lost += heard(gateway) is None
    assert lost == pytest.approx(150, abs=31)  # three standard deviations


@pytest.mark.parametrize(("distance_m", "least", "most"), [(100, 0, 3), (3360, 80, 120)])
def test_cad_misses_near_the_sensitivity(distance_m, least, most):
    bench = Bench()
    radio, misses = bench.started("sx1262").radio, 0
    for _ in range(200):
        bench.inject(FRAME, position=(distance_m, 0))
        misses += radio.channel_free()
        bench.wait_us(100_000)
    assert least <= misses <= most
