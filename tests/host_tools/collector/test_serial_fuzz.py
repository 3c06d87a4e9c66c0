"""Whatever arrives on the port, the collector goes on and the database can be shown."""

import json
import tempfile
from pathlib import Path

from hypothesis import given, settings
from hypothesis import strategies as st

from support.field_rig import Rig
from support.scripted_gateway import REPORT, SCHEDULE, TOTALS, line
from torpor.collector.splitter import LineSplitter
from torpor.collector.topics import reading_payload, state_payload
from torpor.monitor.history import network_history, node_history
from torpor.report.figures import build_report
from torpor.store.readings import readings_after

HEAD = {"boot": f"{1:016x}", "now_ms": 9000, "t_ms": 8000, "node": 1}
SOUND = [
    {"event": "reading", "counter": 1, "sample_ms": 0, "values": [1], "rssi_dbm": -9, "snr_db": 1},
    {"event": "report", **REPORT},
    {"event": "schedule", **SCHEDULE},
    {"event": "status", "first": 0, "next": 3, "nodes": 1, **dict.fromkeys(TOTALS, 1)},
    {"event": "queued", "revision": 1},
    {"event": "join"},
    {"event": "silent"},
]
EDGES = [0, 1, -1, 2, 1000, 2**21, 2**48, 2**64, 1e-300, 1e30, float("nan"), f"{2:016x}"]
anything = st.sampled_from(EDGES) | st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5),
    lambda inner: st.lists(inner, max_size=3),
    max_leaves=4,
)
altered_events = st.sampled_from([HEAD | event for event in SOUND]).flatmap(
    lambda event: st.dictionaries(st.sampled_from([*event, "seq"]), anything, max_size=2).map(
        lambda changes: event | changes
    )
)


@given(st.lists(st.binary(max_size=1500) | st.just(b"TORPOR1 {"), max_size=5), st.data())
def test_a_good_line_survives_any_noise_and_any_chunking(noise, data):
    stream = b"".join(noise) + line(HEAD | {"event": "join", "seq": 4})
    cut = data.draw(st.integers(0, len(stream)))
    splitter = LineSplitter()
    assert [event.seq for event in splitter.feed(stream[:cut]) + splitter.feed(stream[cut:])] == [4]


@given(st.data())
def test_a_damaged_line_is_never_misread(data):
    good = line(HEAD | SOUND[0] | {"seq": 4})
    place = data.draw(st.integers(0, len(good) - 1))
    damaged = good[:place] + data.draw(st.binary(max_size=2)) + good[place + 1 :]
    assert LineSplitter().feed(damaged + b"\n") in ([], LineSplitter().feed(good))


def test_endless_and_deep_lines_are_dropped():
    splitter = LineSplitter()
    for _ in range(100):
        assert splitter.feed(b"x" * 100_000) == []
    assert len(splitter._tail) <= 1024
    assert splitter.feed(line(HEAD | {"event": "join", "seq": 1, "more": "x" * 1024})) == []
    assert splitter.feed(line(json.loads("[" * 400 + "]" * 400))) == []


@settings(max_examples=settings().max_examples // 2)
@given(st.lists(altered_events, min_size=4, max_size=20))
def test_well_formed_lines_with_any_content(events):
    with tempfile.TemporaryDirectory() as folder, Rig(Path(folder, "fuzz.db")) as rig:
        for seq, event in enumerate(events, 1):
            rig.gateway.output += line({"seq": seq, "network": rig.gateway.network} | event)
            rig.wait(1)
        rig.gateway.restart()
        rig.gateway.boot = f"{9:016x}"
        rig.gateway.receive(line({"command": "replay", "seq": 0}))
        rig.report(2)
        rig.gateway.reading(2, [3456])
        snapshot = rig.snapshot()
        shown = [snapshot, build_report(rig.db), node_history(rig.db, 1, None)]
        json.dumps([*shown, network_history(rig.db, 3600)], allow_nan=False)
        assert all(map(state_payload, snapshot["nodes"]))
        assert '"battery":3.456' in list(map(reading_payload, readings_after(rig.db, 0)))[-1]
