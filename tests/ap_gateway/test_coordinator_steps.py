"""When the coordinator solves, what it publishes, and whom it gives up for silent."""

import math

import pytest
from pytest import approx

from support.desk import SETTINGS, Desk
from torpor_core.maths.fixed import ONE
from torpor_core.maths.rates import UNLIMITED, Demand, node_rate
from torpor_core.wire.messages import pack_demand
from torpor_core.wire.modes import ALOHA, CONTENDED, EXPONENTIAL, PAPER, WAKE_AWARE
from torpor_gateway.host.backlog import Backlog
from torpor_gateway.members.roster import HAS_SESSION, PRESENT, SCHEDULED, SOLVING, Roster
from torpor_gateway.schedule.coordinator import Coordinator

FRUGAL = Demand(ONE, ONE >> 6, ONE, UNLIMITED)
GREEDY = Demand(ONE, 1024 * ONE, 0, UNLIMITED)
FEEDBACK_US = 30_976  # 5 bytes at SF7
EXCHANGE_US = 4000 + 50_000 + 8000 + FEEDBACK_US


class Office:
    events = Desk.events

    def __init__(self, *demands, memo=None, **settings):
        self.backlog, self.memos, self.now_ms = Backlog(20), [], 0
        self.roster = Roster()
        settings = SETTINGS | settings
        self.coordinator = Coordinator(settings, self.roster, self.backlog, self.memos.append)
        if memo:
            self.coordinator.resume(memo)
        else:
            self.coordinator.note_uplink(50_000)
            self.coordinator.note_blind_time(4000)
        for address, demand in enumerate(demands, 1):
            self.report(address, demand)
        self.run_at(0)

    def report(self, address, demand, flags=HAS_SESSION | PRESENT):
        member = self.roster.get(address)
        member.demand, member.flags, member.heard_s = pack_demand(demand), flags, 10**6
        self.roster.put(member)
        self.coordinator.outdated = True

    def last_heard(self, address, heard_s):
        member = self.roster.get(address)
        member.heard_s = heard_s
        self.roster.put(member)

    def run_at(self, now_ms):
        """Returns the number of steps."""
        for steps in range(5000):
            if self.coordinator.due_at_ms() > now_ms:
                return steps
            self.coordinator.step(now_ms)
        raise AssertionError("the work never ends")

    def hear(self, frames, damaged):
        for number in range(frames):
            self.coordinator.collisions.count(number < damaged)

    @property
    def schedule(self):
        return self.coordinator.schedule


def test_the_first_schedule_is_kept_logged_and_broadcast_as_epoch_1():
    office = Office(FRUGAL, FRUGAL)
    coordinator = office.coordinator
    assert (coordinator.packed[0], coordinator.nodes, coordinator.broadcast_tries) == (1, 2, 4)
    assert office.schedule.exchange_us == EXCHANGE_US
    assert office.schedule.eps / ONE == approx(4000 / EXCHANGE_US, rel=1e-4)
    assert [memo[-14:] for memo in office.memos] == [coordinator.packed]
    [event] = office.events("schedule")
    assert (event["nodes"], event["policy"], event["contended"]) == (2, "wake-aware", False)


def test_only_nodes_that_are_present_from_start_to_end_of_a_solution_are_scheduled():
    office = Office(*[FRUGAL] * 9)
    coordinator, roster = office.coordinator, office.roster
    office.report(1, FRUGAL, HAS_SESSION | SOLVING)  # has left since the last solution
    office.report(10, FRUGAL)
    office.report(11, FRUGAL)
    for _ in range(6):
        coordinator.step(10_000)
    office.report(10, FRUGAL, HAS_SESSION | SOLVING)
    office.report(12, FRUGAL)
    office.run_at(10_000)
    assert coordinator.nodes == 10
    assert roster.get(1).flags == HAS_SESSION
    assert [member.address for member in roster.with_flags(SCHEDULED)] == [*range(2, 10), 11]
    assert roster.get(11).flags & HAS_SESSION


