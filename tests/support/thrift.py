"""What a node's ways of saving charge achieve, by the meter and by what arrives."""

import json
from bisect import bisect
from dataclasses import dataclass
from random import Random
from statistics import fmean

from support.fleets import make_fleet
from support.released import mixed_testbed
from torpor.fleet import parse_fleet
from torpor.fleet.costs import budget_current_a
from torpor.schedule.path_loss import reach_m, sensitivity_dbm
from torpor.testbed.runner.network import GATEWAY, Testbed
from torpor.testbed.runner.power_cuts import cut_power_at
from torpor.testbed.runner.wakes import Wake, mean_wake, record_wakes
from torpor_gateway.host.lines import encode_line
from torpor_node.memory.state import State

FARM = """
[network]
region = "EU868"
timer = "auto"
[[node]]
name = "n"
board = "heltec-v3"
battery = "2600 mAh"
lifetime = "2 years"
count = {count}
sensor = {sensors}
"""
FARM_NODE = {"lifetime": "2 years"}


def run_until(bed, happened, step_s, within_s):
    end_s = bed.now_s + within_s
    while not happened():
        assert bed.now_s < end_s, "it did not happen in time"
        bed.run(step_s)


def settle(bed, deliveries=12, step_s=60, names=None):
    """By then a node has its schedule, and has turned its power down."""
    lists = [bed.observer.deliveries[name] for name in names or bed.nodes]
    run_until(bed, lambda: min(map(len, lists)) >= deliveries, step_s, 2000 * step_s)


def frames_of(bed, name="n0"):
    frames = []
    bed.air.on_transmission.append(lambda frame: frame.sender == name and frames.append(frame))
    return frames


def save_at_every_wake(device, checkpoints):
    """Returns a list that is empty once the firmware has written that many."""
    left = [None] * checkpoints

    def make_one_due(state):
        if state == "deep sleep" and left:
            left.pop()
            kept = State(device.rtc_memory)
            kept.save_at_ms = 0
            device.rtc_memory = kept.record()

    device.on_state.append(make_one_due)
    return left


@dataclass(frozen=True)
class Farm:
    wake: Wake  # the mean of those that delivered
    mean_age_s: float
    budget_share: float  # of the fleet's mean current


def farm_testbed(count=20, sensors=("battery",), release=None, history=True):
    """With the firmware of that commit, or with today's."""
    text = FARM.format(count=count, sensors=json.dumps(list(sensors)))
    if release:
        return mixed_testbed(text, "all", release=release)
    return Testbed(parse_fleet(text.replace("[[", f"history = {str(history).lower()}\n[[")), seed=1)


def farm(bed, duration_s):
    """The figures of all its nodes, once they have settled. It closes the testbed."""
    with bed:
        settle(bed)
        start_s = bed.now_s
        wakes = {name: record_wakes(device, bed.clock) for name, device in bed.nodes.items()}
        before_c = fmean(device.meter.charge_c for device in bed.nodes.values())
        bed.run(duration_s)
        bed.raise_if_crashed()

    def delivering(name):
        times_s = [each.delivered_s for each in bed.observer.deliveries[name]]
        for wake in wakes[name]:
            if bisect(times_s, wake.start_s + wake.duration_s) > bisect(times_s, wake.start_s):
                yield wake

    drawn_c = fmean(device.meter.charge_c for device in bed.nodes.values()) - before_c
    return Farm(
        mean_wake([wake for name in wakes for wake in delivering(name)]),
        fmean(bed.observer.ages(name, start_s, bed.now_s).mean_age_s for name in wakes),
        drawn_c / duration_s / budget_current_a(bed.fleet.nodes[0]),
    )


def at_fixed_power(name, settings):
    """For `adjust`."""
    if name != GATEWAY:
        settings["deepest_cut_db"] = 0


def sf12_distance_m(margin_db):
    """Where a frame at 14 dBm arrives that far above the receiver's sensitivity."""
    return round(reach_m(14 - sensitivity_dbm(12, 125_000) - margin_db, 869_525_000))


@dataclass(frozen=True)
class Link:
    charge_c: float  # for each uplink, above the sleep current
    delivered_share: float
    power_dbm: float  # of the last uplink
    lost_in_a_row: int


def sf12_link(distance_m, uplinks, fade_db=0, **options):
    """One node. Once it has settled, the path takes `fade_db` more."""
    node = FARM_NODE | {"distance": f"{distance_m} m"}
    with Testbed(make_fleet(node, timer="auto", spreading_factor=12), seed=1, **options) as bed:
        settle(bed, step_s=300)
        device, frames, start_s = bed.nodes["n0"], frames_of(bed), bed.now_s
        bed.air.extra_loss_db["n0"] = fade_db
        before_c = device.meter.charge_c
        run_until(bed, lambda: len(frames) >= uplinks, 100, 5000 * uplinks)
        bed.run(10)
    arrived_us = {round(each.delivered_s * 1e6) for each in bed.observer.deliveries["n0"]}
    outcomes = "".join("+" if frame.end_us in arrived_us else "-" for frame in frames)
    asleep_c = bed.fleet.nodes[0].sleep_current_a * (bed.now_s - start_s)
    return Link(
        (device.meter.charge_c - before_c - asleep_c) / len(frames),
        outcomes.count("+") / len(frames),
        frames[-1].power_dbm,
        max(map(len, outcomes.split("+"))),
    )


def order_delays_s(orders, node=FARM_NODE, **network):
    """From a `set` at the gateway until the node's report shows it, and the node's period."""
    rng, delays_s, reports = Random(1), [], []
    with Testbed(make_fleet(node, **{"timer": "auto"} | network), seed=1) as bed:
        settle(bed)
        bed.observer.on_event.append(lambda e: "revision" in e and reports.append(e))
        first, last = bed.observer.deliveries["n0"][-2:]
        period_s = last.delivered_s - first.delivered_s
        for revision in range(1, orders + 1):
            bed.run(rng.uniform(2, 8) * period_s)
            command = {"command": "set", "node": 1, "revision": revision, "weight_ppm": 10**6}
            bed.gateway.send_serial(encode_line(json.dumps(command)))
            start_s = bed.now_s
            while not any(e["event"] == "report" and e["revision"] == revision for e in reports):
                assert bed.now_s < start_s + 100 * period_s
                bed.run(2)
            delays_s.append(bed.now_s - start_s)
    return delays_s, period_s


def ledger_over_meter(run_s, blips, node=FARM_NODE, spread=0.0, **options):
    """The charge and the time in the ledger over the true ones, after so many losses of power.

    The runs between them are `run_s` long, give or take the share `spread`.
    """
    rng = Random(1)
    with Testbed(make_fleet(node, timer="auto"), seed=1, **options) as bed:
        device = bed.nodes["n0"]
        for _ in range(blips):
            bed.run(run_s * rng.uniform(1 - spread, 1 + spread))
            cut_power_at(device, bed.clock, bed.now_s)
        bed.run(120)
        run_until(bed, lambda: device.state == "booting", 0.1, 3600)
        kept = State(device.rtc_memory)
        return kept.priced_nc / 1e9 / device.meter.charge_c, kept.age_ms / 1000 / bed.now_s
