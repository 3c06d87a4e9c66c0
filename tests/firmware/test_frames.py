import itertools

import pytest
from cryptography.hazmat.primitives.ciphers.aead import AESCCM
from hypothesis import given
from hypothesis import strategies as st

from support import reference_protocol as reference
from torpor_core.maths.fixed import ONE
from torpor_core.maths.rates import Demand, Schedule
from torpor_core.wire import frames, handshake, keying, messages, modes, parts, sizes
from torpor_core.wire.ccm import seal, unseal

KEY = bytes(range(16))
keys = st.binary(min_size=16, max_size=16)
counters = st.integers(0, frames.LAST_COUNTER)


@given(
    keys,
    st.binary(min_size=13, max_size=13),
    st.binary(min_size=1, max_size=40),
    st.binary(max_size=200),
)
def test_ccm_agrees_with_cryptography(key, nonce, header, plain):
    frame = header + AESCCM(key, tag_length=4).encrypt(nonce, plain, header)
    assert seal(key, nonce, header, plain) == frame
    assert unseal(key, nonce, frame, len(header)) == plain


@given(
    keys,
    counters,
    st.integers(0, 7),
    st.integers(0, 255),
    st.integers(0, 128),
    st.binary(max_size=105),
)
def test_an_uplink_is_as_documented(key, counter, flags, epoch, delay_ms, body):
    frame = frames.encode_uplink(key, b"\x00\x05\xaa", counter, flags, epoch, delay_ms, body)
    assert frame == reference.uplink(key, b"\x00\x05\xaa", counter, body, flags, epoch, delay_ms)
    assert len(frame) - len(body) == sizes.UPLINK_OVERHEAD_BYTES == 12
    assert frames.sender_of(frame) == (5, 0xAA)
    least_counter = max(counter - 0xFFFF, 0)
    assert frames.decode_uplink(key, least_counter, frame) == (counter, epoch, delay_ms, body)
    assert frames.decode_uplink(key, counter + 1, frame) is None


@pytest.mark.parametrize(("sent_ms", "read_ms"), [(129, 128), (800, 768), (60_000, 8256)])
def test_long_sample_delays_are_coarse(sent_ms, read_ms):
    frame = frames.encode_uplink(KEY, b"abc", 0, 0, 0, sent_ms, b"")
    assert frames.decode_uplink(KEY, 0, frame)[2] == read_ms


def test_every_altered_bit_and_every_cut_is_noticed():
    frame = frames.encode_uplink(KEY, b"abc", 7, 1, 2, 3, b"reading")
    for bit in range(8 * len(frame)):
        altered = (int.from_bytes(frame) ^ 1 << bit).to_bytes(len(frame))
        assert frames.decode_uplink(KEY, 0, altered) is None
    for length in range(sizes.UPLINK_HEADER_BYTES, len(frame)):
        assert frames.decode_uplink(KEY, 0, frame[:length]) is None


def test_feedback_answers_only_its_own_uplink():
    frame = frames.encode_feedback(KEY, 9, frames.HAS_CLOCK, b"time")
    assert frame == reference.seal(KEY, reference.nonce(0x50, 9), b"\x54", b"time")
    assert frames.decode_feedback(KEY, 9, frame) == b"time"
    assert frames.decode_feedback(KEY, 10, frame) is None
    assert len(frames.encode_feedback(KEY, 9, 0, b"")) == sizes.FEEDBACK_BYTES


def test_the_handshake_is_as_documented():
    key = keying.node_key(KEY, 300)
    sender = (300).to_bytes(2) + bytes([keying.address_check(KEY, 300)])
    join = handshake.encode_join(key, sender, b"12345678")
    assert join == reference.join(KEY, 300, b"12345678")
    assert handshake.join_is_authentic(key, join)
    assert not handshake.join_is_authentic(keying.node_key(KEY, 301), join)

    offer, session_key = handshake.encode_offer(key, b"boot-id!", 1, join)
    assert (offer, session_key) == reference.offer(key, b"boot-id!", 1, join, flags=0)
    assert handshake.encode_offer(key, b"boot-id!", 1, join, 1) == reference.offer(
        key, b"boot-id!", 1, join
    )
    assert len(offer) == sizes.OFFER_BYTES
    assert handshake.decode_offer(key, join, offer) == (session_key, b"boot-id!")
    assert handshake.decode_offer(key, reference.join(KEY, 300, b"87654321"), offer) is None
    assert handshake.encode_offer(key, b"boot-id!", 2, join)[1] != session_key

    shared_key = handshake.broadcast_key(keying.group_key(KEY), b"boot-id!")
    assert shared_key == reference.broadcast_key(KEY, offer)
    broadcast = handshake.encode_broadcast(shared_key, 4, b"schedule")
    assert broadcast == reference.broadcast(KEY, offer, 4, b"schedule")
    assert handshake.decode_broadcast(shared_key, 4, broadcast) == (4, b"schedule")
    assert handshake.decode_broadcast(shared_key, 5, broadcast) is None


