"""Every reading that a probe gave is stored once. benchmarks/history.py is the long form."""

import pytest

from support.field_rig import START_S, fleet_text
from support.fleets import make_fleet
from support.released import SECOND, mixed_testbed, released_builds
from support.series_trial import PROBE, Trial
from torpor.collector.running import gateway_network
from torpor.collector.service import Collector
from torpor.collector.virtual import VirtualLink
from torpor.fleet import parse_fleet
from torpor.store.completeness import count_readings
from torpor.store.database import open_database
from torpor.store.roster import save_fleet

MINUTE_S = 60


@pytest.fixture
def trial():
    with Trial(make_fleet(PROBE | {"lifetime": "2 years"}, timer="auto")) as trial:
        (node,) = trial.bed.nodes.values()
        node.sleep_clock_ratio = 1.05
        trial.collect(10 * MINUTE_S)
        yield trial


def test_through_outages_of_host_and_gateway_that_overlap(trial):
    trial.link.stay_away(20 * MINUTE_S)
    trial.bed.switch_off(trial.bed.gateway, 70 * MINUTE_S)
    trial.link.stay_away(80 * MINUTE_S)
    until_s = trial.bed.now_s
    trial.collect(40 * MINUTE_S)
    verdict = trial.verdict(until_s)
    assert verdict.once == verdict.taken > verdict.late > 30
    assert not verdict.invented and verdict.worst_error_s < 2


@pytest.mark.extended
def test_released_devices_whose_sensor_changes_unheard(tmp_path):
    before, after = (
        fleet_text(["well"], f'sensor = "{each}"') for each in ("adc:7", "chip-temperature")
    )
    with (
        mixed_testbed(before, "all", release=SECOND) as bed,
        open_database(tmp_path / "field.db", create=True) as db,
    ):
        link, well = VirtualLink(bed, START_S), bed.nodes["well"]

        def collect(text, duration_s):
            save_fleet(db, parse_fleet(text), bed.keys, "virtual-test")
            collector = Collector(db, link, gateway_network(bed.keys))
            end_s = bed.now_s + duration_s
            while bed.now_s < end_s:
                collector.step()
            collector.finish()
            return dict(
                db.execute("SELECT field, count(*) FROM measurements GROUP BY 1").fetchall()
            )

        named = collect(before, 10 * MINUTE_S)
        well.power_off()
        bed.put_filesystem(well, released_builds(after, bed.keys, SECOND)["well"]["image"])
        well.power_on()
        link.stay_away(60 * MINUTE_S)
        bed.switch_off(bed.gateway, 1)
        link.stay_away(2)
        assert collect(after, 10 * MINUTE_S)["voltage"] == named["voltage"]
        settled = collect(after, 6 * 60 * MINUTE_S)
        assert settled.pop("voltage") == named["voltage"]
        assert list(settled.values()) == [count_readings(db) - named["voltage"]]
