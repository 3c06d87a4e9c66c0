import itertools
import math
import random

import pytest

from support import reference_protocol as reference
from support.desk import Desk, Peer
from support.fleets import AMPLE, UNLIMITED, join_eagerly, make_fleet
from torpor.testbed.runner.network import Testbed
from torpor_core.maths.fixed import ONE
from torpor_gateway.schedule.collisions import Collisions, Door

BLIND_EPS = 0.08


def window(collisions, x, damage):
    while not collisions.enough():
        collisions.count(next(damage))
    return collisions.conclude(int(x * ONE), 1000, int(BLIND_EPS * ONE))


def at_random(true_eps, x, seed=1):
    rng = random.Random(seed)
    return iter(lambda: rng.random() > math.exp(-true_eps * x), None)


@pytest.mark.parametrize(("damaged", "x"), [(64, 0.5), (128, 1.5), (192, 3)])
def test_eps_is_the_models_for_the_share_of_damaged_frames(damaged, x):
    collisions = Collisions()
    assert window(collisions, x, (number < damaged for number in range(256)))
    assert collisions.eps / ONE == pytest.approx(-math.log(1 - damaged / 256) / x, rel=0.09)


@pytest.mark.parametrize("x", [0.01, 0.3, 0.6, 3])
def test_the_collisions_that_the_blind_time_explains_change_nothing(x):
    collisions, damage = Collisions(), at_random(BLIND_EPS, x)
    assert not any(window(collisions, x, damage) for _ in range(300))


def test_eps_is_at_most_1_and_is_dropped_when_the_collisions_end():
    collisions = Collisions()
    assert window(collisions, 0.6, itertools.repeat(True)) and collisions.eps == ONE
    assert window(collisions, 0.6, (number < 26 for number in range(256)))
    assert collisions.eps / ONE == pytest.approx(2.2 * BLIND_EPS, rel=0.05)
    assert window(collisions, 0.6, at_random(BLIND_EPS, 0.6)) and collisions.eps == 0


@pytest.mark.long
@pytest.mark.extended
def test_hidden_nodes_on_a_full_channel_get_their_share_and_let_a_newcomer_in():
    fleet = make_fleet({"count": 4, **AMPLE}, **UNLIMITED)
    with Testbed(fleet, adjust=join_eagerly, switch_on=False) as bed:
        bed.air.hidden = set(map(frozenset, itertools.combinations(bed.nodes, 2)))
        *early, newcomer = bed.nodes.values()
        for device in (bed.gateway, *early):
            device.power_on()
        bed.run(40)
        newcomer.power_on()
        bed.run(140)
        delivered = [bed.observer.ages(name, 120, 180).delivered for name in bed.nodes]
    assert min(delivered) > max(delivered) / 2
    # Pure ALOHA at its best gets 1 / 2e of the channel, here of frames of 46 ms. But the
    # gateway is deaf for the 39 ms of each answer, and hears a frame in about 0.3 of those slots.
    assert sum(delivered) > 0.8 * 60 / 0.046 / (2 * math.e) / (1 + 0.3 * 39 / 46)


def x_after(desk, seconds=10):
    desk.wait(seconds)
    return desk.events("schedule")[-1]["x"]


@pytest.mark.parametrize("sign", ["a damaged frame", "an offer"])
def test_a_node_that_fills_the_channel_is_held_back_until_a_newcomer_has_its_schedule(sign):
    with Desk() as desk:
        first = Peer(desk, 1)
        first.ask(report=reference.report(1, 1000, 0))
        desk.wait(10)
        desk.hear(b"")
        for _ in range(40):
            first.ask()
        assert x_after(desk) > 2
        desk.hear(b"") if sign == "a damaged frame" else desk.join(2)
        assert x_after(desk) == pytest.approx(0.4, rel=1e-3)
        newcomer = Peer(desk, 2)
        newcomer.ask(report=reference.report(1, 1000, 0))
        assert x_after(desk) == pytest.approx(0.4, rel=1e-3)
        newcomer.ask()
        assert x_after(desk) > 2

        desk.join(3)  # and is never heard of again
        levels = []
        for _ in range(12):
            first.ask(), newcomer.ask()
            levels.append(x_after(desk, 125) > 2)
        assert levels == [False] * 9 + [True] * 3


def minutes_held_back(desk, node, minutes):
    held = []
    for minute in range(minutes):
        node.ask()
        if x_after(desk, 60) < 1:
            held.append(minute)
    return held


def filling(desk):
    node = Peer(desk, 1)
    node.ask(report=reference.report(1, 1000, 0))
    desk.wait(10)
    return node


def test_while_a_node_is_missing_the_channel_is_thinned_ever_more_seldom():
    door, held = Door(2), []
    for minute in range(2000):
        door.count(1, 60_000 * minute)
        held += [minute] * door.is_open(60_000 * minute)
    starts = [minute for minute in held if minute - 1 not in held]
    assert starts[0] == 5 and len(held) == 10 * len(starts)
    pauses = [later - start - 10 for start, later in itertools.pairwise(starts)]
    assert pauses == [10, 20, 40, 80, 160, 320, 320, 320, 320]


@pytest.mark.parametrize(
    ("flashed", "told", "thinned"), [(1, None, False), (1, 2, True), (2, 1, False), (2, "1", True)]
)
def test_the_host_knows_better_how_many_nodes_to_expect(flashed, told, thinned):
    with Desk(fleet_nodes=flashed) as desk:
        desk.coordinator.door.expect({"nodes": told}, 0)
        assert bool(minutes_held_back(desk, filling(desk), 30)) == thinned


def test_a_newcomer_that_never_takes_its_offers_holds_the_others_back_only_for_a_while():
    with Desk() as desk:
        node, held = filling(desk), []
        node.ask()  # its own first schedule
        for _ in range(12):
            desk.join(2)
            held.append(len(minutes_held_back(desk, node, 15)))
    assert held == [15] * 8 + [held[8]] + [0] * 3 and held[8] <= 5


def test_an_offer_keeps_the_channel_thin_for_a_newcomer_to_a_large_fleet():
    door = Door(21)
    door.count(20, 0)
    door.note_offer(1000, 20)
    assert not door.is_open(2000)
    door.count(20, 300_000)
    door.note_offer(890_000, 20)
    assert door.is_open(2_000_000)


@pytest.mark.extended
def test_a_faint_newcomer_gets_in_past_two_that_hear_each_other():
    newcomer = {"name": "new", "lifetime": "1 year", "distance": "1 km"}
    network = {"region": "US915", "spreading_factor": 12, "timer": "exponential"}
    with Testbed(make_fleet({"count": 2, **AMPLE}, newcomer, **network), switch_on=False) as bed:
        bed.air.hidden = {frozenset((name, "new")) for name in bed.nodes}
        *early, late = bed.nodes.values()
        for device in (bed.gateway, *early):
            device.power_on()
        bed.run(240)
        late.power_on()
        while not bed.observer.deliveries["new"] and bed.now_s < 2400:
            bed.run(10)
        assert bed.observer.deliveries["new"]