def test_solutions_are_4_seconds_apart_plus_a_tenth_for_each_node():
    office = Office(FRUGAL, FRUGAL)
    office.report(3, FRUGAL)
    assert office.coordinator.due_at_ms() == 4200
    office.coordinator.step(4199)
    office.run_at(4199)
    assert office.coordinator.nodes == 2
    office.run_at(4200)
    assert office.coordinator.nodes == 3


def test_a_solution_that_changes_little_is_no_new_epoch_but_a_new_count_is_logged():
    office = Office(FRUGAL)
    office.report(1, FRUGAL)
    office.run_at(10_000)
    office.report(2, Demand(ONE, 0, ONE, UNLIMITED))
    office.run_at(20_000)
    assert [(each["epoch"], each["nodes"]) for each in office.events("schedule")] == [
        (1, 1),
        (1, 2),
    ]
    assert len(office.memos) == 1


def test_an_ordered_mode_is_solved_for_at_once_and_forgets_the_collisions():
    office = Office(FRUGAL)
    office.coordinator.collisions.eps = ONE
    office.coordinator.order_mode(PAPER)
    assert office.coordinator.due_at_ms() == 0
    office.run_at(0)
    assert (office.coordinator.packed[0], office.coordinator.mode) == (2, PAPER)
    assert office.schedule.x >= ONE and office.schedule.eps < ONE // 10
    assert office.events("schedule")[-1]["policy"] == "paper"
    office.coordinator.order_mode(PAPER)
    assert not office.coordinator.outdated


@pytest.mark.parametrize(("epoch", "following"), [(254, 255), (255, 1)])
def test_epochs_run_from_1_to_255(epoch, following):
    memo = bytearray(Office(FRUGAL).memos[-1])
    memo[-14] = epoch
    assert Office(GREEDY, memo=bytes(memo)).coordinator.packed[0] == following


@pytest.mark.parametrize("hidden_nodes", [False, True])
def test_a_restart_resumes_the_schedule_the_mode_and_the_timings(hidden_nodes):
    before = Office(GREEDY, GREEDY)
    before.coordinator.note_turnaround(20_000)
    before.coordinator.order_mode(EXPONENTIAL)
    before.run_at(0)
    before.hear(256, 200 * hidden_nodes)
    before.run_at(10_000)
    after = Office(memo=before.memos[-1])
    resumed = after.coordinator
    assert resumed.mode == EXPONENTIAL | CONTENDED
    assert resumed.collisions.eps == hidden_nodes * before.schedule.eps
    after = Office(GREEDY, GREEDY, memo=before.memos[-1])
    assert (after.coordinator.packed, after.memos) == (before.coordinator.packed, [])


