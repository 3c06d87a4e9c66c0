"""Events that a gateway has kept for an absent host."""

import random

import pytest

from support.field_rig import START_S, fleet_text
from torpor.store.completeness import completeness
from torpor.store.details import latest_details

HOUR_S = 3600
SERIES = "SELECT round(value * 1000) FROM measurements ORDER BY sampled_s"
TIMES = "SELECT sampled_s FROM measurements ORDER BY value"


@pytest.fixture
def rig(make_rig):
    rig = make_rig(fleet_text(["well"], 'sensor = "adc:7"'), store=True)
    rig.times_s = []
    rig.report(1)
    rig.settle()
    return rig


def send(rig, count, pause_s=600, **keys):
    for _ in range(count):
        rig.gateway.reading(1, [len(rig.times_s)], delay_ms=0, **keys)
        rig.times_s.append(START_S + rig.elapsed_s)
        rig.wait(pause_s)


def leave(rig):
    rig.settle(1)
    rig.connected = False


def come_back(rig, seconds=20):
    rig.gateway.take_output()
    rig.connected = True
    rig.restart_collector()
    rig.settle(seconds)


def restart_gateway(rig, off_s=0):
    rig.wait(off_s)
    rig.gateway.restart()


def assert_whole(rig, within_s=0.01):
    assert rig.column(SERIES) == list(range(len(rig.times_s)))
    assert rig.column(TIMES) == pytest.approx(rig.times_s, abs=within_s, rel=0)
    snapshot = rig.snapshot()
    assert (snapshot["gaps"], snapshot["lost_events"], snapshot["alarms"]) == (0, 0, [])


def test_live_events_go_first_and_the_kept_never_count_as_fresh(rig):
    send(rig, 5, 60)
    leave(rig)
    send(rig, 200)
    restart_gateway(rig, 300)
    send(rig, 200)
    rig.gateway.recall_lines = 10
    come_back(rig, 5)
    send(rig, 1, 1)
    snapshot = rig.snapshot()
    assert snapshot["nodes"][0]["values"][0]["value"] == 0.405
    assert 300 < snapshot["gateways"][0]["waiting_events"] < 400

    rig.settle(60)
    assert_whole(rig)
    (node,) = rig.snapshot()["nodes"]
    assert (node["values"][0]["value"], node["delivered"]) == (0.405, 6)
    assert node["recent_mean_age"]["value_s"] < 60
    assert completeness(rig.db)[1][:2] == (406, 400)


def test_a_node_is_not_silent_for_the_time_that_the_host_was_away(rig):
    send(rig, 5, 60)
    leave(rig)
    send(rig, 200)
    come_back(rig)
    assert_whole(rig)


def test_what_nodes_told_meanwhile_is_kept_and_undoes_nothing_later(make_rig):
    rig = make_rig(store=True)
    rig.settle()
    leave(rig)
    for node in (1, 2):
        rig.report(node, battery_mv=4000)
        rig.gateway.event("details", node=node, program=5)
    rig.gateway.schedule(epoch=2)
    rig.wait(HOUR_S)
    rig.gateway.recall_lines = 0
    come_back(rig, 5)
    rig.report(1, battery_mv=3900)
    rig.gateway.event("details", node=1, program=6)
    rig.gateway.schedule(epoch=3)
    rig.settle(1)
    rig.gateway.recall_lines = 10
    rig.settle()
    assert rig.column("SELECT battery_mv FROM reports ORDER BY time_s") == [4000, 4000, 3900]
    snapshot = rig.snapshot()
    assert [node["battery_v"] for node in snapshot["nodes"]] == [3.9, 4]
    assert [each["program"] for each in latest_details(rig.db).values()] == [6, 5]
    assert snapshot["schedule"]["epoch"] == 3


def test_only_what_is_on_the_disk_is_confirmed(rig):
    send(rig, 3, 60)
    rig.settle(61)
    assert rig.gateway.confirmed == len(rig.gateway.kept) == 5
    (pages,) = rig.column("PRAGMA page_count")
    rig.db.execute(f"PRAGMA max_page_count = {pages}")
    send(rig, 300, 1)
    rig.settle(130)
    assert rig.gateway.confirmed == 2 + len(rig.column(SERIES)) < 300

    rig.db.execute("PRAGMA max_page_count = 100000")
    leave(rig)
    send(rig, 50)
    rig.gateway.recall_lines = 1
    come_back(rig, 10)
    rig.gateway.recall_lines = 0
    send(rig, 3, 60)
    rig.settle(5)
    assert 305 <= rig.gateway.confirmed <= len(rig.column(SERIES)) + 2 - 3 < 355


