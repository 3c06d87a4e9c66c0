"""A fleet as arrays, with one row for each group of equal nodes."""

import math
from dataclasses import dataclass, field, fields, replace

import numpy as np
from numpy.typing import NDArray

from torpor.boards.radio_timing import cad_symbols
from torpor.files.units import DAY_S
from torpor.fleet import Fleet, Node, costs
from torpor.plan import reach
from torpor.schedule.formulas import Floats
from torpor.schedule.path_loss import path_loss_db
from torpor.schedule.policy_names import FIRMWARE_POLICIES
from torpor_core.radio.airtime import symbol_time_us

Labels = NDArray[np.intp]


@dataclass(frozen=True)
class Columns:
    """Charges, and all currents after `sleep_a`, are counted above the sleep current."""

    count: Floats
    weight: Floats
    battery_c: Floats
    lifetime_s: Floats
    harvest_a: Floats
    self_discharge_a: Floats
    spare_a: Floats
    min_interval_s: Floats
    distance_m: Floats
    margin_db: Floats  # at the gateway, at the fleet's power
    turned_down_db: Floats  # below that power
    carries_m: Floats  # how far its frames are heard
    sleep_a: Floats
    events_a: Floats  # the wakes that its switches cause
    light_sleep_a: Floats
    listening_a: Floats
    boot_c: Floats
    sense_c: Floats  # a try, with its carrier sense
    carrier_c: Floats  # that part of it
    carrier_s: Floats
    uplink_c: Floats
    feedback_c: Floats  # when the feedback comes on time
    least_sleep_s: Floats  # the work between the end of one sense or exchange and the next sense
    sample_s: Floats  # from the sample until the uplink is on the air
    lead_s: Floats  # from the sense until the uplink is on the air
    blind_s: Floats  # from the sense until others can notice the uplink
    uplink_s: Floats
    loading_c: Floats  # the part of `feedback_c` that only a node which has booted pays
    setup_c: Floats  # the same of `sense_c`
    review_c: Floats
    report_c: Floats
    report_s: Floats  # what a report adds to an uplink
    upkeep_a: Floats  # reviews and reports; 0 until `paced`
    bearing: Floats = field(default_factory=lambda: np.array(math.nan))  # NaN where not known

    @property
    def in_range(self) -> NDArray[np.bool_]:
        return self.margin_db >= 0

    @property
    def standing_a(self) -> Floats:
        """What flows whatever the channel does."""
        return self.sleep_a + self.events_a + self.upkeep_a

    def mean(self, values: Floats, rate: Floats | float = 1.0) -> float:
        """Over nodes, or over their events if these come at `rate`."""
        weights = self.count * rate
        return float((values * weights).sum() / weights.sum())

    def sensing(self, senses: Floats) -> "Columns":
        """With the carrier sense taken out of the rows where `senses` is 0."""
        saved_c, saved_s = (1 - senses) * self.carrier_c, (1 - senses) * self.carrier_s
        return replace(
            self,
            sense_c=self.sense_c - saved_c,
            carrier_c=self.carrier_c - saved_c,
            carrier_s=self.carrier_s - saved_s,
            least_sleep_s=self.least_sleep_s - saved_s,
            sample_s=self.sample_s - saved_s,
        )

    def _review_s(self, sleep_s: Floats) -> Floats:
        """This gap and that between reports are those of the node's `pace.review`."""
        review_s = np.minimum(np.maximum(32 * sleep_s, 60), np.minimum(self.lifetime_s / 64, DAY_S))
        return np.maximum(review_s, sleep_s)

    def reports_hz(self, sleep_s: Floats, unanswered: Floats | float) -> Floats:
        """Only a review makes a report due."""
        review_s = self._review_s(sleep_s)
        gap_s = np.maximum(np.clip(256 * sleep_s, 900, 6 * 3600) + review_s / 2, review_s)
        rate_hz: Floats = np.minimum(1 / gap_s / np.maximum(1 - unanswered, 1 / 4), 1 / sleep_s)
        return rate_hz

    def paced(self, sleep_s: Floats, boots: Floats, unanswered: Floats) -> "Columns":
        """With the costs that depend on the mean wait, on the share of waits that end in a boot,
        and on how often a report must be repeated."""
        review_s, reports_hz = self._review_s(sleep_s), self.reports_hz(sleep_s, unanswered)
        saved_c, kept_c = (1 - boots) * self.loading_c, (1 - boots) * self.setup_c
        return replace(
            self,
            feedback_c=self.feedback_c - saved_c,
            loading_c=self.loading_c - saved_c,
            sense_c=self.sense_c - kept_c,
            setup_c=self.setup_c - kept_c,
            uplink_s=self.uplink_s + reports_hz * sleep_s * self.report_s,
            upkeep_a=self.review_c / review_s + self.report_c * reports_hz,
        )

    def merged(self, labels: Labels) -> "Columns":
        """One row for each label, with the means of its nodes."""
        count = np.bincount(labels, self.count).astype(float)

        def mean(column: Floats) -> Floats:
            return np.asarray(np.bincount(labels, self.count * column) / count, np.float64)

        means = Columns(*(mean(getattr(self, each.name)) for each in fields(self)))
        bearing = np.where(np.bincount(labels) == 1, means.bearing, math.nan)
        return replace(means, count=count, weight=mean(np.sqrt(self.weight)) ** 2, bearing=bearing)


