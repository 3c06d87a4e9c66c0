"""No reading gets another sensor's name, unit or scale, also behind a gateway that stamps none."""

import json

import pytest

from support.field_rig import fleet_text
from torpor.fleet import parse_fleet
from torpor.sensors import layout_hash
from torpor.store.completeness import completeness
from torpor.store.layouts import give_layout
from torpor.store.readings import readings_after, settled_after
from torpor.store.roster import save_fleet

DEPTH = '{ kind = "adc", pin = 7, name = "depth", unit = "cm", scale = 100, decimals = 0 }'
FROST = '{ kind = "ds18b20", pin = 7, name = "frost" }'


def text(*sensors):
    return fleet_text(["well"], f"sensor = [{', '.join(sensors)}]")


def sensors_of(*sensors):
    return parse_fleet(text(*sensors)).groups[0].sensors


class Well:
    """A node as a released gateway tells of it."""

    def __init__(self, rig):
        self.rig, self.starts = rig, 0
        rig.gateway.layouts = {}

    def start(self, *sensors, program=0, reports=True):
        self.hash, self.program = layout_hash(sensors_of(*sensors)), program
        self.counter, self.starts = 0, self.starts + 1
        self.rig.gateway.event("join", node=1)
        if reports:
            self.report()

    def report(self):
        self.rig.report(1, layout=self.hash, cold_starts=self.starts)
        self.details()

    def details(self):
        self.rig.gateway.event("details", node=1, program=self.program)

    def send(self, *values, times=1):
        for _ in range(times):
            self.rig.gateway.reading(1, values, counter=self.counter)
            self.counter += 1
            self.rig.wait(60)

    def unheard(self, happenings=lambda: None):
        """The host is away, and the gateway then forgets what it has missed."""
        self.rig.settle(1)
        self.rig.connected = False
        happenings()
        self.rig.gateway.take_output()
        self.rig.gateway.restart()
        self.rig.connected = True

    def edit_fleet(self, *sensors):
        save_fleet(self.rig.db, parse_fleet(text(*sensors)), self.rig.keys, self.rig.network_id)

    def named(self):
        self.rig.settle(1)
        query = "SELECT field, value, count(*) FROM measurements GROUP BY 1, 2 ORDER BY 1, 2"
        return list(map(tuple, self.rig.db.execute(query)))


@pytest.fixture
def well(make_rig):
    return Well(make_rig(text(DEPTH)))


@pytest.mark.parametrize("before", [3, 200])
@pytest.mark.parametrize("since", [1, 250])
def test_a_change_of_sensor_that_the_host_missed(well, before, since):
    well.start(DEPTH)
    well.send(150, times=before)
    well.edit_fleet(FROST)
    well.unheard(lambda: (well.start(FROST), well.send(2150, times=since)))
    well.send(2150, times=4)
    assert well.named() == [("depth", 150, before)]
    assert completeness(well.rig.db)[1].held == 4
    assert not list(settled_after(well.rig.db, 0))

    well.rig.restart_collector()
    well.report()
    assert well.named() == [("depth", 150, before), ("frost", 21.5, 4)]
    assert completeness(well.rig.db)[1].held == 0
    # Whoever follows the database gets each once, and none under a guess.
    followed = [each for each in readings_after(well.rig.db, 0) if not each.held]
    followed += [each for _, each in settled_after(well.rig.db, 0)]
    assert [each.values[0][1] for each in followed] == [150] * before + [21.5] * 4
    assert [each.late for each in followed] == [False] * before + [True] * 4


def test_a_sensor_that_the_fleet_file_gets_later(well):
    well.start(DEPTH)
    well.send(150, times=20)
    well.unheard(lambda: (well.start(FROST), well.send(2150, times=30)))
    well.send(2150)
    well.report()
    well.send(2150)
    assert well.named() == [("depth", 150, 20)]
    well.edit_fleet(FROST)
    assert well.named() == [("depth", 150, 20), ("frost", 21.5, 2)]


def test_a_reading_between_a_join_and_its_report_waits(well):
    well.start(DEPTH)
    well.send(150)
    well.edit_fleet(FROST)
    well.start(FROST, reports=False)  # a contact's event goes before the report
    well.send(2150)
    assert well.named() == [("depth", 150, 1)]
    well.report()
    assert well.named() == [("depth", 150, 1), ("frost", 21.5, 1)]


def test_a_new_database_does_not_take_the_fleet_files_word(well):
    well.unheard(lambda: well.start(FROST))
    well.send(2150)
    assert well.named() == []
    well.start(DEPTH)  # it is flashed, as the fleet file wants
    well.send(150)
    assert well.named() == [("depth", 150, 1)]
    assert well.rig.column("SELECT raw FROM readings") == ["[2150]", "[150]"]
    assert well.rig.column("SELECT count(*) FROM journal WHERE kind = 'unnamed'") == [1]


