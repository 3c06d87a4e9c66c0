"""Each node as it is now, with its alarms. Reads a few rows a node, however long the run."""

import sqlite3
from typing import Any

from torpor.files.units import format_duration
from torpor.monitor.batteries import Battery
from torpor.monitor.sensors import describe_values, latest_values, sensor_alarm
from torpor.monitor.silence import Watch, pending_slowdown
from torpor.monitor.updates import describe_updates, version_of
from torpor.monitor.values import ValueWatch
from torpor.schedule.ages import Age, weighted_mean
from torpor.store.completeness import completeness
from torpor.store.database import NODE_NAME, Database
from torpor.store.details import latest_details
from torpor.store.layouts import HASHES, Layouts
from torpor.store.node_news import ONE_WAY
from torpor.store.overrides import read_overrides
from torpor.store.phases import flashed_mode
from torpor.store.predictions import Predictions
from torpor.store.recent import recent_sums
from torpor.update.rollout import UNDER_WAY

# A reading's time comes from its boot's start as last estimated, so that drift leaves ages right.
_NODES = f"""
SELECT nodes.*, {NODE_NAME} AS label, whole.raw, whole.rssi_dbm, whole.snr_db, whole.delay_ms,
    whole.boot, whole.predicted_peak_age_s, coalesce(whole.layout, nodes.layout) AS reading_layout,
    started_s + whole.uptime_ms / 1000.0 AS heard_s,
    part.raw AS partial_raw, part.time_s AS partial_s,
    coalesce(part.layout, nodes.layout) AS partial_layout,
    coalesce(nodes.gateway, home_gateway) AS heard_by
FROM nodes LEFT JOIN readings AS whole ON whole.id = last_reading
    LEFT JOIN readings AS part ON part.id = last_partial LEFT JOIN boots ON boots.id = whole.boot
WHERE in_fleet OR last_reading OR last_report ORDER BY address
"""
_REPORTS = "SELECT reports.* FROM nodes JOIN reports ON reports.id = last_report"
_HEALTH = ("cold_starts", "faults", "unanswered_percent")
_DETAILS = ("policy", "timer", "power_dbm")
_OTHER_SENSORS = "Its sensors differ from the fleet file's; update it, or flash it again"
_NO_AGE = Age(None, None, 0)

Description = dict[str, Any]


