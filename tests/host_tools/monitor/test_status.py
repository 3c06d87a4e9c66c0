import pytest
from rich.cells import cell_len

from support.field_rig import fleet_text

SENSORS = (
    'sensor = ["battery", "dht22:4", { kind = "contact", pin = 5, name = "Barn door" }, '
    '{ kind = "adc", pin = 7, scale = 10, name = "温度", unit = "°C", decimals = 1 }]'
)


@pytest.fixture
def status(torpor, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")

    def run(rig, *words):
        rig.settle(1)
        return torpor("status", "--db", rig.path, *words)

    return run


@pytest.mark.parametrize("name", ["well", "the north orchard's lower pump house 北"])
@pytest.mark.parametrize("words", [(), ("--details",)])
def test_it_fits_80_columns_and_keeps_each_value_beside_its_name(make_rig, status, name, words):
    rig = make_rig(fleet_text([name, "soil"], SENSORS).replace("2 years", "1 year"))
    rig.gateway.schedule(nodes=2)
    rig.report(1)
    rig.gateway.event("link", node=1, one_way=True)
    rig.gateway.reading(1, [3900, -53, None, 1, 215])
    text = status(rig, *words)
    assert max(map(cell_len, text.splitlines())) <= 80
    named = "battery 3.900 V", "temperature -5.3 °C", "humidity failed", "Barn door open"
    assert [each for each in (name, *named, "温度 21.5 °C") if each not in text] == []
    assert ("beta" in text) == bool(words)


def test_what_is_not_known_yet_is_not_a_zero(rig, status):
    rig.gateway.reading(1)
    text = status(rig)
    assert "Batteries on target: not known yet" in text and "Mean age: not known yet" in text
    rig.report(1, remaining_mc=1000)
    assert "Batteries on target: 0 of 1 (1 short); 1 more not known yet" in status(rig)


def test_one_count_of_readings(make_rig, status):
    rig = make_rig(fleet_text(["well"], SENSORS).replace("2 years", "1 year"))
    rig.gateway.reading(1, [3900, 1, 2, 0, 3])
    rig.gateway.reading(1, [None, None, None, 1, None], partial=True)
    assert "Readings: 2 stored" in status(rig)
    assert status(rig, "--json")["readings"] == 2


def test_a_node_on_mains_has_no_battery_to_worry_about(make_rig, status):
    text = fleet_text(["pump"]).replace('"2600 mAh"\nlifetime = "2 years"', '"mains"')
    rig = make_rig(text)
    rig.report(1, remaining_mc=0, battery_mv=2800)
    rig.gateway.reading(1, [215])
    rig.wait(86_400)
    snapshot = status(rig, "--json")
    (node,) = snapshot["nodes"]
    assert (node["state"], node["alarms"], node["mains"]) == ("silent", ["silent"], True)
    assert node["battery_percent"] is node["target_lifetime_days"] is None
    assert snapshot["batteries"]["total"] == 0
    assert "mains" in status(rig) and "Batteries" not in status(rig)
