"""The server by HTTP, and the page in a real Chromium."""

import http.client
import json
import re
import shutil
from contextlib import closing
from urllib.parse import parse_qs, urlsplit

import pytest
from playwright.sync_api import expect, sync_playwright

import outside
from support.field_rig import AWKWARD_NAMES, START_S, fleet_text
from support.made_up_readings import add_late
from torpor.dashboard import server
from torpor.dashboard.server import Address, serving
from torpor.errors import TorporError
from torpor.store.database import get_meta, set_meta

QUIET = ("--disable-background-networking", "--disable-component-update", "--disable-sync")
DRAWN = """(element) => Chart.getChart(element.firstChild).data.datasets
    .filter(({label}) => label)
    .map(({data}) => data.filter(({text}) => text).map(({text}) => text))"""
ANY_PORT = Address(port=0)
expect.set_options(timeout=30_000)


def ask(url, path, method="GET", **headers):
    with closing(http.client.HTTPConnection(urlsplit(url).netloc)) as connection:
        connection.request(method, path, headers={k.replace("_", "-"): headers[k] for k in headers})
        response = connection.getresponse()
        return response.status, response.read(), response.headers


def test_other_sites_can_neither_read_nor_change(rig):
    with serving(rig.path, ANY_PORT) as url:
        assert url.startswith("http://127.0.0.1:")
        status, body, headers = ask(url, "/api/status")
        assert (status, json.loads(body)["nodes"][0]["name"]) == (200, "well")
        assert "Access-Control-Allow-Origin" not in headers
        assert ask(url, "/api/status", Host="rebound.example")[0] == 403
        assert ask(url, "/api/status", Sec_Fetch_Site="cross-site")[0] == 403
        for method in ("POST", "PUT", "DELETE", "OPTIONS"):
            assert ask(url, "/api/status", method)[0] == 501
        for path in ("/../server.py", "/static", "/api/set"):
            assert ask(url, path)[0] == 404
        for query in ("", "address=x", "address=1e99", "address=1&span_s=nan"):
            assert ask(url, f"/api/history?{query}")[0] == 400
            assert ask(url, f"/api/series?{query}")[0] == 400
        assert ask(url, "/api/series?address=1&zone=../nowhere")[0] == 400
        assert ask(url, "/api/readings.csv?node=nobody")[0] == 404
        with pytest.raises(TorporError, match="another port"):
            serving(rig.path, Address(port=urlsplit(url).port)).__enter__()


@pytest.fixture
def beyond_loopback(monkeypatch):
    """The server takes its loopback socket for one that others can reach."""
    monkeypatch.setattr(server, "is_loopback", lambda host: False)


def test_beyond_loopback_reading_needs_the_token(rig, beyond_loopback):
    with serving(rig.path, ANY_PORT) as url:
        token = url.partition("#token=")[2]
        assert len(token) >= 22
        for route in ("status", "series?address=1", "readings.csv"):
            assert ask(url, f"/api/{route}")[0] == 401
        assert ask(url, "/api/status", Authorization="Bearer ü")[0] == 401
        assert ask(url, "/api/status", Authorization=f"Bearer {token}")[0] == 200
    with serving(rig.path, ANY_PORT) as url:
        assert url.endswith(token)


@pytest.fixture(scope="module")
def browser():
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    outside.require(program, "chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(
            executable_path=program, args=[*QUIET, "--disable-gpu", "--disable-quic"]
        )


@pytest.fixture
def page(browser):
    """Fails the test if the page complains, opens a dialog or asks another host."""
    page, trouble = browser.new_page(viewport={"width": 1400, "height": 900}, timezone_id="UTC"), []
    page.on("console", lambda message: trouble.append(message.text))
    page.on("pageerror", trouble.append)
    page.on("dialog", trouble.append)
    page.on(
        "request", lambda r: re.match("(blob:)?http://127.0.0.1:", r.url) or trouble.append(r.url)
    )
    yield page
    page.close()
    assert trouble == []


def drawn(page, title):
    """What the pointer can read out of each series of a chart."""
    return page.get_by_role("img", name=title, exact=True).evaluate(DRAWN)