def test_after_a_restart_a_solution_is_due_and_contention_keeps_its_lower_bar():
    memo = Office(GREEDY).memos[-1]
    coordinator = Office().coordinator
    coordinator.resume(memo)
    assert coordinator.outdated
    # A load of 8 %: too little to begin contention, and too much to end it.
    middling = Demand(ONE, 3 * ONE // 2, 0, UNLIMITED)
    calm = Office(middling)
    assert Office(middling, memo=calm.memos[-1]).coordinator.mode == calm.coordinator.mode == 0
    assert Office(middling, memo=memo).coordinator.mode == CONTENDED


@pytest.mark.parametrize(
    ("note", "sample_us", "moved_us"),
    [
        ("note_uplink", 50_000 + 128 * 3000 + 64, 3001),
        ("note_uplink", 50_000 + 128 * 3000 + 63, 3000),
        ("note_turnaround", 8000 + 32 * 3000, 3000),
        ("note_blind_time", 4000 + 16 * 3000, 3000),
        ("note_blind_time", 4000 + 16 * 2000, 0),
    ],
)
def test_t_follows_running_means_once_they_have_moved_by_a_40th(note, sample_us, moved_us):
    office = Office(FRUGAL)
    office.coordinator.note_turnaround(8000)
    getattr(office.coordinator, note)(sample_us)
    office.run_at(60_000)
    assert office.schedule.exchange_us == EXCHANGE_US + moved_us


@pytest.mark.parametrize(
    ("policy", "thinned"), [(WAKE_AWARE, True), (PAPER, False), (ALOHA, False)]
)
def test_only_wake_aware_takes_damaged_frames_for_hidden_nodes(policy, thinned):
    office = Office(GREEDY, GREEDY, mode=policy | EXPONENTIAL)
    x = office.schedule.x
    office.hear(256, 0)
    assert office.run_at(10_000) == 1
    office.hear(256, 240)
    office.run_at(20_000)
    assert (office.schedule.x < 0.7 * x) == thinned == bool(office.coordinator.collisions.eps)


@pytest.mark.parametrize(
    ("policy", "demand", "held"),
    [(WAKE_AWARE, GREEDY, True), (WAKE_AWARE, FRUGAL, False), (PAPER, GREEDY, False)],
)
def test_an_open_door_lowers_an_x_above_1_for_20_minutes(policy, demand, held):
    office = Office(demand, mode=policy | EXPONENTIAL)
    coordinator, x = office.coordinator, office.schedule.x
    office.hear(255, 0)
    coordinator.door.note_offer(10_000, 1)
    coordinator.mind_the_door(10_000)
    assert coordinator.outdated == held
    coordinator.outdated = True
    office.run_at(10_000)
    assert office.schedule.x / ONE == approx(0.4 if held else x / ONE)
    office.hear(1, 0)
    assert coordinator.collisions.enough() != held  # the earlier frames were sent at another x
    office.run_at(1_150_000)
    coordinator.mind_the_door(1_209_999)
    assert not coordinator.outdated
    office.run_at(1_210_000)
    assert office.schedule.x == x


def test_a_sweep_opens_the_door_for_a_missing_node():
    office = Office(GREEDY, fleet_nodes=2)
    office.run_at(300_000)
    assert office.schedule.x / ONE == approx(0.4)


def test_a_sweep_ends_contention_when_its_hour_is_over():
    office = Office(GREEDY)
    office.coordinator.order_mode(EXPONENTIAL)
    office.report(1, FRUGAL)
    office.run_at(3_500_000)
    assert office.coordinator.mode == EXPONENTIAL | CONTENDED
    office.run_at(3_600_000)
    assert office.coordinator.mode == EXPONENTIAL
    assert [event["contended"] for event in office.events("schedule")] == [True, True, False]


def is_silent_after(office, silence_s):
    office.last_heard(1, 100)
    office.coordinator.step(1000 * (100 + silence_s))
    office.run_at(1000 * (100 + silence_s))
    return office.events("silent") == [{"node": 1}]


@pytest.mark.parametrize("policy", [WAKE_AWARE, PAPER])
def test_a_node_is_silent_after_12_mean_gaps_and_the_others_get_its_share(policy):
    office = Office(FRUGAL, GREEDY, mode=policy | EXPONENTIAL)
    x, eps = office.schedule.x / ONE, office.schedule.eps / ONE
    rate = node_rate(office.schedule, FRUGAL, policy == WAKE_AWARE) / ONE
    gap_s = math.ceil(EXCHANGE_US / 1e6 * (1 + x) * math.exp(eps * x) / rate)
    assert not is_silent_after(office, 12 * gap_s)
    assert is_silent_after(office, 12 * gap_s + 1)
    assert office.roster.get(1).flags == HAS_SESSION
    assert office.coordinator.nodes == 1


def test_a_quick_node_has_three_minutes_and_one_with_no_budget_is_never_silent():
    office = Office(GREEDY)
    assert not is_silent_after(office, 180) and is_silent_after(office, 181)
    assert not is_silent_after(Office(Demand(ONE, 0, ONE, UNLIMITED)), 10**5)
