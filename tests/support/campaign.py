"""Runs a fault scenario: let the network settle, do the damage, and see it recover.

Recovery and lifetime are judged by what arrives and by the meter. No node is asked.
"""

import math
import tempfile
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from random import Random

from support.fleets import make_fleet
from support.inspector import Inspector
from torpor.fleet.link_limits import joining_time_s, longest_backoff_s
from torpor.plan import plan_fleet
from torpor.testbed.runner.network import Testbed
from torpor_node.memory.state import State

GAPS_JUDGED = 8  # between a node's deliveries
TOLERANCE = 0.1  # of the planned gap and the affordable current, besides two standard errors
_PEAK_AGES_TO_RECOVER = 20
_ANSWERS_TO_RECOVER = 6  # margin, report and schedule each wait for one, at a slower pace
_BACKOFFS_TO_RECOVER = 6


@dataclass(frozen=True)
class Site:
    """Radio settings, with lifetimes that leave the battery as each node's limit."""

    name: str
    lifetime_days: int
    network: dict = field(default_factory=dict)

    def fleet(self, *nodes, **network):
        lifetime = {"lifetime": f"{self.lifetime_days} days"}
        network = {"timer": "auto"} | self.network | network
        return make_fleet(*(lifetime | node for node in nodes), **network)


NEAR = Site("SF7, 10 %", 300)
FAR = Site("SF10, 1 %", 300, {"frequency": "868.1 MHz", "spreading_factor": 10})
FARTHEST = Site("SF12, 1 %", 500, {"frequency": "868.1 MHz", "spreading_factor": 12})
NARROW = Site(
    "SF11 at 500 kHz, 0.1 %",
    800,
    {"frequency": "864 MHz", "spreading_factor": 11, "bandwidth": "500 kHz"},
)
SITES = (NEAR, FAR, FARTHEST, NARROW)


def mixed_fleet(site, folder):
    """Both kinds of radio, and a board with a power chip, whose sleep takes much of its battery."""
    return site.fleet({}, {"weight": 3, "board": "xiao-s3-wio"}, _t_beam(site))


def _t_beam(site):
    return {"board": "t-beam-v12", "battery": f"{2600 + 15 * site.lifetime_days} mAh"}


@dataclass(frozen=True)
class Scenario:
    """One kind of fault."""

    name: str
    inject: Callable  # given the Trial and an amount
    short: int  # the amount in the test suite
    long: int  # and in the benchmark
    fleet: Callable = mixed_fleet  # given a Site and a folder
    sites: tuple = SITES  # the test suite takes the first
    backs_off: bool = False  # nodes rightly fall silent for long, so recovery may take longer
    answers: int = _ANSWERS_TO_RECOVER  # that a node may need before it is back on plan
    settle_first: bool = True
    options: Callable = lambda fleet: {}  # of the Testbed


class Stuck(Exception):
    """There is no point in going on with the scenario."""


class _Broken(Exception):
    """The trial has shown what it was run for."""


