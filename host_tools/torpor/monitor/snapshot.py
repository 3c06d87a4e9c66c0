"""A network as it is now: what `torpor status`, the dashboard and MQTT all show."""

import time
from collections.abc import Iterator
from typing import Any

from torpor.errors import TorporError
from torpor.files.units import format_duration
from torpor.monitor.batteries import count_verdicts
from torpor.monitor.gateways import describe_gateways
from torpor.monitor.nodes import Survey
from torpor.monitor.wording import history_text
from torpor.store.completeness import Series, count_readings
from torpor.store.database import (
    Database,
    count_gaps,
    get_meta,
    last_id,
    transaction,
)
from torpor.store.journal import notes_after
from torpor.store.phases import mode_in_force, switch_progress

HEARTBEAT_PAUSE_S = 20.0
_COLLECTOR_GONE_AFTER_S = 3 * HEARTBEAT_PAUSE_S
_CLOCK_ALARM_S = 60
_NOTES_SHOWN = 40


def network_time_s(db: Database, as_ended: bool = False) -> float:
    """Time stands still when the collector of a virtual network stops; with `as_ended`, of any."""
    network, collector = get_meta(db, "network"), collector_state(db)
    if network is None:
        raise TorporError("the database is still empty; run `torpor collect` on it first")
    if collector and (network["virtual"] or (as_ended and not collector["running"])):
        return float(collector["time_s"])
    ahead_s = collector.get("clock_ahead_s", 0) if collector and collector["running"] else 0
    return time.time() - float(ahead_s)


def take_snapshot(
    db: Database, as_ended: bool = False, now_s: float | None = None
) -> dict[str, Any]:
    """With `as_ended`, a network whose collector has stopped is shown as it was then.

    The collector gives `now_s`, as it knows a virtual network's time better than the database.
    """
    with transaction(db, write=False):
        now_s = network_time_s(db, as_ended) if now_s is None else now_s
        survey = Survey(db, now_s)
        gateways = describe_gateways(db, now_s, survey.nodes)
        first = gateways[0]
        gaps, lost_events = count_gaps(db)
        network = get_meta(db, "network") | mode_in_force(db)._asdict()
        snapshot = {
            "time_s": now_s,
            "network": network | {"gateways": len(gateways)},
            "collector": collector_state(db),
            "gateways": gateways,
            "gateway": first["heard_s"]
            and {key: first[key] for key in ("started_s", "heard_s", "restarts")},
            "schedule": first["schedule"],
            "channel": first["channel"],
            "readings": count_readings(db),
            "history": _whole_history(survey.nodes),
            "gaps": gaps,
            "lost_events": lost_events,
            "journal": notes_after(db, last_id(db, "journal") - _NOTES_SHOWN)[::-1],
            "switch": switch_progress(db),
            "ages": survey.ages,
            "batteries": count_verdicts(survey.nodes),
            "nodes": survey.nodes,
        }
    return snapshot | {"alarms": [*_network_alarms(snapshot, as_ended), *survey.alarms]}


def collector_state(db: Database) -> dict[str, Any] | None:
    heartbeat: dict[str, Any] | None = get_meta(db, "collector")
    if heartbeat and time.time() - heartbeat.pop("real_time_s") > _COLLECTOR_GONE_AFTER_S:
        heartbeat["running"] = False
    return heartbeat


def _whole_history(nodes: list[dict[str, Any]]) -> dict[str, Any]:
    """Its share is that of the nodes that count what they lose."""

    def total(series: list[dict[str, Any]]) -> Series:
        return Series._make(sum(each[key] for each in series) for key in Series._fields)

    series = [node["history"] for node in nodes]
    counted = total([each for each in series if each["counted"]])
    history = total(series).as_json() | {"counted": bool(counted.counted), "share": counted.share}
    return history | {"text": history_text(history)}


def _alarm(kind: str, message: str, gateway: str | None = None) -> dict[str, Any]:
    return {"kind": kind, "node": None, "address": None, "gateway": gateway, "message": message}


def _network_alarms(snapshot: dict[str, Any], as_ended: bool) -> Iterator[dict[str, Any]]:
    collector, now_s = snapshot["collector"], snapshot["time_s"]
    may_end = as_ended or snapshot["network"]["virtual"]
    if collector is None or (may_end and not collector["running"]):
        return
    if not collector["running"]:
        since = format_duration(max(now_s - collector["time_s"], 1))
        yield _alarm("collector", f"The collector stopped {since} ago, or its disk is full")
        return
    for gateway in snapshot["gateways"]:
        if gateway["fault"]:
            yield _alarm("gateway", gateway["fault"], gateway["name"])
    if abs(ahead_s := collector.get("clock_ahead_s", 0)) > _CLOCK_ALARM_S:
        way = f"{format_duration(abs(ahead_s))} {'ahead of' if ahead_s > 0 else 'behind'}"
        cure = "set it if it is wrong. If it is right, they will follow it"
        yield _alarm("clock", f"The host's clock is {way} the stored times; {cure}")
    if collector["broker_fault"]:
        yield _alarm("broker", f"MQTT: {collector['broker_fault']}; readings are waiting")
    if collector.get("notify_fault"):
        yield _alarm("notify", f"Notifications are waiting. {collector['notify_fault']}")
