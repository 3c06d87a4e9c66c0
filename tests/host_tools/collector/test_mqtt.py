"""Against a real Mosquitto."""

import base64
import hashlib
import json
import re
from contextlib import closing
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from jinja2.sandbox import ImmutableSandboxedEnvironment
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from support.field_rig import AWKWARD_NAMES, fleet_text, wait_until
from support.mosquitto import Mosquitto
from support.webhook import Webhook
from torpor.collector.broker import parse_broker
from torpor.collector.mqtt import Publisher
from torpor.collector.mqtt_states import States
from torpor.collector.topics import NODE_LEAVES, Topics, reading_messages
from torpor.errors import TorporError
from torpor.fleet import parse_fleet
from torpor.sensors import layout_hash
from torpor.store.readings import readings_after
from torpor.store.roster import save_fleet


@pytest.fixture
def broker(tmp_path):
    with closing(Mosquitto(tmp_path)) as broker:
        yield broker


def publisher(rig, url, **options):
    return Publisher(rig.path, parse_broker(url, **options), rig.network_id)


def local(broker):
    return f"mqtt://127.0.0.1:{broker.port}"


def readings(listener):
    return [json.loads(text) for topic, text in listener.heard if topic.endswith("/reading")]


def send(rig, count, node=1):
    for _ in range(count):
        rig.gateway.reading(node)
    rig.settle(1)


def test_no_reading_is_lost_across_restarts_of_broker_and_collector(rig, broker):
    def heard_ids():
        return list(dict.fromkeys(reading["id"] for reading in readings(listener)))

    with broker.listening() as listener:
        with (first := publisher(rig, local(broker))).running():
            send(rig, 600)
            wait_until(lambda: readings(listener))
            broker.close()  # in mid-stream
            send(rig, 100)
            wait_until(lambda: first.fault)
            broker.start()
            wait_until(lambda: len(heard_ids()) == 700)
            broker.close()
            wait_until(lambda: first.fault)
            send(rig, 100)
        broker.start()
        with publisher(rig, local(broker)).running():
            wait_until(lambda: len(heard_ids()) == 800)
        assert heard_ids() == list(range(1, 801))
        assert len(readings(listener)) < 1100  # only what was in flight may come twice


def test_two_networks_awkward_names_and_availability(make_rig, broker):
    one, other = make_rig(fleet_text(AWKWARD_NAMES)), make_rig(fleet_text(["Küche"]), seed=1)
    root, other_root = f"torpor/{one.network_id}", f"torpor/{other.network_id}"
    with broker.listening() as listener:
        with publisher(one, local(broker)).running(), publisher(other, local(broker)).running():
            for node in range(1, 6):
                send(one, 1, node)
            send(other, 1)
            wait_until(lambda: len(readings(listener)) == 6)
            assert (f"{other_root}/status", "offline") not in listener.heard
            # The broker drops a client when another takes its name.
            usurper = Client(CallbackAPIVersion.VERSION2, f"torpor-{other.network_id}")
            usurper.connect("127.0.0.1", broker.port)
            wait_until(lambda: (f"{other_root}/status", "offline") in listener.heard, "the will")
            usurper.disconnect()
        wait_until(lambda: (f"{root}/status", "offline") in listener.heard)
    assert [text for topic, text in listener.heard if topic == f"{root}/status"] == [
        "online",
        "offline",
    ]
    levels = ("<script>alert(1)<%2Fscript>", "=1%2B1", "a%2Fb%23", "Küche", "$x^$ [red]'\"%2B%252F")
    last = dict(listener.heard)
    for name, level in zip(AWKWARD_NAMES, levels, strict=True):
        assert json.loads(last[f"{root}/node/{level}/reading"])["node"] == name
    assert json.loads(last[f"{other_root}/node/Küche/reading"])["values"] == {"battery": 4.1}


