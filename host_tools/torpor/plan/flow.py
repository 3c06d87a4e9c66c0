"""From each node's waits to its traffic, age and current.

Under `auto` a busy channel shortens the next wait, which makes the channel busier. So the rates
and the traffic are iterated until they agree.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from torpor.plan.columns import Columns, Labels
from torpor.plan.reach import deaf_shares
from torpor.plan.traffic import Medium, Traffic, sensed_traffic, unsensed_traffic
from torpor.plan.waits import Waits
from torpor.schedule.formulas import Floats

_LIFETIME_TOLERANCE = 1e-3
_MOST_STEPS = 200
_SETTLED = 2e-4
_LEAST_DELIVERIES_HZ = 1e-12  # a jammed channel still gets finite figures


@dataclass(frozen=True)
class Experience:
    """What each node meets with."""

    free: Floats  # the share of its tries that send
    unanswered: Floats  # of those that ask
    stretch: Floats  # by which its duty bucket or its energy debt lengthens its waits

    @classmethod
    def untroubled(cls, rows: int) -> "Experience":
        return cls(np.ones(rows), np.zeros(rows), np.ones(rows))

    def rows(self, labels: Labels) -> "Experience":
        return Experience(self.free[labels], self.unanswered[labels], self.stretch[labels])


@dataclass(frozen=True)
class Flow:
    """Arrays have a row for each group of equal nodes."""

    nodes: Columns
    waits: Waits  # stretched where a node's own guards step in
    medium: Medium
    experience: Experience
    traffic: Traffic
    currents_a: dict[str, Floats]

    @property
    def current_a(self) -> Floats:
        return sum(self.currents_a.values(), np.zeros_like(self.nodes.count))

    @property
    def lifetime_s(self) -> Floats:
        drain_a = self.current_a + self.nodes.self_discharge_a - self.nodes.harvest_a
        with np.errstate(divide="ignore"):
            return self.nodes.battery_c / np.maximum(drain_a, 0)

    @property
    def short_lived(self) -> NDArray[np.bool_]:
        return self.lifetime_s < self.nodes.lifetime_s * (1 - _LIFETIME_TOLERANCE)

    @property
    def answer_gap_s(self) -> Floats:
        """The mean time between two answers that a node gets: the delay of a changed setting."""
        waits, traffic = self.waits, self.traffic
        tries = waits.tries(1 - traffic.answered)
        asks_hz = traffic.sends_hz * tries * waits.asking / (1 + (tries - 1) * waits.asking)
        with np.errstate(divide="ignore"):
            return 1 / (asks_hz * traffic.answered)

    @property
    def listening_c(self) -> Floats:
        return _listening_c(self.nodes, self.medium, self.traffic)

    @property
    def _delay_s(self) -> Floats:
        """The age of a reading as it arrives; endless if none does."""
        return np.where(self.nodes.in_range, self.nodes.sample_s + self.nodes.uplink_s, np.inf)

    @property
    def peak_age_s(self) -> Floats:
        return 1 / np.maximum(self.traffic.deliveries_hz, _LEAST_DELIVERIES_HZ) + self._delay_s

    @property
    def mean_age_s(self) -> Floats:
        """Half the mean square of the intervals between deliveries, over their mean."""
        interval_s = 1 / np.maximum(self.traffic.deliveries_hz, _LEAST_DELIVERIES_HZ)
        retrying = self.waits.retry_s > 0
        gaps_s = np.where(retrying, self._periodic_gap_s(), self._plain_gap_s(interval_s))
        return gaps_s / 2 + self._delay_s

    def weighted_mean_s(self, ages_s: Floats) -> float:
        """Over the nodes in range; endless if there are none."""
        heard = self.nodes.in_range
        weights = (self.nodes.count * self.nodes.weight)[heard]
        return float(np.average(ages_s[heard], weights=weights)) if heard.any() else math.inf

    def _plain_gap_s(self, interval_s: Floats) -> Floats:
        """An interval is one good exchange and a geometric number of waits."""
        nodes, waits = self.nodes, self.waits
        good = np.minimum(1 / (interval_s * self.traffic.wakes_hz), 1)
        waits_s = interval_s - nodes.lead_s - nodes.uplink_s - self.medium.span_s * waits.asking
        variance = waits_s**2 * (1 - good + good * np.where(waits.spread, waits.spread**2 / 3, 1))
        gap_s: Floats = interval_s + variance / interval_s + (1 - waits.senses) * self._streaks_s()
        return gap_s

    def _streaks_s(self) -> Floats:
        """Two nodes that do not sense tend to collide again once they have. What that adds."""
        nodes, waits, traffic = self.nodes, self.waits, self.traffic
        lost = np.minimum(1 - traffic.deliveries_hz / traffic.sends_hz, 1 - 1e-9)
        apart_s2 = (waits.sleep_s - nodes.mean(waits.sleep_s, traffic.sends_hz)) ** 2
        apart_s2 += nodes.mean(apart_s2, traffic.sends_hz)
        # In a period they drift apart by a triangular amount, up to this many frames.
        drift = np.sqrt((2 * waits.spread * waits.sleep_s) ** 2 + 6 * apart_s2) / nodes.uplink_s
        wide = np.maximum(drift, 2)
        again = np.where(drift < 2, 1 - drift / 6, 2 / wide * (1 - 2 / (3 * wide)))
        by_chance = np.minimum(2 * nodes.uplink_s * traffic.sends_hz, 0.99)
        collided = np.maximum(lost - self.medium.loss, 0) / np.maximum(lost, 1e-12)
        streak = collided * np.clip((again - by_chance) / (1 - by_chance), 0, 0.99)
        streaks_s: Floats = 2 * lost / (1 - lost) * streak / (1 - streak) / traffic.sends_hz
        return streaks_s

    def _periodic_gap_s(self) -> Floats:
        """A geometric number of periods, each an even wait and some short exponential ones."""
        waits, traffic, free = self.waits, self.traffic, self.experience.free
        tries = waits.tries(self.experience.unanswered)
        sends = 1 + (tries - 1) * waits.asking
        period_s = sends / traffic.sends_hz
        lost = 1 - traffic.deliveries_hz / traffic.sends_hz
        retry_s = waits.retry_s + self.nodes.least_sleep_s
        busy = (1 - free) / free  # the mean number of busy senses before an uplink
        spread_s2 = (waits.sleep_s * waits.spread) ** 2 / 3
        spread_s2 += sends * busy * (retry_s**2 / free + waits.retry_s**2)
        # Only the time from a period's last delivery to the next period's first is long.
        again_s = retry_s / free + self.nodes.lead_s + self.nodes.uplink_s + self.medium.span_s
        overlap_s = (sends - 1) * again_s * (1 - lost)
        lost = lost * (1 - waits.asking) + lost ** (waits.retries + 1) * waits.asking
        long_s2 = period_s**2 * (1 + lost) / np.maximum(1 - lost, 1e-12) + spread_s2
        gap_s: Floats = long_s2 / period_s - overlap_s
        return gap_s


def settle_flow(
    policy: str, nodes: Columns, waits: Waits, medium: Medium, start: Experience
) -> Flow:
    nodes = nodes.sensing(waits.senses) if policy != "synchronized" else nodes
    nodes = nodes.paced(waits.sleep_s, _ordinary_wait(nodes, waits)[0], start.unanswered)
    heard = nodes.count * nodes.in_range + 1e-9
    deaf = deaf_shares(nodes.distance_m, nodes.carries_m, heard, nodes.bearing)
    deaf = np.where(waits.senses, deaf, 1.0)
    experience = start
    for _ in range(_MOST_STEPS):
        flow = _flow_at(policy, nodes, waits, medium, deaf, experience)
        traffic = flow.traffic
        new = Experience(
            np.clip(traffic.sends_hz / traffic.wakes_hz, 1e-6, 1),
            1 - traffic.answered,
            np.maximum(experience.stretch * _strain(policy, flow), 1),
        )
        moved = (new.free / experience.free, new.stretch / experience.stretch)
        moved_most = max(np.abs(ratio - 1).max() for ratio in moved)
        if max(moved_most, np.abs(new.unanswered - experience.unanswered).max()) < _SETTLED:
            break
        experience = new
    return flow


def _strain(policy: str, flow: Flow) -> Floats:
    """Above 1, a node's duty bucket or its energy debt lengthens its waits."""
    nodes, currents_a = flow.nodes, flow.currents_a
    strain = flow.traffic.sends_hz * nodes.uplink_s / flow.medium.most_share
    if policy in ("throughput", "synchronized"):
        return strain
    guarded_a = flow.current_a - nodes.sleep_a - nodes.events_a
    if policy == "paper":
        guarded_a = currents_a["uplink"] + currents_a["feedback"]
    return np.maximum(strain, guarded_a / np.maximum(nodes.spare_a, 1e-12))


