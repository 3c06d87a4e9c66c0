"""A node with a list of gateways, by its frames."""

from collections import Counter

import pytest

from support.plain_node import DAY_S, HOUR_S, PlainNode
from torpor_core.radio.airtime import airtime_us

HOME, OTHER = (7, 125_000), (12, 125_000)
GATEWAYS = [
    {"name": "barn", "frequency": "869.525 MHz", "spreading_factor": 7},
    {"name": "hill", "frequency": "868.1 MHz", "spreading_factor": 12},
]


@pytest.fixture
def node():
    return PlainNode(gateway=GATEWAYS).settled()


def test_a_node_at_home_tries_no_other_gateway(node):
    assert {each.channel for each in node.run(DAY_S)} == {HOME}


def test_it_moves_within_an_hour_comes_home_within_six_and_loses_no_reading(node):
    home, other = node.gateways.values()
    home.switch(False)
    node.run(HOUR_S)
    assert other.live
    away = node.run(2 * DAY_S)
    assert sum(each.channel == HOME for each in away) < 60
    home.switch(True)
    node.run(6 * HOUR_S)
    assert {each.channel for each in node.run(6 * HOUR_S)} == {HOME}
    assert set(list(node.sampled_s)[:-8]) <= {*home.live, *home.late, *other.live, *other.late}


def test_a_node_that_hears_no_gateway_keeps_its_session_and_is_still_heard(node):
    home, other = node.gateways.values()
    home.is_heard, before = lambda frame: False, len(home.live)
    other.switch(False)
    tries = [each for each in node.run(DAY_S) if each.channel == OTHER]
    assert 5 < len(tries) < 20 and len(home.live) - before > 600


def test_a_node_that_starts_with_its_first_gateway_dead_joins_the_second():
    node = PlainNode(gateway=GATEWAYS)
    node.gateway.switch(False)
    node.run(HOUR_S)
    assert node.gateways[OTHER].live


def test_a_node_at_its_duty_limit_still_moves_and_keeps_each_bands_limit():
    node = PlainNode(gateway=GATEWAYS, node={"lifetime": "2 days", "battery": "9000 mAh"})
    node.run(300)
    node.gateway.switch(False)
    frames, airtime_s = node.run(HOUR_S), Counter()
    for frame in frames:
        airtime_s[frame.channel] += airtime_us(len(frame.payload), *frame.channel) / 1e6
    assert node.gateways[OTHER].live and 18 < airtime_s[OTHER] <= 36 and airtime_s[HOME] <= 360