def test_page_is_live_and_names_stay_text(make_rig, page, beyond_loopback):
    rig = make_rig(fleet_text(AWKWARD_NAMES))
    with serving(rig.path, ANY_PORT) as url:
        page.goto(url)
        names = page.locator(".node h3 a")
        expect(names).to_have_count(5)
        assert set(names.all_inner_texts()) == set(AWKWARD_NAMES)
        expect(page.locator(".glance")).to_contain_text("Batteries on target not known yet")

        rig.gateway.schedule(nodes=5)
        for minute in range(30):
            rig.wait(60)
            for node in range(1 if minute < 5 else 2, 6):
                rig.report(node, age_s=60 * minute, remaining_mc=9_360_000 - 8 * minute)
                rig.gateway.reading(node, [3700 + minute])
            rig.gateway.status()
        rig.settle(1)
        expect(page.locator("#alarms li")).to_contain_text([f"{AWKWARD_NAMES[0]}Silent for 25 min"])
        expect(page.locator(".glance")).to_contain_text("Reporting 4 of 5")

        page.get_by_role("link", name="Nodes", exact=True).click()
        page.locator("tr", has_text="Küche").locator("td.age").click()
        expect(page.locator("figure h2")).to_contain_text(
            ["Battery", "Age", "Signal", "Charge left"]
        )
        assert drawn(page, "Battery") == [[f"3.{700 + minute} V" for minute in range(30)]]
        page.get_by_role("link", name="Network").click()
        expect(page.locator(".gateway")).to_contain_text("Water level β100")
        assert page.locator("script").count() == 2
        page.goto("about:blank")


def test_a_thousand_nodes_on_a_phone(make_rig, page):
    rig = make_rig(fleet_text(["soil"], extra="count = 1000"))
    rig.gateway.reading(777)
    rig.settle(1)
    page.set_viewport_size({"width": 360, "height": 740})
    with serving(rig.path, ANY_PORT) as url:
        page.goto(url)
        expect(page.locator(".pager")).to_contain_text("1–24 of 1,000")
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
        page.get_by_text("Next").click()
        expect(page.locator(".node h3 a").first).to_have_text("soil-25")
        page.get_by_role("searchbox").fill("777")
        page.locator(".node").get_by_role("link", name="soil-777").click()
        expect(page.locator(".title")).to_contain_text("soil-777")
        expect(page.get_by_role("img", name="Battery")).to_be_in_viewport()
        page.go_back()
        expect(page.locator(".node")).to_have_count(1)
        page.goto("about:blank")


