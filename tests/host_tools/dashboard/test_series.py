"""Charts against the view `measurements`, which SQLite works out row by row."""

import csv
import io
import json
import shutil
from datetime import datetime
from pathlib import Path
from urllib.request import ProxyHandler, build_opener
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from pytest import approx

from support.field_rig import START_S, Rig, fleet_text
from support.made_up_readings import DAY_S, FROST_C, FROST_S, add_late, fill
from torpor.dashboard.readings.charts import Chart, read_series
from torpor.dashboard.readings.summaries import Summaries
from torpor.dashboard.server import Address, serving
from torpor.store.corrections import Correction, apply_correction, newest_ids
from torpor.store.database import open_database

RAIN = '{ kind = "pulses", pin = 6, name = "rain", unit = "mm", scale = 0.2 }'
FLEET = fleet_text(extra=f'sensor = ["ds18b20:4", {RAIN}]').replace("2 years", "1 year")
MONTH = Chart(START_S - 30 * DAY_S + 1234, START_S - 77, 360)


@pytest.fixture(scope="module")
def summarised(tmp_path_factory):
    """A month of two nodes, which is enough to be summarised."""
    path = tmp_path_factory.mktemp("month") / "field.db"
    with Rig(path, FLEET) as rig:
        fill(rig, 30, 240)
        assert list(Summaries(path).catch_up(rig.db)) == [1]
    return path


@pytest.fixture
def month(summarised, tmp_path):
    shutil.copytree(summarised.parent, tmp_path, dirs_exist_ok=True)
    with open_database(tmp_path / "field.db") as db:
        yield db, tmp_path / "field.db"


def measurements(db, field):
    query = "SELECT sampled_s, value FROM measurements WHERE node = 'well' AND field = ?"
    rows = db.execute(f"{query} AND sampled_s AND value IS NOT NULL ORDER BY 1", (field,))
    return np.array(list(map(tuple, rows))).T


def charted(db, path, chart, name):
    return next(s for s in read_series(db, Summaries(path), [1], chart) if s.field.name == name)


def assert_true(db, path, *charts):
    time_s, values = measurements(db, "temperature")
    for chart in charts:
        series = charted(db, path, chart, "temperature")
        parts = [
            v for v in np.split(values, np.searchsorted(time_s, series.edges_s))[1:-1] if len(v)
        ]
        assert series.stretches.readings.tolist() == list(map(len, parts))
        assert series.stretches.least.tolist() == list(map(min, parts))
        assert series.stretches.greatest.tolist() == list(map(max, parts))
        assert series.mean == approx(list(map(np.mean, parts)))


def test_each_stretch_of_any_range_has_its_least_mean_and_greatest(month):
    rng = np.random.default_rng(0)
    starts_s, lengths_s = rng.uniform(-30 * DAY_S, -DAY_S, 12), np.geomspace(900, 40 * DAY_S, 12)
    ranges = zip(START_S + starts_s, START_S + starts_s + lengths_s, strict=True)
    assert_true(*month, MONTH, *(Chart(*ends_s, 100) for ends_s in ranges))


def test_late_readings_count_at_their_true_time_and_undated_ones_nowhere(month):
    db, _ = month
    add_late(db, 1, [(START_S - 20 * DAY_S, [-900, None]), (START_S - 25 * DAY_S, [None, None])])
    add_late(db, 1, [(START_S - 21 * DAY_S, [-4000, None])], undated=True)
    assert_true(*month, MONTH)
    chart = charted(*month, MONTH, "temperature").as_json()
    assert (chart["lowest"], chart["failed"]) == ({"value": -9, "time_s": START_S - 20 * DAY_S}, 1)