def test_home_assistant_discovery(make_rig, broker):
    """Checks what its MQTT documentation requires, and renders the templates as it would."""
    rig = make_rig(fleet_text(["a/b#"], extra='sensor = "dht22:5"'))

    def render(option):
        content = json.loads(retained[option.get("state_topic") or option["topic"]])
        template = ImmutableSandboxedEnvironment().from_string(option["value_template"])
        return template.render(value_json=content)

    def configs():
        return [entry for entry in listener.heard if entry[0].endswith("-1/config")]

    rig.report(1, remaining_mc=4_680_000, age_s=40_000_000)
    rig.settle(1)
    with publisher(rig, local(broker), discovery_prefix="homeassistant").running():
        rig.gateway.reading(1, [-53, None])
        rig.settle(1)
        with broker.listening() as listener:
            wait_until(lambda: readings(listener) and configs())
            retained = dict(listener.heard)
            listener.publish("homeassistant/status", "online")
            wait_until(lambda: len(configs()) == 2, "discovery after the birth message")

    topic, text = configs()[0]
    assert re.fullmatch(r"homeassistant/device/[a-zA-Z0-9_-]+/config", topic)
    config = json.loads(text)
    assert config["origin"]["name"] and config["device"]["identifiers"]
    assert config["device"]["name"] == "a/b#"
    components = list(config["components"].values())
    assert len({component["unique_id"] for component in components}) == len(components)
    assert render(config["components"]["sampled"]) == "2027-01-15T08:00:00.900Z"
    assert {
        (c["platform"], c["device_class"], c.get("unit_of_measurement")): render(c)
        for c in components
        if c["name"] != "Last reading"
    } == {
        ("sensor", "temperature", "°C"): "-5.3",
        ("sensor", "humidity", "%"): "None",
        ("sensor", "signal_strength", "dBm"): "-80",
        ("sensor", "battery", "%"): "50.0",
        ("sensor", "timestamp", None): "None",
        ("binary_sensor", "problem", None): "OFF",
    }
    collector, gateway, node = components[0]["availability"]
    assert {retained[collector["topic"]], retained[gateway["topic"]], render(node)} == {"online"}


FARM_SENSORS = (
    'sensor = ["battery", { kind = "contact", pin = 5, name = "Barn door" }, '
    '{ kind = "pulses", pin = 6, name = "rain", unit = "mm", scale = 0.2794 }]'
)


def announce(rig):
    """What a collector that has just started publishes, by the last two levels of the topic."""
    states = States(Topics("torpor", "n"), "homeassistant", "n")
    messages = states.messages(rig.db)
    states.note_delivered(rig.db)
    return [("/".join(topic.split("/")[-2:]), text) for topic, text in messages]


def test_a_dead_gateway_is_told(rig):
    rig.settle(1)
    assert ("n/gateway", "online") in announce(rig)
    rig.connected = False
    rig.settle(1)
    assert ("n/gateway", "offline") in announce(rig)


def test_counters_and_contacts_have_their_own_kinds_and_events_their_own_topic(make_rig):
    rig = make_rig(fleet_text(["well"], FARM_SENSORS).replace("2 years", "1 year"))
    entities = json.loads(dict(announce(rig))["torpor-n-1/config"])["components"]
    door, rain = entities["contact_barn_door"], entities["field_rain"]
    assert (door["platform"], door["name"]) == ("binary_sensor", "Barn door")
    assert (rain["state_class"], rain["device_class"]) == ("total_increasing", "precipitation")
    rig.gateway.reading(1, [3900, 0, 0])
    rig.gateway.reading(1, [3900, 1, None], partial=True)
    rig.settle(1)
    assert [
        (topic.rpartition("/")[2], json.loads(text)["values"])
        for reading in readings_after(rig.db, 0)
        for topic, text in reading_messages(Topics("torpor", "n"), reading)
    ] == [
        ("contacts", {"barn_door": 0}),
        ("reading", {"battery": 3.9, "barn_door": 0, "rain": 0}),
        ("contacts", {"barn_door": 1}),
    ]