def _listening_c(nodes: Columns, medium: Medium, traffic: Traffic) -> Floats:
    return nodes.feedback_c + (traffic.listen_s - medium.span_s) * nodes.listening_a


def _exponential_wait(nodes: Columns, mean_s: Floats) -> tuple[Floats, Floats]:
    """The share of such waits that end in a boot, and the mean charge of their light sleep."""
    nap_c = nodes.light_sleep_a * np.maximum(mean_s, 1e-12)
    boots = np.exp(-nodes.boot_c / nap_c)
    return boots, np.maximum(-nap_c * np.expm1(-nodes.boot_c / nap_c) - boots * nodes.boot_c, 0)


def _ordinary_wait(nodes: Columns, waits: Waits) -> tuple[Floats, Floats, Floats]:
    """The same two, and the mean wait. The work of a wake comes out of the draw, and a shorter
    draw leaves no wait at all."""
    even_s = np.maximum(waits.sleep_s - nodes.least_sleep_s, 0)
    even_boots = 1.0 * (nodes.light_sleep_a * even_s >= nodes.boot_c)
    waiting = np.exp(-nodes.least_sleep_s / waits.sleep_s)
    boots, nap_c = _exponential_wait(nodes, waits.sleep_s)
    even = waits.spread > 0
    return (
        np.where(even, even_boots, waiting * boots),
        np.where(even, (1 - even_boots) * nodes.light_sleep_a * even_s, waiting * nap_c),
        np.where(even, even_s, waiting * waits.sleep_s),
    )


