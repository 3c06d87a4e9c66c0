"""No reading lost, none doubled, and each with its true time."""

import random

import pytest

from support.field_rig import START_S, fleet_text
from torpor.collector.running import own_database
from torpor.errors import TorporError
from torpor.fleet import parse_fleet
from torpor.fleet.keys import seeded_keys
from torpor.store.database import open_database, transaction
from torpor.store.readings import readings_after
from torpor.store.roster import save_fleet

DAY_S = 86_400
STORED = "SELECT json_extract(raw, '$[0]') FROM readings ORDER BY id"
TIMES = "SELECT time_s FROM readings ORDER BY id"


@pytest.fixture
def make_rig(make_rig):
    """With a sensor that may give any number."""
    return lambda text=None, **keys: make_rig(text or fleet_text(extra='sensor = "adc:7"'), **keys)


def send(rig, numbers, pause_s=10):
    """Returns the true times."""
    times_s = []
    for number in numbers:
        rig.gateway.reading(1, [number])
        times_s.append(START_S + rig.elapsed_s)
        rig.wait(pause_s)
    return times_s


def test_readings_get_names_units_and_sample_times(make_rig):
    rig = make_rig(fleet_text(extra='sensor = "dht22:5"'))
    rig.wait(7)
    rig.gateway.reading(2, [-53, None], delay_ms=2400)
    rig.settle()
    assert list(map(tuple, rig.db.execute("SELECT * FROM measurements"))) == [
        ("soil", pytest.approx(START_S + 4.6, abs=1e-3), "temperature", -5.3, "°C"),
        ("soil", pytest.approx(START_S + 4.6, abs=1e-3), "humidity", None, "%"),
    ]


def test_backlog_is_replayed_with_true_times(rig):
    times_s = send(rig, range(5))
    rig.connected = False
    times_s += send(rig, range(5, 300))
    rig.connected = True
    rig.settle()
    assert rig.column(STORED) == list(range(300))
    assert rig.column(TIMES) == pytest.approx(times_s, abs=0.002, rel=0)
    assert rig.snapshot()["gaps"] == 0


def test_what_the_backlog_forgot_is_a_gap_and_no_age_spans_it(make_rig):
    rig = make_rig(backlog_events=20)
    send(rig, range(5))
    rig.connected = False
    send(rig, range(5, 100))
    rig.connected = True
    rig.settle()
    assert rig.column(STORED) == [*range(5), *range(80, 100)]
    gap = rig.db.execute("SELECT start_s, time_s, lost_events FROM gaps").fetchall()
    assert list(map(tuple, gap)) == [(START_S + 40, START_S + 800, 75)]
    assert set(rig.column("SELECT peak_age_ms FROM readings")) == {None, 10_100}


@pytest.mark.parametrize("seed", range(3))
def test_noisy_line_with_restarts_of_the_collector(rig, seed):
    rng = random.Random(seed)
    rig.spoil = lambda data: bytes(byte for byte in data if rng.random() > 0.001)
    for number in range(300):
        send(rig, [number], pause_s=1)
        if rng.random() < 0.1:
            rig.collector.save()
        if rng.random() < 0.03:
            rig.restart_collector()
    for _ in range(3):
        rig.settle(30)
    assert rig.column(STORED) == list(range(300))
    assert rig.snapshot()["gaps"] == 0


def test_byte_at_a_time(rig):
    rig.gateway.reading(1, [7])
    for byte in rig.gateway.take_output():
        rig.gateway.output.append(byte)
        rig.collector.step()
    rig.collector.save()
    assert rig.column(STORED) == [7]


def test_a_lost_last_line_is_found_by_the_next_status(rig):
    rig.settle()
    rig.gateway.reading(1, [7])
    rig.gateway.take_output()
    rig.settle()
    assert rig.column(STORED) == [7]


def test_gateway_restart_keeps_what_waited_for_a_replay(rig):
    send(rig, [0])
    rig.gateway.reading(1, [1])
    rig.gateway.take_output()
    rig.gateway.reading(1, [2])
    rig.gateway.restart()
    send(rig, [3, 4])
    snapshot = rig.snapshot()
    assert rig.column(STORED) == [0, 2, 3, 4]
    assert rig.column("SELECT lost_events FROM gaps") == [1, None]
    assert rig.column("SELECT interval_ms FROM readings") == [None, None, None, 10_000]
    assert snapshot["gateway"]["restarts"] == 1


def test_unknown_events_keep_their_place(rig):
    rig.gateway.event("from-a-later-version", news=[1])
    rig.gateway.event("reading", node="not a number")
    send(rig, [5])
    rig.settle()
    assert rig.column(STORED) == [5]
    assert rig.gateway.commands == []


def test_another_networks_gateway_is_refused_before_anything_is_stored(rig):
    rig.gateway.network = "0badc0de"
    rig.gateway.take_output()
    with pytest.raises(TorporError, match=r"network 0badc0de.*key file"):
        send(rig, range(5))
    rig.collector.finish()
    assert rig.column(STORED) == []