def fleet_columns(fleet: Fleet, policy: str, turned_down: bool) -> Columns:
    # The paper and its baseline take sleep as free; the others get the same budget as our policy.
    budget_rule = "paper" if policy in ("paper", "throughput") else "wake-aware"
    known: dict[tuple[int, int, float, int], tuple[float, ...]] = {}
    powers: dict[tuple[int, int], int] = {}
    network, rows = fleet.network, []
    full_dbm, most_loss_db = network.power_dbm, reach.most_loss_db(network, network.power_dbm)
    # Near the legal limit a radio sends a little less than it is told, until it turns down.
    unsent_db = reach.most_loss_db(network, 0) + full_dbm - most_loss_db
    for node in fleet.groups:
        margin_db = most_loss_db - path_loss_db(node.distance_m, network.frequency_hz)
        power_dbm = full_dbm
        if turned_down:
            if (place := (id(node.board), int((margin_db + unsent_db) // 1))) not in powers:
                powers[place] = costs.lowest_power_dbm(network, node.board, place[1])
            power_dbm = powers[place]
        kind = id(node.board), id(node.sensors), node.sleep_current_a, power_dbm
        if kind not in known:
            known[kind] = _cost_row(fleet, node, power_dbm)
        own = (node.count, node.weight, node.battery_c, node.lifetime_s, node.harvest_a)
        budget = costs.self_discharge_a(node), costs.spare_current_a(node, budget_rule)
        bearing = math.atan2(*node.position_m[::-1]) if node.position_m else math.nan
        link = node.min_interval_s, node.distance_m, margin_db
        rows.append((*own, *budget, *link, *known[kind], bearing))
    columns = Columns(*np.array(rows, dtype=float).T.copy())
    # A node mutes switches that would take more than half of what it has to spare.
    events_a = np.minimum(columns.events_a, np.maximum(columns.spare_a, 0) / 2)
    columns = replace(columns, events_a=events_a, spare_a=columns.spare_a - events_a)
    nothing = np.zeros_like(columns.count)
    if policy not in FIRMWARE_POLICIES:
        columns = replace(columns, review_c=nothing, report_c=nothing, report_s=nothing)
    if policy == "synchronized":
        free = "boot_c", "sense_c", "setup_c", "carrier_c", "carrier_s", "least_sleep_s", "lead_s"
        return replace(columns, **dict.fromkeys(free, nothing))
    return columns


def _cost_row(fleet: Fleet, node: Node, power_dbm: int) -> tuple[float, ...]:
    network, chip = fleet.network, node.board.radio.chip
    cost = costs.node_costs(fleet, node, power_dbm)
    symbol_s = symbol_time_us(network.spreading_factor, network.bandwidth_hz) / 1e6
    lead_s = cost.blind_s - cad_symbols(chip, network.spreading_factor).needed * symbol_s
    return (
        network.power_dbm - power_dbm,
        reach.range_m(network, power_dbm),
        node.sleep_current_a,
        cost.events_a,
        cost.light_sleep_a,
        cost.listening_a,
        cost.boot_c,
        cost.sense_c,
        cost.carrier_c,
        cost.carrier_s,
        cost.uplink_c,
        cost.feedback_c,
        cost.work_s + network.pause_s,
        cost.sample_s,
        lead_s,
        cost.blind_s,
        cost.uplink_s,
        cost.loading_c,
        cost.setup_c,
        cost.review_c,
        cost.report_c,
        cost.report_s,
        0.0,
    )