class Trial:
    def __init__(self, bed, seed):
        self.bed = bed
        self.rng = Random(seed)
        self.nodes = list(bed.nodes.values())
        self.inspector = Inspector(bed)
        self.faults = 0
        self.recovery_s = self.limit_s = None
        self.lifetimes = []  # as shares of the target, of the batteries that were run down
        self.gone = set()  # names of nodes that have left for good
        self.events = []
        groups = plan_fleet(bed.fleet).groups
        self.peak_age_s = max(group.peak_age_s for group in groups)
        self._answer_gap_s = max(group.orders_within_s for group in groups)
        self._patience_s = self._limit_s(backs_off=True)
        self._meter_c = defaultdict(list)  # by node: at each of its deliveries
        self._names = {address: name for name, address in bed.keys.addresses.items()}
        bed.observer.on_event.append(self._note)

    def _note(self, event):
        self.events.append(event)
        if event["event"] == "reading" and (name := self._names.get(event["node"])):
            self._meter_c[name].append((self.bed.now_s, self.bed.nodes[name].meter.charge_c))

    def _limit_s(self, backs_off, answers=_ANSWERS_TO_RECOVER):
        fleet = self.bed.fleet
        limit_s = joining_time_s(fleet) + _PEAK_AGES_TO_RECOVER * self.peak_age_s
        limit_s += answers * self._answer_gap_s
        return limit_s + backs_off * _BACKOFFS_TO_RECOVER * longest_backoff_s(fleet.network)

    def breach(self, text):
        self.inspector.breaches.append(text)

    def stop_if_broken(self, rule):
        if any(breach.startswith(rule) for breach in self.inspector.breaches):
            raise _Broken

    def play(self, scenario, amount):
        try:
            if scenario.settle_first:
                self.await_all(readings=3)
            scenario.inject(self, amount)
        except Stuck as stuck:
            return self.breach(str(stuck))
        if not self.lifetimes:
            self.limit_s = self._limit_s(scenario.backs_off, scenario.answers)
            self.recovery_s = self.await_recovery(self.limit_s)

    def run_until(self, condition, limit_s=None, step_s=None):
        """Returns whether the condition came true."""
        end_s = self.bed.now_s + (limit_s or self._patience_s)
        while not condition() and self.bed.now_s < end_s:
            self.bed.run(step_s or self.peak_age_s / 8)
        return condition()

    def await_delivery(self, device):
        self.await_all([device])

    def await_all(self, devices=None, readings=1):
        deliveries = self.bed.observer.deliveries
        wanted = {
            each.name: len(deliveries[each.name]) + readings for each in devices or self.nodes
        }

        def missing():
            return [name for name, count in wanted.items() if len(deliveries[name]) < count]

        if not self.run_until(lambda: not missing()):
            raise Stuck(f"recovery: {missing()} delivered too little in {self._patience_s:.0f} s")

    def await_state(self, device, state):
        if not self.run_until(lambda: device.state == state, step_s=1):
            raise Stuck(f"awake: {device.name} stays in the state {device.state}")

    def edit_state(self, device, **changes):
        self.await_state(device, "deep sleep")
        state = State(device.rtc_memory)
        for name, change in changes.items():
            setattr(state, name, change(getattr(state, name)))
        device.rtc_memory = state.record()

    def events_of(self, device, kind):
        address = self.bed.keys.addresses[device.name]
        return [e for e in self.events if e["event"] == kind and e["node"] == address]

    def await_recovery(self, limit_s):
        """The time until the last node began a stretch of deliveries that was as frequent as
        planned, on a current that takes its true battery to the target."""
        bed, start_s = self.bed, self.bed.now_s
        # What a fault has saved or wasted is rightly spread over the rest of the lifetime.
        staying = tuple(
            replace(node, battery_c=self._left_c(node), lifetime_s=node.lifetime_s - start_s)
            for node in bed.fleet.nodes
            if node.name not in self.gone
        )
        plan = plan_fleet(replace(bed.fleet, groups=staying))
        waiting = dict.fromkeys((node.name for node in staying), "recovery: too few deliveries")
        began_s = []

        def recovered():
            for name in list(waiting):
                stretch = self._meter_c[name][-1 - GAPS_JUDGED :]
                if len(stretch) > GAPS_JUDGED and start_s < stretch[0][0] <= start_s + limit_s:
                    waiting[name] = _fault_of(stretch, plan.node(name))
                    if not waiting[name]:
                        del waiting[name]
                        began_s.append(stretch[0][0])
            return not waiting

        slowest_s = max(group.peak_age_s for group in plan.groups)
        self.run_until(recovered, limit_s + 2 * GAPS_JUDGED * slowest_s)
        for name, fault in waiting.items():
            self.breach(f"{fault} from {name}, {limit_s:.0f} s after the fault")
        return None if waiting else max(began_s) - start_s

    def _left_c(self, node):
        device = self.bed.nodes[node.name]
        return device.battery.remaining_c(device.meter.charge_c, self.bed.now_s)

    def run_down(self, least=0.99):
        """Until every battery is flat. A node lives until its last delivery."""
        target_s = self.bed.fleet.nodes[0].lifetime_s
        self.bed.run(1.1 * target_s - self.bed.now_s)
        for device in self.nodes:
            deliveries = self.bed.observer.deliveries[device.name]
            self.lifetimes.append(deliveries[-1].delivered_s / target_s if deliveries else 0)
            if self.lifetimes[-1] < least:
                self.breach(f"lifetime: {device.name} fell silent at {self.lifetimes[-1]:.1%}")


def _fault_of(stretch, planned):
    """`stretch` holds the time and the meter's total at each delivery."""
    (first_s, first_c), (last_s, last_c) = stretch[0], stretch[-1]
    # Mean over peak age is 1/2 for even gaps and 1 for exponential ones.
    deviation = math.sqrt(max(2 * planned.mean_age_s / planned.peak_age_s - 1, 0))
    most = 1 + TOLERANCE + 2 * deviation / math.sqrt(GAPS_JUDGED)
    gap = (last_s - first_s) / GAPS_JUDGED / planned.peak_age_s
    asleep_a = planned.currents_a["sleep"]
    spent_a = (last_c - first_c) / (last_s - first_s) - asleep_a
    if spent_a > most * (planned.budget_current_a - asleep_a):
        return (
            f"lifetime: {spent_a / (planned.budget_current_a - asleep_a):.2f} × the spare current"
        )
    return f"recovery: {gap:.2f} × the planned gap" if gap > most else None


def run_trial(scenario, site, amount, seed=1, patch=lambda name, sources: None, stop_at=None):
    """`trial.inspector.breaches` is empty if the firmware stood up to it.

    The trial ends early if the rule `stop_at` is broken.
    """
    with tempfile.TemporaryDirectory() as folder:
        fleet = scenario.fleet(site, Path(folder))
        options = {"switch_on": scenario.settle_first, **scenario.options(fleet)}
        with Testbed(fleet, seed=seed, patch=patch, **options) as bed:
            trial = Trial(bed, seed)
            if stop_at:
                bed.air.on_transmission.append(lambda _: trial.stop_if_broken(stop_at))
            with suppress(_Broken):
                trial.play(scenario, amount)
            trial.inspector.conclude()
    return trial
