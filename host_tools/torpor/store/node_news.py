"""What a node's report adds to the journal."""

import math
from collections.abc import Mapping
from typing import Any

from torpor.files.units import format_duration
from torpor.store.journal import reset_cause_text
from torpor_node.memory import state

ONE_WAY = "It is heard, but does not hear the gateway; check its antenna and the noise near it"
POWER_LOSS_COSTS = (
    "It lost its power, and with it up to an hour of any readings that it was keeping"
)

_POWER_ON = 1
_CAUSES_OF_AN_UPDATE = (2, 4)  # a trial resets the board once, and a new program starts cold
_FAULTS = {
    state.FAULT_RADIO: "the radio did not answer",
    state.FAULT_WATCHDOG: "a wake hung until the watchdog ended it",
    state.FAULT_SOFTWARE: "an exception in its program",
    state.FAULT_FLASH: "its flash could not be written",
    state.FAULT_SENSOR_HUNG: "a sensor hung, or reset the board",
    state.FAULT_CHATTER: "a switch chatters",
}
_SLOWEST_CLOCK = 1.1
_AGE_SLACK_S = 60  # a loss of power sets the age back to the last checkpoint, not to nothing


def is_power_lost(report: Mapping[str, Any], before: Mapping[str, Any]) -> bool:
    return bool(
        report["cold_starts"] > before["cold_starts"] and report["reset_cause"] == _POWER_ON
    )


def board_born_s(report: Mapping[str, Any], before: Mapping[str, Any], watched: bool) -> float:
    """A time before which the board that sent `report` surely did not run; or else minus infinity.

    A battery's age starts again only with a restart, which is counted, or with a new revision.
    `watched` says that one clock has dated both reports.
    """
    born_s = float(report["time_s"] - _SLOWEST_CLOCK * report["age_s"])
    is_explained = report["cold_starts"] > before["cold_starts"] or (
        report["revision"] not in (0, before["revision"])
    )
    is_younger = report["age_s"] < before["age_s"] - _AGE_SLACK_S or (
        watched and born_s > before["time_s"] + _AGE_SLACK_S
    )
    return born_s if is_younger and not is_explained else -math.inf


def news_of(
    report: Mapping[str, Any], before: Mapping[str, Any] | None, is_updating: bool = False
) -> list[tuple[str, str]]:
    """Kinds and messages. `before` is None for a node's first report."""
    news = []
    cause, starts = report["reset_cause"], report["cold_starts"]
    if starts != before["cold_starts"] if before else starts > 1 and cause != _POWER_ON:
        is_planned = is_updating and cause in _CAUSES_OF_AN_UPDATE
        why = "for its update" if is_planned else f"({reset_cause_text(cause)})"
        news.append(("reset", f"Restarted {why}"))
    faults_before = before["faults"] if before else 0
    last_before = before["last_fault"] if before else 0
    code = report["last_fault"]
    if report["faults"] not in (0, faults_before) or code not in (0, last_before):
        words = f": {_FAULTS[code]}" if code in _FAULTS else ""
        news.append(("fault", f"Recovered from a fault (code {code}){words}"))
    if before and report["revision"] not in (0, before["revision"]):
        news.append(("confirmed", "Confirmed its new settings"))
    if before and report["age_s"] < before["age_s"] / 2 - _AGE_SLACK_S:
        lived = format_duration(before["age_s"])
        news.append(("battery", f"Counts a new battery; the last had run {lived} when it reported"))
    return news
