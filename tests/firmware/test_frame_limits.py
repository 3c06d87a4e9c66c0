"""The edges of the frames and their contents (docs/reference/protocol.md)."""

import pytest

from support import reference_protocol as reference
from torpor_core.maths.fixed import ONE
from torpor_core.wire import frames, handshake, keying, messages, parts
from torpor_core.wire.ccm import seal, unseal
from torpor_core.wire.readings import pack_values, unpack_values

KEY, SENDER = bytes(range(16)), b"\x00\x05\xaa"
HEALTH_BYTES = dict(zip(messages.HEALTH_FIELDS, (4, 4, 4, 2, 2, 1, 2, 1, 2, 2, 4, 1), strict=True))


@pytest.mark.parametrize("size", [0, 1, 15, 16, 17, 32, 33, 250])
def test_sealing_agrees_with_cryptography_at_the_edges_of_blocks(size):
    plain, nonce = bytes(range(size)), reference.nonce(0x50, 1)
    frame = reference.seal(KEY, nonce, b"\x50", plain)
    assert seal(KEY, nonce[:5], b"\x50", plain) == frame
    assert unseal(KEY, nonce[:5], frame, 1) == plain


@pytest.mark.parametrize("size", range(10))
def test_a_frame_too_short_for_its_header_and_tag_is_refused(size):
    assert unseal(KEY, b"", bytes(size), 6) is None


@pytest.mark.parametrize(
    ("delay_ms", "code", "read_ms"),
    [(127, 127, 127), (128, 128, 128), (191, 128, 128), (192, 129, 192), (10**6, 255, 8256)],
)
def test_a_delay_above_128_ms_goes_in_steps_of_64(delay_ms, code, read_ms):
    frame = frames.encode_uplink(KEY, SENDER, 0x12345, 1, 9, delay_ms, b"")
    assert frame == reference.uplink(KEY, SENDER, 0x12345, b"", 1, 9, code)
    assert frames.decode_uplink(KEY, 0x10000, frame) == (0x12345, 9, read_ms, b"")


@pytest.mark.parametrize(("counter", "accepted"), [(2**30 - 1, True), (2**30, False)])
def test_a_session_ends_at_two_to_the_thirtieth(counter, accepted):
    frame = reference.uplink(KEY, SENDER, counter, b"")
    assert (frames.decode_uplink(KEY, counter - 5, frame) is not None) == accepted


@pytest.mark.parametrize("plain", [b"", b"\x01"])
def test_an_authentic_uplink_without_epoch_and_delay_is_refused(plain):
    frame = reference.seal(KEY, reference.nonce(0x48), b"\x48" + SENDER + bytes(2), plain)
    assert frames.decode_uplink(KEY, 0, frame) is None


@pytest.mark.parametrize(("first", "accepted"), [(0x60, True), (0x67, True), (0x50, False)])
def test_a_broadcast_may_have_unknown_flags_but_no_other_kind(first, accepted):
    frame = reference.seal(KEY, reference.nonce(0x60, 7), bytes((first, 0, 0, 0, 7)), b"text")
    assert handshake.decode_broadcast(KEY, 7, frame) == ((7, b"text") if accepted else None)


def test_a_cut_broadcast_is_refused():
    frame = handshake.encode_broadcast(KEY, 7, b"text")
    for size in range(len(frame)):
        assert handshake.decode_broadcast(KEY, 0, frame[:size]) is None


def test_a_fresh_number_and_the_networks_id_are_derived_as_documented():
    context = (3).to_bytes(8) + (4).to_bytes(8) + b"noise"
    assert handshake.fresh_number(KEY, 3, 4, b"noise") == reference.derive(KEY, b"F", context)[:8]
    assert keying.network_id(KEY) == reference.derive(KEY, b"I")[:4]


@pytest.mark.parametrize(
    ("changes", "usable"),
    [
        ({}, True),
        ({"epoch": 0}, False),
        ({"feedback_every": 0}, False),
        ({"exchange_us": 0}, False),
        ({"x": 2**20}, True),
        ({"x": 2**20 + 8}, False),
    ],
)
def test_a_schedule_from_which_no_rate_could_be_drawn_is_refused(changes, usable):
    fields = {"epoch": 1, "x": 2, "beta": 0.5, "eps": 0.25, "exchange_us": 90_000} | changes
    assert (messages.unpack_schedule(reference.schedule(**fields)) is not None) == usable


def test_a_schedule_may_be_followed_by_more_but_not_be_cut():
    packed = reference.schedule(1, 2, 0.5, 0.25, 90_000)
    assert messages.unpack_schedule(packed + b"parts").exchange_us == 90_000
    assert messages.unpack_schedule(packed[:-1]) is None


def test_a_demand_is_four_reals():
    report = reference.report(4, 0.5, 3, 2, revision=0x1234)
    assert messages.pack_demand(messages.unpack_demand(report)) == report[:12]


@pytest.mark.parametrize("value", [-1, 0, 2**40])
def test_a_health_figure_out_of_range_is_sent_as_the_nearest_that_fits(value):
    report = messages.pack_report(bytes(12), dict.fromkeys(HEALTH_BYTES, value))
    assert messages.unpack_health(report) == {
        name: 256**size - 1 if value > 0 else 0 for name, size in HEALTH_BYTES.items()
    }


def test_every_field_of_an_order_is_read():
    order = messages.unpack_order(reference.order(2, 4, 86_400, 1, 7) + b"parts")
    assert vars(order) == {
        "revision": 2,
        "weight": 4 * ONE,
        "lifetime_s": 86_400,
        "retired": 1,
        "battery": 7,
    }


@pytest.mark.parametrize(("size", "header"), [(0, "28"), (6, "2e"), (7, "2f07"), (255, "2fff")])
def test_a_part_of_seven_bytes_or_more_has_its_length_in_a_second_byte(size, header):
    content = bytes(range(size))
    packed = parts.pack_part(5, content)
    assert packed == bytes.fromhex(header) + content
    assert parts.unpack_parts(packed + b"\x09m") == {5: content, 1: b"m"}


@pytest.mark.parametrize("cut", ["2f", "2f07", "2a01"])
def test_a_part_cut_in_its_header_or_content_is_left_out(cut):
    assert parts.unpack_parts(b"\x09m" + bytes.fromhex(cut)) == {1: b"m"}


def test_details_that_are_missing_count_as_zero_and_each_has_four_bytes_at_most():
    assert parts.pack_details({"program": 2**32 + 5}) == reference.details(0, 0, 0, 0, 5)
    assert parts.unpack_details({12: bytes.fromhex("01020304 05")})["program"] == 0x01020304


@pytest.mark.parametrize(("value", "packed"), [(8191, "ff7f"), (-8192, "808001"), (64, "8101")])
def test_a_reading_grows_by_a_byte_every_seven_bits(value, packed):
    assert pack_values([value, None]).hex() == packed + "00"
    assert unpack_values(bytes.fromhex(packed + "00")) == [value, None]