def adc(name, unit):
    return (
        f'{{ kind = "adc", pin = 7, scale = 10, name = "{name}", unit = "{unit}", decimals = 1 }}'
    )


def shown(entity, text):
    """As Home Assistant renders it."""
    template = ImmutableSandboxedEnvironment().from_string(entity["value_template"])
    return template.render(value_json=json.loads(text))


def entity_named(rig, name):
    entities = json.loads(dict(announce(rig))["torpor-n-1/config"])
    return next(each for each in entities["components"].values() if each["name"] == name)


def test_a_name_in_any_script_and_a_unit_that_the_node_does_not_send_yet(make_rig):
    rig = make_rig(fleet_text(["well"], f"sensor = {adc('水位', 'cm')}"))
    rig.gateway.reading(1, [215])
    rig.settle(1)
    ((_, text),) = reading_messages(Topics("torpor", "n"), next(readings_after(rig.db, 0)))
    assert '"values":{"水位":21.5},"units":{"水位":"cm"}' in text
    assert shown(entity_named(rig, "水位"), text) == "21.5"
    in_metres = parse_fleet(fleet_text(["well"], f"sensor = {adc('水位', 'm')}"))
    save_fleet(rig.db, in_metres, rig.keys, rig.network_id)
    assert shown(entity_named(rig, "水位"), text) == "None"


def test_a_reading_of_unknown_sensors_waits_for_their_names_and_then_is_late(make_rig, broker):
    rig = make_rig(fleet_text(["well"], f"sensor = {adc('depth', 'cm')}"))
    flashed = parse_fleet(fleet_text(["well"], f"sensor = {adc('water', '°C')}"))
    with broker.listening() as listener:
        with publisher(rig, local(broker)).running():
            rig.report(1, layout=layout_hash(flashed.groups[0].sensors))
            rig.gateway.reading(1, [215])
            rig.settle(1)
        assert rig.snapshot()["nodes"][0]["values"] == []
        save_fleet(rig.db, flashed, rig.keys, rig.network_id)
        rig.restart_collector()
        with publisher(rig, local(broker)).running():
            rig.settle(1)
            wait_until(lambda: any(topic.endswith("/late") for topic, _ in listener.heard))
        told = [
            (topic[-4:], json.loads(t)["values"]) for topic, t in listener.heard if "values" in t
        ]
    assert told == [("late", {"water": 21.5})]
    with broker.listening("newcomer") as newcomer:
        newcomer.publish("the end", "")
        wait_until(lambda: ("the end", "") in newcomer.heard)
    assert not [text for _, text in newcomer.heard if "values" in text]


def test_what_has_been_removed_is_taken_back(make_rig):
    rig = make_rig(
        fleet_text(["well", "retired", "unheard"], FARM_SENSORS).replace("2 years", "1 year")
    )
    rig.report(2, weight=0)
    rig.settle(1)
    announce(rig)
    keys = replace(rig.keys, addresses={"pump": 1, "retired": 2, "unheard": 3})
    save_fleet(rig.db, parse_fleet(fleet_text(["pump"])), keys, rig.network_id)
    messages = announce(rig)
    assert {topic for topic, text in messages if not text} == {
        "torpor-n-2/config",
        "torpor-n-3/config",
        *(f"{name}/{leaf}" for name in ("well", "unheard") for leaf in NODE_LEAVES),
    }
    first, then = (
        json.loads(text)["components"] for topic, text in messages if topic == "torpor-n-1/config"
    )
    assert {key: first[key] for key in first.keys() - then.keys()} == {
        "contact_barn_door": {"platform": "binary_sensor"},
        "field_rain": {"platform": "sensor"},
    }
    assert [topic for topic, _ in announce(rig)].count("torpor-n-1/config") == 1


