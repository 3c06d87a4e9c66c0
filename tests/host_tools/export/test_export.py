import csv
import os
import shutil
import sqlite3
import time
from contextlib import closing
from datetime import UTC, datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import pytest
from pyarrow import parquet

from support.field_rig import AWKWARD_NAMES, START_S, fleet_text
from torpor.export import CsvStyle, Selection, csv_chunks, select_table, write_table
from torpor.export.progress import patient_progress

RELEASED = Path(__file__).parents[2] / "release" / "fixtures" / "field.db"
SENSORS = (
    'sensor = [{ kind = "adc", pin = 7, scale = 10, name = "温度", unit = "°C", decimals = 1 }, '
    '{ kind = "contact", pin = 5, name = "Barn door" }, '
    '{ kind = "pulses", pin = 6, name = "rain", unit = "mm" }]'
)
BERLIN = ZoneInfo("Europe/Berlin")


def send(rig, node, values, after_s=60, **flags):
    rig.wait(after_s)
    rig.gateway.reading(node, values, delay_ms=0, **flags)


@pytest.fixture
def barn(make_rig):
    """Its clock starts at 08:00 UTC on 15 January 2027."""
    rig = make_rig(fleet_text(["barn", "shed"], SENSORS).replace("2 years", "1 year"))
    for node in (1, 2):
        rig.report(node)
    send(rig, 1, [215, 0, 3])
    send(rig, 2, [-4, 0, 70])
    send(rig, 1, [None, 1, None], partial=True)
    send(rig, 1, [None, 0, 4])
    send(rig, 1, [220, 0, 6])
    send(rig, 1, [100, 0, 9], after_s=1200)
    rig.settle(1)
    return rig


@pytest.fixture
def export(torpor, tmp_path):
    def run(db, *words):
        torpor("export", "--db", db, "--out", tmp_path / "out.csv", *words)
        return (tmp_path / "out.csv").read_bytes().decode().split("\r\n")[:-1]

    return run


def test_a_column_for_each_field_under_the_name_that_its_user_wrote(barn, export):
    assert export(barn.path, "--utc") == [
        "\ufefftime,node,温度 (°C),Barn door,rain (mm),utc_offset_h",
        "2027-01-15 08:01:00,barn,21.5,0,3,0",
        "2027-01-15 08:02:00,shed,-0.4,0,70,0",
        "2027-01-15 08:03:00,barn,,1,,0",
        "2027-01-15 08:04:00,barn,,0,4,0",
        "2027-01-15 08:05:00,barn,22.0,0,6,0",
        "2027-01-15 08:25:00,barn,10.0,0,9,0",
    ]


def test_nodes_fields_and_times_can_be_chosen(barn, export):
    times = "--from", "2027-01-15 08:02", "--to", "2027-01-15T09:25+01:00"
    assert export(barn.path, "--utc", "--node=barn", "--field=温度", "--decimal-comma", *times) == [
        "\ufefftime;node;温度 (°C);utc_offset_h",
        "2027-01-15 08:04:00;barn;;0",
        "2027-01-15 08:05:00;barn;22,0;0",
    ]


def test_a_grid_has_means_last_totals_any_opening_and_its_empty_steps(barn, export):
    assert export(barn.path, "--utc", "--every=10min")[1:] == [
        "2027-01-15 08:00:00,barn,21.750,1,6,4,0",
        "2027-01-15 08:00:00,shed,-0.400,0,70,1,0",
        "2027-01-15 08:10:00,barn,,,,0,0",
        "2027-01-15 08:10:00,shed,,,,0,0",
        "2027-01-15 08:20:00,barn,10.000,0,9,1,0",
        "2027-01-15 08:20:00,shed,,,,0,0",
    ]


@pytest.mark.skipif(not hasattr(time, "tzset"), reason="needs tzset")
def test_local_time_is_the_default(barn, export):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TZ", "IST-5:30")
        time.tzset()
        rows = export(barn.path, "--field=rain", "--every=1h", "--from", "2027-01-15 13:35")
    time.tzset()
    assert rows[1:] == ["2027-01-15 13:00:00,barn,9,2,5.5"]


@pytest.mark.parametrize(("month", "day", "hours"), [(3, 28, 23), (10, 31, 25)])
def test_days_and_hours_where_the_clocks_change(rig, month, day, hours):
    def rows(every_s):
        table = select_table(rig.db, Selection(every_s=every_s, zone=BERLIN))
        text = b"".join(csv_chunks(table, CsvStyle(BERLIN))).decode()
        return list(csv.reader(text.splitlines()))[1:]

    rig.report(1)
    midnight_s = datetime(2027, month, day - 1, tzinfo=BERLIN).timestamp()
    rig.wait(midnight_s - START_S - 1800)
    for _ in range(48 + hours):
        send(rig, 1, [4100], after_s=3600)
    rig.settle(1)
    assert [(row[0][11:], int(row[3])) for row in rows(86_400)] == [
        ("00:00:00", count) for count in (24, hours, 24)
    ]
    hourly = rows(3600)
    assert {row[3] for row in hourly} == {"1"}
    assert [
        datetime.fromisoformat(f"{row[0]}Z").timestamp() - 3600 * float(row[4]) for row in hourly
    ] == [midnight_s + 3600 * hour for hour in range(48 + hours)]


