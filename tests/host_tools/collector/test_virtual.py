"""The real firmware behind `--virtual`."""

import pytest

from support.field_rig import START_S, fleet_text
from torpor.collector.running import gateway_network
from torpor.collector.service import Collector
from torpor.collector.virtual import VirtualLink
from torpor.fleet import parse_fleet
from torpor.monitor.snapshot import take_snapshot
from torpor.store.database import get_meta, open_database
from torpor.store.roster import save_fleet
from torpor.testbed.runner.network import GATEWAY, Testbed

FLEET = fleet_text(["well"]).replace("2 years", "80 days")


@pytest.fixture
def fleet_path(tmp_path):
    path = tmp_path / "fleet.toml"
    path.write_text(FLEET)
    return path


def test_report_of_a_virtual_run_equals_the_testbed_command(fleet_path, tmp_path, torpor):
    db = tmp_path / "virtual.db"
    run = (fleet_path, "--duration=15min", "--seed=4", "--json")
    first = torpor("collect", *run, "--db", db, "--virtual")
    # The database's time starts with the gateway's first line, so a warm-up would end later in it.
    (reported,) = torpor("report", "--db", db, "--json", "--warm-up=0s")["nodes"]
    (true,) = torpor("testbed", *run, "--warm-up=0s")["nodes"]
    assert reported["delivered"] == true["delivered"]
    for key in ("peak_age_s", "mean_age_s"):
        assert reported[key] == pytest.approx(true[key], rel=0.01)
    planned_s = true["predicted_peak_age_s"]
    assert reported["planned_peak_age_s"] == pytest.approx(planned_s)
    # The host predicts from a node's last report, and the node lets that get 4 % out of date.
    assert reported["predicted_peak_age_s"] == pytest.approx(planned_s, rel=0.03 + 0.04)

    words = ("collect", fleet_path, "--db", db, "--virtual", "--duration=2min")
    assert "database of its own" in torpor(*words, "--seed=5", fails=True)
    second = torpor(*words, "--seed=4", "--serve", "--listen=0", "--speed=1000", "--json")
    assert second["readings"] > first["readings"]


def test_set_reaches_the_node_and_outlasts_every_restart(tmp_path, torpor):
    fleet, path = parse_fleet(FLEET), tmp_path / "set.db"
    with Testbed(fleet, seed=1) as bed, open_database(path, create=True) as db:
        db.execute("PRAGMA synchronous = OFF")
        save_fleet(db, fleet, bed.keys, "virtual-test")
        link, well = VirtualLink(bed, START_S), bed.nodes["well"]

        def collect_until(condition):
            """Each time with a new collector."""
            collector = Collector(db, link, gateway_network(bed.keys))
            for _ in range(200):
                until_s = bed.now_s + 10
                while bed.now_s < until_s:
                    collector.step()
                collector.save()
                if condition(node := take_snapshot(db)["nodes"][0]):
                    return node
            pytest.fail(f"it never came about: {node}")

        def change(*flags):
            torpor("set", "well", "--db", path, *flags)
            return collect_until(lambda node: node["override"]["progress"] == "confirmed")

        before = collect_until(lambda node: node["mean_sleep_s"])
        node = change("--weight=3", "--lifetime=160 days")
        assert (node["weight"], node["target_lifetime_days"]) == (3, 160)
        assert node["mean_sleep_s"] > 1.5 * before["mean_sleep_s"]

        for device in (bed.gateway, well):
            device.power_off()
            device.power_on()
        node = collect_until(lambda node: node["cold_starts"] > before["cold_starts"])
        assert (node["weight"], node["target_lifetime_days"]) == (3, 160)

        # A spare gateway and a replaced node have nothing in their flash.
        for name, device in ((GATEWAY, bed.gateway), ("well", well)):
            device.power_off()
            device.flash = bed.fresh_flash(name, generation=2)
            device.power_on()
        node = collect_until(
            lambda node: node["cold_starts"] == before["cold_starts"] and node["weight"] == 3
        )

        assert change("--new-battery")["battery_fitted_s"] > node["battery_fitted_s"] + 5

        torpor("set", "well", "--db", path, "--retire")
        node = collect_until(lambda node: node["age_s"] > 15 * node["recent_peak_age_s"] + 100)
        assert (node["state"], node["alarms"]) == ("retired", [])


@pytest.mark.parametrize(
    ("flags", "hint"),
    [
        ("--port=no-such-port", "no port"),
        ("--virtual --duration=6", "no unit"),
        ("--virtual --duration=0s", "--duration"),
        ("--port=no-such-port --at=1h:power-blip", "needs --virtual"),
        ("--virtual --at=1h:flood", "--at"),
        ("--virtual --at=1h:host-off", "how long"),
        ("--virtual --at=1h:host-off:1h:barn", "only how long"),
        ("--port=no-such-port --loss=0.1", "needs --virtual"),
        ("--port=one --port=one", "twice"),
        ("--accept=farm", "no address"),
        ("--accept=0", "no gateway on Wi-Fi"),
        ("--virtual --speed=0", "--speed"),
        ("--port=no-such-port --seed=1", "needs --virtual"),
        ("--virtual --home-assistant", "needs --mqtt"),
        ("--virtual --listen=127.0.0.1:99999", "--listen"),
    ],
)
def test_mistakes_make_no_database(fleet_path, tmp_path, torpor, flags, hint):
    db = tmp_path / "none.db"
    assert hint in torpor("collect", fleet_path, "--db", db, *flags.split(), fails=True)
    assert not db.exists()


