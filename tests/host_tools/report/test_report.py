import csv
import sqlite3
from html.parser import HTMLParser

import pytest

from support.field_rig import AWKWARD_NAMES, START_S, fleet_text
from support.made_up_readings import add_late


def test_ages_of_a_sawtooth_worked_out_by_hand(rig, torpor):
    # Deliveries at 0, 10, 40 and 60 s, of samples 2 s old; measured from 5 s to 70 s.
    for pause_s in (10, 30, 20, 10):
        rig.gateway.reading(1, delay_ms=2000)
        rig.wait(pause_s)
    rig.gateway.status()
    rig.collector.step()
    rig.collector.finish()
    well, soil = torpor("report", "--db", rig.path, "--warm-up=5s", "--json")["nodes"]
    assert well["delivered"] == 3
    assert well["peak_age_s"] == pytest.approx((12 + 32 + 22) / 3)
    assert well["peak_age_error_s"] == pytest.approx(10 / 3**0.5)
    assert well["mean_age_s"] == pytest.approx((5 * 9.5 + 30 * 17 + 20 * 12 + 10 * 7) / 65)
    assert (soil["delivered"], soil["peak_age_s"], soil["mean_age_s"]) == (0, None, None)


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.texts, self.addresses = [], [], []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.addresses += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.texts.append(data)


def rows(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def test_names_stay_text_in_every_form(make_rig, torpor, tmp_path, monkeypatch):
    rig = make_rig(fleet_text(AWKWARD_NAMES))
    for minute in range(30):
        for node in range(1, len(AWKWARD_NAMES) + 1):
            rig.report(node, age_s=60 * minute, remaining_mc=9_360_000 - 9 * minute)
            rig.gateway.reading(node, [3500])
        rig.gateway.status()
        rig.wait(60)
    rig.collector.finish()
    monkeypatch.chdir(tmp_path)
    printed = torpor("report", "--db", rig.path, "--html=r.html", "--csv=n.csv", "--readings=r.csv")
    status = torpor("status", "--db", rig.path)
    assert all(name in printed and name in status for name in AWKWARD_NAMES)

    page = Page((tmp_path / "r.html").read_text(encoding="utf-8"))
    assert set(AWKWARD_NAMES) <= set(page.texts)
    assert "script" not in page.tags
    assert page.tags.count("img") == 5
    assert all(address.startswith("data:") for address in page.addresses)

    guarded = [name.replace("=1+1", "'=1+1") for name in AWKWARD_NAMES]
    assert [row["name"] for row in rows(tmp_path / "n.csv")] == guarded
    readings = rows(tmp_path / "r.csv")
    assert [row["node"] for row in readings] == guarded * 30
    assert (readings[0]["value"], readings[0]["unit"]) == ("3.5", "V")
    assert readings[0]["sampled"] == "2027-01-15T07:59:59.900Z"


def test_a_database_with_no_events(rig, torpor, tmp_path):
    assert "waiting" in torpor("status", "--db", rig.path)
    assert "collect for longer" in torpor("report", "--db", rig.path, "--html", tmp_path / "r.html")


def test_the_database_is_never_overwritten(rig, torpor):
    assert "an input" in torpor("report", "--db", rig.path, "--csv", rig.path, fails=True)
    assert rig.column("PRAGMA integrity_check") == ["ok"]


def test_files_that_are_not_our_database(rig, torpor, tmp_path):
    fleet, other = tmp_path / "fleet.toml", tmp_path / "other.db"
    fleet.write_text(fleet_text())
    connection = sqlite3.connect(other)
    connection.execute("CREATE TABLE theirs (a)")
    connection.close()
    rig.db.execute("PRAGMA user_version = 99")
    for path, hint in ((fleet, "not a database"), (other, "not a Torpor"), (rig.path, "upgrade")):
        before = path.read_bytes()
        assert hint in torpor("report", "--db", path, fails=True)
        assert hint in torpor("collect", fleet, "--virtual", "--db", path, fails=True)
        assert path.read_bytes() == before
    assert "no such database" in torpor("status", "--db", tmp_path / "typo.db", fails=True)
    assert not (tmp_path / "typo.db").exists()


def test_the_page_shows_the_readings_with_their_extremes(make_rig, torpor, tmp_path):
    sensors = '["ds18b20:4", { kind = "pulses", pin = 6, name = "rain", unit = "mm" }]'
    rig = make_rig(fleet_text(["bud"], f"sensor = {sensors}").replace("2 years", "1 year"))
    for minute in range(120):
        rig.gateway.reading(1, [-250 if minute == 3 else 1000, 700 + minute // 10], delay_ms=0)
        rig.wait(60)
    rig.settle(1)
    rig.collector.finish()
    report = torpor("report", "--db", rig.path, "--html", tmp_path / "r.html", "--json")
    cells = "|".join(text.strip() for text in Page((tmp_path / "r.html").read_text()).texts)
    assert "bud|0|-2.50 °C|2027-01-15 08:03|9.90 °C|10.00 °C" in cells  # within the warm-up
    assert "bud|0|11 mm|711 mm" in cells
    assert "Batteries on target|not known yet" in cells
    status = torpor("status", "--db", rig.path, "--json")
    assert report["readings"] == report["nodes"][0]["readings"] == status["readings"] == 120
    assert "120 stored" in torpor("report", "--db", rig.path)


def test_late_readings_are_counted_but_make_no_age_fresher(rig, torpor):
    for _ in range(10):
        rig.gateway.reading(1, delay_ms=0)
        rig.wait(100)
    rig.settle(1)
    rig.collector.finish()
    add_late(rig.db, 1, [(START_S + 50 + 100 * step, [4000]) for step in range(9)])
    well = torpor("report", "--db", rig.path, "--warm-up=0s", "--json")["nodes"][0]
    assert (well["readings"], well["delivered"], well["peak_age_s"]) == (19, 10, 100)
    assert well["delivery"] == 1
