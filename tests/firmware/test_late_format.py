"""The formats that let a node and its gateway agree on which readings are missing."""

import contextlib

from hypothesis import given
from hypothesis import strategies as st

from torpor_core.wire.late import (
    MOST_KNOWN,
    is_confirmed,
    note_received,
    pack_gaps,
    pack_late,
    unpack_late,
)


@given(
    st.lists(st.tuples(st.sampled_from([0, 0, 0, 1, 5, 31, 32, 300]), st.booleans()), min_size=1)
)
def test_an_answer_confirms_all_recent_frames_that_are_safe_and_no_other(frames):
    record, safe, counter = (0, 0), set(), -1
    for skipped, is_safe in frames:
        counter += skipped + 1
        record = note_received(*record, skipped, is_safe)
        safe |= {counter} if is_safe else set()
    confirmed = {counter - back for back in range(400) if is_confirmed(pack_gaps(*record), back)}
    assert {each for each in safe if counter - each < 32} <= confirmed <= safe


def test_a_clean_link_costs_no_byte_and_a_loss_is_forgotten_in_time():
    record = note_received(MOST_KNOWN, 0, 0, True)
    assert pack_gaps(*record) == b""
    record = note_received(*record, 1, True)
    assert pack_gaps(*record) == b"\xff\x02"
    for _ in range(MOST_KNOWN):
        record = note_received(*record, 0, True)
    assert pack_gaps(*record) == b""


VALUES = st.lists(st.none() | st.integers(-(2**33), 2**33), min_size=2, max_size=2)


@given(
    st.lists(
        st.tuples(st.integers(1, 70), st.integers(0, 9000), st.integers(0, 3), VALUES), min_size=1
    ),
    st.integers(45, 200),
)
def test_late_readings_come_out_as_they_went_in(steps, room_bytes):
    records, counter, ticks = [], 1000, 50_000
    for counters, time_ticks, flags, values in steps:
        counter, ticks = counter + counters, ticks + time_ticks
        records.append((counter, ticks, flags, values))
    packed, count = pack_late([2**32 - 1, 7], 500, 3, ticks + 4, (990, 49_000), records, room_bytes)
    late, first_ticks = unpack_late(packed), records[0][1]
    assert len(packed) <= room_bytes and count
    assert (late.session, late.layout, late.waiting, late.thinned) == (2**32 - 1, 7, 500 - count, 3)
    assert late.ago_ms == (ticks + 4 - first_ticks) * 256
    assert late.anchor == (990, (first_ticks - 49_000) * 256)
    assert late.readings == [
        (counter, (ticks - first_ticks) * 256, values, bool(flags & 1), bool(flags & 2))
        for counter, ticks, flags, values in records[:count]
    ]


@given(st.binary(max_size=40))
def test_any_bytes_give_readings_or_a_value_error(packed):
    with contextlib.suppress(ValueError):
        assert unpack_late(packed).waiting is not None