def test_a_virtual_network_follows_its_fleet_file(tmp_path, torpor):
    fleet, db = tmp_path / "fleet.toml", tmp_path / "virtual.db"

    def collect(*names):
        fleet.write_text(fleet_text(names))
        torpor("collect", fleet, "--virtual", "--db", db, "--duration=2min")
        nodes = torpor("status", "--db", db, "--json")["nodes"]
        assert all(node["delivered"] for node in nodes)
        return [(node["address"], node["name"], node["state"]) for node in nodes]

    collect("well", "shed")
    assert collect("barn", "shed") == [(1, "well", "removed"), (2, "shed", "ok"), (3, "barn", "ok")]
    torpor("rename", fleet, "shed", "hut", "--db", db)
    assert collect("hut", "well") == [(1, "well", "ok"), (2, "hut", "ok"), (3, "barn", "removed")]
    assert not fleet.with_suffix(".keys").exists()


def test_events_can_be_rehearsed(fleet_path, tmp_path, torpor):
    db = tmp_path / "virtual.db"
    torpor(
        "collect",
        fleet_path,
        "--virtual",
        "--db",
        db,
        "--duration=2min",
        "--at=1min:restart-gateway",
    )
    assert torpor("status", "--db", db, "--json")["gateway"]["restarts"] == 1


def assert_all_that_was_heard_is_stored(db, bed, within_s):
    with open_database(db) as opened:
        origin_s = get_meta(opened, "collector")["time_s"] - bed.now_s
        for name, deliveries in bed.observer.deliveries.items():
            query = "SELECT sampled_s FROM measurements WHERE node = ? ORDER BY 1"
            stored_s = [time_s - origin_s for (time_s,) in opened.execute(query, (name,))]
            heard_s = [each.sampled_s for each in deliveries if each.delivered_s < bed.now_s - 5]
            for true_s in heard_s:
                stored_s.remove(pytest.approx(true_s, abs=within_s))
        query = "SELECT 1 FROM readings GROUP BY node, session, counter HAVING count(*) > 1"
        assert not opened.execute(query).fetchall()


def test_nothing_is_lost_while_the_host_is_off_and_the_gateway_restarts(tmp_path, torpor, testbeds):
    fleet, db = tmp_path / "fleet.toml", tmp_path / "virtual.db"
    fleet.write_text(fleet_text())
    events = ("--at=5min:host-off:40min", "--at=25min:restart-gateway")
    result = torpor(
        "collect", fleet, "--virtual", "--db", db, "--duration=50min", *events, "--json"
    )
    assert (result["gaps"], result["lost_events"]) == (0, 0)
    assert_all_that_was_heard_is_stored(db, testbeds[0], within_s=0.5)
    for node in torpor("status", "--db", db, "--json")["nodes"]:
        assert 0 < 2 * node["delivered"] < node["history"]["late"]  # 10 minutes and 40


def test_one_gateway_on_a_cable_and_one_on_wifi(tmp_path, torpor, testbeds):
    fleet, db = tmp_path / "fleet.toml", tmp_path / "virtual.db"
    gateways = (
        '[[gateway]]\nname = "barn"\nfrequency = "868.3 MHz"\n'
        '[[gateway]]\nname = "hill"\nfrequency = "869.525 MHz"\n'
        'wifi = "farm"\ncollector = "192.0.2.1:8378"\n'
    )
    fleet.write_text(
        fleet_text().replace('[gateway]\nboard = "heltec-v3"\n', gateways) + 'gateway = "hill"\n'
    )
    words = ("--virtual", "--accept=0", "--duration=20min", "--at=6min:host-off:8min")
    torpor("collect", fleet, "--db", db, *words)
    assert_all_that_was_heard_is_stored(db, testbeds[0], within_s=2)
    status = torpor("status", "--db", db, "--json")
    assert [node["gateway"] for node in status["nodes"]] == ["barn", "hill"]
    assert ["Wi-Fi" in each["port"] for each in status["gateways"]] == [False, True]


def test_a_battery_that_dies_early(tmp_path, torpor, testbeds):
    fleet, db = tmp_path / "fleet.toml", tmp_path / "virtual.db"
    text = fleet_text(["short"]).replace("[gateway]", 'policy = "paper"\n[gateway]')
    fleet.write_text(text.replace("2600 mAh", "1 mAh").replace("2 years", "4 h"))
    torpor("collect", fleet, "--duration=100min", "--virtual", "--db", db)
    report = torpor("report", "--db", db, "--json")
    (node,) = report["nodes"]
    assert (node["state"], report["batteries"]["on_target"]) == ("flat", 0)
    last_s = testbeds[0].observer.deliveries["short"][-1].delivered_s
    assert 86_400 * node["measured_lifetime_days"] == pytest.approx(last_s, rel=0.01)