@pytest.mark.parametrize("seed", range(3))
def test_with_noise_and_restarts_of_both(rig, seed):
    rng = random.Random(seed)
    rig.spoil = lambda data: bytes(byte for byte in data if rng.random() > 0.0003)
    rig.gateway.recall_lines = 5
    for _ in range(12):
        rig.connected = False
        send(rig, rng.randrange(20), rng.choice([10, 600]))
        if rng.random() < 0.4:
            restart_gateway(rig, 5)
        rig.connected = True
        rig.settle(3)
        send(rig, rng.randrange(5), 1)
        if rng.random() < 0.5:
            rig.restart_collector()
    for _ in range(3):
        rig.settle(30)
    assert_whole(rig)


def test_what_the_gateway_has_thinned_is_counted(rig):
    leave(rig)
    send(rig, 16)
    send(rig, 1, node_thinned=15)
    send(rig, 3)
    rig.gateway.forgotten = {*range(3, 18), 21}
    come_back(rig)
    send(rig, 1, 1)
    rig.settle()
    assert rig.column(SERIES) == [0, 16, 17, 18, 20]
    assert completeness(rig.db)[1].thinned == 15
    assert rig.snapshot()["lost_events"] == 16
    assert rig.column("SELECT count(*) FROM journal WHERE message LIKE '%or lost 16 %'") == [1]


def test_a_store_that_comes_back_is_recalled_and_nothing_is_doubled(rig):
    """After a fault of its flash, a gateway keeps events in RAM for a while."""
    gateway = rig.gateway
    gateway.event("join", node=1)
    send(rig, 3, 1)
    leave(rig)
    send(rig, 20)
    flash = gateway.store, gateway.kept
    gateway.confirmed = 0
    gateway.store, gateway.kept = "0badc0de", []
    gateway.backlog.clear()
    send(rig, 1, 1)
    come_back(rig)
    gateway.store, gateway.kept = flash
    gateway.confirmed = 0
    gateway.backlog.clear()
    send(rig, 1, 1)  # the status that names the store is lost
    for _ in range(70):
        rig.wait(1)
        rig.collector.save()
    assert gateway.confirmed == 0
    rig.settle(70)
    assert rig.column(SERIES) == list(range(25))
    assert gateway.confirmed == len(gateway.kept)
    assert rig.column("SELECT count(*) FROM reports") == [1]
    assert rig.column("SELECT kind FROM journal WHERE kind IN ('boot', 'join')") == ["boot", "join"]


def test_a_replaced_gateway_takes_its_events_with_it(rig):
    leave(rig)
    send(rig, 30)
    rig.gateway.recall_lines = 0
    come_back(rig)
    rig.gateway.store, rig.gateway.kept = "0badc0de", []
    rig.gateway.restart()
    send(rig, 1, 1)
    snapshot = rig.snapshot()
    assert (snapshot["lost_events"], snapshot["gateways"][0]["waiting_events"]) == (30, 0)
    assert rig.column(SERIES) == [30]


@pytest.mark.parametrize(("off_s", "is_dated"), [(20, True), (HOUR_S, False)])
def test_a_boot_that_the_host_never_heard(rig, off_s, is_dated):
    leave(rig)
    for _ in range(2):
        send(rig, 10, 30)
        restart_gateway(rig, off_s)
    send(rig, 100)
    come_back(rig)
    if is_dated:
        assert_whole(rig, within_s=2 + 0.01 * 100 * 600)
        return
    times_s = rig.column(TIMES)
    assert times_s[10:20] == [None] * 10
    assert times_s[:10] + times_s[20:] == pytest.approx(rig.times_s[:10] + rig.times_s[20:], abs=1)
    guesses_s = rig.column("SELECT time_s FROM readings WHERE undated ORDER BY id")
    assert times_s[9] < guesses_s[0] < guesses_s[-1] <= times_s[20]


def test_setting_the_clock_after_a_power_cut_leaves_earlier_boots_alone(rig):
    leave(rig)
    send(rig, 10)
    restart_gateway(rig, 5 * HOUR_S)
    rig.clock_error_s = -3 * HOUR_S  # a Raspberry Pi has no clock until its network is up
    rig.host_started_s = rig.elapsed_s
    come_back(rig)
    send(rig, 2, 10)
    rig.settle()
    rig.clock_error_s, rig.synced = 0, True
    rig.settle()
    assert_whole(rig)


def test_a_meter_whose_board_was_replaced_while_the_host_was_away(make_rig):
    text = fleet_text(["meter"], 'sensor = "pulses:6"').replace("2 years", "1 year")
    for totals, stored in (
        ([5, 6, 7, 0, 1, 2], [5, 6, 7, 7, 8, 9]),
        ([5, 6, 7, 0, 8, 9], [5, 6, 7, 7, 15, 16]),
    ):
        rig = make_rig(text, store=True)
        rig.settle()
        for index, total in enumerate(totals):
            if index == 1:
                leave(rig)
            if index == 5:
                rig.gateway.recall_lines = 0
                come_back(rig)
            rig.gateway.reading(1, [total])
            rig.wait(600)
        rig.gateway.recall_lines = 1
        rig.settle(20)
        assert rig.column("SELECT value FROM measurements ORDER BY sampled_s") == stored
