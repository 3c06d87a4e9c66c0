"""A snapshot's figures in words, alike in `status`, `report` and notifications."""

import math
from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Any

from torpor.files.units import DAY_S, format_duration
from torpor.sensors import CONTACT
from torpor.store.readings import iso_time

UNKNOWN = "–"
NOT_KNOWN_YET = "not known yet"
_NAMES_LISTED = 8
_HISTORY_WORDS = {
    "late": "came late",
    "held": "held until their sensors are known",
    "waiting": "still to come",
    "thinned": "thinned out",
    "lost": "lost",
}


def clock_text(time_s: float) -> str:
    """In the host's zone."""
    return f"{datetime.fromisoformat(iso_time(time_s)).astimezone():%Y-%m-%d %H:%M:%S %Z}"


def value_text(value: float | None, role: str, decimals: int, unit: str) -> str:
    if value is None:
        return "failed"
    if role == CONTACT:
        return "open" if value else "closed"
    return f"{value:.{decimals}f} {unit}".strip()


def share_text(share: float | None) -> str:
    """Rounded down, so that only a whole series is 100 %."""
    return UNKNOWN if share is None else f"{math.floor(1000 * share + 1e-9) / 10:g} %"


def history_text(history: Mapping[str, Any]) -> str:
    parts = [f"{history[key]:,} {words}" for key, words in _HISTORY_WORDS.items() if history[key]]
    text = f"Readings: {history['stored']:,} stored"
    if history["share"] is not None:
        text += f", {share_text(history['share'])} complete"
    return f"{text} ({', '.join(parts)})" if parts else text


def batteries_text(counts: Mapping[str, int]) -> str:
    unknown, known = counts["unknown"], counts["total"] - counts["unknown"]
    if not known:
        return f"Batteries on target: {NOT_KNOWN_YET}" if unknown else "No battery has a target"
    others = ", ".join(f"{counts[key]:,} {key}" for key in ("flat", "short") if counts[key])
    text = f"Batteries on target: {counts['on_target']:,} of {known:,}"
    return (
        text + f" ({others})" * bool(others) + f"; {unknown:,} more {NOT_KNOWN_YET}" * bool(unknown)
    )


def duration_text(seconds: float | None) -> str:
    return UNKNOWN if seconds is None else format_duration(seconds)


def days_text(days: float | None) -> str:
    return duration_text(None if days is None else days * DAY_S)


def life_text(node: Mapping[str, Any]) -> str:
    if node.get("mains"):
        return "mains"
    if node["state"] == "flat":
        return f"lasted {days_text(node['measured_lifetime_days'])}"
    return days_text(node["projected_lifetime_days"])


def override_text(override: Mapping[str, Any]) -> str:
    parts = (
        override["weight"] and f"weight {override['weight']:g}",
        override["lifetime_s"] and f"lifetime {format_duration(override['lifetime_s'])}",
        override["retired"] and "retired",
    )
    return ", ".join(filter(None, parts)) or "as flashed"


def listed(names: Sequence[str]) -> str:
    rest = len(names) - _NAMES_LISTED
    return ", ".join(names[:_NAMES_LISTED]) + (f" and {rest:,} more" if rest > 0 else "")


def switch_lines(switch: Mapping[str, Any]) -> list[str]:
    followed, waiting, unable = (switch[key] for key in ("followed", "waiting", "unable"))
    progress = f"{len(followed):,} of {len(followed + waiting + unable):,} nodes have followed"
    if not switch["gateway"]:
        progress = "the collector will hand it to the gateway"
    lines = [f"Policy {switch['policy']}, timer {switch['timer']}: {progress}"]
    if switch["gateway"] and waiting:
        lines.append(f"Not yet: {listed(waiting)}")
    if unable:
        lines.append(f"Cannot follow until they are flashed again: {listed(unable)}")
    return lines


def network_text(network: Mapping[str, Any]) -> str:
    kind = "simulated, " if network["virtual"] else ""
    gateways = network.get("gateways", 1)
    radio = f"{gateways} gateways" if gateways > 1 else f"SF{network['spreading_factor']}"
    return f"{network['name']} ({kind}{network['region']}, {radio}, {network['policy']})"