def test_a_session_that_plainly_goes_on_is_not_held(well):
    well.start(DEPTH)
    well.send(150, times=100)
    well.unheard(lambda: well.send(150, times=5))
    well.send(151)
    assert well.named() == [("depth", 150, 100), ("depth", 151, 1)]


def test_a_counter_that_misled_is_put_right_by_the_report(well):
    well.start(DEPTH)
    well.send(150, times=100)
    well.unheard(lambda: well.start(FROST))
    well.counter = 101
    well.send(2150)
    well.report()
    assert well.named() == [("depth", 150, 100)]


def test_readings_between_two_gaps(well):
    well.start(DEPTH)
    well.send(150)
    for value in (151, 152):
        well.unheard()
        well.send(value)
    well.edit_fleet(FROST)
    well.report()  # it has not restarted, so it had that sensor all along
    assert well.named() == [("depth", value, 1) for value in (150, 151, 152)]

    well.unheard(lambda: well.start(FROST))  # a trial, which fails
    well.send(2150)
    well.unheard(lambda: well.start(DEPTH))
    well.report()
    assert len(well.named()) == 3


def test_the_version_in_a_nodes_details_settles_them_too(well):
    well.start(DEPTH, program=5)
    well.unheard()
    well.send(150)
    assert well.named() == []
    well.details()
    assert well.named() == [("depth", 150, 1)]


def test_a_changed_scale(well):
    finer = DEPTH.replace("decimals = 0", "decimals = 1")
    well.start(DEPTH)
    well.send(150)
    well.edit_fleet(finer)
    well.send(150)
    well.unheard(lambda: well.start(finer))
    well.send(1500)
    well.report()
    assert well.named() == [("depth", 150, 3)]


def test_two_layouts_with_one_hash(make_rig):
    name = "t174421"  # found by trying
    twin = FROST.replace("frost", name)
    assert layout_hash(sensors_of(twin)) == layout_hash(sensors_of(DEPTH))
    other = fleet_text(["soil"], f"sensor = [{twin}]").partition("[[node]]")
    rig = make_rig(text(DEPTH) + other[1] + other[2])
    rig.gateway.reading(1, [150])
    rig.gateway.reading(2, [2150])
    rig.settle(1)
    assert rig.column("SELECT field || value FROM measurements") == ["depth150.0", f"{name}21.5"]

    well = Well(make_rig(text(DEPTH)))
    well.start(DEPTH, program=5)
    well.send(150)
    well.rig.settle(1)
    give_layout(well.rig.db, 1, sensors_of(twin), program=9)
    well.edit_fleet(twin)
    well.send(150)
    well.unheard(lambda: well.start(twin, program=9))
    well.send(2150)
    well.report()
    well.start(DEPTH, program=5)  # it goes back
    well.send(150)
    assert well.named() == [("depth", 150, 3), (name, 21.5, 1)]


def test_a_field_keeps_the_name_that_it_was_stored_under(make_rig):
    probe = '{ kind = "adc", pin = 7, scale = 10, name = "温度", unit = "°C", alarm_below = 2 }'
    well = Well(make_rig(text(probe)))
    db = well.rig.db
    (fields,) = map(json.loads, well.rig.column("SELECT fields FROM layouts"))
    assert fields[0].pop("ascii_name") == "voltage" and fields[0]["name"] == "温度"
    fields[0]["name"] = "voltage"  # as version 2 stored it
    db.execute("UPDATE layouts SET fields = ?, traits = NULL", (json.dumps(fields),))
    for sensors, values in (((probe,), (2150,)), ((probe, FROST.replace("7", "6")), (2150, 0))):
        well.edit_fleet(*sensors)
        well.start(*sensors)
        well.send(*values)
    assert well.named() == [("frost", 0, 1), ("voltage", 21.5, 2)]
    (limits,) = map(json.loads, well.rig.column("SELECT limits FROM nodes"))
    assert limits == {"voltage": {"below": 2, "above": None, "hysteresis": 0.5, "unit": "°C"}}


def test_readings_that_version_2_left_to_the_fleet_file_keep_their_names(well):
    well.start(DEPTH)
    well.send(150)
    well.rig.settle(1)
    well.rig.db.execute("UPDATE readings SET layout = NULL")
    well.edit_fleet(FROST)
    assert well.named() == [("depth", 150, 1)]


def test_a_battery_reading_that_the_node_ignores_is_not_stored_as_true(rig):
    for battery_mv in (4100, 1500, 2401, 5000):
        rig.report(1, battery_mv=battery_mv)
        rig.gateway.reading(1, [battery_mv])
    rig.settle(1)
    assert rig.column("SELECT value FROM measurements") == [4.1, None, 2.401, None]
    assert rig.column("SELECT battery_mv FROM reports") == [4100, 0, 2401, 0]
    assert rig.column("SELECT sent FROM readings") == [None, "[1500]", None, "[5000]"]