def _flow_at(
    policy: str, nodes: Columns, waits: Waits, medium: Medium, deaf: Floats, met: Experience
) -> Flow:
    waits = replace(waits, sleep_s=waits.sleep_s * met.stretch)
    tries = waits.tries(met.unanswered)
    sends = 1 + (tries - 1) * waits.asking  # in a period
    asks = tries * waits.asking / sends  # the share of its uplinks
    short = np.where(waits.retry_s > 0, 1 - met.free / sends, 0)  # the share of its waits
    boots, nap_c, wait_s = _ordinary_wait(nodes, waits)
    retry_boots, retry_nap_c = _exponential_wait(nodes, waits.retry_s)
    rate_hz = 1 / (nodes.least_sleep_s + wait_s + short * (waits.retry_s - wait_s))
    if policy in ("aloha", "synchronized"):
        traffic = unsensed_traffic(nodes, rate_hz, asks, medium, collides=policy == "aloha")
    else:
        traffic = sensed_traffic(nodes, rate_hz, asks, deaf, medium)
    currents_a = {
        "sleep": nodes.sleep_a,
        "boot": traffic.wakes_hz * (boots + short * (retry_boots - boots)) * nodes.boot_c,
        "light_sleep": traffic.wakes_hz * (nap_c + short * (retry_nap_c - nap_c)),
        "sense": traffic.wakes_hz * nodes.sense_c,
        "uplink": traffic.sends_hz * nodes.uplink_c,
        "feedback": traffic.sends_hz * asks * _listening_c(nodes, medium, traffic),
        "events": nodes.events_a,
        "upkeep": nodes.upkeep_a,
    }
    return Flow(nodes, waits, medium, met, traffic, currents_a)