@pytest.mark.parametrize("change", ["clock", "rewrite", "restore", "damage"])
def test_summaries_that_no_longer_hold_are_not_used(month, change):
    db, path = month
    if change == "clock":
        ids = newest_ids(db)
        apply_correction(db, Correction(0, 5000, ids | {"readings": 99}, ids | {"readings": 9999}))
    elif change == "rewrite":
        db.execute("UPDATE readings SET raw = '[-2000,0]', node = 1 WHERE id = 500")
        db.execute("INSERT INTO rewrites (reading, settled) VALUES (500, 1)")
    elif change == "restore":
        db.execute("DELETE FROM readings WHERE id > 21000")
        add_late(db, 1, [(START_S - 99 * step - 500, [step, 0]) for step in range(700)])
    else:
        Path(f"{path}.charts").write_bytes(b"no database" * 999)
    assert_true(db, path, MONTH)
    assert list(Summaries(path).catch_up(db)) == [1]
    assert_true(db, path, MONTH)


@pytest.mark.parametrize("zone", [ZoneInfo("UTC"), ZoneInfo("Asia/Kathmandu")])
def test_a_counters_amounts_are_those_of_local_days(month, zone):
    chart = Chart(START_S - 20 * DAY_S, START_S, 360, zone)
    time_s, totals = measurements(month[0], "rain")
    by_day = {}
    for each_s, amount in zip(time_s[1:], np.diff(totals), strict=True):
        if each_s >= chart.start_s:
            day = datetime.fromtimestamp(each_s, zone).date()
            by_day[day] = by_day.get(day, 0) + amount
    assert sum(by_day.values()) > 10
    assert charted(*month, chart, "rain").amounts == approx(list(by_day.values()))


def test_a_counter_that_starts_again_shows_no_negative_amount(make_rig):
    rig = make_rig(FLEET)
    totals = {0: 500, 10: 520, 20: 0, 30: 10, 70: 14, 130: 2, 140: 4}  # by minute
    rig.gateway.reading(2, [0, 0])
    rig.settle(1)
    add_late(rig.db, 1, [(START_S + 60 * minute, [0, total]) for minute, total in totals.items()])
    chart = Chart(START_S, START_S + 3 * 3600, 360, ZoneInfo("UTC"))
    assert charted(rig.db, rig.path, chart, "rain").amounts == approx([3, 0.4, 0.2])


def get(url, route):
    with build_opener(ProxyHandler({})).open(f"{url}api/{route}") as response:
        return response.read()


def test_a_months_history_holds_an_hour_of_frost(month):
    with serving(month[1], Address(port=0)) as url:
        history = json.loads(get(url, "history?address=1&span_s=inf"))
        series = json.loads(get(url, "series?address=1&span_s=inf"))["series"]
    points = history["fields"][0]["points"]
    assert history["thinned"] and len(points) < 1500
    time_s, celsius = min(points, key=lambda point: point[1])
    assert (celsius, time_s) == (FROST_C, approx(FROST_S, abs=240, rel=0))
    assert series[0]["lowest"] == {"value": celsius, "time_s": time_s}


def test_a_download_has_every_reading_of_the_range(month):
    query = f"node=well&field=temperature&from_s={START_S - DAY_S}&to_s={START_S}&zone=Asia/Tokyo"
    with serving(month[1], Address(port=0)) as url:
        rows = list(
            csv.DictReader(io.StringIO(get(url, f"readings.csv?{query}").decode("utf-8-sig")))
        )
    time_s, values = measurements(month[0], "temperature")
    assert [float(row["temperature (°C)"]) for row in rows] == values[
        time_s >= START_S - DAY_S
    ].tolist()
    assert rows[0]["time"].startswith("2027-01-14 17:0")


@pytest.mark.parametrize("fixtures", ["fixtures", "fixtures-7d7e607"])
def test_a_released_database_is_charted_and_left_as_it_is(tmp_path, fixtures):
    released = Path(__file__).parents[2] / "release" / fixtures / "field.db"
    path = Path(shutil.copy(released, tmp_path))
    with serving(path, Address(port=0), as_ended=True) as url:
        series = json.loads(get(url, "series?address=1&span_s=inf"))["series"][0]
    with open_database(path) as db:
        query = "SELECT min(value), max(value), count(value) FROM measurements WHERE field = ? "
        query += "AND node = (SELECT name FROM nodes WHERE address = 1)"
        true = tuple(db.execute(query, (series["name"],)).fetchone())
    assert (min(series["least"]), max(series["greatest"]), sum(series["readings"])) == true
    assert path.read_bytes() == released.read_bytes()
