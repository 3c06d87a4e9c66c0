"""What is shown, published and exported with several gateways, and with readings that come late."""

import json

import pytest
from jinja2.sandbox import ImmutableSandboxedEnvironment
from rich.cells import cell_len

from support.field_rig import fleet_text
from torpor.collector.mqtt_states import States
from torpor.collector.topics import Topics, reading_messages
from torpor.export import CsvStyle, Selection, csv_chunks, select_table
from torpor.fleet import parse_fleet
from torpor.monitor.channel import channel_history
from torpor.store.readings import readings_after
from torpor.store.roster import save_fleet
from torpor_core.wire.late import TICK_MS, pack_late

ONE = fleet_text(extra='sensor = { kind = "battery", alarm_below = 3.5 }')
TWO = ONE.replace(
    '[gateway]\nboard = "heltec-v3"\n',
    '[[gateway]]\nname = "barn"\nfrequency = "868.3 MHz"\n'
    '[[gateway]]\nname = "hill/top"\nfrequency = "869.525 MHz"\n',
)
TOPICS = Topics("torpor", "n")
HOUR_S = 3600


def talk(rig, seconds, *heard, millivolts=4100):
    for _ in range(seconds // 300):
        rig.wait(300)
        for gateway, node in heard:
            gateway.reading(node, [millivolts])
    rig.settle(1)


def published(rig):
    states = States(TOPICS, "homeassistant", "n")
    messages = dict(states.messages(rig.db))
    states.note_delivered(rig.db)
    return messages


def is_available(entity, messages):
    def says(condition):
        text = messages[condition["topic"]]
        if "value_template" not in condition:
            return text
        template = ImmutableSandboxedEnvironment().from_string(condition["value_template"])
        return template.render(value_json=json.loads(text))

    return {says(condition) for condition in entity["availability"]} == {"online"}


def device(messages, key):
    return json.loads(messages[f"homeassistant/device/torpor-n-{key}/config"])


def raised(rig):
    return rig.column("SELECT message FROM journal WHERE kind = 'alarm' AND node NOT NULL")


@pytest.fixture
def two(make_rig):
    rig = make_rig(TWO, store=True)
    rig.barn, rig.hill = rig.gateways.values()
    rig.settle()
    talk(rig, 600, (rig.barn, 1), (rig.hill, 2))
    return rig


@pytest.fixture
def one(make_rig):
    rig = make_rig(ONE, store=True)
    rig.settle()
    talk(rig, 600, (rig.gateway, 1), (rig.gateway, 2))
    return rig


def test_a_dead_gateway_is_named_and_only_its_nodes_become_unavailable(two, torpor, monkeypatch):
    two.others[0].connected = False
    talk(two, 6 * HOUR_S, (two.barn, 1))
    assert [(a["kind"], a["gateway"]) for a in two.snapshot()["alarms"]] == [
        ("gateway", "hill/top")
    ]
    messages = published(two)
    assert messages["torpor/n/gateway"] == "online"
    assert json.loads(messages["torpor/n/gateways/hill%2Ftop/state"])["state"] == "offline"
    assert device(messages, "gateway-2")["device"]["name"] == "hill/top gateway"
    for key in ("field_battery", "alarm"):
        entities = (device(messages, node)["components"][key] for node in (1, 2))
        assert [is_available(entity, messages) for entity in entities] == [True, False]

    monkeypatch.setenv("COLUMNS", "80")
    lines = torpor("status", "--db", two.path, "--details").splitlines()
    assert max(map(cell_len, lines)) <= 80
    assert any(line.startswith("soil") and "hill/top" in line for line in lines)
    assert any(line.split()[:2] == ["hill/top", "offline"] for line in lines)

    talk(two, 300, (two.barn, 1), (two.barn, 2))
    messages = published(two)
    assert json.loads(messages["torpor/n/node/soil/state"])["gateway"] == "barn"
    assert is_available(device(messages, 2)["components"]["field_battery"], messages)


def test_a_node_of_the_second_gateway_can_be_silent(two):
    talk(two, 6 * HOUR_S, (two.barn, 1))
    assert two.alarms() == [("silent", "soil")]


def test_each_gateway_has_its_own_channel(two):
    two.wait(600)
    two.hill.totals["busy_ms"] = 60_000
    snapshot = two.snapshot()
    assert [each["channel"]["load"] > 0 for each in snapshot["gateways"]] == [False, True]
    span = snapshot["time_s"] - HOUR_S, snapshot["time_s"]
    assert [channel_history(two.db, *span, each)[-1]["load"] > 0 for each in (1, 2)] == [0, 1]


def test_a_gateway_that_leaves_the_fleet_is_taken_back(two):
    published(two)
    alone = parse_fleet(ONE.replace("[gateway]", '[gateway]\nname = "barn"'))
    save_fleet(two.db, alone, two.keys, two.network_id)
    assert {topic for topic, text in published(two).items() if not text} == {
        "torpor/n/gateways/hill%2Ftop/state",
        "homeassistant/device/torpor-n-gateway-1/config",
        "homeassistant/device/torpor-n-gateway-2/config",
    }


def test_nodes_are_not_blamed_for_a_gateway_that_was_off(one):
    for _ in range(12):
        one.wait(HOUR_S)
    (told,) = one.column("SELECT message FROM journal WHERE kind = 'alarm'")
    assert told.startswith("The gateway has not been heard")
    one.gateway.restart()
    one.settle(20)
    assert one.alarms() == []
    talk(one, 12 * HOUR_S, (one.gateway, 1))
    assert one.alarms() == [("silent", "soil")]


def test_what_a_gateway_kept_for_an_absent_host_raises_no_alarm(one):
    one.connected = False
    talk(one, 6 * HOUR_S, (one.gateway, 1), (one.gateway, 2), millivolts=3400)
    one.wait(600)
    one.gateway.take_output()
    one.connected = True
    one.restart_collector()
    one.settle(90)
    snapshot = one.snapshot()
    assert (snapshot["history"]["late"], snapshot["alarms"], raised(one)) == (144, [], [])
    assert [node["values"][0]["value"] for node in snapshot["nodes"]] == [4.1, 4.1]


@pytest.mark.parametrize("dated", [True, False])
def test_what_a_node_kept_goes_to_its_own_topic_and_its_place_in_an_export(one, torpor, dated):
    one.wait(300)
    one.gateway.reading(1, [4000], delay_ms=0, session=7, counter=20)
    now_ticks = 200_000 // TICK_MS if dated else None
    packed, _ = pack_late([None, None], 1 + 3, 0, now_ticks, None, [(19, 0, 0, [3400])], 100)
    frame = {"session": 7, "counter": 20, "layout": one.layout, "rssi_dbm": -80, "snr_db": 9}
    one.gateway.event(
        "late", node=1, packed=packed.hex(), sample_ms=int(one.gateway.now_ms), **frame
    )
    one.settle(90)
    assert (one.alarms(), raised(one)) == ([], [])

    ((topic, text),) = reading_messages(TOPICS, list(readings_after(one.db, 0))[-1])
    assert (topic, json.loads(text)["sampled"] is not None) == ("torpor/n/node/well/late", dated)
    status = torpor("status", "--db", one.path)
    assert "57.1 %" in status and "still to come: well (3)" in status  # 4 of 7

    def exported(**keys):
        table = select_table(one.db, Selection(["well"], **keys))
        lines = b"".join(csv_chunks(table, CsvStyle())).decode().splitlines()
        return [line.split(",")[2:-1] for line in lines]

    if dated:
        assert exported()[-2:] == [["3.400"], ["4.000"]]
    else:
        assert exported()[0][-1] == "undated"
        assert [row for row in exported()[1:] if row[-1] != "0"] == [["3.400", "1"]]
    assert exported(every_s=7 * 86_400)[1][-1] == str(3 + dated)