def test_the_command_sends_everything_before_it_ends(broker, tmp_path, torpor, monkeypatch):
    fleet = tmp_path / "fleet.toml"
    sensor = 'sensor = { kind = "battery", alarm_below = 4.4 }'
    fleet.write_text(fleet_text(["well"], sensor).replace("2 years", "80 days"))
    words = ("--virtual", "--duration=5min", "--mqtt", local(broker), "--home-assistant", "--json")
    with broker.listening() as listener, closing(Webhook()) as hook:
        monkeypatch.setenv("TORPOR_NOTIFY", hook.url)
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        stored = torpor("collect", fleet, "--db", tmp_path / "mqtt.db", *words)["readings"]
        wait_until(lambda: listener.heard and listener.heard[-1][1] == "offline")
    assert stored > 2
    (message,) = hook.messages
    assert "below 4.4 V\nfleet (simulated), " in message["message"]
    assert [text for topic, text in listener.heard if topic.endswith("/alarms")][-1] == (
        '[{"kind":"value","node":"well","field":"battery","side":"below","limit":4.4}]'
    )
    assert [reading["id"] for reading in readings(listener)] == list(range(1, stored + 1))
    assert any(topic.startswith("homeassistant/device/") for topic, _ in listener.heard)


def write_certificate(path):
    """Self-signed, with its key: serves as the authority, the broker and the client."""
    key = ec.generate_private_key(ec.SECP256R1())
    name, now = x509.Name.from_rfc4514_string("CN=localhost"), datetime.now(UTC)
    day = timedelta(days=1)
    certificate = (
        x509.CertificateBuilder(name, name, key.public_key(), 1, now - day, now + day)
        .add_extension(x509.SubjectAlternativeName([x509.DNSName("localhost")]), critical=False)
        .sign(key, hashes.SHA256())
    )
    pem, form = serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8
    path.write_bytes(
        certificate.public_bytes(pem) + key.private_bytes(pem, form, serialization.NoEncryption())
    )


def test_tls_and_credentials(rig, tmp_path, monkeypatch, caplog):
    pem, passwords, salt = tmp_path / "all.pem", tmp_path / "passwords", b"twelve bytes"
    write_certificate(pem)
    digest = hashlib.sha512(b"open sesame" + salt).digest()
    passwords.write_bytes(b"farm:$6$%s$%s\n" % (base64.b64encode(salt), base64.b64encode(digest)))
    guarded = (
        f"cafile {pem}\ncertfile {pem}\nkeyfile {pem}\nrequire_certificate true\n"
        f"password_file {passwords}\n"
    )
    with closing(Mosquitto(tmp_path, guarded)) as broker, broker.listening() as listener:
        url = f"mqtts://farm@localhost:{broker.second_port}/barn/east"
        trusting = {"ca_file": pem, "certificate": pem}
        for address, password, options, hint in (
            (url, "open sesame", {"certificate": pem}, "certificate verify failed"),
            (url.replace("localhost", "127.0.0.1"), "open sesame", trusting, "mismatch"),
            (url, "shut sesame", trusting, "Not authorized"),
        ):
            monkeypatch.setenv("TORPOR_MQTT_PASSWORD", password)
            with (refused := publisher(rig, address, **options)).running():
                send(rig, 1)
                assert hint in wait_until(lambda refused=refused: refused.fault)
        assert listener.heard == []
        monkeypatch.setenv("TORPOR_MQTT_PASSWORD", "open sesame")
        with publisher(rig, url, **trusting).running():
            wait_until(lambda: len(readings(listener)) == 3)
        assert all(topic.startswith("barn/east/") for topic, _ in listener.heard)
    assert "sesame" not in caplog.text


@pytest.mark.parametrize(
    "url", ["http://u:secret@host", "mqtt://u:secret@host:x", "mqtt://u:secret@", "u:secret@h/a#"]
)
def test_a_bad_address_is_refused_without_quoting_it(url):
    with pytest.raises(TorporError, match="--mqtt") as raised:
        parse_broker(url)
    assert "secret" not in str(raised.value)
