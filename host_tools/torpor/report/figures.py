"""A run's figures: for each phase, and over the whole beside the predicted ones."""

import math
import sqlite3
from dataclasses import replace
from typing import Any

from torpor.files.units import DAY_S
from torpor.monitor.snapshot import network_time_s, take_snapshot
from torpor.report.deliveries import (
    WHOLE_RUN,
    Deliveries,
    Progress,
    Window,
    mean_of,
    read_deliveries,
)
from torpor.report.phases import ages_of, ages_row, delivery_row, overall_ages, phase_tallies
from torpor.schedule.ages import Age
from torpor.schedule.warm_up import default_warm_up_s
from torpor.store.database import Database, current_boot, get_meta, transaction

_OF_GATEWAYS = ("id", "name", "frequency_hz", "spreading_factor", "nodes", "restarts")
_COUNT = "SELECT count(*) FROM readings WHERE node = ? AND time_s BETWEEN ? AND ?"


def run_window(db: Database) -> Window:
    """From the gateway's first start until the last moment of which every event is stored."""
    now_s, boot = network_time_s(db), current_boot(db)
    if boot is None:
        return Window(now_s, now_s)
    start_s = db.execute("SELECT min(started_s) FROM boots").fetchone()[0]
    if not get_meta(db, "network")["virtual"]:
        now_s = boot["started_s"] + boot["complete_ms"] / 1000
    return Window(start_s, max(now_s, start_s))


def build_report(
    db: Database,
    warm_up_s: float | None = None,
    chosen: Window = WHOLE_RUN,
    progress: Progress = lambda _: None,
) -> dict[str, Any]:
    """Ages leave out the warm-up, and every stretch that touches a gap."""
    with transaction(db, write=False):
        snapshot, run = take_snapshot(db, as_ended=True), run_window(db)
        rows = {row["address"]: row for row in db.execute("SELECT * FROM nodes")}
        stalest_s = max(row["planned_peak_age_s"] or 0 for row in rows.values())
        tallies = phase_tallies(db, run, chosen, warm_up_s, stalest_s)
        if warm_up_s is None:
            warm_up_s = default_warm_up_s(stalest_s, run.end_s - run.start_s)
        window = Window(max(run.start_s + warm_up_s, chosen.start_s), min(run.end_s, chosen.end_s))
        needed = Window(max(run.start_s, chosen.start_s), window.end_s)
        addresses = [node["address"] for node in snapshot["nodes"]]
        nodes, weighted = [], []
        for node, deliveries in zip(
            snapshot["nodes"], read_deliveries(db, addresses, needed, progress), strict=True
        ):
            if node["state"] in ("removed", "retired"):  # its silence since is no staleness
                deliveries = replace(deliveries, last=None)
            row, ages = rows[node["address"]], ages_of(deliveries.stretches(window))
            known = {key: node[key] for key in ("name", "address", "state", "weight")}
            figures = _compared(deliveries, window, ages, row) | _lifetimes(node, row)
            nodes.append(known | figures | ages_row(ages))
            nodes[-1] |= delivery_row(*deliveries.arrivals(window))
            nodes[-1]["measured_lifetime_days"] = node["measured_lifetime_days"]
            nodes[-1] |= _series(db, node, chosen)
            weighted.append((node["weight"] or 0, ages))
            for tally in tallies:
                tally.add(db, node, row["idle_current_a"] or 0, deliveries)
    compared = [node for node in nodes if node["peak_age_s"] and node["predicted_peak_age_s"]]
    return {
        "network": snapshot["network"],
        "start_s": window.start_s,
        "duration_s": max(window.end_s - window.start_s, 0),
        "warm_up_s": warm_up_s,
        "readings": snapshot["readings"]
        if chosen == WHOLE_RUN
        else sum(node["readings"] for node in nodes),
        "history": snapshot["history"],
        "gateways": [{key: each[key] for key in _OF_GATEWAYS} for each in snapshot["gateways"]],
        "gaps": snapshot["gaps"],
        "lost_events": snapshot["lost_events"],
        "weighted_peak_age_s": _weighted_sum(compared, "peak_age_s"),
        "predicted_weighted_peak_age_s": _weighted_sum(compared, "predicted_peak_age_s"),
        **overall_ages(weighted),
        "predicted_peak_age_s": _predicted_mean_s(nodes),
        "batteries": snapshot["batteries"],
        "alarms": [alarm for alarm in snapshot["alarms"] if alarm["node"] is not None],
        "nodes": nodes,
        "phases": [tally.figures() for tally in tallies],
    }


def _series(db: Database, node: dict[str, Any], chosen: Window) -> dict[str, Any]:
    """How complete it is, is known only of the whole run."""
    history = node["history"]
    counted = chosen != WHOLE_RUN and db.execute(_COUNT, (node["address"], *chosen)).fetchone()
    return {
        "readings": counted[0] if counted else history["stored"],
        "complete_share": history["share"],
        **{f"{key}_readings": history[key] for key in ("late", "waiting", "thinned", "lost")},
        "gateway": node["gateway"],
        "mains": node["mains"],
    }


def _weighted_sum(nodes: list[dict[str, Any]], key: str) -> float | None:
    return math.fsum((node["weight"] or 0) * node[key] for node in nodes) or None


def _predicted_mean_s(nodes: list[dict[str, Any]]) -> float | None:
    """Of the nodes that the measured mean holds."""
    nodes = [node for node in nodes if node["peak_age_ci_s"] is not None and node["weight"]]
    if not nodes or not all(node["predicted_peak_age_s"] for node in nodes):
        return None
    total = math.fsum(node["weight"] for node in nodes)
    return math.fsum(node["weight"] * node["predicted_peak_age_s"] for node in nodes) / total


def _compared(
    deliveries: Deliveries, window: Window, ages: dict[str, Age], row: sqlite3.Row
) -> dict[str, Any]:
    readings = deliveries.within(window)
    return {
        "delivered": len(readings),
        "peak_age_s": ages["peak"].value_s,
        "peak_age_error_s": ages["peak"].error_s,
        "predicted_peak_age_s": mean_of(readings["predicted_s"]) or row["planned_peak_age_s"],
        "planned_peak_age_s": row["planned_peak_age_s"],
        "mean_age_s": ages["mean"].value_s,
        "planned_mean_age_s": row["planned_mean_age_s"],
        "rssi_dbm": mean_of(readings["rssi_dbm"]),
    }


def _lifetimes(node: dict[str, Any], row: sqlite3.Row) -> dict[str, Any]:
    planned_s = row["planned_lifetime_s"]
    return {
        "battery_percent": node["battery_percent"],
        "drain_a": node["drain_a"],
        "lived_days": node["lived_days"],
        "projected_lifetime_days": node["projected_lifetime_days"],
        "projected_lifetime_error_days": node["projected_lifetime_error_days"],
        "planned_lifetime_days": None if node["mains"] else planned_s and planned_s / DAY_S,
        "target_lifetime_days": node["target_lifetime_days"],
    }