@pytest.mark.parametrize("drift", [-80e-6, 80e-6])
def test_gateway_clock_drift_over_months(rig, drift):
    rig.drift = drift  # ten minutes in all
    times_s = send(rig, range(300), pause_s=0.3 * DAY_S)
    rig.connected = False
    times_s += send(rig, range(300, 330), pause_s=0.3 * DAY_S)
    rig.restart_collector()
    rig.connected = True
    rig.settle()
    assert rig.column(TIMES) == pytest.approx(times_s, abs=0.05, rel=0)


def test_lines_that_waited_in_a_buffer_keep_their_time(rig):
    times_s = send(rig, range(3))
    rig.gateway.reading(1, [3])
    times_s.append(START_S + rig.elapsed_s)
    rig.elapsed_s += 5000  # a laptop asleep
    rig.gateway.now_ms += 5_000_000
    rig.collector.step()
    rig.settle()
    assert rig.column(TIMES) == pytest.approx(times_s, abs=0.002, rel=0)


@pytest.mark.parametrize("error_s", [-3 * DAY_S, 3600])
def test_a_wrong_host_clock_is_mended_afterwards(rig, error_s):
    times_s = send(rig, range(5))
    rig.collector.finish()
    rig.clock_error_s = error_s  # a Raspberry Pi starts without a clock
    rig.restart_collector()
    rig.report(1)
    times_s += send(rig, range(5, 10))
    rig.collector.save()
    rig.clock_error_s = 0
    times_s += send(rig, range(10, 15))
    assert rig.alarms() == []
    assert rig.column(TIMES) == pytest.approx(times_s, abs=0.002, rel=0)
    assert rig.column("SELECT time_s FROM reports") == pytest.approx([times_s[5]], abs=0.002, rel=0)
    assert set(rig.column("SELECT interval_ms FROM readings")) == {None, 10_000}


def test_a_step_that_drift_explains_leaves_the_past_alone(rig):
    times_s = send(rig, range(10), pause_s=10 * DAY_S)
    rig.gateway.reading(1)
    rig.wait(1)
    rig.clock_error_s = 400
    rig.settle(2)
    assert rig.column(TIMES)[:10] == pytest.approx(times_s, abs=0.002, rel=0)
    assert rig.snapshot()["nodes"][0]["age_s"] < 10


def test_full_disk_loses_nothing_even_beyond_the_backlog(make_rig, caplog):
    rig = make_rig(backlog_events=10)
    rig.settle()
    (pages,) = rig.column("PRAGMA page_count")
    rig.db.execute(f"PRAGMA max_page_count = {pages}")
    for hundred in range(0, 500, 100):
        send(rig, range(hundred, hundred + 100))
        rig.collector.save()
    assert "disk is full" in caplog.text
    with pytest.raises(TorporError, match="not stored"):
        rig.collector.finish()
    rig.db.execute("PRAGMA max_page_count = 100000")
    assert rig.snapshot()["nodes"][0]["delivered"] == 500
    assert rig.column(STORED) == list(range(500))
    assert rig.column("PRAGMA integrity_check") == ["ok"]


def test_a_program_that_keeps_the_database_locked_loses_nothing(rig, caplog):
    rig.db.execute("PRAGMA busy_timeout = 0")
    with open_database(rig.path) as other, transaction(other):
        send(rig, range(5))
        rig.settle(2)
    assert "locked" in caplog.text
    rig.settle(2)
    assert rig.column(STORED) == list(range(5))


def test_each_commit_waits_for_the_disk(tmp_path):
    """The gateway forgets what is confirmed. No power can be cut here, so SQLite is asked."""
    full = 2
    with own_database(tmp_path / "field.db") as db:
        assert db.execute("PRAGMA synchronous").fetchone()[0] >= full


def test_a_node_that_the_fleet_file_lacks_keeps_its_readings(rig):
    rig.gateway.reading(3, [3900], layout=rig.layout)
    assert rig.alarms() == [("unknown", "#3")]
    grown = parse_fleet(fleet_text(["well", "soil", "pond"], 'sensor = "adc:7"'))
    save_fleet(rig.db, grown, seeded_keys(grown, 0), rig.network_id)
    assert rig.alarms() == []
    (reading,) = readings_after(rig.db, 0)
    assert (reading.node, reading.values[0][1]) == ("pond", 3.9)


def test_other_sensors_are_flagged_and_not_misread(rig):
    rig.gateway.reading(1, [3900])
    rig.report(1, layout=rig.layout ^ 1)
    rig.gateway.reading(1, [215])
    assert rig.alarms() == [("layout", "well")]
    values = [(f.name, value) for r in readings_after(rig.db, 0) for f, value in r.values]
    assert values == [("voltage", 3.9), ("raw_1", 215)]
