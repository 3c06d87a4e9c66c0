"""The fragments of updates that the gateway holds (docs/reference/updates.md, "Format")."""

import random
import struct
from base64 import b64encode

import pytest

from torpor_gateway.host.events import describe_event
from torpor_gateway.members.courier import Courier

PARCEL = random.Random(1).randbytes(1000)
OFFER, NO_OFFER = struct.pack("<IH", 7, 1000), b"\0"
HALF_AN_HOUR_MS = 1_800_000


class Post(list):
    def __init__(self):
        self.now_ms = 0
        self.courier = Courier(self, lambda: self.now_ms)

    def add(self, *event):
        self.append(event)

    def offer(self, start=0, end=0, **keys):
        data = b64encode(PARCEL[start:end]).decode()
        command = {"node": 1, "generation": 7, "size": 1000, "offset": start, "data": data}
        self.courier.take(command | keys, self.now_ms)

    def ask(self, offset, room_bytes=200, node=1, generation=7):
        return self.courier.answer(node, struct.pack("<IH", generation, offset), room_bytes)

    def fetches(self):
        return [describe_event(*event, "")[1] for event in self]


def fragment(start, end):
    return OFFER + struct.pack("<H", start) + PARCEL[start:end]


@pytest.fixture
def post():
    return Post()


@pytest.mark.parametrize(
    ("offset", "room_bytes", "end", "held_to"),
    [
        (100, 200, 280, 400),
        (101, 58, 151, 400),
        (100, 24, 116, 400),
        (100, 23, 100, 400),  # too short to be worth its preamble
        (100, 6, 100, 400),
        (399, 200, 400, 400),
        (400, 200, 400, 400),
        (401, 200, 401, 401),
        (99, 200, 99, 99),
        (999, 200, 999, 999),
    ],
)
def test_a_node_gets_what_is_held_and_fits_and_the_host_hears_what_it_wants_next(
    post, offset, room_bytes, end, held_to
):
    post.offer(100, 400)
    assert post.ask(offset, room_bytes) == (fragment(offset, end) if end > offset else OFFER)
    assert post.fetches() == [f',"node":1,"generation":7,"offset":{end},"held_to":{held_to}']


def test_a_node_that_asks_for_nothing_that_is_on_offer_is_told_of_the_offer(post):
    post.offer(0, 180)
    assert post.ask(0, generation=6) == post.ask(1000) == OFFER
    assert [post.courier.answer(1, request, 200) for request in (b"", b"short")] == [OFFER] * 2
    assert post.ask(0, room_bytes=5) == b""
    post.offer(0, 180, generation=1)
    assert post.courier.answer(1, b"", 200) == struct.pack("<IH", 1, 1000)
    assert not post.fetches()


def test_only_a_node_that_asks_is_told_that_there_is_no_offer(post):
    post.offer()
    assert post.ask(0, node=2) == NO_OFFER
    assert post.ask(0, room_bytes=0, node=2) == post.courier.answer(2, b"", 200) == b""
    post.courier.take({"node": 1}, 0)
    assert post.ask(0) == NO_OFFER


def test_the_two_newest_fragments_are_held(post):
    for start in (0, 180, 360):
        post.offer(start, start + 180)
    assert post.ask(179) == OFFER
    assert [post.ask(180), post.ask(360)] == [fragment(180, 360), fragment(360, 540)]
    post.offer()  # a renewal
    assert post.ask(180) == fragment(180, 360)


def test_bytes_that_do_not_follow_on_or_are_of_another_generation_replace_those_held(post):
    post.offer(0, 180)
    post.offer(500, 600)
    assert [post.ask(0), post.ask(500)] == [OFFER, fragment(500, 600)]
    post.offer(600, 700, generation=8)
    assert len(post.ask(500, generation=8)) == len(OFFER)


def test_an_offer_lapses_after_half_an_hour(post):
    post.now_ms = 5000
    post.offer()
    post.now_ms += HALF_AN_HOUR_MS
    post.offer(node=2)
    assert post.ask(0) == OFFER
    post.now_ms += 1
    assert [post.ask(0), post.ask(0, node=2)] == [NO_OFFER, OFFER]


def test_24_offers_are_held_and_lapsed_ones_make_room(post):
    for node in range(1, 26):
        post.offer(node=node)
        post.offer(node=node)
    assert [post.ask(0, node=24), post.ask(0, node=25)] == [OFFER, NO_OFFER]
    post.now_ms += HALF_AN_HOUR_MS + 1
    post.offer(node=25)
    assert post.ask(0, node=25) == OFFER


@pytest.mark.parametrize(
    "wrong",
    [
        {"generation": 2**32},
        {"generation": -1},
        {"size": 2**16},
        {"size": 9},
        {"offset": -1},
        {"offset": 991},
        {"node": "1"},
        {"offset": 1.0},
        {"data": 5},
        {"data": "A"},
    ],
)
def test_a_malformed_update_is_refused_and_leaves_the_offer(post, wrong):
    post.offer(990, 1000)
    with pytest.raises(ValueError):
        post.offer(0, 10, **wrong)
    assert post.ask(990) == fragment(990, 1000)


def test_the_largest_generation_and_parcel_can_be_offered(post):
    post.offer(generation=2**32 - 1, size=2**16 - 1)
    assert post.ask(0) == b"\xff" * 6
