"""Readings that a node has kept, and sends behind its newest."""

import pytest

from support.field_rig import START_S, fleet_text
from torpor.store.completeness import completeness
from torpor_core.wire.late import PARTIAL, TICK_MS, URGENT, pack_late

SESSION = 77
SERIES = "SELECT round(value * 1000) FROM measurements ORDER BY value"
TIMES = "SELECT sampled_s FROM measurements ORDER BY value"


class Node:
    """Its readings are their own counters. Its clock counts `pace` seconds in a true one."""

    def __init__(self, rig, pace=1.04):
        self.rig, self.pace, self.times_s = rig, pace, []

    def take(self, count=1, heard=True):
        for _ in range(count):
            self.rig.wait(300)
            self.times_s.append(START_S + self.rig.elapsed_s)
            if heard:
                self.deliver(len(self.times_s) - 1)

    def deliver(self, counter):
        self.rig.gateway.reading(1, [counter], delay_ms=0, session=SESSION, counter=counter)

    def resend(self, counters, anchor=0, restarted=False, thinned=0, origin=(None, None), most=200):
        def ticks(counter):
            return round((self.times_s[counter] - START_S) * 1000 * self.pace / TICK_MS)

        records = [(counter, ticks(counter), 0, [counter]) for counter in counters]
        now = None if restarted else ticks(-1)
        anchored = None if anchor is None else (anchor, ticks(anchor))
        packed, _ = pack_late(list(origin), len(records), thinned, now, anchored, records, most)
        self.send(packed.hex())

    def send(self, packed):
        gateway = self.rig.gateway
        frame = {"session": SESSION, "counter": len(self.times_s) - 1, "layout": self.rig.layout}
        frame |= {"sample_ms": round(gateway.now_ms), "rssi_dbm": -80, "snr_db": 9}
        gateway.event("late", node=1, packed=packed, **frame)

    def assert_whole(self):
        self.rig.settle(20)
        assert self.rig.column(SERIES) == list(range(len(self.times_s)))
        assert self.rig.column(TIMES) == pytest.approx(self.times_s, abs=0.6, rel=0)


@pytest.fixture
def node(make_rig):
    rig = make_rig(fleet_text(["well"], 'sensor = "adc:7"'), store=True)
    rig.settle()
    node = Node(rig)
    node.take()
    return node


def outage(node, readings=20):
    node.take(readings, heard=False)
    node.take()


def test_each_is_stored_once_under_its_true_time_and_is_not_fresh(node):
    outage(node)
    node.resend(range(1, 21), most=45)
    node.rig.settle(1)
    series = completeness(node.rig.db)[1]
    assert series.waiting == 20 - series.late > 0
    assert series.share == series.stored / 22
    node.take()
    node.resend(range(22))  # also what did arrive
    node.assert_whole()
    (shown,) = node.rig.snapshot()["nodes"]
    assert (shown["delivered"], shown["values"][0]["value"]) == (3, 0.022)
    assert completeness(node.rig.db)[1][:4] == (23, 20, 0, 0)


@pytest.mark.parametrize("lacking", [{"restarted": True}, {"anchor": None}])
def test_with_one_end_known_the_clock_is_taken_to_run_as_before(node, lacking):
    outage(node)
    node.resend(range(1, 21))
    outage(node)
    node.resend(range(22, 42), **{"anchor": 21} | lacking)
    node.assert_whole()


def test_a_new_nodes_first_readings_are_dated_again_once_its_clock_is_known(node):
    outage(node, 3)
    node.resend([1, 2, 3], anchor=None)
    outage(node, 3)
    node.resend([5, 6, 7], anchor=4)
    node.assert_whole()


def test_with_neither_they_are_marked(node):
    outage(node, 3)
    node.resend([1, 2, 3], anchor=None, restarted=True)
    node.rig.settle(1)
    assert [time_s is None for time_s in node.rig.column(TIMES)] == [0, 1, 1, 1, 0]