@pytest.fixture
def finished(make_rig):
    """Two hours of a real network whose collector has stopped."""
    sensors = """sensor = [
        "battery",
        { kind = "ds18b20", pin = 4, alarm_above = 20 },
        { kind = "pulses", pin = 6, name = "rain", unit = "mm" },
        { kind = "contact", pin = 5, name = "door", rests = "open" },
    ]"""
    rig = make_rig(fleet_text(["well", "soil"], sensors).replace("2 years", "1 year"))
    for minute in range(120):
        for node in (1, 2):
            values = [3900, 1000 * node + minute, minute**2 // 100, int(30 <= minute < 40)]
            rig.gateway.reading(node, values, delay_ms=0)
        rig.wait(60)
    rig.settle(1)
    rig.collector.finish()
    set_meta(rig.db, "network", get_meta(rig.db, "network") | {"virtual": False})
    return rig


def test_the_front_page_shows_every_field_and_gives_them_as_a_file(finished, page):
    with serving(finished.path, ANY_PORT, as_ended=True) as url:
        page.goto(url)
        expect(page.locator("#link")).to_contain_text("Ended")
        expect(page.locator("#alarms li")).to_contain_text(["soil"])
        fields = ["temperature21.19 °C20.00 to 21.19", "rain141 mm+141 mm", "doorclosed", "3.900 V"]
        expect(page.locator(".node").first.locator("li")).to_contain_text(fields)
        expect(page.locator(".node .trouble")).to_contain_text(["21.19"])
        expect(page.locator(".legend tbody tr")).to_contain_text(["soil21.19 °C20.00", "well11.19"])

        for name in ("rain", "door"):
            page.get_by_label(f"Put {name} of well on the chart").click()
        assert drawn(page, "Rain") == [["34 mm", "107 mm"]]  # 59² / 100, and the rest
        assert drawn(page, "Door") == [["closed", "open", "closed"]]

        page.get_by_role("button", name="Temperature", exact=True).click()
        page.get_by_label("Remove soil").click()
        with page.expect_download() as download:
            page.get_by_role("button", name=re.compile("Download$")).click()
        header, *rows = download.value.path().read_text("utf-8-sig").splitlines()
        assert header.startswith("time,node,temperature (°C),utc")
        assert [row.split(",")[1:3] for row in rows] == [
            ["well", f"{10 + n / 100:.2f}"] for n in range(120)
        ]
        page.goto("about:blank")


def test_a_nodes_charts_can_be_zoomed_and_compared(finished, page):
    with serving(finished.path, ANY_PORT, as_ended=True) as url:
        page.goto(f"{url}#node=1")
        box = page.get_by_role("img", name="Temperature").bounding_box()
        page.mouse.move(box["x"] + box["width"] / 2, box["y"] + 30)
        page.mouse.down()
        page.mouse.move(box["x"] + box["width"] + 20, box["y"] + 30)
        page.mouse.up()
        expect(page).to_have_url(re.compile("from="))
        address = parse_qs(urlsplit(page.url).fragment)
        assert [int(address[end][0]) - START_S for end in ("from", "to")] == pytest.approx(
            [3500, 7200], abs=200
        )

        page.get_by_label("Compare with").select_option(label="soil")
        expect(page.locator(".legend").first).to_contain_text("soil21.19 °C20.5")
        assert [texts[-1] for texts in drawn(page, "Temperature")] == ["11.19 °C", "21.19 °C"]
        query = f"from_s={START_S + 600}&to_s={START_S + 900}"
        history = json.loads(ask(url, f"/api/history?address=1&{query}")[1])
        assert [row["time_s"] - START_S for row in history["readings"]] == [600, 660, 720, 780, 840]
        page.goto("about:blank")


def test_gateways_a_catch_up_and_mains_show_on_the_page_and_in_the_report(make_rig, page, torpor):
    gateways = "".join(
        f'[[gateway]]\nname = "{name}"\nfrequency = "{mhz} MHz"\n'
        for name, mhz in (("barn", 868.3), ("hill", 869.525))
    )
    text = fleet_text(extra='sensor = "adc:7"').replace(
        '[gateway]\nboard = "heltec-v3"\n', gateways
    )
    rig = make_rig(text.replace('"2600 mAh"\nlifetime = "2 years"', '"mains"', 1), store=True)
    rig.settle()
    for _ in range(5):
        for node, gateway in enumerate(rig.gateways.values(), 1):
            gateway.reading(node, [1000], delay_ms=0)
        rig.wait(60)
    rig.settle(1)
    rig.collector.finish()
    add_late(rig.db, 2, [(START_S - 600, [2000])])
    rig.db.execute("UPDATE nodes SET waiting = 2 WHERE name = 'soil'")

    printed = torpor("report", "--db", rig.path)
    assert "Not complete: soil 75 % (2 to come)" in printed and "hill hears soil" in printed
    with serving(rig.path, ANY_PORT) as url:
        page.goto(f"{url}#view=nodes")
        expect(page.locator("td.heard")).to_have_text(["hillhome: barn", "barn−80 dBm"])
        expect(page.locator("td.series").first).to_have_text("75 %2 still to come, 1 came late")
        expect(page.locator("td.battery").last).to_have_text("mains")
        page.get_by_role("link", name="soil").click()
        expect(page.locator(".note")).to_contain_text("Catching up")
        assert drawn(page, "Voltage") == [["2.000 V"] + ["1.000 V"] * 5]
        page.get_by_role("link", name="Network").click()
        expect(page.locator(".gateway .title")).to_contain_text(
            ["barn868.3 MHz", "hill869.525 MHz"]
        )
        page.goto("about:blank")


def test_the_command_refuses_what_is_no_database(tmp_path, torpor):
    assert "no such database" in torpor("dashboard", "--db", tmp_path / "typo.db", fails=True)