def test_a_fresh_number_needs_only_one_fresh_input():
    inputs = [(1, 1, b"a"), (2, 1, b"a"), (1, 2, b"a"), (1, 1, b"b")]
    assert len({handshake.fresh_number(KEY, *each) for each in inputs}) == len(inputs)


def test_messages_are_as_documented():
    packed = messages.pack_schedule(3, Schedule(5 * ONE, ONE // 8, ONE // 16, 93_602, 4))
    assert packed == reference.schedule(3, 5, 1 / 8, 1 / 16, 93_602, 4)
    assert vars(messages.unpack_schedule(packed)) == vars(
        Schedule(5 * ONE, ONE // 8, ONE // 16, 93_602, 4)
    )

    report = reference.report(4, 0.5, 3, 2, revision=9)
    assert len(report) == sizes.REPORT_BYTES
    assert vars(messages.unpack_demand(report)) == vars(Demand(4 * ONE, ONE // 2, 3 * ONE, 2 * ONE))
    health = messages.unpack_health(report)
    assert (health["revision"], health["battery_mv"], health["blind_us"]) == (9, 3700, 8000)
    assert messages.pack_report(report[:12], health) == report
    assert (
        messages.unpack_health(messages.pack_report(report[:12], health | {"faults": 10**6}))[
            "faults"
        ]
        == 65535
    )

    order = messages.pack_order(messages.Order(2, 4 * ONE, 86_400, 1, 7))
    assert order == bytes.fromhex("0002 00015180 01 07") + reference.real(4)
    assert order == reference.order(2, 4, 86_400, 1, 7)
    tagged = b"".join(map(reference.part, (1, 2, 3), (b"m", b"m", b"mV")))
    longest = reference.feedback(KEY, 0, packed, order, 0, tagged)
    assert len(longest) == sizes.LONGEST_DOWNLINK_BYTES


@given(st.dictionaries(st.integers(0, 31), st.binary(max_size=255), max_size=5))
def test_parts_are_as_documented_and_one_that_is_cut_off_is_left_out(contents):
    packed = b"".join(parts.pack_part(*each) for each in contents.items())
    assert packed == b"".join(reference.part(*each) for each in contents.items())
    assert parts.unpack_parts(packed) == contents
    assert parts.unpack_parts(packed[:-1]) == dict(list(contents.items())[:-1])


@given(st.integers(0, 63), st.integers(-9, 22), st.lists(st.integers(0, 2**32 - 1), max_size=8))
def test_details_are_as_documented(mode, power_dbm, others):
    names = "mode power_dbm power_cut_db feedback_every program resting failing_sensors"
    names += " update_state update_generation update_error"
    details = dict(zip(names.split(), [mode, power_dbm, *others, *[0] * 8], strict=False))
    packed = parts.pack_details(details)
    assert packed == reference.details(mode, power_dbm, *others)
    unpacked = parts.unpack_details(parts.unpack_parts(reference.part(31, b"newer") + packed))
    assert unpacked.items() >= details.items()


def test_the_mode_is_as_documented():
    policies = {"paper": 1, "wake-aware": 2, "aloha": 3}
    for policy, timer in itertools.product(policies, ("exponential", "jittered", "auto")):
        mode = policies[policy] | getattr(reference, timer.upper())
        assert modes.mode_of(policy, timer) == mode
        assert (modes.policy_name(mode | 48), modes.timer_name(mode | 48)) == (policy, timer)
    flashed = reference.WAKE_AWARE | reference.AUTO
    assert modes.mode_in_force(flashed, reference.PAPER) == reference.PAPER | reference.AUTO
    ordered = reference.JITTERED | reference.CONTENDED
    assert modes.mode_in_force(flashed, ordered) == reference.WAKE_AWARE | ordered


@given(st.binary(max_size=255))
def test_a_node_takes_no_stray_bytes_for_an_answer(frame):
    assert frames.decode_feedback(KEY, 0, frame) is None
    assert handshake.decode_offer(KEY, b"request", frame) is None
    assert handshake.decode_broadcast(KEY, 0, frame) is None