def test_a_recorded_frame_adds_and_moves_none(node):
    node.pace = 1
    node.take(3, heard=False)
    node.rig.wait(7200)
    node.deliver(3)  # it was jammed and recorded, and is played two hours later
    node.resend([1, 2])
    node.take()
    node.resend([1, 2, 3])
    node.deliver(2)
    node.assert_whole()


def test_they_wait_for_an_anchor_that_the_gateway_still_holds(node):
    rig = node.rig
    rig.settle(1)
    rig.connected = False
    node.take(3)
    node.take(20, heard=False)
    rig.wait(1)
    rig.connected, rig.gateway.recall_lines = True, 0
    rig.settle(5)
    node.take()
    node.resend(range(4, 24), anchor=3)
    rig.settle(5)
    rig.gateway.recall_lines = 10
    node.assert_whole()


def test_they_are_dated_again_when_the_anchor_comes_from_a_gateway_that_was_cut_off(node):
    node.take(21, heard=False)
    node.take()
    node.resend(range(2, 22), anchor=1)
    node.rig.settle(1)
    assert abs(node.rig.column(TIMES)[1] - node.times_s[2]) > 200
    lateness_ms = round(1000 * (START_S + node.rig.elapsed_s - node.times_s[1]))
    node.rig.gateway.reading(1, [1], delay_ms=lateness_ms, session=SESSION, counter=1)
    node.assert_whole()


def test_dating_an_unheard_boot_leaves_those_marked_that_nothing_dates(node):
    rig = node.rig
    rig.settle(1)
    rig.connected = False
    rig.gateway.restart()
    outage(node, 2)
    node.resend([1], anchor=None, restarted=True)
    node.resend([2])
    rig.gateway.restart()
    rig.wait(3600)
    rig.connected = True
    rig.settle(20)
    times_s = rig.column(TIMES)
    assert times_s.pop(1) is None
    assert times_s == pytest.approx([node.times_s[n] for n in (0, 2, 3)], abs=1, rel=0)


def test_they_keep_the_sensors_that_they_were_taken_with(node):
    outage(node, 2)
    node.resend([1, 2], anchor=None, origin=(5, node.rig.layout ^ 1))
    node.rig.settle(1)
    assert node.rig.column(SERIES) == [0, 3]
    assert completeness(node.rig.db)[1].held == 2


def test_a_contacts_change_says_nothing_of_the_other_sensors(make_rig):
    rig = make_rig(
        fleet_text(["door"], 'sensor = ["adc:7", "contact:6"]').replace("2 years", "1 year")
    )
    node = Node(rig)
    node.take(heard=False)
    packed, _ = pack_late([None, None], 1, 0, 9, None, [(0, 0, PARTIAL | URGENT, [None, 1])], 99)
    node.send(packed.hex())
    rig.settle(1)
    assert rig.column("SELECT field FROM measurements") == ["contact"]


def test_what_was_waiting_when_the_power_failed_is_lost_unless_it_still_comes(node):
    rig = node.rig
    rig.report(1)
    outage(node)
    node.resend(range(1, 21), most=30)
    rig.settle(1)
    waiting = completeness(rig.db)[1].waiting
    rig.report(1, cold_starts=2)
    rig.settle(1)
    assert completeness(rig.db)[1][3:6] == (0, 0, waiting)
    assert rig.column("SELECT count(*) FROM journal WHERE message LIKE 'It lost its power%'") == [1]
    node.resend(range(21 - waiting, 18), restarted=True)
    rig.settle(1)
    assert completeness(rig.db)[1][3:6] == (0, 0, 3)


def test_what_a_full_store_has_thinned_is_counted_through_a_restart(node):
    for thinned in (5, 5, 8, 2):
        outage(node, 1)
        node.resend([len(node.times_s) - 2], thinned=thinned)
    node.rig.settle(1)
    assert completeness(node.rig.db)[1].thinned == 10


@pytest.mark.parametrize("packed", ["", "0", "ff" * 40, "03" * 11, "ff" * 30 + "01" + "03" * 11])
def test_a_malformed_part_does_no_harm(node, packed):
    node.send(packed)
    node.take()
    node.assert_whole()