class Survey:
    """`nodes`, their `alarms`, and their `ages` as means by weight."""

    def __init__(self, db: Database, now_s: float) -> None:
        rows = db.execute(_NODES).fetchall()
        self._db, self._now_s = db, now_s
        self._reports = {report["node"]: dict(report) for report in db.execute(_REPORTS)}
        self._predictions, self._layouts = Predictions(db), Layouts(db)
        self._overrides, self._details = read_overrides(db), latest_details(db)
        self._updates = describe_updates(db)
        self._gateways = dict(db.execute("SELECT id, name FROM gateways").fetchall())
        self._watches = {id_: Watch(db, len(rows), id_) for id_ in {r["heard_by"] for r in rows}}
        self._series = completeness(db)
        self._values = ValueWatch(db)
        self._values.advance(now_s)
        self._as_planned = self._predictions.mode == flashed_mode(db)
        self._weighted: dict[str, list[tuple[float, Age]]] = {"peak": [], "mean": []}
        self.alarms: list[Description] = []
        self.nodes = list(map(self._describe, rows))
        self.ages = {name: _age(weighted_mean(ages)) for name, ages in self._weighted.items()}

    def _describe(self, row: sqlite3.Row) -> Description:
        address, heard_s = row["address"], row["heard_s"]
        report, override = self._reports.get(address), self._overrides.get(address)
        details, values = self._details.get(address, {}), latest_values(self._layouts, row)
        # A dead node never confirms its retirement, and must stop raising alarms all the same.
        retired = bool((override and override.retired) or (report and not report["weight"]))
        watch, predicted_s, limit_s = self._watches[row["heard_by"]], None, None
        if not retired:
            predicted_s = self._predictions.peak_age_s(address) or row["planned_peak_age_s"]
        if predicted_s and heard_s is not None:
            gap_s = predicted_s * pending_slowdown(row, report, override)
            limit_s = watch.limit_s(row, gap_s, details.get("feedback_every", 1))
        last_sign_s = row["partial_s"] or heard_s
        silence = self._silence(watch, last_sign_s, limit_s) if row["in_fleet"] else None

        battery = Battery(row, report, last_sign_s, self._as_planned)
        volts = next((v for f, v in values.items() if (f.name, f.unit) == ("battery", "V")), None)
        flat = bool(silence) and battery.looks_empty(volts)
        state = _state(row, retired, "flat" if flat else "silent" if silence else "ok")
        faults: dict[str, str | None] = {}
        if row["name"] is None and not retired:
            faults["unknown"] = "Not in the fleet's key file; its readings are kept until it is"
        if row["in_fleet"] and not retired:
            faults = {"silent": silence, "battery": battery.alarm(flat)}
            updating = self._updates.get(address, {}).get("progress") in UNDER_WAY
            if report and report["layout"] != row["layout"] % HASHES and not updating:
                faults["layout"] = _OTHER_SENSORS
            if not silence:
                failing = details.get("failing_sensors", 0)
                faults["sensor"] = sensor_alarm(self._db, address, values, failing)
                faults["one-way"] = ONE_WAY if row["one_way"] else None
        about = {"node": row["label"], "address": address, "gateway": None}
        alarms = [
            {"kind": "value", **about, **breach._asdict()}
            for breach in self._values.breaches.values()
            if breach.address == address and not retired
        ] + [
            {"kind": kind, **about, "message": faults[kind]}
            for kind in sorted(faults, reverse=True)
            if faults[kind]
        ]
        self.alarms += alarms
        kinds = sorted({alarm["kind"] for alarm in alarms})
        weight = float(f"{report['weight']:.5g}") if report else row["weight"]
        return {
            "name": row["label"],
            "address": address,
            "board": row["board"],
            "mains": bool(row["mains"]),
            "gateway": self._gateways.get(row["heard_by"]),
            "home_gateway": self._gateways.get(row["home_gateway"]),
            "state": state,
            "alarms": kinds,
            "weight": weight,
            "override": override and override.summary(),
            "delivered": row["delivered"],
            "history": self._series[address].as_json(),
            "heard_s": heard_s,
            "age_s": heard_s and max(self._now_s - heard_s, 0) + row["delay_ms"] / 1000,
            **self._recent_ages(row, state, weight or 0),
            "predicted_peak_age_s": predicted_s,
            "silence_limit_s": limit_s,
            "mean_sleep_s": self._predictions.mean_sleep_s(address),
            "values": describe_values(values, address, self._values),
            "rssi_dbm": row["rssi_dbm"],
            "snr_db": row["snr_db"],
            **{key: report and report[key] for key in _HEALTH},
            **battery.figures(flat),
            "battery_verdict": battery.verdict(state, "battery" in kinds),
            **{key: details.get(key) for key in _DETAILS},
            "version": version_of(details),
            "update": self._updates.get(address),
        }

    def _silence(self, watch: Watch, heard_s: float, limit_s: float | None) -> str | None:
        if not limit_s or watch.silence_s(heard_s) <= limit_s:
            return None
        return (
            f"Silent for {format_duration(self._now_s - heard_s)}; "
            f"chance explains up to {format_duration(limit_s)}"
        )

    def _recent_ages(self, row: sqlite3.Row, state: str, weight: float) -> Description:
        """A node that has stopped keeps its own figures, but would flatter the network's."""
        sums = recent_sums(self._db, row)
        ages = {"peak": sums.peak_age(), "mean": sums.mean_age()}
        if state not in ("retired", "removed"):
            counts = state == "ok" and sums.intervals > 1
            for name, age in ages.items():
                self._weighted[name].append((weight, age if counts else _NO_AGE))
        return {
            "recent_peak_age_s": row["recent_peak_age_s"] or None,
            "recent_predicted_peak_age_s": row["recent_predicted_s"] or None,
            **{f"recent_{name}_age": _age(age) for name, age in ages.items()},
        }


def _age(age: Age) -> Description:
    return {**age.as_json(), "text": age.sentence()}


def _state(row: sqlite3.Row, retired: bool, by_silence: str) -> str:
    if row["name"] is not None and not row["in_fleet"]:
        return "removed"
    if retired:
        return "retired"
    return "waiting" if row["heard_s"] is None else by_silence