def test_names_stay_text(make_rig, export):
    rig = make_rig(fleet_text([*AWKWARD_NAMES, "a,b;c"]))
    for node in range(1, 7):
        send(rig, node, [4100])
    rig.settle(1)
    names = [row[1] for row in csv.reader(export(rig.path)[1:])]
    assert names == [name.replace("=1+1", "'=1+1") for name in (*AWKWARD_NAMES, "a,b;c")]


def test_a_released_database_gives_what_its_own_view_shows_and_is_not_changed(torpor, tmp_path):
    path, out = Path(shutil.copy(RELEASED, tmp_path)), tmp_path / "all.parquet"
    for _ in range(2):  # an export may be replaced
        told = torpor("export", "--db", path, "--out", out, "--json")
    assert path.read_bytes() == RELEASED.read_bytes()
    rows = parquet.read_table(out).to_pylist()
    with closing(sqlite3.connect(path)) as db:
        expected = db.execute(
            "SELECT node, field || iif(unit > '', ' (' || unit || ')', ''), value, sampled_s "
            "FROM measurements WHERE value NOT NULL ORDER BY 1, 2, 4"
        ).fetchall()
    found = sorted(
        (row["node"], heading, row["time"].timestamp(), row[heading])
        for row in rows
        for heading in told["fields"]
        if row[heading] is not None
    )
    assert told["rows"] == len(rows) > 20
    assert [(node, name, value) for node, name, _, value in found] == [e[:3] for e in expected]
    assert [each[2] for each in found] == pytest.approx([e[3] for e in expected], abs=0.001)


@pytest.mark.parametrize("every_s", [None, 7])
def test_a_long_series_has_each_reading_once_and_in_order(rig, every_s):
    rig.report(1)
    send(rig, 1, [4000], after_s=1)
    rig.settle(1)
    count = 110_000
    columns = dict.fromkeys(row["name"] for row in rig.db.execute("PRAGMA table_info(readings)"))
    columns |= {"id": "NULL", "seq": "-i", "time_s": "time_s + i", "raw": "json_array(i)"}
    columns["delay_ms"] = "i % 3 * 1500"  # so that some overtake others
    rig.db.execute(
        "INSERT INTO readings WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n "
        f"WHERE i < {count - 1}) SELECT {', '.join(v or k for k, v in columns.items())} "
        "FROM n, readings WHERE id = 1"
    )
    shares = []
    parts = list(select_table(rig.db, Selection(every_s=every_s, zone=UTC), shares.append).rows)
    times_s = [time_s for rows in parts for time_s in rows.time_s.tolist()]
    assert len(parts) > 1 and times_s == sorted(times_s)
    assert sum(rows.readings.sum() for rows in parts) == count
    total_v = sum((rows.values[:, 0] * rows.readings).sum() for rows in parts)
    assert total_v == pytest.approx(4 + count * (count - 1) / 2 / 1000, rel=1e-7)
    assert shares == sorted(shares) and shares[-1] == 1


@pytest.mark.parametrize("name", ["out.csv", "out.parquet"])
def test_ctrl_c_leaves_the_earlier_export_and_nothing_else(barn, tmp_path, name):
    def interrupt(share):
        if share == 1:
            raise KeyboardInterrupt

    (folder := tmp_path / "exports").mkdir()
    (folder / name).write_text("earlier")
    with pytest.raises(KeyboardInterrupt):
        write_table(select_table(barn.db, Selection(), interrupt), folder / name, CsvStyle())
    assert [(path.name, path.read_text()) for path in folder.iterdir()] == [(name, "earlier")]


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_pipe_is_not_replaced(barn, torpor, tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe.csv")
    assert "not a plain file" in torpor("export", "--db", barn.path, "--out", pipe, fails=True)
    assert pipe.is_fifo()


def test_only_long_work_shows_progress(monkeypatch, capsys):
    now_s = 0.0
    monkeypatch.setattr(time, "monotonic", lambda: now_s)
    with patient_progress("Exporting") as show:
        for now_s in (0.1, 1, 2, 3, 8):
            show(now_s / 10)
    assert capsys.readouterr() == ("", "Exporting: 20 %\nExporting: 80 %\n")


@pytest.mark.parametrize(
    ("words", "said"),
    [
        (["--node", "barm"], 'no node "barm"; choose among barn, shed'),
        (["--field", "snow"], 'no field "snow"; choose among 温度, Barn door, rain'),
        (["--every", "0.5s"], "--every: give whole seconds"),
        (["--every", "10"], "has no unit"),
        (["--from", "Tuesday"], '--from: "Tuesday" is no time'),
        (["--from", "2031-01-01"], "miss the run"),
        (["--from", "10min", "--to", "11min"], "no readings were taken in that time"),
        (["--out", "out.xlsx"], "must end in .csv or .parquet"),
        (["--out", "out.parquet", "--decimal-comma"], "has no effect"),
    ],
)
def test_mistakes_are_named(barn, torpor, tmp_path, monkeypatch, words, said):
    monkeypatch.chdir(tmp_path)
    message = torpor("export", "--db", barn.path, "--out=out.csv", *words, fails=True)
    assert said in message
    assert not list(tmp_path.glob("out.*"))
